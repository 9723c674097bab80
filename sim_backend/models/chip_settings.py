"""The keys of the `[chip]` table that every device model shares."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    model_validator,
)

from drivers.bench import Settings

MAX_TERMINALS = 256
MAX_DEVICES = 10_000_000


def _as_span(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) != 2:
        raise ValueError("give one number, or [lowest, highest]")
    return value if isinstance(value, list | tuple) else (value, value)


def _in_order(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError("write the lowest value first")
    return span


# One value for every device, or a range from which each device draws its own.
Span = Annotated[tuple[NonNegativeFloat, NonNegativeFloat], BeforeValidator(_as_span), AfterValidator(_in_order)]
Ohms = Annotated[float, Field(ge=1e-6, le=1e18)]
OhmSpan = Annotated[tuple[Ohms, Ohms], BeforeValidator(_as_span), AfterValidator(_in_order)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class ChipSettings(Settings):
    """A chip to simulate. Each device model adds its own parameters in a subclass."""

    name: str = ""
    preset: str
    model: str
    inputs: int = Field(3, ge=1, le=MAX_TERMINALS)
    bulk: NonNegativeInt = 20
    outputs: int = Field(3, ge=1, le=MAX_TERMINALS)
    seed: NonNegativeInt = 1
    devices: str | None = None

    r_min: OhmSpan
    r_max: OhmSpan
    r_start: OhmSpan | None = None
    polarity: Literal["normal", "random", "reversed", "reversed-inputs", "reversed-outputs"] = "normal"

    read_volts: float
    read_seconds: NonNegativeFloat
    write_volts: float
    write_seconds: PositiveFloat
    euler_seconds: PositiveFloat
    euler_steps: int = Field(ge=0, le=1_000_000)

    read_noise: Fraction = 0.0
    write_noise: Fraction = 0.0
    series_ohms: NonNegativeFloat | tuple[NonNegativeFloat, ...] = 0.0
    compliance_amps: PositiveFloat | None = None
    stuck_open: Fraction = 0.0
    stuck_short: Fraction = 0.0
    drift: float = Field(0.0, ge=-1, le=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        terminals = self.inputs + self.outputs
        if terminals * self.bulk > MAX_DEVICES:
            raise ValueError(f"the chip would have more than {MAX_DEVICES:,} devices: lower bulk")
        if self.r_min[1] > self.r_max[0]:
            raise ValueError("r_min reaches above r_max: lower r_min or raise r_max")
        if self.r_start and not (self.r_min[0] <= self.r_start[0] and self.r_start[1] <= self.r_max[1]):
            raise ValueError("r_start must lie between r_min and r_max")
        if self.stuck_open + self.stuck_short > 1:
            raise ValueError("stuck_open and stuck_short are fractions, and together at most 1")
        if isinstance(self.series_ohms, tuple) and len(self.series_ohms) != terminals:
            raise ValueError(f"series_ohms takes one number, or {terminals}: the inputs, then the outputs")
        if self.read_volts == 0:
            raise ValueError("read_volts cannot be 0")
        return self

    def terminal_ohms(self) -> list[float]:
        """The resistance in series with each input, then each output."""
        if isinstance(self.series_ohms, tuple):
            return list(self.series_ohms)
        return [self.series_ohms] * (self.inputs + self.outputs)
