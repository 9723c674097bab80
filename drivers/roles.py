"""The jobs that an instrument can have on a bench. A driver subclasses one, and the rack asks it what it can do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from drivers.bench import (
    BenchFault,
    BurstFacts,
    Hertz,
    InputError,
    Number,
    Ohms,
    PositiveAmps,
    PositiveSeconds,
    Seconds,
    Settings,
)
from drivers.links.waiting import pause

MEASURING_PART = 0.25  # of a sweep's step: the most that is spent on measuring it


class InstrumentSettings(Settings):
    """The keys of `[source]`, `[pulser]`, `[matrix]` and `[ammeter]`. A driver may add its own in a subclass."""

    model: str = Field(
        description="One of the models listed under its table, `qcodes`, or [an installed "
        "driver](instruments.md#your-own-driver)"
    )
    serial_number: str | None = Field(None, description="If given, an instrument with another is refused")
    timeout_seconds: Seconds = Field(
        5.0, gt=0, le=3600, description="How long to wait for a reply, beyond a pulse's own width, or for a lost link"
    )


class SourceSettings(InstrumentSettings):
    compliance_amps: PositiveAmps | None = Field(
        None, description="A compliance below `limits.max_amps`. Pulses may then reach it, and are flagged when they do"
    )


class PulserSettings(InstrumentSettings):
    below_seconds: PositiveSeconds | None = Field(
        None, description="Shorter pulses go to the pulser. By default, all that are too short for the source"
    )
    edge_seconds: PositiveSeconds | None = Field(
        None, description="The time of each rise and fall. By default the pulser's shortest, or 100 ns through a matrix"
    )
    transistor_amps: PositiveAmps | None = Field(
        None,
        description="1T1R: the most that a select transistor passes, in either direction, at `limits.max_volts` and "
        "`limits.max_gate_volts`",
    )
    accept_unlimited_current: bool = Field(
        False,
        description="Allows pulses whose current [nothing keeps](instruments.md#a-pulser-has-no-compliance) within "
        "`limits.max_amps`",
    )
    allow_short_pulses_through_matrix: bool = Field(
        False, description="Allows pulses under 1 µs through a matrix. Look at one with an oscilloscope first"
    )


class MatrixSettings(InstrumentSettings):
    settle_seconds: Seconds = Field(
        0.0, ge=0, le=60, description="A further wait after relays move; 0.02 for `numato`, and 0.03 for a B2200"
    )
    path_ohms: Annotated[Ohms, Field(ge=0)] | None = Field(
        None, description="One closed relay's resistance, for dry runs and fits; by default the card's usual one"
    )


class Reads(Settings):
    """The `[reads]` table."""

    range_amps: PositiveAmps = Field(description="The meter's range is the smallest that holds this")
    lowest_range_amps: PositiveAmps | None = Field(
        None,
        description="Lets each read take [the range that suits it](instruments.md#ranges), from the one that holds "
        "this up to that of `range_amps`",
    )
    nplc: Number = Field(1.0, ge=0.01, le=5, description="Integration time in line cycles, from 0.01 to 5")
    average: int = Field(1, ge=1, le=10_000, description="Conversions averaged into one logged reading")
    both_polarities: bool = Field(
        False,
        description="Cancels offsets, by also reading at the opposite voltage. The second reading is at 0 V instead "
        "above `chip.read_volts`, where it could write, and on a chip that is `nonlinear` or turns out to rectify",
    )
    four_wire: bool = Field(False, description="[Remote sense](instruments.md#four-wires), for reads and pulses")
    measure_volts: bool = Field(
        False, description="Measures the voltage too. It is logged, and resistances are worked out from it"
    )
    settle_seconds: Seconds = Field(
        0.0,
        ge=0,
        le=60,
        description="A wait between switching on and measuring, besides the instruments' own automatic delays",
    )
    watch_paths: bool = Field(
        True,
        description="[Tests the relays electrically](instruments.md#relays-that-fail-unseen) before the first pulses,"
        " and when a current is surprising",
    )
    retries: int = Field(
        2, ge=0, le=10, description="How often to try a read, or the set-up of a pulse, again after a fault"
    )
    line_hz: Hertz = Field(
        50.0,
        ge=40,
        le=70,
        description="The mains frequency, for dry runs. Drivers ask the instrument",
    )

    @property
    def conversions(self) -> int:
        """That make one reading."""
        return 2 * self.average if self.both_polarities else self.average


class Setup(NamedTuple):
    """How the source is to be set for one kind of operation."""

    range_volts: float
    range_amps: float
    compliance_amps: float
    nplc: float
    four_wire: bool = False
    measure_volts: bool = False
    edge_seconds: float = 0.0  # for a pulser beside the source: the time of each rise and fall


class Sample(NamedTuple):
    amps: float | None  # NaN on overflow; None if a pulse was not measured
    volts: float | None = None
    compliance: bool = False
    seconds: float | None = None  # of a pulse or a dwell, if the instrument has measured or rounded that


@dataclass(frozen=True)
class MeterFacts:
    """A current range, from the data sheet."""

    range_amps: float
    full_scale_amps: float = math.inf
    resolution_amps: float = 0.0
    noise_amps: float = 0.0
    burden_ohms: float = 0.0
    seconds: float = 0.0  # for one reading
    # Of a feedback ammeter, which has next to no resistance: the most by which its input is off 0 V, and its rms noise.
    input_volts: float = 0.0
    input_noise_volts: float = 0.0


class OutputFoundOn(BenchFault):
    """Someone else has switched a source on. `volts` is its level, if that is known."""

    def __init__(self, message: str, volts: float | None, source: "Source | None" = None) -> None:
        super().__init__(message)
        self.volts, self.source = volts, source


def covering_range(ranges: Sequence[float], value: float, what: str) -> float:
    """The smallest of an instrument's ranges that holds the value."""
    for each in ranges:
        if value <= each * (1 + 1e-9):
            return each
    raise InputError(f"{what} of {value:g} is above the instrument's largest range, {ranges[-1]:g}: lower it")


class Instrument(ABC):
    """Creating a driver touches nothing. Every failure of the instrument or its link is a `BenchFault`."""

    Settings: ClassVar[type[InstrumentSettings]] = InstrumentSettings

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    @abstractmethod
    def connect(self) -> str:
        """Check the identity, make the instrument safe, reset it, and give the identity.

        It is called again after every fault, and must then also bring the link back in step.
        """

    @abstractmethod
    def close(self) -> None:
        """Free the front panel, and let go of the link. This never raises."""

    def check_serial_number(self, identity: str) -> None:
        wanted = self.settings.serial_number
        if wanted and wanted not in (field.strip() for field in identity.split(",")):
            raise BenchFault(f"{identity!r} does not have the serial number {wanted}. Check its address")

    def join(self, source: "Source") -> None:  # noqa: B027
        """For a pulser or an ammeter that is a card of the source, and shares its link. The source connects first."""

    def exclusive_name(self) -> str | None:
        """What no second process may use at the same time, such as the address."""
        return None

    def exchange_seconds(self, exchanges: int = 1, characters: int = 60) -> float:
        """For forecasts: the time of so many commands and replies, which have so many characters in all."""
        return 0.0


class Pulser(Instrument):
    """What times a pulse. One that has been fired ends by itself.

    Every source is one. A lab's generator is one too, as `[pulser]`, and then shares the source's lead to the chip.
    It is given the voltage for an open circuit, and the width at half height. Nothing is asked of it as a compliance.
    """

    Settings: ClassVar[type[InstrumentSettings]] = PulserSettings
    shortest_pulse_seconds = 0.0
    longest_pulse_seconds: float | None = None
    pulse_refusal = ""
    times_pulses = True  # False if this computer does, so that the log gets the width that it measures
    # These are asked only of a `[pulser]`.
    shortest_edge_seconds = 0.0
    source_ohms = 50.0
    most_volts = 10.0

    @abstractmethod
    def arm(self, setup: Setup, volts: float, seconds: float) -> None:
        """Prepare a pulse and check that every setting was taken. The output stays off."""

    @abstractmethod
    def fire(self) -> Sample:
        """Trigger the armed pulse exactly once, and return with the output confirmed off and the level at 0 V."""

    def select(self, selected: bool) -> None:
        """Give the lead to the chip to this `[pulser]`, or back to the source, and return once that has settled.

        It is called with every output off: after each `connect`, and then whenever the other one is needed.
        """
        raise BenchFault(f"the driver of the {self.settings.model} has no `select`, so it cannot share the chip")

    def measures(self, setup: Setup, seconds: float, as_step: bool) -> bool:
        """For forecasts: whether a pulse, or a step of a sweep, is long enough for its current to be measured."""
        return True

    def as_burster(self) -> "Burster | None":
        """Itself, if it can time a waveform."""
        return None


class Source(Pulser):
    """A source-measure unit, which also times its own pulses.

    Its output is on only between `on` and `off`, and inside `fire`.
    """

    Settings: ClassVar[type[InstrumentSettings]] = SourceSettings
    follows_setup = True  # False if its ranges and its sensing stay as they are, whatever a `Setup` says
    found_on: OutputFoundOn | None = None  # if the first `connect` found the output on
    line_hz = 50.0  # that of the bench file, unless the driver can ask its instrument

    def set_ranges(self, setup: Setup) -> None:
        """Called with the relays open, before any setup that needs other ranges than the last."""

    def isolate(self, isolated: bool) -> None:
        """With no matrix, this surrounds a change of range: while off, open the source's own output relay if it can."""

    @abstractmethod
    def on(self, setup: Setup, volts: float) -> None:
        """Apply the setup, read back all that decides voltage and current, and only then switch on."""

    @abstractmethod
    def measure(self) -> Sample: ...

    @abstractmethod
    def off(self) -> None:
        """Switch off, confirm it, and leave the level at 0 V."""

    def measure_then_off(self) -> Sample:
        """A driver that can do both in one message shortens every read."""
        sample = self.measure()
        self.off()
        return sample

    def confirm_off(self) -> None:
        """Called just before relays move. Raise if someone else has switched the output on, so that it is logged."""
        self.off()

    def meter(self, setup: Setup, line_hz: float) -> MeterFacts:
        """Raises `InputError` if the instrument cannot take the setup."""
        return MeterFacts(setup.range_amps, seconds=setup.nplc / line_hz)

    def offset_volts(self, setup: Setup) -> float:
        return 0.0

    def runaway_volts(self, setup: Setup) -> float:
        """How high it can go with a sense lead open."""
        return math.inf

    def as_sweeper(self) -> "Sweeper | None":
        """Itself, if it can time a staircase."""
        return None

    def take_channel(self, line: str) -> "Source | None":
        """A driver for one more of the instrument's channels, each time, for as long as it has any to spare.

        That channel only holds levels on its line of [wiring], and is never triggered with this one.
        This driver connects and stops it.
        """
        return None


class Staircase(NamedTuple):
    volts: Sequence[float]
    seconds: float  # at each level
    stop_at_compliance: bool = False


class Step(NamedTuple):
    """One level of a staircase, as the instrument reports it."""

    amps: float | None  # at its end; NaN on overflow; None if it was not measured
    compliance: bool
    seconds: float


class Sweeper(Source):
    """A source that can time a staircase. One that has been started ends by itself, at 0 V."""

    shortest_step_seconds = 0.0
    answers_while_sweeping = True
    stops_both_channels = False  # at the compliance of either

    def as_sweeper(self) -> "Sweeper":
        return self

    def take_other_channel(self) -> "Sweeper | None":
        """A driver for the instrument's other channel, if it has one. This driver then connects and stops both."""
        return None

    @abstractmethod
    def arm_sweep(self, setup: Setup, staircase: Staircase) -> None:
        """Load it, and check that every setting was taken. The output stays off."""

    @abstractmethod
    def start_sweep(self) -> None:
        """Trigger it exactly once, and at the same instant that of the other channel if that has been taken."""

    @abstractmethod
    def finish_sweep(self) -> list[Step]:
        """Wait for its end, and return with the output confirmed off and the level at 0 V."""

    @abstractmethod
    def holds_first_level(self) -> bool:
        """Whether a sweep that has been started is still on its first level."""

    @abstractmethod
    def cut_sweep(self) -> None:
        """End it now, and return with the output confirmed off and the level at 0 V."""


class Dwell(NamedTuple):
    """One level of a channel's waveform."""

    volts: float
    seconds: float
    compliance_amps: float  # at most that of the setup
    measure: bool = False


class Waveform(NamedTuple):
    dwells: Sequence[Dwell]
    repeats: int = 1

    @property
    def seconds(self) -> float:
        return self.repeats * sum(dwell.seconds for dwell in self.dwells)


class Burster(Pulser):
    """What times a waveform and its repeats. One that has been started ends by itself, at 0 V.

    It is only given waveforms that its `burst_facts` allow.
    """

    def as_burster(self) -> "Burster | None":
        return self

    @abstractmethod
    def burst_facts(self) -> BurstFacts: ...

    @abstractmethod
    def arm_burst(self, setup: Setup, waveform: Waveform) -> None:
        """Load it, and check that every setting was taken. The output stays off."""

    @abstractmethod
    def start_burst(self) -> None:
        """Trigger it exactly once, and at the same instant any waveform that the instrument's other channels have."""

    @abstractmethod
    def finish_burst(self) -> list[Sample]:
        """Wait for its end, and give a sample for each dwell of the last repeat.

        One that is not to be measured needs no current.
        It returns with the output confirmed off and the level at 0 V, and raises unless every repeat was played.
        """


class Matrix(Instrument):
    Settings: ClassVar[type[InstrumentSettings]] = MatrixSettings
    path_ohms = 1.0
    relay_seconds = 0.0  # that a move takes before the instrument answers

    def __init__(self, settings: Any, channels: Sequence[str] = ()) -> None:
        super().__init__(settings)
        self.channels = [self.channel_name(channel) for channel in channels]

    def channel_name(self, typed: str) -> str:
        """The instrument's own spelling of a channel. Raises `ValueError`, with an example, if it is none."""
        return typed

    @abstractmethod
    def switch(self, opening: Sequence[str], closing: Sequence[str]) -> None:
        """Open these, then close those, and return once they have settled."""

    @abstractmethod
    def open_all(self) -> None: ...

    @abstractmethod
    def closed(self) -> frozenset[str]:
        """The closed channels, as the instrument reports them now."""

    def switch_then_read_back(self, opening: Sequence[str], closing: Sequence[str]) -> frozenset[str]:
        """A driver that can do both in one exchange shortens every read."""
        self.switch(opening, closing)
        return self.closed()

    def settle(self) -> None:
        pause(self.settings.settle_seconds)

    def move_seconds(self, phases: int) -> float:
        """For forecasts: the time of a `switch` that only opens or only closes (1), or does both (2)."""
        return phases * self.relay_seconds + float(self.settings.settle_seconds)


class Ammeter(Instrument):
    max_amps = math.inf  # more may damage it
    limits_current = False  # to its range, as an SMU does. Writes must then go round it

    def __init__(self, settings: Any, reads: Reads) -> None:
        super().__init__(settings)
        self.reads = reads

    @abstractmethod
    def measure(self) -> float:
        """One current, or NaN on overflow. Raises if the instrument is no longer set as `connect` left it."""

    def confirm_settings(self) -> None:
        """Called before a current is sent through it. Raise if it is no longer set as `connect` left it."""

    def meter(self) -> MeterFacts:
        """Raises `InputError` if the instrument has no such range."""
        return MeterFacts(self.reads.range_amps, seconds=self.reads.nplc / self.reads.line_hz)

    def on_range(self, range_amps: float) -> MeterFacts | None:
        """Of the smallest range that holds a current. None if the driver cannot change its range."""
        return None

    def set_range(self, range_amps: float) -> None:
        """Called with no current flowing, and only if `on_range` gives ranges."""
