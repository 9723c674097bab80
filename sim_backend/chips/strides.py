"""How far a repeated waveform can be taken without playing it, from what its last repeats did."""

import math

import numpy as np

from sim_backend.models import Floats

_BLOCK = 8  # repeats that are played in a row, to find a trend
_SIGNIFICANT = 3.0  # standard errors, from which a mean change is surely a trend
_MOST_BEND = 0.1  # the part by which a trend may change over one stride
_MOST_GROWTH = 3  # of one stride over the distance between the last two blocks
_LEAST_PROGRESS = 0.1  # of all repeats so far. Noise alone does not keep a stride shorter
# Parts of a quantity's size.
_MOST_CHANGE = 0.1  # in one stride
_MOST_NOISE = 0.01  # that an unsure trend may add in one stride
_NEGLIGIBLE = 1e-3


class Strides:
    """It follows some quantities, as arrays of one shape, through blocks of played repeats.

    After each block, `allowed` repeats may be skipped, each of which changes the quantities by `trend`.
    """

    def __init__(self) -> None:
        self.allowed = 0
        self.trend: Floats = np.zeros(0)
        self._changes: list[Floats] = []
        self._last_block: tuple[Floats, Floats] | None = None  # its mean change, and that mean's standard error
        self._repeats = 0
        self._repeats_at_last_block = 0

    def skip(self, repeats: int) -> None:
        self.allowed -= repeats
        self._repeats += repeats

    def note(self, change: Floats, sizes: Floats) -> None:
        """Of a repeat that was played. A change is large or small against its quantity's size."""
        self._repeats += 1
        if self.allowed:
            return
        self._changes.append(change)
        if len(self._changes) < _BLOCK:
            return
        changes = np.array(self._changes)
        mean = changes.mean(axis=0)
        error = changes.std(axis=0, ddof=1) / math.sqrt(_BLOCK)
        if self._last_block is not None:
            self._plan(mean, error, sizes, *self._last_block)
        self._changes = []
        self._last_block = mean, error
        self._repeats_at_last_block = self._repeats

    def _plan(self, mean: Floats, error: Floats, sizes: Floats, last_mean: Floats, last_error: Floats) -> None:
        distance = self._repeats - self._repeats_at_last_block
        longest = _MOST_GROWTH * distance
        sure = np.abs(mean) >= _SIGNIFICANT * error
        # What scatters widely is decided anew by each repeat, as a filament's state is. Slight noise may hide a trend.
        unsure = ~sure & (error <= _MOST_NOISE * sizes)

        moving = sure & (np.abs(mean) * longest > _NEGLIGIBLE * sizes)
        speed = np.abs(mean[moving])
        bend = (np.abs(mean - last_mean) - 2 * np.hypot(error, last_error))[moving] / distance
        by_change = _MOST_CHANGE * sizes[moving] / speed
        by_bend = _MOST_BEND * speed[bend > 0] / bend[bend > 0]
        trusted = _MOST_NOISE * sizes[unsure] / error[unsure]
        by_noise = np.maximum(trusted, _LEAST_PROGRESS * self._repeats)
        self.allowed = int(np.concatenate([by_change, by_bend, by_noise]).min(initial=longest))

        self.trend = np.where(sure, mean, 0.0)
        self.trend[unsure] = mean[unsure] * np.minimum(trusted / max(self.allowed, 1), 1.0)
