"""Tables with one thing in each row, such as a pattern or a vector, as scripts and spreadsheets save them."""

import io
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drivers.bench import InputError
from hil.files.grid import (
    MOST_MEGABYTES,
    SPREADSHEET_ERROR,
    Cell,
    Grid,
    Row,
    is_numeral,
    make_grid,
    may_have_thousands,
    only_sheet,
    read_sheets,
)
from hil.files.text import read_bytes
from hil.files.workbooks import UNCOMPUTED, Size

_LOGGER = logging.getLogger("hil")
_MOST = Size(rows=50_000, numbers=2_000_000)  # all of it goes into the log
_TRUTH_VALUES = {"true": "1", "false": "0"}
_NAME_OF_LABELS = re.compile(r"(class[ _]?)?(label|class|target|category)s?", re.IGNORECASE)
_NAME_OF_ROW_NUMBERS = re.compile(r"|id|index|idx|row|no\.?|#|unnamed: 0", re.IGNORECASE)
_FEWEST_COUNTED = 3  # 0, 1 is as likely to be data


def read_patterns_file(path: Path) -> list[list[Any]]:
    """Rows of numbers, each with its label last. The header may name another column as that of the labels."""
    return _read(path, labelled=True)


def read_matrix_file(path: Path) -> list[list[Any]]:
    return _read(path, labelled=False)


def _read(path: Path, labelled: bool) -> list[list[Any]]:
    if path.suffix.lower() == ".npy":
        return _numpy_rows(path)
    sheet = only_sheet(read_sheets(path, most=_MOST), path)
    grid = make_grid(path, sheet.rows)
    header, rows = _header_and_rows(grid, labelled)
    columns = _columns_of_data(grid, header, rows, labelled)
    label_column = _label_column(header, columns) if labelled else None
    columns_of_numbers = [column for column in columns if column != label_column]
    table = []
    for line, cells in rows:
        values: list[Any] = [_number(grid, sheet.separator, line, cells, column) for column in columns_of_numbers]
        if label_column is not None:
            values.append(_label(grid, line, cells, label_column))
        table.append(values)
    return table


def _numpy_rows(path: Path) -> list[list[Any]]:
    data = read_bytes(path, MOST_MEGABYTES)
    try:
        array = np.atleast_2d(np.lib.format.read_array(io.BytesIO(data), allow_pickle=False))
    except (ValueError, MemoryError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Save an array of numbers with numpy.save") from None
    if array.ndim > 2:
        raise InputError(f"{path}: has {array.ndim} dimensions. Reshape it to rows and columns")
    _MOST.check(path, len(array), array.size)
    rows: list[list[Any]] = array.tolist()
    return rows


def _header_and_rows(grid: Grid, labelled: bool) -> tuple[list[Cell], list[Row]]:
    """Both of one width. The header is empty if there is none. Titles and comments are left out."""
    lines = [Row(line, _as_numerals(cells)) for line, cells in grid.rows]
    widths = sorted(_filled_width(row.cells) for row in lines if any(map(is_numeral, row.cells)))
    usual_width = widths[len(widths) // 2] if widths else 0
    header: list[Cell] = []
    rows: list[Row] = []
    for row in lines:
        if _is_data(row.cells, usual_width, has_begun=bool(rows)):
            rows.append(row)
        elif not rows and 2 * _filled_width(row.cells) > usual_width:
            header = row.cells
    if not rows:
        raise InputError(f"{grid.path}: has no rows of numbers")
    if not header and len(rows) > 1 and _numbers_the_columns(grid, rows, labelled):
        header = rows.pop(0).cells
    rows = [row for row in rows if row.cells != header]  # as where two files were joined

    width = max(_filled_width(row.cells) for row in rows)
    if width > usual_width:
        line = next(row.line for row in rows if _filled_width(row.cells) == width)
        raise InputError(f"{grid.path}: row {line}: has {width} columns, and most have {usual_width}. Correct it")
    if header:
        header = _aligned(header, rows, width)
        if _ends_with_labels(header):  # so that no other column is taken for them, should they all be missing
            width = max(width, _filled_width(header))
        header = _padded(header, width)
    return header, [Row(line, _padded(cells, width)) for line, cells in rows]


def _aligned(header: list[Cell], rows: Sequence[Row], width: int) -> list[Cell]:
    """R leaves out the heading of the rows' names, so that the others stand one column early."""
    first_column = [row.cells[0] for row in rows]
    is_one_short = _filled_width(header) == width - 1 and not _NAME_OF_ROW_NUMBERS.fullmatch(str(header[0]))
    return ["", *header] if is_one_short and (_are_names(first_column) or _count_up(first_column)) else header


def _ends_with_labels(header: Sequence[Cell]) -> bool:
    return bool(_NAME_OF_LABELS.fullmatch(str(header[_filled_width(header) - 1])))


def _are_names(cells: Sequence[Cell]) -> bool:
    return any(cell != "" for cell in cells) and not any(map(_is_meant_as_number, cells))


def _as_numerals(cells: Sequence[Cell]) -> list[Cell]:
    return [_TRUTH_VALUES.get(cell.lower(), cell) if isinstance(cell, str) else cell for cell in cells]


def _filled_width(cells: Sequence[Cell]) -> int:
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def _padded(cells: list[Cell], width: int) -> list[Cell]:
    return [*cells, *[""] * width][:width]


def _is_meant_as_number(cell: Cell) -> bool:
    return is_numeral(cell) or cell == UNCOMPUTED or bool(SPREADSHEET_ERROR.fullmatch(str(cell)))


def _is_data(cells: Sequence[Cell], usual_width: int, has_begun: bool) -> bool:
    """A faulty row is data too, so that its fault is reported."""
    if str(cells[0]).startswith("#") and not _is_meant_as_number(cells[0]):
        return False
    numbers = sum(map(_is_meant_as_number, cells))
    return numbers > 0 if has_begun else 2 * numbers >= usual_width > 0


def _count_up(cells: Sequence[Cell], fewest: int = _FEWEST_COUNTED) -> bool:
    """Whether they are 0, 1, 2... or 1, 2, 3..."""
    if len(cells) < fewest:
        return False
    first = 0 if cells[0] in ("0", 0.0) else 1
    return all(cell in (str(number), float(number)) for number, cell in enumerate(cells, first))


def _has_fractions(cells: Sequence[Cell]) -> bool:
    return any(not cell.is_integer() if isinstance(cell, float) else re.search(r"\d[.,]\d", cell) for cell in cells)


def _numbers_the_columns(grid: Grid, rows: Sequence[Row], labelled: bool) -> bool:
    """Whether the first row is a header such as pandas writes for columns with no names."""
    line, cells = rows[0]
    cells = cells[: _filled_width(cells)]
    if labelled and _ends_with_labels(cells):
        return True
    is_above_row_numbers = cells[0] == "" and _count_up([row.cells[0] for row in rows[1:]], fewest=1)
    if is_above_row_numbers:
        return _count_up(cells[1:], fewest=1)
    # With two inputs, 0, 1, 2 is a pattern like any other.
    if not _count_up([cell for cell in cells if cell != ""], _FEWEST_COUNTED + labelled):
        return False
    is_header = labelled or _has_fractions([cell for row in rows for cell in row.cells])
    taken_as = "a header. If it is data, put a header above it" if is_header else "data. If it is a header, remove it"
    _LOGGER.warning("%s: row %d counts up, and is taken as %s", grid.path, line, taken_as)
    return is_header


def _columns_of_data(grid: Grid, header: Sequence[Cell], rows: Sequence[Row], labelled: bool) -> list[int]:
    """Without the empty ones, and without a first one that names or numbers the rows."""
    columns = [
        column
        for column in range(len(rows[0].cells))
        if any(row.cells[column] != "" for row in rows) or (header and header[column] != "")
    ]
    first = [row.cells[columns[0]] for row in rows]
    heading = str(header[columns[0]]) if header else None
    if len(columns) == 1 or (labelled and _NAME_OF_LABELS.fullmatch(heading or "")):
        return columns
    if _are_names(first) or (heading is not None and _NAME_OF_ROW_NUMBERS.fullmatch(heading)):
        return columns[1:]
    if labelled and _count_up(first):
        _LOGGER.warning("%s: its first column counts up, and is taken as the rows' numbers", grid.path)
        return columns[1:]
    return columns


def _label_column(header: Sequence[Cell], columns: Sequence[int]) -> int:
    named = [column for column in columns if header and _NAME_OF_LABELS.fullmatch(str(header[column]))]
    return (named or columns)[-1]


def _number(grid: Grid, separator: str, line: int, cells: Sequence[Cell], column: int) -> float:
    cell = cells[column]
    if cell in ("0", "1"):  # as nearly all of a large file's are
        return int(cell)
    where = f"{grid.path}: row {line}, column {column + 1}"
    # Where commas part the cells, a point is the decimal mark.
    if not grid.decimal and separator == ";" and may_have_thousands(cell, "."):
        raise InputError(f"{where}: {cell} has either a decimal point or a thousands separator. Save it with neither")
    number = grid.number(cell, line)
    if number is None:
        raise InputError(f"{where}: {_described(cell)}. Give a number, and 0 for none")
    return number


def _label(grid: Grid, line: int, cells: Sequence[Cell], column: int) -> Cell:
    cell = cells[column]
    if cell == "" or (_is_meant_as_number(cell) and not is_numeral(cell)):
        raise InputError(f"{grid.path}: row {line}, column {column + 1}: {_described(cell)}. Give the pattern's label")
    number = grid.number(cell, line)
    return cell if number is None else number


def _described(cell: Cell) -> str:
    if cell == UNCOMPUTED:
        return f"is {UNCOMPUTED}, until a spreadsheet has saved the file"
    return "is empty" if cell == "" else f"has {cell!r:.40}"
