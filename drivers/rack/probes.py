"""The currents by which the wiring is tested. None puts more than the chip's read voltage on it."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

from drivers.bench import Pair
from drivers.rack.channels import Channel
from drivers.rack.layout import Rack
from drivers.rack.read_ranges import OFFSET_PART
from drivers.roles import Sample, Setup

# A channel drives and measures a test, or else the source drives it and the ammeter measures.
Meter = Channel | Literal["ammeter"]
# One current with just these relays closed, at this voltage.
Probe = Callable[[frozenset[str], float, Meter, Setup], Sample]

REPEATS = 8
SAME_PART = 0.03  # two currents this close may be through the same terminals
MOST_LEAD_OHMS = 100.0  # of relays and leads, besides the meter's burden
_STANDARD_ERRORS = 5
_LEVEL_STEP = 4  # by which a test's voltage is lowered
_LEVELS = 3
_RANGE_STEP = 30
_WELL_ABOVE = 10  # times the meter's offset
_MOST_FITTINGS = 6
_LEAST_RANGE_AMPS = 1e-5  # the least current that it can test is then above every source's least compliance


class Finding(NamedTuple):
    settled: bool  # False if the test could not tell
    problem: str = ""


@dataclass(frozen=True)
class Probes:
    """Test currents at one voltage, and on one range of the source."""

    rack: Rack
    probe: Probe
    volts: float
    setup: Setup
    gate_relays: frozenset[str] = frozenset()  # which close in every test

    def at(self, volts: float) -> Self:
        """The same at a reading's voltage, or as near to it as is safe."""
        return replace(self, volts=math.copysign(min(abs(volts), abs(self.volts)), volts))

    def with_setup(self, **changes: float | bool) -> Self:
        return replace(self, setup=self.setup._replace(**changes))  # type: ignore[arg-type]

    def selecting(self, pair: Pair) -> Self:
        """The same with a pair's gate on, if it has one."""
        return replace(self, gate_relays=self.rack.wiring.selecting(self.rack.lines.cell(pair)))

    def ever_gentler(self) -> list[Self]:
        """These, and the same at some lower voltages."""
        return [self.at(self.volts / _LEVEL_STEP**step) for step in range(_LEVELS)]

    def sample(self, *relays: str, meter: Meter | None = None) -> Sample:
        """By the source's own meter, unless another is named."""
        closed = self.gate_relays.union(relays)
        return self.probe(closed, self.volts, meter or self.rack.channels.timed, self.setup)

    def amps(self, *relays: str, meter: Meter | None = None) -> float:
        """The current's size, which is infinite on overflow."""
        amps = self.sample(*relays, meter=meter).amps
        return math.inf if amps is None or math.isnan(amps) else abs(amps)

    def flows_twice(self, least_amps: float, *relays: str, meter: Meter | None = None) -> bool:
        """Once may be a glitch."""
        return all(self.amps(*relays, meter=meter) > least_amps for _ in range(2))

    @property
    def least_amps(self) -> float:
        """A smaller current would drown in the offset of the source's own meter."""
        return OFFSET_PART * self.rack.source.meter(self.setup, self.rack.reads.line_hz).range_amps

    def fitted_to(self, *path: str) -> tuple[Self, float]:
        """The same at a level and on a range that suit a path, and its current. That is 0 if none does."""
        probes = self
        for _ in range(_MOST_FITTINGS):
            amps = probes.amps(*path)
            compliance = probes.setup.compliance_amps
            if amps > compliance / 2:
                probes = probes.at(probes.volts / _LEVEL_STEP)
            elif amps > _WELL_ABOVE * probes.least_amps:
                return probes, amps
            elif compliance > _LEAST_RANGE_AMPS and self.rack.source.follows_setup:
                lower = max(rounded_down(compliance / _RANGE_STEP), _LEAST_RANGE_AMPS)
                probes = probes.with_setup(range_amps=lower, compliance_amps=lower)
            else:
                break
        return probes, 0.0


def surely_above(measure: Callable[[], float], bound: float) -> bool:
    """One value below the bound settles it. One above may be noise, so more are taken."""

    def value() -> float:
        try:
            return measure()
        except ZeroDivisionError:
            return math.nan

    if not value() > bound:
        return False
    values = [value() for _ in range(REPEATS)]
    if not all(map(math.isfinite, values)):
        return all(each > bound for each in values)
    standard_error = statistics.stdev(values) / math.sqrt(REPEATS)
    return statistics.fmean(values) - _STANDARD_ERRORS * standard_error > bound


def rounded_down(value: float) -> float:
    """To two digits."""
    step = 10 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / step) * step:.2g}")
