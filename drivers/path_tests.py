"""Finding welded and dead relays electrically. A matrix's read-back is only its firmware's record."""

import math
import statistics
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from drivers.bench import Pair
from drivers.instrument_bench import InstrumentBench

_FLOOR_REPEATS = 8
_FLOWING_PART = 0.2  # of the weakest pair's current
_SENSE_MISMATCH = 0.05


class NoiseFloor(NamedTuple):
    deviation: float
    detectable: float  # the least current that is surely not the meter's own noise or offset


class PathTests:
    def __init__(self, bench: InstrumentBench, volts: float) -> None:
        self._bench, self._volts = bench, volts
        self._rack, self._wiring = bench.rack, bench.rack.wiring

    def noise_floor(self) -> NoiseFloor:
        """What the meter shows with every relay open."""
        samples = [self._bench.probe(frozenset(), self._volts, True).amps for _ in range(_FLOOR_REPEATS)]
        amps = [each for each in samples if each is not None and math.isfinite(each)]
        if len(amps) < 2:
            return NoiseFloor(0.0, 0.0)
        deviation, meter = statistics.stdev(amps), self._rack.meter
        offset = min(abs(statistics.fmean(amps)), 1e-3 * meter.range_amps)  # more is no offset, but a fault
        return NoiseFloor(deviation, offset + 5 * deviation + 2 * meter.resolution_amps)

    def problems(self, ohms: Mapping[Pair, float]) -> Iterator[str]:
        """`ohms` has the pairs that read well."""
        wiring = self._wiring
        leak = self._amps()
        weakest = abs(self._volts) / max(ohms.values()) if ohms else 0.01 * self._rack.meter.range_amps
        # The source's own meter, on a range that suits writes, has an offset that a small chip would drown in.
        flowing = max(_FLOWING_PART * weakest, 3e-4 * self._rack.read_setup.range_amps)
        if leak > flowing:
            yield (
                "current flows with every relay open: relays on both sides are welded, "
                "or the source's leads are shorted"
            )
            return
        input, output = min(ohms, key=ohms.__getitem__, default=(0, 0))
        returns = [*wiring.ground, *wiring.ammeter]
        if self._amps(wiring.source[input]) > flowing:
            yield self._welded(wiring.source[input], returns, "an output")
        elif self._amps((wiring.ground or wiring.ammeter)[output]) > flowing:
            yield self._welded((wiring.ground or wiring.ammeter)[output], list(wiring.source), "an input")
        elif wiring.ground and wiring.ammeter and weakest > flowing:
            for index, relay in enumerate(wiring.ground):
                if (input, index) in ohms and self._amps(wiring.source[input], relay) < flowing:
                    yield f"the write path of output {index} is open: its ground relay {relay} does not close. Check it"
        if self._rack.reads.four_wire:
            yield from self._sense_problems(ohms)

    def _amps(self, *relays: str, through_ammeter: bool = False) -> float:
        amps = self._bench.probe(frozenset(relays), self._volts, through_ammeter).amps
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
        has_ammeter = bool(self._rack.ammeter)
        for (input, output), sensed in ohms.items():
            if input == 0 or output == 0:  # that takes in every sense relay
                relays = self._wiring.route(input, output, has_ammeter, four_wire=False)
                plain = abs(self._volts) / (self._amps(*relays, through_ammeter=has_ammeter) or math.nan)
                leads = plain - sensed - self._rack.meter.burden_ohms
                if not -_SENSE_MISMATCH * sensed < leads < _SENSE_MISMATCH * sensed + 100:
                    yield (
                        f"pair {input, output} is {sensed:.4g} Ω with four wires and {plain:.4g} Ω with two. "
                        "Check its sense relays and leads"
                    )
