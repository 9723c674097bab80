"""Straight wires dropped at random on a square, with a device wherever two cross or one meets an electrode."""

import numpy as np

from sim_backend.models.base import Floats
from sim_backend.models.shapes import Ends, Graph
from sim_backend.models.streams import stream

_INSET = 0.05  # of the electrodes from the edge
_ELECTRODE_PART = 0.8  # of its share of the side; the rest is the gap to the next
_ROWS_AT_ONCE = 256


def nanowire_network(inputs: int, wires: int, outputs: int, length: float, seed: int) -> Graph:
    """The inputs are strips along the left side, and the outputs along the right. A junction faces either way."""
    x, y, turn = stream(seed, "nanowires").random_sample((3, wires))
    along = length * np.array([np.cos(np.pi * turn), np.sin(np.pi * turn)])
    electrodes = [_strips(inputs, _INSET), _strips(outputs, 1 - _INSET)]
    segments = np.hstack([*electrodes, np.vstack([np.array([x, y]) - along / 2, along])])
    first, second = _crossings(segments)
    at_output = (first >= inputs) & (first < inputs + outputs)
    ends = np.where(at_output, [second, first], [first, second])
    return Graph(inputs, outputs, tuple(f"wire{k}" for k in range(wires)), ends)


def _strips(count: int, x: float) -> Floats:
    """Rows are x and y of the start, then of the way to the end."""
    starts = (np.arange(count) + (1 - _ELECTRODE_PART) / 2) / count
    return np.array([np.full(count, x), starts, np.zeros(count), np.full(count, _ELECTRODE_PART / count)])


def _crossings(segments: Floats) -> Ends:
    x, y, dx, dy = segments
    found = []
    for start in range(0, len(x), _ROWS_AT_ONCE):
        own_x, own_y, own_dx, own_dy = segments[:, start : start + _ROWS_AT_ONCE, None]
        with np.errstate(divide="ignore", invalid="ignore"):  # parallel ones never meet
            cross = own_dx * dy - own_dy * dx
            on_own = ((x - own_x) * dy - (y - own_y) * dx) / cross
            on_other = ((x - own_x) * own_dy - (y - own_y) * own_dx) / cross
        first, second = np.nonzero((on_own >= 0) & (on_own <= 1) & (on_other >= 0) & (on_other <= 1))
        found.append(np.array([first + start, second])[:, first + start < second])
    return np.hstack(found)
