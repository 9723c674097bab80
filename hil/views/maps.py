"""Charts of cells: maps of the array, and matrices with labels of their own."""

from collections.abc import Mapping, Sequence

import numpy as np

from drivers.bench import Pair
from hil.display.charts import AnyChart, Floats, MapChart, PairMark, colour_scale, finite, grid_of, on_axis
from hil.log.tables import Table
from hil.views.plotting import places_of, shared_name, y_columns
from protocols.toolkit.description import Plot

_MARK_NOTES: dict[PairMark, str] = {
    "failed": "A cross marks a pair that failed ({:,} in all).",
    "disturbed": "A ring marks a pair that moved unasked ({:,} in all).",
    "over": "A triangle marks a pair that has only a lower bound ({:,} in all).",
}


def maps_of(plot: Plot, table: Table | None, shape: Pair, marks: Mapping[PairMark, Sequence[Pair]]) -> list[AnyChart]:
    """One for each column, on one colour scale."""
    columns = list(y_columns(plot, table).values())
    if table is None or not columns or shape == (1, 1) or not {"input", "output"} <= table.columns.keys():
        return []
    pairs = list(zip(table.columns["input"].values, table.columns["output"].values, strict=True))
    if not set(pairs) <= set(np.ndindex(shape)):
        return []
    grids = [grid_of(shape, dict(zip(pairs, column.values, strict=True))) for column in columns]
    colours = colour_scale(*shared_name(columns), plot.y_scale, *_without_failed(grids, marks.get("failed", ())))
    if colours.axis.is_count and colours.low == colours.high and not any(marks.values()):
        return []  # such as the cycles, where every device did them all
    charts: list[AnyChart] = []
    for column, grid in zip(columns, grids, strict=True):
        over = [pair for pair, is_over in zip(pairs, column.is_over, strict=True) if is_over]
        own_marks: dict[PairMark, Sequence[Pair]] = {**marks, "over": sorted(set(over) - set(marks.get("failed", ())))}
        note = " ".join(_MARK_NOTES[kind].format(len(each)) for kind, each in own_marks.items() if each)
        title = f"{plot.title}: {column.quantity.label}" if len(columns) > 1 else plot.title
        charts.append(MapChart(title, on_axis(colours.axis, grid), colours, own_marks, note))
    return charts


def _without_failed(grids: Sequence[Floats], failed: Sequence[Pair]) -> Sequence[Floats]:
    """Or one dead device would take the whole colour scale."""
    is_sound = np.ones(grids[0].shape, dtype=bool)
    for pair in failed:
        is_sound[pair] = False
    sound = [grid[is_sound] for grid in grids]
    return sound if len(finite(*sound)) > 1 else grids


def matrix_of(plot: Plot, table: Table | None) -> MapChart | None:
    columns = list(y_columns(plot, table).values())
    if table is None or not columns or not {plot.x, plot.group} <= table.columns.keys():
        return None
    x, across = places_of(table.columns[plot.x])
    y, down = places_of(table.columns[plot.group])
    cells = columns[0]
    grid = np.full((len(y.names), len(x.names)), np.nan)
    grid[down.astype(int), across.astype(int)] = cells.values
    colours = colour_scale(*cells.quantity, plot.y_scale, grid)
    return MapChart(plot.title, on_axis(colours.axis, grid), colours, x=x, y=y)
