"""The select transistors of a 1T1R array: their parameters, their equation, and the lines that each cell lies on.

A cell is a bit line, `device_ohms`, the memristor, the transistor, `transistor_ohms` and a source line, in that order.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sim_backend.models.base import Floats, Numbers, Values, spread
from sim_backend.models.chip_settings import TRANSISTOR_RANGES, ChipSettings
from sim_backend.models.streams import stream

# Of a device table. Each is also a key of `[chip]`.
THRESHOLD, GAIN, OHMS = COLUMNS = tuple(TRANSISTOR_RANGES)
# Below its threshold, a transistor's current falls e times in half of this: 69 mV a decade.
KNEE_VOLTS = 0.06
LEAK_SIEMENS = 1e-20  # so that a line behind a transistor that is off still has a voltage
_NEGLIGIBLE_AMPS = 1e-18


class CellLines(NamedTuple):
    """Where the cells lie. Those of two rows have the bit line first, and then the source line."""

    nodes: Numbers  # [2, cell]
    segments: Numbers  # [2, cell]: of wire, between the cell and the line's terminal
    on_gate: Numbers  # [gate line, k]: its cells, in rising order
    input_side: int  # which of the two rows has the lines that are positive in a SET


def cell_lines(settings: ChipSettings) -> CellLines:
    """An input line is fed beside the first cell on it, and an output line ends beside the last input."""
    lines, inputs, outputs = settings.lines, settings.inputs, settings.outputs
    cells = np.arange(inputs * outputs)
    input, output = np.divmod(cells, outputs)
    input_line, along_it = (output, input) if lines.paired else (input, output)
    nodes = np.array([input_line, lines.input_lines + output])
    segments = np.array([along_it + 1, inputs - input])
    by_input = cells.reshape(inputs, outputs)
    on_gate = by_input.T.copy() if settings.gates == "outputs" else by_input
    if settings.set_line == "source":
        return CellLines(nodes[::-1].copy(), segments[::-1].copy(), on_gate, input_side=1)
    return CellLines(nodes, segments, on_gate, input_side=0)


def draw_transistors(settings: ChipSettings, count: int) -> dict[str, Floats]:
    ranks = {name: stream(settings.seed, name).random_sample(count) for name in COLUMNS}
    return {name: spread(getattr(settings, name), ranks[name]) for name in COLUMNS}


def problem(cell: Mapping[str, float]) -> str:
    """What is impossible in one row of a device table, if anything."""
    for name, (least, most) in TRANSISTOR_RANGES.items():
        if not least <= cell.get(name, least) <= most:
            return f"{name} is {cell[name]:g}. Give a number from {least:g} to {most:g}"
    return ""


def off_volts(values: Values) -> float:
    """The voltage from source to gate, in the opening direction, up to which no transistor passes any current."""
    amps_at_threshold = float(values[GAIN].max()) / 2 * KNEE_VOLTS**2
    below_threshold = KNEE_VOLTS / 2 * math.log(max(amps_at_threshold / _NEGLIGIBLE_AMPS, 1.0))
    return float(values[THRESHOLD].min()) - below_threshold


def spice_amps(cell: Mapping[str, float], opening_sign: int, gate: str, drain: str, source: str) -> str:
    """An expression for the current from the node `drain` to the node `source`."""

    def opening(end: str) -> str:
        overdrive = f"({opening_sign}*v({gate},{end})-{cell[THRESHOLD]!r})/{KNEE_VOLTS!r}"
        softened = f"max({overdrive},0)+ln(1+exp(-abs({overdrive})))"
        return f"pow({softened},2)"

    channel = f"{opening_sign * cell[GAIN] / 2 * KNEE_VOLTS**2!r}*({opening(source)}-{opening(drain)})"
    return f"{channel}+{LEAK_SIEMENS!r}*v({drain},{source})"
