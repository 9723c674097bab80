"""A bounded sample of a log's rows that still shows what happened."""

import numpy as np
from numpy.typing import NDArray

from hil.log.reader import LogReader

MOST_POINTS = 3000


def thinned(log: LogReader, table: str, columns: str, where: str, after: int = 0) -> tuple[NDArray[np.float64], int]:
    """Rows in order, as floats with NaN for NULL, and about how many rows each stands for.

    They are picked at random, as every second pulse of an alternating train has the same sign. Rows that
    hold a column's least or greatest value always stay.
    """
    random = np.random.default_rng(0)
    rows, lots, stride = np.empty((0, columns.count(",") + 1)), np.empty(0), 1
    for chunk in log.chunks(table, columns, where, after):
        rows, lots = np.vstack([rows, np.array(chunk, dtype=float)]), np.append(lots, random.random(len(chunk)))
        while (kept := (lots < 1 / stride) | _extremes(rows)).sum() > MOST_POINTS:
            stride *= 2
        rows, lots = rows[kept], lots[kept]
    return rows, stride


def _extremes(rows: NDArray[np.float64]) -> NDArray[np.bool_]:
    chosen, missing = np.zeros(len(rows), dtype=bool), np.isnan(rows)
    chosen[np.where(missing, np.inf, rows).argmin(axis=0)] = True
    chosen[np.where(missing, -np.inf, rows).argmax(axis=0)] = True
    return chosen


def thinning_note(stride: int, things: str) -> str:
    return f" About one in {stride} {things} is drawn, picked at random, with the extremes." if stride > 1 else ""
