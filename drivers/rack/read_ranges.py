"""Choosing the meter's range for each read, so that reads can span an unformed and a formed device."""

from collections.abc import Callable
from typing import NamedTuple

from drivers.bench import Pair, Reading
from drivers.roles import MeterFacts, Setup

OFFSET_PART = 3e-4  # of a current range: the most that these meters' data sheets allow
_LEAST_PART, _MOST_PART = 0.03, 0.9  # of a range: under the first a lower one is sought, which is filled to the second


class ReadRange(NamedTuple):
    setup: Setup
    meter: MeterFacts

    @property
    def blur_amps(self) -> float:
        """What the meter may add to a current."""
        return 5 * self.meter.noise_amps + self.meter.resolution_amps + OFFSET_PART * self.meter.range_amps


class Ranging:
    """A pair is first read on the range that suited it last. `ranges` has the lowest first."""

    def __init__(self, ranges: list[ReadRange]) -> None:
        self._ranges, self._top = ranges, len(ranges) - 1
        self._last: dict[Pair, int] = {}

    def reading(self, pair: Pair, read: Callable[[ReadRange], Reading]) -> Reading:
        """It may read several times, so the voltage must be one that cannot write."""
        index, floor = self._last.get(pair, self._top), 0
        while True:
            reading, present = read(self._ranges[index]), self._ranges[index]
            if not reading.ok:
                wanted, floor = self._top, index + 1
            elif abs(reading.amps) < _LEAST_PART * present.meter.range_amps:
                most = (abs(reading.amps) + present.blur_amps) / _MOST_PART
                wanted = next((k for k in range(floor, index) if self._ranges[k].meter.range_amps >= most), index)
            else:
                wanted = index
            if wanted == index:
                self._last[pair] = index
                return reading
            index = wanted
