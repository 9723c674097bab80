"""What puts a voltage on the chip: pulsers and sources, and those of them that time sweeps and bursts."""

import math
from abc import abstractmethod
from typing import ClassVar

from drivers.bench import BenchFault, BurstFacts
from drivers.roles.instrument import Instrument
from drivers.roles.settings import InstrumentSettings, PulserSettings, SourceSettings
from drivers.roles.values import MeterFacts, Sample, Setup, Staircase, Step, Waveform

MEASURING_PART = 0.25  # of a sweep's step: the most that is spent on measuring it


class OutputFoundOn(BenchFault):
    """Someone else has switched a source on. `volts` is its level, if that is known."""

    def __init__(self, message: str, volts: float | None, source: "Source | None" = None) -> None:
        super().__init__(message)
        self.volts, self.source = volts, source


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


class Sweeper(Source):
    """A source that can time a staircase. One that has been started ends by itself, at 0 V."""

    shortest_step_seconds = 0.0
    answers_while_sweeping = True
    stops_both_channels = False  # at the compliance of either
    stops_by_way_of_first_level = False  # which then comes again for a moment, before 0 V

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
