"""Giving a chip one waveform very many times, of which only a few are played."""

from collections.abc import Hashable, Iterator

import numpy as np

from sim_backend.chips.history import History
from sim_backend.chips.strides import Strides

_MOST_REST = 0.1  # against a burst's length. After a longer one, a chip that ages is not as the burst left it


class Repetition:
    """What one waveform has been seen to do."""

    def __init__(self, waveform: Hashable, history: History) -> None:
        self._waveform = waveform
        self._history = history
        self._moved = np.zeros(0, np.int64)  # the devices
        self._strides = Strides()
        self._period_seconds = 0.0
        # Of the last burst.
        self._writes_at_end: int | None = None
        self._began = self._ended = 0.0

    def goes_on_with(self, waveform: Hashable) -> bool:
        """Whether that is this waveform, and the chip is as its last burst left it."""
        history = self._history
        has_rested = history.ages and history.clock - self._ended > _MOST_REST * (self._ended - self._began)
        return waveform == self._waveform and history.writes == self._writes_at_end and not has_rested

    def burst(self, count: int) -> Iterator[int]:
        """As `Chip.repeats`."""
        history = self._history
        self._began = history.clock
        left = count
        while left:
            skipped = min(self._strides.allowed, left - 1)
            if skipped:
                history.skip(self._moved, skipped * self._strides.trend, skipped * self._period_seconds)
                self._strides.skip(skipped)
            yield from self._watch_one(stands_for=skipped + 1)
            left -= skipped + 1
        self._writes_at_end = history.writes
        self._ended = history.clock

    def _watch_one(self, stands_for: int) -> Iterator[int]:
        history = self._history
        began, before = history.clock, history.progress(self._moved)
        history.moves = moves = [self._moved]
        try:
            yield stands_for
        finally:
            history.moves = None
        self._period_seconds = history.clock - began

        moved = np.unique(np.concatenate(moves))
        if len(moved) > len(self._moved):
            self._moved, self._strides = moved, Strides()
        else:
            after = history.progress(moved)
            self._strides.note(after - before, history.sizes(moved, after))
