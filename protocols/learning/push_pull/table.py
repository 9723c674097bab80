"""What is believed of every pair's resistance, and what that means for a map."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.bench import Pair


class Contest(NamedTuple):
    input: int
    wrong: int  # the strongest wrong output
    right: int
    lead: float


class Table:
    """A pair's resistance is nearly a part of its input plus a part of its output.

    Pulses mostly move those parts, so one row's change predicts all the others'. What is left over
    is small and slow, and is where the map is stored.
    """

    def __init__(self, map: Sequence[int], outputs: int, ohms: Sequence[float]) -> None:
        self._map = np.array(map)
        self._inputs = np.arange(len(map))
        self.ohms: NDArray[np.float64] = np.array(ohms).reshape(len(map), outputs)
        self._worst: Contest | None = None

    def leads(self) -> NDArray[np.float64]:
        """(right - this) / right current for every [input, output]; 1 for the right output itself."""
        leads: NDArray[np.float64] = 1 - self.ohms[self._inputs, self._map][:, None] / self.ohms
        leads[self._inputs, self._map] = 1.0
        return leads

    def worst(self) -> Contest:
        if self._worst is None:
            leads = self.leads()
            input, wrong = divmod(int(leads.argmin()), leads.shape[1])
            self._worst = Contest(input, wrong, int(self._map[input]), float(leads[input, wrong]))
        return self._worst

    def mistakes(self) -> int:
        return int((self.ohms.argmin(axis=1) != self._map).sum())

    def reachable_margin(self) -> float:
        """The best margin that shifting whole outputs could give: Karp's least mean cycle of leads."""
        outputs = self.ohms.shape[1]
        edges = np.ones((outputs, outputs))
        np.minimum.at(edges, self._map, -np.log(np.maximum(1 - self.leads(), 0.1)))
        walks = np.zeros((outputs + 1, outputs))
        for length in range(outputs):
            walks[length + 1] = (walks[length][:, None] + edges).min(axis=0)
        means = (walks[-1] - walks[:-1]) / np.arange(outputs, 0, -1)[:, None]
        return float(1 - np.exp(-means.max(axis=0).min()))

    def excess(self, input: int) -> float:
        """How far an input's resistance is above the inputs' mean, as a ratio."""
        return float(self.ohms[input].sum() * len(self._inputs) / self.ohms.sum())

    def update_row(self, contest: Contest, row: Sequence[float]) -> None:
        """Take in a fresh row, and shift the two pulsed outputs alike in every other row. Only version 1 does."""
        change = np.array(row) - self.ohms[contest.input]
        wrong, right, others = change[contest.wrong], change[contest.right], len(row) - 2
        of_input = (change.sum() - wrong - right) / others if others else (wrong + right) / 2
        floor = self.ohms / 2
        self.ohms[:, contest.wrong] += wrong - of_input
        self.ohms[:, contest.right] += right - of_input
        np.maximum(self.ohms, floor, out=self.ohms)
        self.ohms[contest.input] = row
        self._worst = None

    def stored(self) -> float:
        """How much the right pairs lead, on average, once each input's and each output's own part is taken out."""
        logs = np.log(self.ohms)
        rest = logs.mean(axis=0) + logs.mean(axis=1)[:, None] - logs.mean() - logs
        return float(rest[self._inputs, self._map].mean())

    def update(self, pairs: Sequence[Pair], ohms: Sequence[float]) -> None:
        self.ohms[tuple(zip(*pairs, strict=True))] = ohms
        self._worst = None

    def update_pulsed(self, pairs: Sequence[Pair], ohms: Sequence[float]) -> None:
        """Take in fresh reads of one input: of its two pulsed pairs, and then of some that show its own change."""
        changes = [new / self.ohms[pair] for pair, new in zip(pairs, ohms, strict=True)]
        of_input = float(np.mean(changes[2:] or changes))
        self.ohms[pairs[0][0]] *= of_input
        for (_, output), change in zip(pairs[:2], changes, strict=False):
            self.ohms[:, output] *= change / of_input
        self.update(pairs, ohms)
