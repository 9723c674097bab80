"""Drawing a chart with Matplotlib."""

import math
from datetime import UTC, datetime
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from hil.display.charts import COLOURS, SHADES, AnyChart, Axis, Chart, ColourScale, Curve, MapChart, finite
from hil.display.plots import draw_direction, literal, panels, with_unit

_MARKERS = {"failed": "x", "disturbed": "o", "over": "^", "wanted": "o"}
_SYMBOLS = "os^Dv"
_MOST_NAMED_TICKS = 16
_MOST_LEGEND_ENTRIES = 12


def figure_of(chart: AnyChart, stamp: str) -> Figure:
    """`stamp` says in the picture itself where its data came from."""
    if isinstance(chart, MapChart):
        figure, (axes,) = panels(1, 1, stamp)
        _draw_map(axes, chart)
    elif chart.below is None:
        figure, (axes,) = panels(1, 1, stamp)
        _draw(axes, chart)
    else:
        figure, (axes, strip) = panels(2, 1, stamp, heights=(0.72, 0.28))
        strip.sharex(axes)
        _draw(axes, chart)
        if not chart.below.y.is_log:
            strip.axhline(0, color=COLOURS[-1], linewidth=0.5)
        _draw(strip, chart.below, with_legend=False)
        _label(strip.xaxis, chart.x)
        axes.tick_params(labelbottom=False)
        axes.set_xlabel("")
    return figure


def _draw(axes: Any, chart: Chart, with_legend: bool = True) -> None:
    axes.set_xscale("log" if chart.x.is_log else "linear")
    axes.set_yscale("log" if chart.y.is_log else "linear")
    entries = []
    for curve in chart.curves:
        entries.append((_draw_curve(axes, curve, chart.x), curve.label))
    for mark in chart.marks:
        across = axes.axvline if mark.is_vertical else axes.axhline
        entries.append((across(mark.value, color=COLOURS[2], linestyle="--", linewidth=1), mark.label))
    if chart.has_legend and with_legend:
        named = [(line, literal(label)) for line, label in entries if label][:_MOST_LEGEND_ENTRIES]
        axes.legend(*zip(*named, strict=True), fontsize=8)
    if chart.shades:
        _colour_bar(axes, _mappable(chart.shades), chart.shades.axis)
    _label(axes.xaxis, chart.x)
    _label(axes.yaxis, chart.y)


def _draw_curve(axes: Any, curve: Curve, x_axis: Axis) -> Any:
    x: Any = [datetime.fromtimestamp(each, UTC) for each in curve.x] if x_axis.unit == "date" else curve.x
    if curve.style == "bars":
        axes.fill_between(x, curve.y, color=curve.colour, alpha=0.4)
    if curve.has_arrows:
        draw_direction(axes, curve.x, curve.y)
    if curve.spread and curve.spread.is_band:
        axes.fill_between(x, curve.spread.low, curve.spread.high, color=curve.colour, alpha=0.2, linewidth=0)
    elif curve.spread:
        axes.vlines(x, curve.spread.low, curve.spread.high, color=curve.colour, linewidth=0.8)
    (line,) = axes.plot(
        x,
        curve.y,
        color=curve.colour,
        marker=_SYMBOLS[curve.symbol % len(_SYMBOLS)] if curve.is_dotted else "",
        markersize=4 if len(curve.x) < 30 else 2.5,
        markeredgewidth=0,
        linestyle={"points": "", "fit": "--"}.get(curve.style, "-"),
        linewidth=1,
    )
    return line


def _draw_map(axes: Any, chart: MapChart) -> None:
    colours = _mappable(chart.colours)
    axes.set_facecolor("#999999")  # shows where there is no value
    axes.imshow(chart.grid, colours.cmap, colours.norm, aspect="auto", interpolation="nearest")
    axes.grid(visible=False)
    size = min(6, 160 / max(chart.grid.shape))
    for kind, pairs in chart.marks.items():
        inputs, outputs = np.reshape(pairs, (-1, 2)).T
        axes.plot(outputs, inputs, _MARKERS[kind], color=COLOURS[1], markersize=size, fillstyle="none")
    if chart.shows_counts:
        for (row, column), count in np.ndenumerate(np.nan_to_num(chart.grid)):
            colour = "black" if count > 0.4 * chart.colours.low + 0.6 * chart.colours.high else "white"
            axes.text(column, row, f"{count:.0f}", ha="center", va="center", color=colour, fontsize="x-small")
    _label(axes.xaxis, chart.x)
    _label(axes.yaxis, chart.y)
    values = finite(chart.grid)
    has_less, has_more = np.any(values < chart.colours.low), np.any(values > chart.colours.high)
    extend = "both" if has_less and has_more else "min" if has_less else "max" if has_more else "neither"
    _colour_bar(axes, colours, chart.colours.axis, extend)


def _mappable(scale: ColourScale) -> ScalarMappable:
    norm = (LogNorm if scale.axis.is_log else Normalize)(scale.low, scale.high)
    return ScalarMappable(norm, "RdBu_r" if scale.is_signed else LinearSegmentedColormap.from_list("", SHADES))


def _colour_bar(axes: Any, colours: ScalarMappable, axis: Axis, extend: str = "neither") -> None:
    _label(axes.figure.colorbar(colours, ax=axes, extend=extend).ax.yaxis, axis)


def _label(drawn: Any, axis: Axis) -> None:
    """Call it once the axis has its scale and its data."""
    label = literal(axis.label)
    drawn.set_label_text(label)
    if not axis.is_log:  # few enough ticks that long numbers do not overlap
        drawn.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=axis.is_count, min_n_ticks=1))
    if axis.names:
        places = range(0, len(axis.names), math.ceil(len(axis.names) / _MOST_NAMED_TICKS))
        drawn.set_ticks(places, [literal(axis.names[place]) for place in places])
    elif axis.unit == "date":
        drawn.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
        drawn.set_major_formatter(ConciseDateFormatter(locator))
    elif axis.unit == "%":
        drawn.set_major_formatter(PercentFormatter(1))
    elif axis.has_prefixes:
        with_unit(drawn, label, axis.unit)
    elif axis.unit:
        drawn.set_label_text(f"{label} ({literal(axis.unit)})")
