"""From the description of a plot, and its table, to the chart that the page, the report and the files all draw."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hil.display.charts import COLOURS, Axis, Chart, Curve, Floats, Mark, Spread, axis_for, colour, finite, on_axis
from hil.display.plain_text import amount, written
from hil.log.sampling import MOST_ROWS, thinned_rows
from hil.log.tables import Column, Table
from hil.views.groups import Grouping, grouping
from protocols.toolkit.description import Plot, Quantity

FindTable = Callable[[str], Table | None]

_MOST_BINS = 60
_ROW = Quantity("row")
_KINDS = {"V": "voltage", "A": "current", "Ω": "resistance", "S": "conductance", "s": "time"}
ONE_SIGMA = 16, 84  # percentiles


class _Series(NamedTuple):
    """The rows of one column that make one curve."""

    key: str
    column: Column
    rows: Any
    look: dict[str, Any]  # fields of its `Curve`


def chart_of(plot: Plot, find_table: FindTable, marks: Sequence[tuple[str, float, str]] = ()) -> Chart | None:
    """None if there is nothing to draw. `marks` are labels, values and units."""
    table = find_table(plot.table)
    columns = y_columns(plot, table)
    if table is None or not columns:
        return None
    groups = grouping(plot, table)
    series = list(_series(columns, groups))
    values = axis_for(*shared_name(list(columns.values())), plot.y_scale, *(each.values for each in columns.values()))
    if plot.style == "cumulative":
        chart = _cumulative(plot, values, series)
    elif plot.style == "histogram":
        chart = _histogram(plot, values, series)
    else:
        chart = _against_x(plot, table, values, series)
    if chart is None:
        return None
    fits = list(_fits(plot, find_table, chart, series))
    below = chart_of(plot.below, find_table) if plot.below else None
    notes = dict.fromkeys((table.note, chart.note, groups.note, below.note if below else ""))
    return replace(
        chart,
        curves=_labelled_once([*chart.curves, *fits]),
        marks=list(_marks(chart, marks)),
        shades=groups.shades,
        below=below,
        note=" ".join(filter(None, notes)),
    )


def y_columns(plot: Plot, table: Table | None) -> dict[str, Column]:
    """Those that have any number, as arrays."""
    named = {name: table.columns[name] for name in plot.y_columns if name in table.columns} if table else {}
    columns = {name: column._replace(values=column.numbers) for name, column in named.items()}
    return {name: column for name, column in columns.items() if len(finite(column.values))}


def shared_name(columns: Sequence[Column]) -> tuple[str, str]:
    """The label and the unit of an axis. If the columns' units differ it has none."""
    label, unit = columns[0].quantity
    if len(columns) == 1:
        return label, unit
    if any(column.quantity.unit != unit for column in columns):
        return "", ""
    return _KINDS.get(unit, ""), unit


def places_of(column: Column) -> tuple[Axis, Floats]:
    """An axis with a place for each of a column's values, and each row's place on it."""
    words = [written(value, column.quantity.unit) for value in column.values]
    places = {word: place for place, word in enumerate(dict.fromkeys(words))}
    return Axis(column.quantity.label, names=tuple(places)), np.array([places[word] for word in words], dtype=float)


def _series(columns: Mapping[str, Column], groups: Grouping) -> Iterator[_Series]:
    for number, (key, column) in enumerate(columns.items()):
        quantity = column.quantity.label if len(columns) > 1 else ""
        for group in groups.groups:
            name = ", ".join(filter(None, (quantity, group.name)))
            look = {
                "name": name,
                "label": name if groups.has_legend else quantity,
                "colour": group.colour or colour(number),
                "symbol": number,
            }
            yield _Series(key, column, group.rows, look)


def _labelled_once(curves: Sequence[Curve]) -> list[Curve]:
    first = {curve.label: curve for curve in reversed(curves)}
    return [curve if first[curve.label] is curve else curve._replace(label="") for curve in curves]


def _marks(chart: Chart, marks: Sequence[tuple[str, float, str]]) -> Iterator[Mark]:
    for label, value, unit in marks:
        axis = chart.y if unit == chart.y.unit else chart.x
        if unit == axis.unit and (value > 0 or not axis.is_log):
            yield Mark(f"{label} {amount(value, unit)}", value, is_vertical=axis is chart.x)


def _cumulative(plot: Plot, x: Axis, series: Sequence[_Series]) -> Chart | None:
    curves, all_over = [], 0
    for each in series:
        ordered = np.sort(finite(on_axis(x, each.column.values[each.rows])))
        over = int(each.column.is_over[each.rows].sum())
        all_over += over
        shares = (np.arange(len(ordered)) + 0.5) / (len(ordered) + over)
        kept = np.linspace(0, len(ordered) - 1, min(len(ordered), MOST_ROWS)).round().astype(int)
        curves.append(Curve(ordered[kept], shares[kept], **each.look))
    if all(len(curve.x) < 2 for curve in curves):
        return None
    note = f"{all_over:,} more have only a lower bound." if all_over else ""
    return Chart(plot.title, x, Axis("cumulative probability", "%", ends=(0, 1)), curves, note=note)


def _histogram(plot: Plot, x: Axis, series: Sequence[_Series]) -> Chart | None:
    values = [finite(on_axis(x, each.column.values[each.rows])) for each in series]
    together = finite(*values)
    if len(together) < 2:
        return None
    bins = min(round(2 * np.sqrt(len(together))), _MOST_BINS)
    if x.is_log:
        edges = np.exp(np.histogram_bin_edges(np.log(together), bins))
        edges[[0, -1]] *= 1 - 1e-9, 1 + 1e-9  # or rounding could drop the extremes
    else:
        edges = np.histogram_bin_edges(together, bins)
    curves = []
    for each, own in zip(series, values, strict=True):
        heights = np.pad(np.repeat(np.histogram(own, edges)[0], 2), 1).astype(float)
        curves.append(Curve(np.repeat(edges, 2), heights, style="bars", **each.look))
    return Chart(plot.title, x, Axis("count", is_count=True), curves)


def _against_x(plot: Plot, table: Table, y: Axis, series: Sequence[_Series]) -> Chart | None:
    x_column = table.columns.get(plot.x) if plot.x else Column(_ROW, np.arange(1.0, table.length + 1))
    if x_column is None:
        return None
    if any(isinstance(value, str | bool) for value in x_column.values):
        x, x_values = places_of(x_column)
    else:
        x_values = x_column.numbers
        x = axis_for(*x_column.quantity, plot.x_scale, x_values)
    is_drawn, note = np.ones(table.length, dtype=bool), ""
    if table.length > MOST_ROWS and plot.style not in ("loop", "median"):  # half a loop would be no loop
        columns = {each.key: each.column.values for each in series}
        is_drawn, note = thinned_rows(np.column_stack([x_values, *columns.values()]))
    if plot.style == "loop" and y.is_log:
        is_drawn &= x_values != 0  # the current at 0 V is only the meter's offset
    curves = []
    for each in series:
        rows = is_drawn & each.rows
        curve = Curve(on_axis(x, x_values[rows]), on_axis(y, each.column.values[rows]), **each.look)
        if not len(finite(curve.x + curve.y)):
            continue
        if plot.style == "median":
            curves.append(_median(curve, is_band=plot.spread == "band"))
        else:
            style: Any = plot.style
            curves.append(curve._replace(style=style, spread=_spread(plot, table, each.key, rows, y)))
    if not curves:
        return None
    if plot.style == "median" and y.is_count and not np.ptp(finite(*(each.column.values for each in series))):
        return None  # such as the number of cycles, which no key has changed
    if plot.style == "median" and any(curve.spread for curve in curves):
        note = "Medians, with the range from the 16th to the 84th percentile."
    curves[-1] = curves[-1]._replace(has_arrows=plot.style == "loop")
    return Chart(plot.title, x, y, curves, note=note)


def _median(curve: Curve, is_band: bool) -> Curve:
    is_known = np.isfinite(curve.x + curve.y)
    x, y = curve.x[is_known], curve.y[is_known]
    places = np.unique(x)
    at_places = [y[x == place] for place in places]
    median = np.array([np.median(each) for each in at_places])
    low, high = np.array([np.percentile(each, ONE_SIGMA) for each in at_places]).T
    spread = Spread(low, high, is_band) if len(places) < len(x) else None
    return curve._replace(x=places, y=median, spread=spread)


def _spread(plot: Plot, table: Table, key: str, rows: Any, y: Axis) -> Spread | None:
    columns = table.columns
    if not plot.spread:
        return None
    if f"{key}_low" in columns and f"{key}_high" in columns:
        ends = np.array([columns[f"{key}_low"].numbers, columns[f"{key}_high"].numbers])
    elif f"{key}_error" in columns:
        error = columns[f"{key}_error"].numbers
        ends = columns[key].numbers * np.array([1 - error, 1 + error])
    else:
        return None
    low, high = np.sort(on_axis(y, ends[:, rows]), axis=0)
    return Spread(low, high, is_band=plot.spread == "band")


def _fits(plot: Plot, find_table: FindTable, chart: Chart, series: Sequence[_Series]) -> Iterator[Curve]:
    """A fit that belongs to one of several curves has that curve's colour."""
    for key, fit in zip(plot.y_columns, plot.fit_columns, strict=False):
        table_name, _, name = fit.rpartition(".")
        table = find_table(table_name or plot.table)
        if table is None or not {plot.x, name} <= table.columns.keys():
            continue
        x = on_axis(chart.x, table.columns[plot.x].numbers)
        y = on_axis(chart.y, table.columns[name].numbers)
        colours = {each.look["name"]: each.look["colour"] for each in series if each.key == key}
        for group in grouping(plot, table).groups:
            own_name = next((each for each in colours if each.endswith(group.name)), "")
            is_of_one_curve = len(series) > 1 and (group.name or len(colours) == 1)
            own_colour = colours.get(own_name, COLOURS[-1]) if is_of_one_curve else COLOURS[-1]
            if len(finite(x[group.rows] + y[group.rows])):
                title = ", ".join(filter(None, ("fit", own_name if is_of_one_curve else "")))
                yield Curve(x[group.rows], y[group.rows], "fit", own_colour, "fit", name=title)
