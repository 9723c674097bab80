"""What a bench says about itself, and what its operations return. Units are SI."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from drivers.bench.biases import READ_SCHEMES, WRITE_SCHEMES, Pair, Scheme
from drivers.bench.bursts import BurstFacts
from drivers.bench.gates import Gates
from drivers.bench.lines import Lines
from drivers.bench.pulsers import PulserFacts
from drivers.bench.settings import Limits

Origin = Literal["simulated", "emulated", "measured"]


@dataclass(frozen=True)
class BenchInfo:
    """All that a protocol may know of its bench. It is logged, so a replay sees the same."""

    inputs: int
    outputs: int
    origin: Origin
    read_volts: float
    write_volts: float
    write_seconds: float
    limits: Limits = field(default_factory=Limits)
    compliance_amps: float | None = None
    shortest_pulse_seconds: float = 0.0
    longest_pulse_seconds: float | None = None
    pulse_refusal: str = ""  # why this bench can send no pulse at all, if so
    instruments: Mapping[str, str] = field(default_factory=dict)  # role: identity
    # What a rack may add to a reading's voltage and current. A log from before these existed has them as 0.
    blur_volts: float = 0.0
    blur_amps: float = 0.0
    measures_volts: bool = False  # so that resistances come from the measured voltage
    ohmic: bool = True  # else a current says little of the other polarity, and grows faster than the voltage
    # What the terminals do that an operation does not name: a key of `READ_SCHEMES`, and one of `WRITE_SCHEMES`.
    read_bias: str = "float"
    write_bias: str = "float"
    shortest_step_seconds: float = 0.0  # of a sweep
    sweep_refusal: str = ""  # why this bench can make no sweep, if so
    # The chip's own compliance for writes of each sign, where that is lower.
    compliance_positive_amps: float | None = None
    compliance_negative_amps: float | None = None
    clips_compliance: bool = True  # in old logs: a write that asked for more got the chip's own, and was not refused
    # The options of a write that this bench acts on. Any other is refused.
    write_options: Sequence[str] = field(default_factory=lambda: ["compliance_amps"])
    stop_refusal: str = ""  # why a sweep cannot stop at compliance, if so
    plain_crossbar: bool = False  # each pair is one device
    filamentary: bool = False  # a SET is abrupt, and the current that it is allowed decides the resistance
    shorted_ohms: float = 0.0  # a pair that reads as less, without `series_ohms`, is shorted
    full_scale_amps: float | None = None  # a read of more overflows
    # What lies between the chip and its levels.
    series_ohms: float = 0.0  # the rack's relays and meter, as far as a read of a pair includes them
    lead_ohms: float = 0.0  # the most that the chip's own lead and wire put in one line
    relay_ohms: float = 0.0  # the most that the rack adds to that
    meter_ohms: float = 0.0  # between a measured output and 0 V
    meter_volts: float = 0.0  # the most by which the meter's input is off 0 V, besides that
    pattern_refusal: str = "this bench cannot read a pattern. Read one pair at a time"  # "" if it can
    # Each is None on a bench without.
    gates: Gates | None = None
    bursts: BurstFacts | None = None
    pulser: PulserFacts | None = None

    @property
    def read_scheme(self) -> Scheme:
        return READ_SCHEMES[self.read_bias]

    @property
    def write_scheme(self) -> Scheme:
        return WRITE_SCHEMES[self.write_bias]

    @property
    def lines(self) -> Lines:
        return Lines(self.inputs, self.outputs, self.read_scheme, self.write_scheme, self.gates)

    @property
    def short_read_ohms(self) -> float:
        """A pair that reads as less, with the rack in series, is shorted. 0 where no single device can be seen."""
        return self.shorted_ohms + self.series_ohms if self.shorted_ohms else 0.0

    @property
    def held_ohms(self) -> float:
        """The most resistance between any device's line and the level at which it is held."""
        return self.lead_ohms + self.relay_ohms

    @property
    def gentle_volts(self) -> float:
        """The strongest level that is known not to write: the chip's own read voltage, within the limits."""
        sizes = (abs(self.read_volts), self.limits.max_read_volts, self.limits.max_volts)
        return math.copysign(min(each for each in sizes if each), self.read_volts)

    def may_reverse(self, volts: float) -> bool:
        """Whether a read at the opposite voltage would give the opposite current, and could not write."""
        return self.ohmic and abs(volts) <= abs(self.gentle_volts)

    def allowed_seconds(self, wanted: float) -> float:
        """The longest pulse, up to this, that the limits and the source allow."""
        return min(each for each in (wanted, self.limits.max_pulse_seconds, self.longest_pulse_seconds) if each)

    def siemens_bounds(self, reading: "Reading") -> tuple[float, float]:
        """The least and the most conductance that could have given a reading. One within the noise allows any."""
        amps, volts = abs(reading.amps), abs(reading.volts)
        least = max(amps - self.blur_amps, 0.0) / (volts + self.blur_volts) if volts else 0.0
        most = (amps + self.blur_amps) / (volts - self.blur_volts) if volts > self.blur_volts else math.inf
        return least, most


class Reading(NamedTuple):
    """One current. `volts` is what was asked for; `amps` is NaN on overflow."""

    input: int
    output: int
    volts: float
    amps: float
    measured_volts: float | None = None
    resolution: float = 0.0  # the meter's smallest step, in amps
    compliance: bool = False
    overflow: bool = False
    open_path: bool = False  # the current has vanished in a way that the chip does not explain

    @property
    def ok(self) -> bool:
        return not (self.compliance or self.overflow or self.open_path)

    @property
    def ohms(self) -> float:
        """V / I, by the measured voltage if there is one. NaN if it is flagged, and infinite with no such current."""
        if not self.ok:
            return math.nan
        if self.volts * self.amps <= 0:
            return math.inf
        return (self.measured_volts or self.volts) / self.amps


class Pattern(NamedTuple):
    """The current of each output, with `volts` on all of `inputs`. One is NaN on overflow."""

    inputs: tuple[int, ...]
    volts: float
    amps: list[float]
    measured_volts: float | None = None
    resolution: float = 0.0  # the meter's smallest step, in amps
    compliance: bool = False  # the inputs together drew all that the source may give

    @property
    def ok(self) -> bool:
        return not self.compliance and not any(map(math.isnan, self.amps))


class Pulse(NamedTuple):
    """One write pulse as asked for, with the current at its end if the bench measured that."""

    input: int
    output: int
    volts: float
    seconds: float
    amps: float | None = None
    compliance: bool = False
    unknown: bool = False  # it may or may not have fired

    @property
    def joules(self) -> float:
        """As if its current had been that at its end throughout. 0 if that was not measured."""
        return abs(self.volts * self.amps) * self.seconds if self.amps else 0.0

    @property
    def measured_volts(self) -> float | None:
        """What a pulser measured at its output, which its own resistance keeps below `volts`."""
        return getattr(self, "_measured_volts", None)

    def with_measured_volts(self, volts: float | None) -> "Pulse":
        if volts is None:
            return self
        pulse = _MeasuredPulse(*self)
        pulse._measured_volts = volts
        return pulse


class _MeasuredPulse(Pulse):
    """The voltage is no field of the tuple, so that a program that unpacks a `Pulse` keeps working."""

    _measured_volts: float


class Segment(NamedTuple):
    """One level of a burst. A gap is a segment at 0 V."""

    volts: float
    seconds: float
    compliance_amps: float | None = None
    gate_volts: float | None = None
    measure: bool = False  # its current, in the last repeat


class Burst:
    """A `Pulse` for each segment. `amps` are those of the last repeat, and NaN where none was measured."""

    def __init__(self, points: Iterable[Pulse], repeats: int) -> None:
        self.points = list(points)
        self.repeats = repeats
        self.amps = [math.nan if each.amps is None else each.amps for each in self.points]
        self.unknown = any(each.unknown for each in self.points)  # it may have run in part, or not at all

    def __repr__(self) -> str:
        return f"Burst(amps={self.amps}, repeats={self.repeats}, unknown={self.unknown})"


class Sweep:
    """The points of a staircase that were reached, each with the current at its end. That is NaN if it is not known."""

    def __init__(self, points: Iterable[Pulse]) -> None:
        self.points = list(points)
        self.volts = [each.volts for each in self.points]
        self.amps = [math.nan if each.amps is None else each.amps for each in self.points]
        self.compliance = [each.compliance for each in self.points]
        self.unknown = any(each.unknown for each in self.points)  # it may have run in part, or not at all

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"Sweep(volts={self.volts}, amps={self.amps}, compliance={self.compliance}, unknown={self.unknown})"


class Scan:
    """The readings of several pairs at one voltage, in the order asked.

    `amps` lists the currents, and `ok` says that none is flagged. Indexing gives a `Reading`,
    which for plain readings is built only then: that keeps simulated runs fast.
    """

    __slots__ = ("_readings", "amps", "ok", "pairs", "volts")

    def __init__(self, pairs: Sequence[Pair], volts: float, amps: list[float]) -> None:
        self.pairs = pairs
        self.volts = volts
        self.amps = amps
        self.ok = True
        self._readings: list[Reading] | None = None

    @classmethod
    def of(cls, volts: float, readings: Iterable[Reading]) -> "Scan":
        kept = list(readings)
        scan = cls([(each.input, each.output) for each in kept], volts, [each.amps for each in kept])
        scan.ok = all(each.ok for each in kept)
        scan._readings = kept
        return scan

    @property
    def plain(self) -> bool:
        """Whether `amps` says all that there is to say."""
        return self._readings is None

    @property
    def resolution(self) -> float:
        """The coarsest meter step among the readings."""
        return max(each.resolution for each in self._readings) if self._readings else 0.0

    def __len__(self) -> int:
        return len(self.amps)

    def __getitem__(self, index: int) -> Reading:
        if self._readings is not None:
            return self._readings[index]
        return Reading(*self.pairs[index], self.volts, self.amps[index])

    def __iter__(self) -> Iterator[Reading]:
        return (self[index] for index in range(len(self.amps)))

    def __repr__(self) -> str:
        return f"Scan(pairs={list(self.pairs)}, volts={self.volts}, amps={self.amps}, ok={self.ok})"
