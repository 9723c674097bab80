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

    name: str = Field("", description="Goes into every log")
    preset: str = Field(
        description="[`paper`, `paper-bcm` or `lab`](simulator.md#presets). Required with instruments, and otherwise "
        "`paper`"
    )
    model: str = Field(description="`bms` or `bcm`")
    inputs: int = Field(3, ge=1, le=MAX_TERMINALS, description="Up to 256")
    bulk: NonNegativeInt = Field(
        20,
        description="Hidden nodes between the two crossbars; 0 for one plain crossbar. A chip has at most 10 million "
        "devices",
    )
    outputs: int = Field(3, ge=1, le=MAX_TERMINALS, description="Up to 256")
    seed: NonNegativeInt = Field(1, description="Decides the devices and all noise")
    devices: str | None = Field(None, description="A [device table](#device-tables), in place of drawing them")

    r_min: OhmSpan = Field(description="Span of the devices' lowest resistance")
    r_max: OhmSpan = Field(description="Span of their highest resistance")
    r_start: OhmSpan | None = Field(
        None, description="Span of starting resistances; by default each device starts at its `r_min`"
    )
    polarity: Literal["normal", "random", "reversed", "reversed-inputs", "reversed-outputs"] = Field(
        "normal",
        description="Or `random`, `reversed`, `reversed-inputs`, `reversed-outputs`. Normal devices gain resistance "
        "under negative voltage",
    )

    read_volts: float = Field(description="For stages that give none")
    read_seconds: NonNegativeFloat = Field(
        description="How long a simulated read holds its voltage, unless a rack decides that"
    )
    write_volts: float = Field(description="For stages that give none. Its sign must be the one that raises resistance")
    write_seconds: PositiveFloat = Field(description="For stages that give none")
    euler_seconds: PositiveFloat = Field(
        description="With `euler_steps`, [the paper's integration](simulator.md#pulses)"
    )
    euler_steps: int = Field(ge=0, le=1_000_000, description="0 integrates every pulse accurately")

    read_noise: Fraction = Field(0.0, description="Standard deviation of one reading, relative to it")
    write_noise: Fraction = Field(0.0, description="Relative spread of each device's rate from pulse to pulse")
    series_ohms: NonNegativeFloat | tuple[NonNegativeFloat, ...] = Field(
        0.0, description="At each terminal: one number, or a list of the inputs' and then the outputs'"
    )
    compliance_amps: PositiveFloat | None = Field(
        None,
        description="A current limit. On instruments it acts as `source.compliance_amps` does, and the lower of the "
        "two applies",
    )
    stuck_open: Fraction = Field(0.0, description="Share of devices fixed at 10,000 times `r_max`")
    stuck_short: Fraction = Field(0.0, description="Share of devices fixed at a hundredth of `r_min`")
    drift: float = Field(
        0.0,
        ge=-1,
        le=1,
        description="Mean relative change of resistance per second. Each device has its own rate, from 0 to twice this",
    )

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
