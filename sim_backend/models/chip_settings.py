"""The keys of the `[chip]` table that every device model shares."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    model_validator,
)

from drivers.bench import (
    READ_SCHEMES,
    WRITE_SCHEMES,
    Fraction,
    Gates,
    Hertz,
    LinePolarity,
    Lines,
    Number,
    Ohms,
    PositiveAmps,
    PositiveSeconds,
    Ratio,
    Scheme,
    Seconds,
    Settings,
    Transistor,
    Volts,
)

MAX_TERMINALS = 256
MAX_DEVICES = 10_000_000
MAX_NONLINEAR_DEVICES = 1_000_000  # also with a bias, as the same solver serves
MAX_WIRES, MAX_JUNCTIONS = 5000, 200_000


def _as_span(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) != 2:
        raise ValueError("give one number, or [lowest, highest]")
    return value if isinstance(value, list | tuple) else (value, value)


def _in_order(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError("write the lowest value first")
    return span


# One value for every device, or a range from which each device draws its own.
AS_SPAN = BeforeValidator(_as_span), AfterValidator(_in_order)
_Size = Annotated[Number, Field(ge=0)]
_Threshold = Annotated[Volts, Field(ge=0)]
_DeviceOhms = Annotated[Ohms, Field(ge=1e-6, le=1e18)]
Span = Annotated[tuple[_Size, _Size], *AS_SPAN]
ThresholdSpan = Annotated[tuple[_Threshold, _Threshold], *AS_SPAN]
OhmSpan = Annotated[tuple[_DeviceOhms, _DeviceOhms], *AS_SPAN]
_Resistance = Annotated[Ohms, Field(ge=0)]
ResistanceSpan = Annotated[tuple[_Resistance, _Resistance], *AS_SPAN]
_Duration = Annotated[Seconds, Field(ge=0)]
# The least and the most of a select transistor's parameters.
TRANSISTOR_RANGES = {
    "transistor_threshold_volts": (0.0, 100.0),
    "transistor_gain": (1e-12, 100.0),
    "transistor_ohms": (0.0, 1e9),
}


def _one_of(schemes: Mapping[str, Scheme]) -> Any:
    """A key that names a row of a table of biases."""
    rows = [f"`{name}`: {scheme.summary}" for name, scheme in schemes.items()]
    return Field("float", description=". ".join(rows))


if TYPE_CHECKING:
    ReadBias = str
    WriteBias = str
else:
    ReadBias = Literal[tuple(READ_SCHEMES)]
    WriteBias = Literal[tuple(WRITE_SCHEMES)]


class Bias(Settings):
    """The `[bias]` table: what the terminals do that an operation does not name."""

    read: ReadBias = _one_of(READ_SCHEMES)
    write: WriteBias = _one_of(WRITE_SCHEMES)

    @property
    def read_scheme(self) -> Scheme:
        return READ_SCHEMES[self.read]

    @property
    def write_scheme(self) -> Scheme:
        return WRITE_SCHEMES[self.write]

    @property
    def floating(self) -> bool:
        return self.read_scheme.pair_alone and self.write_scheme.pair_alone


class ChipSettings(Settings):
    """A chip to simulate. Each device model adds its own parameters in a subclass."""

    name: str = Field("", description="The chip's name, which goes into every log")
    preset: str = Field(
        description="[`paper`, `paper-bcm`, `lab`, `analog`, `filament` or `1t1r`](simulator.md#presets). Required "
        "with instruments. Otherwise `paper`, or `analog` for the `nonlinear` model"
    )
    model: str = Field(description="[`bms`, `bcm` or `nonlinear`](simulator.md#device-models)")
    inputs: int = Field(3, ge=1, le=MAX_TERMINALS, description="The number of inputs, up to 256")
    bulk: NonNegativeInt = Field(
        20,
        description="Hidden nodes between the two crossbars; 0 for one plain crossbar. See the "
        "[limits on size](simulator.md#size-and-accuracy)",
    )
    outputs: int = Field(3, ge=1, le=MAX_TERMINALS, description="The number of outputs, up to 256")
    seed: NonNegativeInt = Field(1, description="Decides the devices and all noise")
    devices: str | None = Field(None, description="A [device table](#device-tables), in place of drawing them")

    layout: Literal["crossbars", "nanowires"] = Field(
        "crossbars",
        description="`crossbars`, or `nanowires`: a [random network](simulator.md#networks) of `bulk` wires",
    )
    wire_length: Ratio = Field(
        0.3, gt=0, le=1, description="The length of a nanowire, as a part of the side of the chip"
    )
    line_ohms: Ohms = Field(
        0.0, ge=0, le=1e6, description="Plain crossbar: of each [segment of wire](simulator.md#wires-and-bias)"
    )
    polarity: Literal["normal", "random", "reversed", "reversed-inputs", "reversed-outputs"] = Field(
        "normal",
        description="`normal`, `random`, `reversed`, `reversed-inputs` or `reversed-outputs`. Normal devices gain "
        "resistance under negative voltage",
    )

    filamentary: bool = Field(
        False,
        description="A SET is abrupt, and the current that it is allowed decides the resistance. Tuning and learning "
        "then work by the compliance or the gate",
    )
    gates: Literal["none", "inputs", "outputs", "word-lines"] = Field(
        "none",
        description="Whether each cell has a select transistor, and how the gate lines run: `none`, one beside each of "
        "the `inputs` or of the `outputs`, or `word-lines`, which are the inputs and cross paired bit and source lines",
    )
    transistor: Transistor = Field("nmos", description="`nmos`, or `pmos`, which a lower gate voltage turns on")
    line_polarity: LinePolarity = Field(
        "positive",
        description="With gates, the sign that a write may put on a line. `positive`: a RESET swaps the cell's two "
        "lines. `negative`: a SET does. `both`: they are never swapped",
    )
    gate_read_volts: Volts | None = Field(None, description="The selected gate's usual level in a read")
    gate_set_volts: Volts | None = Field(None, description="The same in a write at positive voltage, which it limits")
    gate_reset_volts: Volts | None = Field(None, description="The same in a write at negative voltage")
    gate_off_volts: Volts = Field(0.0, description="The level of every gate that is not selected")
    set_line: Literal["bit", "source"] = Field(
        "bit",
        description="Which line of a [simulated cell](simulator.md#select-transistors) is positive in a SET: the `bit` "
        "line, at the memristor, or the `source` line, at the transistor",
    )
    transistor_threshold_volts: ThresholdSpan = Field(
        (0.7, 0.7), description="Span of the size of a simulated transistor's threshold"
    )
    transistor_gain: Span = Field(
        (1e-3, 1e-3), description="Span of its gain, in A/V². It saturates at half of this times its overdrive squared"
    )
    transistor_ohms: ResistanceSpan = Field(
        (0.0, 0.0), description="Span of a resistance between it and the source line"
    )

    read_volts: Volts = Field(description="The usual read voltage")
    read_seconds: _Duration = Field(
        description="How long a simulated read holds its voltage, unless a rack decides that"
    )
    write_volts: Volts = Field(description="The usual write voltage, with the sign that raises resistance")
    write_seconds: PositiveSeconds = Field(description="The usual pulse width")
    shortest_pulse_seconds: _Duration = Field(
        0.0, description="The shortest pulse of the simulated source. With a rack, its source decides that"
    )

    read_noise: Fraction = Field(0.0, description="Standard deviation of one reading, relative to it")
    write_noise: Fraction = Field(0.0, description="Relative spread of each device's rate from pulse to pulse")
    series_ohms: _Resistance | tuple[_Resistance, ...] = Field(
        0.0, description="The lead at each terminal: one number, or a list of the inputs' and then the outputs'"
    )
    compliance_amps: PositiveAmps | None = Field(
        None,
        description="A current limit. On instruments it acts as `source.compliance_amps` does, and the lower of the "
        "two applies",
    )
    compliance_positive_amps: PositiveAmps | None = Field(
        None,
        description="A lower limit for every write at positive voltage, such as a filament's SET needs. A write that "
        "asks for more is refused",
    )
    compliance_negative_amps: PositiveAmps | None = Field(None, description="The same at negative voltage")
    shorted_ohms: _Resistance | None = Field(
        None,
        description="A pair that reads as less, once the rack's own resistance is taken off, is shorted. By default, "
        "on a plain crossbar, a tenth of a healthy device's lowest resistance up to 300 Ω, plus the leads and wires",
    )
    stuck_open: Fraction = Field(0.0, description="Share of devices fixed at 10,000 times their highest resistance")
    stuck_short: Fraction = Field(0.0, description="Share of devices fixed at a hundredth of their lowest resistance")
    drift: Hertz = Field(
        0.0,
        ge=-1,
        le=1,
        description="Mean relative change of resistance per second. Each device has its own rate, from 0 to twice this",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.gates != "none":
            self._check_gates()
        terminals = self.terminals
        if terminals * self.bulk > MAX_DEVICES:
            raise ValueError(f"the chip would have more than {MAX_DEVICES:,} devices: lower bulk")
        possible = 1 <= self.bulk <= MAX_WIRES and (self.bulk * self.wire_length) ** 2 / math.pi <= MAX_JUNCTIONS
        if self.layout == "nanowires" and not (self.devices or possible):
            raise ValueError(
                f"bulk is the number of nanowires, from 1 to {MAX_WIRES:,} with at most {MAX_JUNCTIONS:,} "
                "junctions: change bulk, or lower wire_length"
            )
        if self.line_ohms and (self.bulk or self.layout != "crossbars"):
            raise ValueError("line_ohms is for one plain crossbar: set bulk = 0, or remove it")
        if self.stuck_open + self.stuck_short > 1:
            raise ValueError("stuck_open and stuck_short are fractions, and together at most 1")
        if isinstance(self.series_ohms, tuple) and len(self.series_ohms) != terminals:
            order = "the inputs, then the outputs"
            if self.lines.paired:
                order = "each output's line that is positive in a SET, then each one's other line"
            raise ValueError(f"series_ohms takes one number, or {terminals}: {order}")
        if self.read_volts == 0:
            raise ValueError("read_volts cannot be 0")
        return self

    def _check_gates(self) -> None:
        if self.bulk or self.layout != "crossbars":
            raise ValueError('gates are for one plain crossbar: set bulk = 0, or gates = "none"')
        if self.write_volts > 0:
            raise ValueError("with gates a positive voltage sets, so write_volts, which resets, must be negative")
        opening_sign, beyond = (1, "above") if self.transistor == "nmos" else (-1, "below")
        for key in ("gate_read_volts", "gate_set_volts", "gate_reset_volts"):
            volts = getattr(self, key)
            if volts is None:
                raise ValueError(f'a chip with gates needs {key}: add it, or start from preset = "1t1r"')
            if (volts - self.gate_off_volts) * opening_sign <= 0:
                raise ValueError(
                    f"{key} = {volts:g} V would not turn on the {self.transistor.upper()} transistor that "
                    f"gate_off_volts = {self.gate_off_volts:g} V holds off. Set it {beyond} that"
                )
        for key, (least, most) in TRANSISTOR_RANGES.items():
            if not all(least <= each <= most for each in getattr(self, key)):
                raise ValueError(f"{key} must be from {least:g} to {most:g}")

    @property
    def lines(self) -> Lines:
        """With no bias."""
        return self.lines_under(Bias())

    def lines_under(self, bias: Bias) -> Lines:
        gates = None
        if self.gates != "none":
            gates = Gates(
                layout=self.gates,
                read_volts=self.gate_read_volts or 0.0,
                set_volts=self.gate_set_volts or 0.0,
                reset_volts=self.gate_reset_volts or 0.0,
                off_volts=self.gate_off_volts,
                transistor=self.transistor,
                line_polarity=self.line_polarity,
            )
        return Lines(self.inputs, self.outputs, bias.read_scheme, bias.write_scheme, gates)

    @property
    def terminals(self) -> int:
        """How many lines carry current."""
        return (self.outputs if self.gates == "word-lines" else self.inputs) + self.outputs

    @property
    def paper_steps(self) -> tuple[int, float]:
        """How many Euler steps, and of what length, make a pulse that is to be integrated as the paper does."""
        return 0, 0.0

    @property
    def rate_lognormal(self) -> tuple[float, float]:
        """The mean and deviation of the logarithm of the factor that `write_noise` puts on a rate."""
        sigma = math.sqrt(math.log1p(self.write_noise**2))
        return -(sigma**2) / 2, sigma

    @property
    def least_cycle_factor(self) -> float:
        """By which a threshold can fall from one cycle to another."""
        return 1.0

    @property
    def devices_alike(self) -> bool:
        """Whether no device conducts very much less than the others."""
        return True

    def terminal_ohms(self) -> list[float]:
        """The resistance in series with each input line, then each output line."""
        if isinstance(self.series_ohms, tuple):
            return list(self.series_ohms)
        return [self.series_ohms] * self.terminals
