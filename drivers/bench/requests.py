"""Each operation of a `Bench` as one value, so that a bench can pass it on without knowing its fields."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from drivers.bench.biases import Pair
from drivers.bench.values import Burst, Pattern, Pulse, Scan, Segment, Sweep

if TYPE_CHECKING:
    from drivers.bench.interface import Bench

# A named tuple's own constructor takes three times as long, which a simulated run notices.
made = tuple.__new__


class ScanRequest(NamedTuple):
    """The arguments of `Bench.scan`, in their order."""

    pairs: Sequence[Pair]
    volts: float
    gate_volts: float | None = None

    def on(self, bench: "Bench") -> Scan:
        if self.gate_volts is None:  # a bench written for an earlier release lacks that argument
            return bench.scan(self.pairs, self.volts)
        return bench.scan(*self)


class PatternRequest(NamedTuple):
    """The arguments of `Bench.read_pattern`, in their order."""

    inputs: Sequence[int]
    volts: float
    gate_volts: float | None = None

    def on(self, bench: "Bench") -> Pattern:
        return bench.read_pattern(*self)


class PulseRequest(NamedTuple):
    """The arguments of `Bench.pulse`, in their order. The log has a column for each.

    Those after `seconds` are options, and None unless they are given.
    """

    input: int
    output: int
    volts: float
    seconds: float
    compliance_amps: float | None = None
    gate_volts: float | None = None

    @property
    def pair(self) -> Pair:
        return self.input, self.output

    @property
    def points(self) -> "list[PulseRequest]":
        return [self]

    @property
    def options(self) -> dict[str, Any]:
        """Those that are given."""
        if self[_FIRST_OPTION:] == _NO_OPTIONS:  # as for most pulses, and a simulated run has many
            return {}
        return given_options(self)

    def on(self, bench: "Bench") -> Pulse:
        if self[_FIRST_OPTION:] == _NO_OPTIONS:
            return bench.pulse(self.input, self.output, self.volts, self.seconds)
        # Only those that are given, as a bench written for an earlier release lacks the later ones.
        return bench.pulse(self.input, self.output, self.volts, self.seconds, **self.options)

    def fired(self, amps: float | None = None, compliance: bool = False, unknown: bool = False) -> Pulse:
        return made(Pulse, (self.input, self.output, self.volts, self.seconds, amps, compliance, unknown))


WRITE_OPTIONS = tuple(PulseRequest._field_defaults)
_FIRST_OPTION = len(PulseRequest._fields) - len(WRITE_OPTIONS)
_NO_OPTIONS = (None,) * len(WRITE_OPTIONS)


class SweepRequest(NamedTuple):
    """The arguments of `Bench.sweep`. Its points have each option of a pulse that it has too."""

    input: int
    output: int
    volts: Sequence[float]
    seconds: float
    compliance_amps: float | None = None
    stop_at_compliance: bool = False
    gate_volts: float | None = None

    @property
    def pair(self) -> Pair:
        return self.input, self.output

    @property
    def points(self) -> list[PulseRequest]:
        options = self.options
        return [PulseRequest(self.input, self.output, each, self.seconds, **options) for each in self.volts]

    @property
    def options(self) -> dict[str, Any]:
        """Those of a pulse that are given."""
        return given_options(self)

    def on(self, bench: "Bench") -> Sweep:
        if self.gate_volts is None:  # a bench written for an earlier release lacks that argument
            return bench.sweep(*self[:-1])
        return bench.sweep(*self)


class BurstRequest(NamedTuple):
    """The arguments of `Bench.burst`. Its points are its segments, once."""

    input: int
    output: int
    segments: Sequence[Segment]
    repeats: int = 1

    @property
    def pair(self) -> Pair:
        return self.input, self.output

    @property
    def points(self) -> list[PulseRequest]:
        return [PulseRequest(*self.pair, each.volts, each.seconds, **given_options(each)) for each in self.segments]

    @property
    def bias_seconds(self) -> float:
        """Its time with a voltage on the chip."""
        return self.repeats * sum(each.seconds for each in self.segments if each.volts)

    def on(self, bench: "Bench") -> Burst:
        return bench.burst(*self)


WriteRequest = PulseRequest | SweepRequest | BurstRequest


def given_options(write: PulseRequest | SweepRequest | Segment) -> dict[str, Any]:
    values = {name: getattr(write, name, None) for name in WRITE_OPTIONS}
    return {name: value for name, value in values.items() if value is not None}
