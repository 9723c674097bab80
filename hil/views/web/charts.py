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

_MOST_LABELLED = 8  # inputs or outputs of a map whose cells show their values
_MOST_NAMED_TICKS = 16
_FRAMES = {"active": (COLOURS[1], "solid", 3), "chosen": ("white", "dot", 2), "wanted": ("#ff5fb0", "solid", 2)}
_SYMBOLS = {"failed": "x-thin-open", "disturbed": "circle-open", "over": "triangle-up-open"}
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
    traces = [_trace(curve) | {"showlegend": bool(curve.label)} for curve in chart.curves]
    traces += [_band(curve, curve.spread) for curve in chart.curves if curve.spread and curve.spread.is_band]
    x, y = finite(*(curve.x for curve in chart.curves)), finite(*(curve.y for curve in chart.curves))
    for mark in chart.marks:
        along = np.full(2, mark.value)
        mark_x, mark_y = (along, _ends(y)) if mark.is_vertical else (_ends(x), along)
        line = {"color": COLOURS[2], "dash": "dash", "width": 1.3}
        traces.append(_trace(Curve(mark_x, mark_y, mark.label, style="loop")) | {"line": line})
    if chart.shades:
        scale = {"color": [chart.shades.low], "cmin": chart.shades.low, "cmax": chart.shades.high}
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
        layout["yaxis2"] = _axis(short, y_below) | {"domain": [0, 0.26], "rangemode": "tozero", "nticks": 3}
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
        if decades > 0.7:
            made["dtick"] = "D2" if decades < 2.5 else math.ceil(decades / 7)
    elif axis.is_count and np.ptp(values) < 5:
        made["dtick"] = 1
    if axis.unit == "%":
        return made | {"tickformat": "~%", "hoverformat": ".3~%"}
    if axis.has_prefixes:
        return made | {"tickformat": "~s", "ticksuffix": axis.unit}
    return made | ({"tickformat": "~g"} if made.get("dtick") == "D2" else {"exponentformat": "power"})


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
    inputs, outputs = chart.grid.shape
    scale, unit = chart.colours, chart.colours.axis.unit
    value = ".3~%}" if unit == "%" else f".4s}}{unit}" if unit in PREFIXED_UNITS else ".4g}"
    place = "" if chart.x.names else "input %{y}, output %{x}: "
    cells = {
        "type": "heatmap",
        "z": [_numbers(row) for row in _levels(scale, chart.grid)],
        "customdata": [_numbers(row) for row in chart.grid],
        "hovertemplate": place + "%{customdata:" + value + "<extra></extra>",
        "zmin": float(_levels(scale, scale.low)),
        "zmax": float(_levels(scale, scale.high)),
        "colorscale": _colours(scale),
        "showscale": scale.high > scale.low,
        "colorbar": _colour_bar(scale),
    }
    if max(inputs, outputs) <= _MOST_LABELLED and unit in PREFIXED_UNITS:
        shown_unit, digits = (unit, 4) if outputs <= 4 else ("", 2)
        labels = [[engineering(each, shown_unit, digits) if each > 0 else "" for each in row] for row in chart.grid]
        cells |= {"text": labels, "texttemplate": "%{text}", "textfont": {"size": 11}}
    elif chart.shows_counts:
        cells |= {"texttemplate": "%{z}", "textfont": {"size": 11}}
    traces, shapes = [cells], []
    for kind, pairs in chart.marks.items():
        if kind in _FRAMES:
            shapes += [_frame(kind, input, output, max(inputs, outputs)) for input, output in pairs]
        elif pairs:
            marker = {"symbol": _SYMBOLS[kind], "color": COLOURS[1], "size": min(16, 200 / max(inputs, outputs))}
            y, x = zip(*pairs, strict=True)
            traces.append({"x": x, "y": y, "mode": "markers", "marker": marker, "hoverinfo": "skip"})
    layout = {
        "xaxis": _lines_axis(chart.x, outputs) | {"range": [-0.5, outputs - 0.5]},
        "yaxis": _lines_axis(chart.y, inputs) | {"range": [inputs - 0.5, -0.5]},
        "shapes": shapes,
        "showlegend": False,
        "plot_bgcolor": "#d5d8de",
    }
    return traces, layout


def _frame(kind: str, input: int, output: int, lines: int) -> Json:
    colour, dash, width = _FRAMES[kind]
    radius = max(0.47, lines / 50)  # so that it shows on a large array too
    corners = {"x0": output - radius, "x1": output + radius, "y0": input - radius, "y1": input + radius}
    line = {"color": colour, "dash": dash, "width": width}
    return {"type": "circle" if kind == "wanted" else "rect", "name": kind, "line": line, **corners}


def _lines_axis(axis: Axis, count: int) -> Json:
    return _axis(axis, np.arange(float(count))) | {"dtick": math.ceil(count / 8), "showgrid": False, "zeroline": False}
