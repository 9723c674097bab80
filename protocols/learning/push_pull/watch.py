"""Noticing training that spends the chip for nothing."""

import math
from collections import deque

from drivers.bench import BenchInfo
from protocols.learning.push_pull.table import Table
from protocols.toolkit.protocol import Stop

_WORSE_STEPS, _IDLE_STEPS = 4, 48  # in a row, before it gives up
_MOST_WEAR = 8.0  # of the mean resistance, over its first
_ERASED = 0.5  # of what was stored


class Watch:
    def __init__(self, table: Table, margin: float, info: BenchInfo) -> None:
        self._margin, self._patience = margin, 150 + 10 * info.inputs * info.outputs
        self._floating = info.read_bias == "float"
        self._first_ohms = float(table.ohms.mean())
        self._recent: deque[tuple[float, float]] = deque(maxlen=_IDLE_STEPS)
        self._best = [-math.inf, -math.inf]  # the margin within reach, and the margin
        self._most_stored, self._erasures = margin, 0
        self.steps = self._best_step = self._stall_step = 0

    def wear(self, table: Table) -> float:
        return float(table.ohms.mean()) / self._first_ohms

    def stepped(self, wanted: float, gained: float) -> None:
        self.steps += 1
        self._recent.append((wanted, gained))
        last = list(self._recent)[-_WORSE_STEPS:]
        asked, got = (math.fsum(column) for column in zip(*last, strict=True))
        if sum(gain < 0 for _, gain in last) == _WORSE_STEPS and got < -max(asked / 20, self._margin):
            raise Stop(
                "pulses make the lead worse, as when the output layer has reversed polarity (one flat "
                "crossbar with floating columns has). Check which way each layer's devices face"
            )
        if len(self._recent) == _IDLE_STEPS:
            asked, got = (math.fsum(column) for column in zip(*self._recent, strict=True))
            if got < asked / 50:
                raise Stop(
                    "pulses no longer move the lead. The outputs' devices may be stuck, worn or of reversed "
                    "polarity, or series resistance may take the voltage. Check the wiring, then raise max_volts"
                )

    def is_erasing(self, table: Table) -> bool:
        """Whether much of what was stored has been lost since this was last so."""
        stored = table.stored()
        erasing = self._most_stored > self._margin and stored < (1 - _ERASED) * self._most_stored
        self._most_stored = max(stored, self._margin if erasing else self._most_stored)
        self._erasures += erasing
        return erasing

    def has_stalled(self, table: Table, reachable: float) -> bool:
        """Whether it is time to try something else. Raises if it is time to give up."""
        for index, value in enumerate((reachable, table.worst().lead)):
            if value > self._best[index] + self._margin / 50:
                self._best[index], self._best_step = value, self.steps
        if self.steps - self._best_step > self._patience:
            raise Stop(
                f"no progress in {self._patience} steps; the best margin was {self._best[1]:.3g}. {self._cause()}"
            )
        if (wear := self.wear(table)) > _MOST_WEAR:
            raise Stop(
                f"the chip's resistance has grown {wear:.0f}-fold, so pulls do not undo pushes. "
                "Some devices may have reversed polarity, or need more voltage to set than to reset"
            )
        if self.steps - max(self._best_step, self._stall_step) <= self._patience / 4:
            return False
        self._stall_step = self.steps
        return True

    def _cause(self) -> str:
        remedy = "Ask for a smaller margin" + ', or set bias.read = "ground"' * self._floating
        if self._erasures > 1:
            return f"Even small steps erase what the chip has stored: its devices may switch too abruptly. {remedy}"
        return (
            "The chip may have too few working bulk nodes for this map, or its wiring too much series resistance. "
            f"{remedy}"
        )
