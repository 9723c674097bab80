"""Finding welded and dead relays electrically. A matrix's read-back is only its firmware's record."""

import math
import statistics
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from drivers.bench import Pair
from drivers.rack import Rack
from drivers.roles import Sample

# One current with just these relays closed, at this voltage, by the ammeter or by the source.
Probe = Callable[[frozenset[str], float, bool], Sample]

_FLOOR_REPEATS = 8
_FLOWING_PART = 0.2  # of the weakest pair's current
_NOTHING_PART = 2e-4
_SENSE_MISMATCH = 0.05


class NoiseFloor(NamedTuple):
    deviation: float
    detectable: float  # the least current that is surely not the meter's own noise or offset


class PathTests:
    def __init__(self, rack: Rack, probe: Probe, volts: float) -> None:
        self._rack, self._wiring, self._probe, self._volts = rack, rack.wiring, probe, volts

    def noise_floor(self) -> NoiseFloor:
        """What the meter shows with every relay open."""
        samples = [self._probe(frozenset(), self._volts, True).amps for _ in range(_FLOOR_REPEATS)]
        amps = [each for each in samples if each is not None and math.isfinite(each)]
        if len(amps) < 2:
            return NoiseFloor(0.0, 0.0)
        deviation, meter = statistics.stdev(amps), self._rack.meter
        offset = min(abs(statistics.fmean(amps)), 1e-3 * meter.range_amps)  # more is no offset, but a fault
        return NoiseFloor(deviation, offset + 5 * deviation + 2 * meter.resolution_amps)

    def problems(self, ohms: Mapping[Pair, float]) -> Iterator[str]:
        """`ohms` has the pairs that read well."""
        weakest = abs(self._volts) / max(ohms.values()) if ohms else 0.01 * self._rack.meter.range_amps
        if self._amps() > self._flowing(weakest):
            yield (
                "current flows with every relay open: relays on both sides are welded, "
                "or the source's leads are shorted"
            )
            return
        best = min(ohms, key=ohms.__getitem__, default=(0, 0))
        if weld := self.weld(best, weakest):
            yield weld
        elif self._wiring.ammeter:
            for output, relay in enumerate(self._wiring.ground):
                if (best[0], output) in ohms and self.bypass_is_open((best[0], output), weakest):
                    yield (
                        f"the write path of output {output} is open: its ground relay {relay} does not close. Check it"
                    )
        if self._rack.reads.four_wire:
            yield from self._sense_problems(ohms)

    def weld(self, pair: Pair, expected_amps: float) -> str:
        """Close half of a pair's path at a time. Gives a sentence if current flows even so, twice running."""
        wiring, flowing = self._wiring, self._flowing(expected_amps)
        halves = (
            (wiring.source[pair[0]], [*wiring.ground, *wiring.ammeter], "an output"),
            ((wiring.ground or wiring.ammeter)[pair[1]], list(wiring.source), "an input"),
        )
        for closed, suspects, side in halves:
            if self._amps(closed) > flowing and self._amps(closed) > flowing:
                return self._welded(closed, suspects, side)
        return ""

    def bypass_is_open(self, pair: Pair, expected_amps: float) -> bool:
        relays, flowing = (self._wiring.source[pair[0]], self._wiring.ground[pair[1]]), self._flowing(expected_amps)
        return expected_amps > flowing and self._amps(*relays) < flowing

    def carries_nothing(self, pair: Pair, expected_amps: float) -> bool:
        meter, offset = self._rack.meter, self._amps(through_ammeter=True)
        blur = 8 * meter.noise_amps + 2 * meter.resolution_amps + _NOTHING_PART * expected_amps
        return abs(self.two_wire_amps(pair) - offset) <= blur

    def two_wire_amps(self, pair: Pair) -> float:
        has_ammeter = bool(self._rack.ammeter)
        return self._amps(*self._wiring.route(*pair, has_ammeter, four_wire=False), through_ammeter=has_ammeter)

    def _flowing(self, expected_amps: float) -> float:
        # The source's own meter, on a range that suits writes, has an offset that a small chip would drown in.
        return max(_FLOWING_PART * expected_amps, 3e-4 * self._rack.read_setup.range_amps)

    def _amps(self, *relays: str, through_ammeter: bool = False) -> float:
        amps = self._probe(frozenset(relays), self._volts, through_ammeter).amps
        return math.inf if amps is None or math.isnan(amps) else abs(amps)

    def _welded(self, closed: str, suspects: list[str], side: str) -> str:
        """Closing the welded relay, or another on its terminal, adds the least current."""
        alone = self._amps(closed)
        added = {relay: abs(self._amps(closed, relay) - alone) for relay in suspects}
        likeliest = min(added, key=added.__getitem__)
        return (
            f"current flows with only relay {closed} closed, so {side}'s relay is welded shut, "
            f"most likely {likeliest}. Replace it, or move that lead to a spare relay"
        )

    def _sense_problems(self, ohms: Mapping[Pair, float]) -> Iterator[str]:
        for (input, output), sensed in ohms.items():
            if input == 0 or output == 0:  # that takes in every sense relay
                plain = abs(self._volts) / (self.two_wire_amps((input, output)) or math.nan)
                leads = plain - sensed - self._rack.meter.burden_ohms
                if not -_SENSE_MISMATCH * sensed < leads < _SENSE_MISMATCH * sensed + 100:
                    yield (
                        f"pair {input, output} is {sensed:.4g} Ω with four wires and {plain:.4g} Ω with two. "
                        "Check its sense relays and leads"
                    )
