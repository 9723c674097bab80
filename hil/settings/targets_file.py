"""A grid of resistances to program: a row for each input, and a column for each output."""

from pathlib import Path

from hil.files.grid import Cell, Row, is_numeral, read_grid
from hil.settings.device_places import bad_row

Targets = list[list[float | None]]


def read_targets(path: Path) -> Targets:
    """Rows and columns of words alone are labels. So are a first row and column that count the terminals."""
    grid = read_grid(path)
    rows = [row for row in grid.rows if any(map(is_numeral, row.cells)) and not str(row.cells[0]).startswith("#")]
    width = max((len(row.cells) for row in rows), default=0)
    rows = [Row(row.line, [*row.cells, *[""] * (width - len(row.cells))]) for row in rows]
    if len(rows) > 1 and _counts(rows[0].cells):
        rows = rows[1:]
    kept = [k for k in range(width) if any(is_numeral(row.cells[k]) for row in rows)]
    if len(kept) > 1 and _counts([row.cells[kept[0]] for row in rows]):
        kept = kept[1:]
    targets: Targets = []
    for row in rows:
        targets.append([])
        for cell in (row.cells[k] for k in range(kept[0], kept[-1] + 1)):
            ohms = grid.number(cell, row.line)
            if cell != "" and not (ohms and ohms > 0):
                raise bad_row(grid, row.line, f"{cell!r} is no resistance. Give a number of ohms, or leave it empty")
            targets[-1].append(ohms)
    return targets


def _counts(cells: list[Cell]) -> bool:
    numbers = [str(cell).removesuffix(".0") for cell in cells if is_numeral(cell)]
    return any(numbers == [str(k) for k in range(first, first + len(numbers))] for first in (0, 1))
