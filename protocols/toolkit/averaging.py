"""Reading to an asked precision, with no more repeats than the noise demands."""

import math
from collections.abc import Sequence

from drivers.bench import Bench, Pair
from protocols.toolkit.protocol import Stop
from protocols.toolkit.reading import applied_volts, clean_scan

_NOISE_REPEATS = 6


class Averager:
    """`noise` and `resolution` are those of one reading, relative to it."""

    def __init__(self, bench: Bench, volts: float, max_repeats: int, sample: Sequence[Pair]) -> None:
        self._bench, self._volts, self._max_repeats = bench, volts, max_repeats
        self._squares, self._freedom = 0.0, 0
        self.noise = self.resolution = 0.0
        self._applied_volts = volts
        self._average(sample, max(_NOISE_REPEATS, math.ceil(16 / len(sample))))

    def repeats_for(self, precision: float) -> int:
        return max(1, math.ceil((self.noise / precision) ** 2 - 0.25))

    def error(self, precision: float) -> float:
        """The relative standard error that `ohms` really gives when asked for this precision."""
        return self.noise / math.sqrt(min(self.repeats_for(precision), self._max_repeats))

    def ohms(self, pairs: Sequence[Pair], precision: float) -> list[float]:
        means = self._average(pairs, min(self.repeats_for(precision), self._max_repeats))
        for (input, output), amps in zip(pairs, means, strict=True):
            if amps * self._volts <= 0:
                raise Stop(
                    f"no current flows from input {input} to output {output}. "
                    "Look for an open path with `hil check`, or raise read_volts"
                )
        return [self._applied_volts / amps for amps in means]

    def _average(self, pairs: Sequence[Pair], repeats: int) -> list[float]:
        # A pair's repeats follow one another, so the relays move once for each pair.
        scan = clean_scan(self._bench, [pair for pair in pairs for _ in range(repeats)], self._volts)
        if not self._freedom:
            # Once, as its own noise would blur every comparison.
            self._applied_volts = applied_volts(self._bench.info, scan)
        if repeats == 1:
            return scan.amps
        groups = [scan.amps[start : start + repeats] for start in range(0, len(scan), repeats)]
        means = [math.fsum(group) / repeats for group in groups]
        scale = math.fsum(map(abs, means)) / len(means)
        if scale:
            for group, mean in zip(groups, means, strict=True):
                self._squares += math.fsum([((each - mean) / scale) ** 2 for each in group])
            self._freedom += len(scan) - len(means)
            self.noise = math.sqrt(self._squares / self._freedom)
            self.resolution = scan.resolution / scale
        return means
