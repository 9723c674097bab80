"""The load that a chip puts on one of its terminals, which a meter on that terminal feels."""

import numpy as np
from numpy.typing import NDArray

from sim_backend.chips.chip import Chip
from sim_backend.models import Floats


class Loads:
    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        self._devices_on: dict[int, tuple[NDArray[np.intp], dict[str, Floats]]] = {}
        self._known: dict[int, float] = {}
        self._known_at = chip.changes

    def siemens(self, terminal: int) -> float:
        """Of the devices on it together, near 0 V. That is what it shows when all other terminals are held."""
        if self._chip.settings.gates in ("inputs", "word-lines"):  # the other cells on an output are then off
            return 0.0
        if self._known_at != self._chip.changes:
            self._known.clear()
            self._known_at = self._chip.changes
        if terminal not in self._known:
            self._known[terminal] = self._summed(terminal)
        return self._known[terminal]

    def _summed(self, terminal: int) -> float:
        model, values = self._chip.model, self._chip.devices().values
        if terminal not in self._devices_on:
            which = np.flatnonzero((self._chip.shape.ends == terminal).any(axis=0))
            self._devices_on[terminal] = which, {name: column[which] for name, column in values.items()}
        which, their_values = self._devices_on[terminal]
        return float((1 / model.resistances(their_values, values[model.state][which])).sum())
