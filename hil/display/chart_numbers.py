"""A chart's numbers as a CSV file, laid out as Origin lays out a worksheet.

Three rows give each column's long name, unit and comment. Each curve has an X and a Y column, and a map has X, Y, Z.
"""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from hil.display.charts import AnyChart, Axis, Chart, Curve, Floats, MapChart
from hil.display.plain_text import capitalised, spreadsheet_cell


class SheetColumn(NamedTuple):
    name: str
    unit: str
    comment: str
    cells: Sequence[Any]


def chart_csv(chart: AnyChart, stamp: str) -> bytes:
    """The first column's comment says where the data came from, and what was left out."""
    first, *others = _of_map(chart) if isinstance(chart, MapChart) else _of_curves(chart)
    return csv_of([first._replace(comment=". ".join(filter(None, (stamp, chart.note)))), *others])


def csv_of(columns: Sequence[SheetColumn]) -> bytes:
    whole_columns = ([capitalised(each.name), each.unit, each.comment, *each.cells] for each in columns)
    text = io.StringIO()
    csv.writer(text).writerows(map(spreadsheet_cell, row) for row in zip_longest(*whole_columns))
    return text.getvalue().encode("utf-8-sig")  # without the mark, Windows programs garble Ω


def column_of(axis: Axis, values: Floats, comment: str = "") -> SheetColumn:
    unit = "" if axis.unit == "date" else axis.unit
    cells = [_cell(axis, value) if math.isfinite(value) else None for value in values.tolist()]
    return SheetColumn(axis.label, unit, comment, cells)


def _cell(axis: Axis, value: float) -> Any:
    if axis.names:
        return axis.names[round(value)]
    if axis.unit == "date":
        return f"{datetime.fromtimestamp(value, UTC):%Y-%m-%d %H:%M:%S}"
    if axis.unit == "%":
        return float(f"{100 * value:.14g}")
    return round(value) if axis.is_count and value % 1 == 0 else value


def _of_curves(chart: Chart) -> Iterator[SheetColumn]:
    for curve in chart.curves:
        name = curve.name or curve.label
        x, y = _bins(curve, chart.x) if curve.style == "bars" else (curve.x, curve.y)
        first = np.isfinite(x).argmax()  # a program that imports it takes an empty first row for part of the header
        yield column_of(chart.x, x[first:])
        yield column_of(chart.y, y[first:], name)
    # After all the curves, so that those stay in pairs of X and Y.
    if chart.below:
        yield from _of_curves(chart.below)
    for curve in chart.curves:
        if curve.spread:
            for end, values in (("low end", curve.spread.low), ("high end", curve.spread.high)):
                yield column_of(chart.x, curve.x)
                yield column_of(chart.y, values, ", ".join(filter(None, (curve.name, end))))


def _bins(curve: Curve, axis: Axis) -> tuple[Floats, Floats]:
    """Each one's centre and count, from a histogram's outline."""
    edges = curve.x[::2]
    centres = np.sqrt(edges[:-1] * edges[1:]) if axis.is_log else (edges[:-1] + edges[1:]) / 2
    return centres, curve.y[1:-1:2]


def _of_map(chart: MapChart) -> Iterator[SheetColumn]:
    rows, columns = np.indices(chart.grid.shape, dtype=float)
    yield column_of(chart.x, columns.ravel())
    yield column_of(chart.y, rows.ravel())
    yield column_of(chart.colours.axis, chart.grid.ravel())
