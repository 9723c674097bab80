"""A chart as Plotly takes it. Plotly reads text as markup, so all that may be a user's is escaped."""

import html
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from hil.display.charts import (
    COLOURS,
    SHADES,
    AnyChart,
    Axis,
    Chart,
    ColourScale,
    Curve,
    Floats,
    MapChart,
    Spread,
    arrows,
    finite,
)
from hil.display.plain_text import PREFIXED_UNITS, amount, engineering, printable

Json = dict[str, Any]

_MOST_NAMED_TICKS = 16
_MOST_LABELLED = 8  # inputs or outputs of a map whose cells show their values
_MOST_RULED = 32  # of a map with lines between its cells
_NO_VALUE = "#d5d8de"
# The colour and width of each line of a frame. Black on white shows on any cell.
_FRAMES = {"active": [(COLOURS[1], 3)], "chosen": [("white", 5), ("black", 2)], "wanted": [("#ff5fb0", 2)]}
_SYMBOLS = {"failed": "x-thin-open", "disturbed": "circle-open", "over": "triangle-up", "under": "triangle-down"}
_LEGEND = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}


def for_plotly(chart: AnyChart) -> Json:
    """The page sets the title and the note as plain text."""
    data, layout = _map(chart) if isinstance(chart, MapChart) else _curves(chart)
    return {"title": printable(chart.title), "note": chart.note, "data": data, "layout": layout}


def _text(text: str) -> str:
    return html.escape(printable(text), quote=False)


def _numbers(values: Iterable[float]) -> list[float | None]:
    """JSON has no NaN, and the page needs no more than nine digits."""
    return [float(f"{each:.9g}") if math.isfinite(each) else None for each in values]


def _curves(chart: Chart) -> tuple[list[Json], Json]:
    if not chart.curves:
        return [], {"xaxis": {"visible": False}, "yaxis": {"visible": False}}
    traces = [_trace(curve) | {"showlegend": bool(curve.label)} for curve in chart.curves]
    traces += [_band(curve, curve.spread) for curve in chart.curves if curve.spread and curve.spread.is_band]
    x, y = finite(*(curve.x for curve in chart.curves)), finite(*(curve.y for curve in chart.curves))
    for mark in chart.marks:
        along = np.full(2, mark.value)
        mark_x, mark_y = (along, _ends(y)) if mark.is_vertical else (_ends(x), along)
        line = {"color": COLOURS[2], "dash": "dash", "width": 1.3}
        traces.append(_trace(Curve(mark_x, mark_y, mark.label, style="loop")) | {"line": line})
    if chart.shades:
        low, high = (float(_levels(chart.shades, end)) for end in (chart.shades.low, chart.shades.high))
        scale = {"color": [low], "cmin": low, "cmax": high}
        marker = scale | {"colorscale": _colours(chart.shades), "colorbar": _colour_bar(chart.shades)}
        traces.append({"x": [None], "y": [None], "mode": "markers", "marker": marker, "showlegend": False})
    for curve in chart.curves:
        if curve.has_arrows:
            traces += [_arrow(*each) for each in arrows(curve.x, curve.y)]
    layout = {
        "xaxis": _axis(chart.x, x),
        "yaxis": _axis(chart.y, y),
        "showlegend": chart.has_legend,
        "legend": _LEGEND,
    }
    if below := chart.below:
        traces += [_trace(curve) | {"yaxis": "y2", "showlegend": False} for curve in below.curves]
        layout["xaxis"] = _axis(chart.x, x) | {"anchor": "y2"}
        layout["yaxis"] = _axis(chart.y, y) | {"domain": [0.34, 1]}
        y_below = finite(*(curve.y for curve in below.curves))
        short = below.y._replace(label="") if below.y.unit else below.y  # there is no room for more than a unit
        layout["yaxis2"] = _axis(short, y_below) | {"domain": [0, 0.26], "rangemode": "tozero", "nticks": 4}
    return traces, layout


def _ends(values: Floats) -> Floats:
    return np.array([values.min(), values.max()])


def _trace(curve: Curve) -> Json:
    trace = {
        "x": _numbers(curve.x),
        "y": _numbers(curve.y),
        "name": _text(curve.label),
        "mode": "markers" if curve.style == "points" else "lines+markers" if curve.is_dotted else "lines",
        "fill": "tozeroy" if curve.style == "bars" else "none",
        "marker": {"size": 5 if len(curve.x) < 500 else 3, "color": curve.colour, "symbol": curve.symbol},
        "line": {"width": 1.3, "color": curve.colour, "dash": "dash" if curve.style == "fit" else "solid"},
        "hoverinfo": "x+y",
    }
    if curve.spread and not curve.spread.is_band:
        lengths = {"array": _numbers(curve.spread.high - curve.y), "arrayminus": _numbers(curve.y - curve.spread.low)}
        trace["error_y"] = lengths | {"color": curve.colour, "thickness": 1, "width": 0}
    return trace


def _band(curve: Curve, spread: Spread) -> Json:
    known = np.isfinite(curve.x + spread.low + spread.high)
    x = np.concatenate([curve.x[known], curve.x[known][::-1]])
    y = np.concatenate([spread.low[known], spread.high[known][::-1]])
    look = {"mode": "none", "fill": "toself", "fillcolor": curve.colour, "opacity": 0.2}
    return {"x": _numbers(x), "y": _numbers(y), "hoverinfo": "skip", "showlegend": False} | look


def _arrow(x0: float, y0: float, x1: float, y1: float) -> Json:
    head = {"symbol": "arrow", "angleref": "previous", "size": [0, 11], "color": "black", "opacity": 1}
    return {"x": [x0, x1], "y": [y0, y1], "mode": "markers", "marker": head, "hoverinfo": "skip", "showlegend": False}


def _axis(axis: Axis, values: Floats) -> Json:
    in_title = f" ({axis.unit})" if axis.unit not in ("", "%") and not axis.has_prefixes else ""
    made = {"title": {"text": _text(axis.label + in_title), "standoff": 6}, "automargin": True, "zerolinecolor": "#aab"}
    if axis.names:
        places = range(0, len(axis.names), math.ceil(len(axis.names) / _MOST_NAMED_TICKS))
        return made | {"tickvals": list(places), "ticktext": [_text(axis.names[place]) for place in places]}
    if axis.is_log:
        decades = math.log10(values.max() / values.min())
        made["type"] = "log"
        if decades >= 2.5:
            made["dtick"] = math.ceil(decades / 5)
        elif decades > 0.7:  # Plotly's own ticks at 2 and 5 would lack the unit
            powers = range(math.floor(math.log10(values.min())), math.ceil(math.log10(values.max())) + 1)
            made["tickvals"] = [float(f"{digit}e{power}") for power in powers for digit in (1, 2, 5)]
    elif axis.is_count and np.ptp(values) < 5:
        made["dtick"] = 1
    if axis.unit == "%":
        return made | {"tickformat": "~%", "hoverformat": ".3~%"}
    if axis.has_prefixes:
        return made | {"tickformat": "~s", "ticksuffix": axis.unit}
    return made | ({"tickformat": "~g"} if "tickvals" in made else {"exponentformat": "power"})


def _colours(scale: ColourScale) -> Any:
    return "RdBu" if scale.is_signed else [[k / (len(SHADES) - 1), colour] for k, colour in enumerate(SHADES)]


def _levels(scale: ColourScale, values: Any) -> Any:
    """Plotly's colour scales are all linear."""
    return np.log10(values) if scale.axis.is_log else values


def _colour_bar(scale: ColourScale) -> Json:
    ticks = (np.geomspace if scale.axis.is_log else np.linspace)(scale.low, scale.high, 5)
    ticks = np.unique(ticks.round() if scale.axis.is_count else ticks)
    is_narrow = scale.high - scale.low < 0.05 * abs(scale.high) and scale.axis.has_prefixes
    names = [engineering(each, scale.axis.unit, 5) if is_narrow else amount(each, scale.axis.unit) for each in ticks]
    return {
        "title": {"text": _text(scale.axis.label), "side": "right"},
        "thickness": 10,
        "tickvals": _levels(scale, ticks).tolist(),
        "ticktext": [_text(name) for name in names],
    }


def _map(chart: MapChart) -> tuple[list[Json], Json]:
    rows, columns = chart.grid.shape
    lines = max(rows, columns)
    marks: dict[str, list[Any]] = {kind: list(pairs) for kind, pairs in chart.marks.items()}
    marks["over"] = marks.get("over", []) + np.argwhere(chart.grid > chart.colours.high).tolist()
    marks["under"] = np.argwhere(chart.grid < chart.colours.low).tolist()

    traces = [_cells(chart)]
    if lines <= _MOST_RULED:
        traces = [each | {"xgap": 1, "ygap": 1} for each in (_empty_cells(rows, columns), *traces)]
    shapes = []
    for kind, pairs in marks.items():
        if kind in _FRAMES:
            shapes += [shape for row, column in pairs for shape in _frame(kind, row, column, lines)]
        elif pairs:
            marker = {"symbol": _SYMBOLS[kind], "color": COLOURS[1], "size": min(14, 80 / lines + 3)}
            y, x = zip(*pairs, strict=True)
            traces.append({"x": x, "y": y, "mode": "markers", "marker": marker, "hoverinfo": "skip"})
    layout = {
        "xaxis": _lines_axis(chart.x, columns) | {"range": [-0.5, columns - 0.5]},
        "yaxis": _lines_axis(chart.y, rows) | {"range": [rows - 0.5, -0.5]},
        "shapes": shapes,
        "showlegend": False,
        "plot_bgcolor": "white" if lines <= _MOST_RULED else _NO_VALUE,
    }
    return traces, layout


def _empty_cells(rows: int, columns: int) -> Json:
    """So that a cell with no value can still be told from the next."""
    grey = {"colorscale": [[0, _NO_VALUE], [1, _NO_VALUE]], "showscale": False, "hoverinfo": "skip"}
    return {"type": "heatmap", "z": [[0] * columns] * rows, **grey}


def _cells(chart: MapChart) -> Json:
    scale, unit = chart.colours, chart.colours.axis.unit
    value = ".3~%}" if unit == "%" else f".4s}}{unit}" if unit in PREFIXED_UNITS else ".4g}"
    place = "" if chart.x.names else "input %{y}, output %{x}: "
    cells = {
        "type": "heatmap",
        "z": [_numbers(row) for row in _levels(scale, chart.grid)],
        "customdata": [_numbers(row) for row in chart.grid],
        "hovertemplate": place + "%{customdata:" + value + "<extra></extra>",
        "hoverongaps": False,
        "zmin": float(_levels(scale, scale.low)),
        "zmax": float(_levels(scale, scale.high)),
        "colorscale": _colours(scale),
        "showscale": scale.high > scale.low,
        "colorbar": _colour_bar(scale),
        "textfont": {"size": 11},
    }
    if max(chart.grid.shape) <= _MOST_LABELLED and unit in PREFIXED_UNITS:
        labels = [[_cell_label(each, chart) for each in row] for row in chart.grid]
        return cells | {"text": labels, "texttemplate": "%{text}"}
    return cells | {"texttemplate": "%{z}"} if chart.shows_counts else cells


def _cell_label(value: float, chart: MapChart) -> str:
    """One beyond the scale has a triangle in its place."""
    scale = chart.colours
    if not (value > 0 and scale.low <= value <= scale.high):
        return ""
    has_room = chart.grid.shape[1] <= 4
    return engineering(value, scale.axis.unit, 4) if has_room else engineering(value, "", 2).replace(" ", "")


def _frame(kind: str, row: int, column: int, lines: int) -> list[Json]:
    radius = max(0.47, lines / 50)  # so that it shows on a large array too
    corners = {"x0": column - radius, "x1": column + radius, "y0": row - radius, "y1": row + radius}
    shape = {"type": "circle" if kind == "wanted" else "rect", "name": kind, **corners}
    return [shape | {"line": {"color": colour, "width": width}} for colour, width in _FRAMES[kind]]


def _lines_axis(axis: Axis, count: int) -> Json:
    return _axis(axis, np.arange(float(count))) | {"dtick": math.ceil(count / 8), "showgrid": False, "zeroline": False}
