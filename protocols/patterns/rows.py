"""The keys that hold a table. Each takes a file's name, a list of rows, a NumPy array or a pandas DataFrame."""

import math
import unicodedata
from numbers import Real
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from drivers.bench import GridFile, Number

Floats = NDArray[np.float64]
Label = int | str

_LARGEST = 1e50  # so that products and their squares stay finite


def as_label(value: Any) -> Label:
    """A whole number is one, however it is written. Anything else is a name."""
    name = unicodedata.normalize("NFC", str(value).strip())
    if value is None or not name or (isinstance(value, Real) and math.isnan(value)):
        raise ValueError("has no label")
    try:
        number = float(name)
    except ValueError:
        return name
    return int(number) if number.is_integer() and "_" not in name else name


def _as_number(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"has {value!r:.30} in place of a number") from None
    if not abs(number) < _LARGEST:
        raise ValueError(f"has {number} in place of a number under {_LARGEST:g}")
    return number


def _as_list(value: Any) -> Any:
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    return value.tolist() if hasattr(value, "tolist") else value


def _rows_of(table: Any) -> list[Any]:
    rows = [_as_list(row) for row in table] if isinstance(table, list | tuple) else None
    if not rows or not all(isinstance(row, list | tuple) and row for row in rows):
        raise ValueError("give a file's name, or a table with at least one row")
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise ValueError(f"row {number} has {len(row)} columns, and the first has {len(rows[0])}")
    return rows


def _converted(table: Any, labelled: bool) -> list[list[Any]]:
    converted = []
    for number, row in enumerate(_rows_of(table), 1):
        try:
            converted.append(_as_pattern(row) if labelled else [_as_number(value) for value in row])
        except ValueError as error:
            raise ValueError(f"row {number} {error}") from None
    return converted


def _as_pattern(row: list[Any]) -> list[Any]:
    *values, label = row
    if not values:
        raise ValueError("has only a label. Give a column for each input, and then the label")
    # As whole numbers they take half the room in the log.
    pixels = [int(each) if each.is_integer() else each for each in map(_as_number, values)]
    return [*pixels, as_label(label)]


def _as_patterns(value: Any) -> list[list[Any]]:
    return _converted(_as_list(value), labelled=True)


def _as_matrix(value: Any) -> list[list[Any]]:
    table = _as_list(value)
    is_one_row = isinstance(table, list | tuple) and table and isinstance(table[0], Real)
    return _converted([table] if is_one_row else table, labelled=False)


def _as_labels(value: Any) -> Any:
    labels = _as_list(value)
    return [as_label(each) for each in labels] if isinstance(labels, list | tuple) else labels


PatternRows = Annotated[
    tuple[tuple[int | Number | str, ...], ...], BeforeValidator(_as_patterns), GridFile("labelled rows")
]
Matrix = Annotated[tuple[tuple[Number, ...], ...], BeforeValidator(_as_matrix), GridFile("numbers")]
Labels = Annotated[tuple[Label, ...], BeforeValidator(_as_labels), Field(min_length=2)]
