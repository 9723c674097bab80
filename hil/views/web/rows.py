"""Bounded samples of a log's rows, quick enough for a page that asks every second."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.log.format import TABLES
from hil.log.reader import LogReader
from sim_backend.models import Floats

MOST_ROWS = 2000
_WINDOWS, _ROWS_IN_WINDOW = 500, 4  # neighbours, so that a train of alternating pulses shows both signs
_STRIDE = 200_000  # rows searched in one query, which holds up the writer's checkpoints for as long


def sampled(
    log: LogReader, table: str, columns: Sequence[str], where: str, after: int, until: int
) -> tuple[Floats, bool]:
    """Arrays of the rows' numbers and of each column, and whether no row is left out. The newest never is."""
    key = TABLES[table]
    select = (
        f"SELECT {key}, {', '.join(columns)} FROM {table} WHERE {key} > ? AND {key} <= ? AND ({where}) ORDER BY {key}"
    )
    rows: list[Any] = []
    for low in range(after, until, _STRIDE):
        rows += log.query(f"{select} LIMIT {MOST_ROWS + 1 - len(rows)}", (low, min(low + _STRIDE, until)))
        if len(rows) > MOST_ROWS:
            break
    if not (whole := len(rows) <= MOST_ROWS):
        width = -(-(until - rows[0][0] + 1) // _WINDOWS)
        windows = [(low, min(low + width, until)) for low in range(rows[0][0] - 1, until, width)]
        rows = [row for each in windows for row in log.query(f"{select} LIMIT {_ROWS_IN_WINDOW}", each)]
        rows += reversed(log.query(f"{select} DESC LIMIT {_ROWS_IN_WINDOW}", (rows[-1][0], until)))
    return np.array(rows, dtype=float).reshape(-1, len(columns) + 1).T, whole
