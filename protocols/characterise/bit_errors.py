"""How well an array's levels stand apart: each one's distribution, their overlap, and the bit error rate."""

import math
from bisect import bisect
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from drivers.bench import Pair
from protocols.characterise.common.resistance import WORKING, Flaw, Resistance
from protocols.characterise.common.target import Window

_MOST_LEVELS = 64
_FEWEST_CELLS = 2  # of a level, on average. With fewer, the targets are no levels


def are_levels(targets: Sequence[Hashable]) -> bool:
    """Whether the cells' targets are a few levels, and not each cell's own."""
    return 1 < len(set(targets)) <= min(_MOST_LEVELS, len(targets) / _FEWEST_CELLS)


def level_results(windows: Mapping[Pair, Window], readings: Mapping[Pair, Resistance]) -> dict[str, Any]:
    """Cells with the same window are one level. Those that have not been read are left out."""
    if not are_levels(list(windows.values())):
        return {}
    levels = sorted(set(windows.values()))
    cells: list[list[Resistance]] = [[] for _ in levels]
    for pair, window in windows.items():
        if pair in readings:
            cells[levels.index(window)].append(readings[pair])
    if not all(cells):
        return {}

    # A cell is read back as the level whose window is nearest, on a logarithmic scale.
    boundaries = [math.sqrt(lower[1] * upper[0]) for lower, upper in pairwise(levels)]
    bits = math.ceil(math.log2(len(levels)))
    rows = []
    wrong_bits = 0
    for level, (window, of_level) in enumerate(zip(levels, cells, strict=True)):
        read_as = [_level_read(each, boundaries) for each in of_level]
        wrong_bits += sum(_wrong_bits(level, each, bits) for each in read_as)
        misread = sum(each != level for each in read_as)
        rows.append({"level": level, **_distribution(window, of_level), "misread": misread})
    for row, (lower, upper) in zip(rows, pairwise(cells), strict=False):
        row["overlap"] = _overlap(_values(lower), _values(upper))
    return {
        "bit_error_rate": wrong_bits / (bits * sum(map(len, cells))),
        "worst_overlap": max(row["overlap"] for row in rows[:-1]),
        "each_level": rows,
    }


def _values(readings: Sequence[Resistance]) -> list[float]:
    return [each.ohms for each in readings if each.ohms is not None]


def _distribution(window: Window, readings: Sequence[Resistance]) -> dict[str, Any]:
    least, most = window
    ohms = _values(readings)
    row = {"least_ohms": least, "most_ohms": most, "cells": len(readings)}
    row["in_window"] = sum(least <= each <= most for each in ohms) / len(readings)
    if ohms:
        low, median, high = np.percentile(ohms, [16, 50, 84]).tolist()
        row |= {"median_ohms": median, "median_ohms_low": low, "median_ohms_high": high}
    return row


def _level_read(reading: Resistance, boundaries: Sequence[float]) -> int | None:
    """None for a cell that cannot be read at all."""
    if reading.flaw in (Flaw.HIDDEN, Flaw.LOST):
        return None
    if reading.flaw not in WORKING or reading.flaw is Flaw.BEYOND_RANGE:
        return 0
    return bisect(boundaries, 1 / reading.siemens if reading.siemens > 0 else math.inf)


def _wrong_bits(written: int, read: int | None, bits: int) -> int:
    """Levels are numbered in a Gray code, so that neighbours differ in one bit."""
    if read is None:
        return bits
    return (_gray(written) ^ _gray(read)).bit_count()


def _gray(level: int) -> int:
    return level ^ (level >> 1)


def _overlap(lower: Sequence[float], upper: Sequence[float]) -> float:
    """The least share of two levels' cells that any one boundary between them would put on the wrong side."""
    in_order = sorted([(ohms, True) for ohms in lower] + [(ohms, False) for ohms in upper])
    wrong = fewest = len(lower)  # with the boundary below them all
    for _, is_of_lower in in_order:
        wrong += -1 if is_of_lower else 1
        fewest = min(fewest, wrong)
    return fewest / len(in_order) if in_order else 0.0
