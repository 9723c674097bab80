"""Choosing the meter's range for each read, so that reads can span an unformed and a formed device."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

from drivers.bench import InputError, Reading, Scheme
from drivers.roles import Ammeter, MeterFacts, Reads, Setup, Source

OFFSET_PART = 3e-4  # of a current range: the most that these meters' data sheets allow
_NOISE_DEVIATIONS = 5
_LEAST_PART = 0.03  # of a range: under it a lower one is sought,
_MOST_PART = 0.9  # which is filled to this
_ROUNDING = 1e-9


class ReadRange(NamedTuple):
    setup: Setup
    meter: MeterFacts

    @property
    def blur_amps(self) -> float:
        """What the meter may add to a current."""
        meter = self.meter
        return _NOISE_DEVIATIONS * meter.noise_amps + meter.resolution_amps + OFFSET_PART * meter.range_amps


def read_ranges(top: ReadRange, source: Source, ammeter: Ammeter | None, reads: Reads, bias: Scheme) -> list[ReadRange]:
    """Those that reads may use, lowest first."""

    def holding(amps: float) -> ReadRange | None:
        if ammeter:
            meter = ammeter.on_range(amps)
            return ReadRange(top.setup, meter) if meter else None
        if not source.follows_setup:
            return None
        decade = 10.0 ** math.floor(math.log10(amps) + _ROUNDING)  # a source's ranges are so, but for its top one
        amps = float(f"{min(decade, top.setup.compliance_amps):.3g}")
        setup = top.setup._replace(range_amps=amps, compliance_amps=amps)
        return ReadRange(setup, source.meter(setup, reads.line_hz))

    ranges = [top]
    if not reads.lowest_range_amps:
        return ranges
    if not holding(top.meter.range_amps):
        raise InputError("reads.lowest_range_amps: this meter's driver cannot change its range. Remove that key")
    while (amps := ranges[0].meter.range_amps / 10) >= reads.lowest_range_amps * (1 - _ROUNDING):
        lower = holding(amps)
        if lower is None or lower.meter.range_amps >= ranges[0].meter.range_amps:
            break
        # Under a bias, a lower range's burden would falsify a small current beside large ones.
        if bias.holds_others and lower.meter.burden_ohms > top.meter.burden_ohms:
            break
        ranges.insert(0, lower)
    return ranges


class Ranging:
    """A pair or an output is first read on the range that suited it last. `ranges` has the lowest first."""

    def __init__(self, ranges: list[ReadRange]) -> None:
        self._ranges = ranges
        self._top = len(ranges) - 1
        self._last: dict[Hashable, int] = {}

    def reading(self, what: Hashable, read: Callable[[ReadRange], Reading]) -> Reading:
        """It may read several times, so the voltage must be one that cannot write."""
        index = self._last.get(what, self._top)
        lowest_untried = 0
        while True:
            reading = read(self._ranges[index])
            if reading.ok:
                wanted = self._suiting(abs(reading.amps), index, lowest_untried)
            else:
                wanted = self._top
                lowest_untried = index + 1
            if wanted == index:
                self._last[what] = index
                return reading
            index = wanted

    def _suiting(self, amps: float, present: int, lowest: int) -> int:
        """The range for a current that was read on the present one."""
        if amps >= _LEAST_PART * self._ranges[present].meter.range_amps:
            return present
        needed_amps = (amps + self._ranges[present].blur_amps) / _MOST_PART
        for index in range(lowest, present):
            if self._ranges[index].meter.range_amps >= needed_amps:
                return index
        return present
