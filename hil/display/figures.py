"""Drawing a chart as a journal prints it: one column wide, in a frame, with each unit in its axis's label."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from hil.display.charts import COLOURS, SHADES, AnyChart, Axis, Chart, ColourScale, Curve, MapChart, finite
from hil.display.plots import draw_direction, literal
from hil.display.ticks import label_axis

_COLUMN_INCHES = 85 / 25.4
_HEIGHT_INCHES = 2.6
_DOTS_PER_INCH = 200
_STYLE: Any = {
    "font.size": 8,
    "font.family": ["sans-serif", "DejaVu Sans"],  # the second has the letters that the first lacks
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "mathtext.default": "regular",
    "axes.linewidth": 0.6,
    "legend.fontsize": 7,
    "legend.handlelength": 1.5,
    "legend.labelspacing": 0.25,
    "legend.edgecolor": "none",
    # Letters stay text that an editor can change, and the same chart gives the same file.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "hil",
}
_UNDATED: dict[str, dict[str, Any]] = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_MARKERS = {"failed": "x", "disturbed": "o", "over": "^", "wanted": "o"}
_SYMBOLS = "os^Dv"
_MOST_LEGEND_ENTRIES = 12
_MOST_LARGE_DOTS = 100


def figure_of(chart: AnyChart, stamp: str) -> Figure:
    """`stamp` says in the picture itself where its data came from."""
    with _journal_style():
        figure = Figure(figsize=(_COLUMN_INCHES, _HEIGHT_INCHES), dpi=_DOTS_PER_INCH, layout="constrained")
        FigureCanvasAgg(figure)
        if isinstance(chart, MapChart):
            _draw_map(figure.subplots(), chart)
        elif chart.below is None:
            _draw(figure.subplots(), chart)
        else:
            _draw_with_strip(figure, chart, chart.below)
        if stamp:
            figure.supxlabel(literal(stamp), x=0.99, ha="right", fontsize=6, color="#666666")
        # Once, so that all its images have the same layout, and none is drawn twice.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
    return figure


def image_of(figure: Figure, kind: str, dots_per_inch: int = _DOTS_PER_INCH) -> bytes:
    """As "png", "svg" or "pdf"."""
    buffer = io.BytesIO()
    with _journal_style():
        figure.savefig(buffer, format=kind, dpi=dots_per_inch, metadata=_UNDATED[kind])
    return buffer.getvalue()


@contextmanager
def _journal_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _draw_with_strip(figure: Figure, chart: Chart, below: Chart) -> None:
    axes, strip = figure.subplots(2, 1, sharex=True, height_ratios=(0.75, 0.25))
    _draw(axes, chart)
    if not below.y.is_log:
        strip.axhline(0, color=COLOURS[-1], linewidth=0.4)
    _draw(strip, below, with_legend=False)
    label_axis(strip.xaxis, chart.x)
    strip.locator_params(axis="y", **{"numticks" if below.y.is_log else "nbins": 3})
    axes.set_xlabel("")
    figure.align_ylabels([axes, strip])


def _draw(axes: Any, chart: Chart, with_legend: bool = True) -> None:
    axes.set_xscale("log" if chart.x.is_log else "linear")
    axes.set_yscale("log" if chart.y.is_log else "linear")
    axes.tick_params(which="both", direction="in", top=True, right=True, width=0.6)
    dots = sum(len(curve.x) for curve in chart.curves if curve.is_dotted)
    dot_size = 3.5 if dots <= _MOST_LARGE_DOTS else 2
    entries = [(_draw_curve(axes, curve, chart.x, dot_size), curve.label) for curve in chart.curves]
    for mark in chart.marks:
        across = axes.axvline if mark.is_vertical else axes.axhline
        entries.append((across(mark.value, color=COLOURS[2], linestyle=":", linewidth=1), mark.label))
    if any(curve.style == "bars" for curve in chart.curves):
        axes.set_ylim(bottom=0)
    if chart.y.ends:
        axes.set_ylim(chart.y.ends)
    if chart.x.names:
        axes.set_xlim(-0.5, len(chart.x.names) - 0.5)
    if chart.has_legend and with_legend:
        named = [(line, literal(label)) for line, label in entries if label][:_MOST_LEGEND_ENTRIES]
        axes.legend(*zip(*named, strict=True), loc="best", markerscale=3.5 / dot_size).set_in_layout(False)
    if chart.shades:
        _colour_bar(axes, _mappable(chart.shades), chart.shades.axis)
    label_axis(axes.xaxis, chart.x)
    label_axis(axes.yaxis, chart.y)


def _draw_curve(axes: Any, curve: Curve, x_axis: Axis, dot_size: float) -> Any:
    x: Any = [datetime.fromtimestamp(each, UTC) for each in curve.x] if x_axis.unit == "date" else curve.x
    if curve.style == "bars":
        axes.fill_between(x, curve.y, color=curve.colour, alpha=0.4, linewidth=0)
    if curve.has_arrows:
        draw_direction(axes, curve.x, curve.y, size=8)
    if curve.spread and curve.spread.is_band:
        axes.fill_between(x, curve.spread.low, curve.spread.high, color=curve.colour, alpha=0.2, linewidth=0)
    elif curve.spread:
        axes.vlines(x, curve.spread.low, curve.spread.high, color=curve.colour, linewidth=0.7)
    (line,) = axes.plot(
        x,
        curve.y,
        color=curve.colour,
        marker=_SYMBOLS[curve.symbol % len(_SYMBOLS)] if curve.is_dotted else "",
        markersize=dot_size,
        markeredgewidth=0,
        linestyle={"points": "", "fit": "--"}.get(curve.style, "-"),
        linewidth=1 if curve.style == "fit" else 0.75,
    )
    return line


def _draw_map(axes: Any, chart: MapChart) -> None:
    colours = _mappable(chart.colours)
    axes.set_facecolor("#999999")  # shows where there is no value
    # "none" keeps each cell one sharp pixel in a vector file.
    axes.imshow(chart.grid, colours.cmap, colours.norm, aspect="auto", interpolation="none")
    size = min(5, 110 / max(chart.grid.shape))
    for kind, pairs in chart.marks.items():
        inputs, outputs = np.reshape(pairs, (-1, 2)).T
        axes.plot(outputs, inputs, _MARKERS[kind], color=COLOURS[1], markersize=size, fillstyle="none")
    if chart.shows_counts:
        _write_counts(axes, chart)
    label_axis(axes.xaxis, chart.x)
    label_axis(axes.yaxis, chart.y)
    values = finite(chart.grid)
    has_less = np.any(values < chart.colours.low)
    has_more = np.any(values > chart.colours.high)
    extend = "both" if has_less and has_more else "min" if has_less else "max" if has_more else "neither"
    _colour_bar(axes, colours, chart.colours.axis, extend)


def _write_counts(axes: Any, chart: MapChart) -> None:
    light_from = 0.4 * chart.colours.low + 0.6 * chart.colours.high
    for (row, column), count in np.ndenumerate(chart.grid):
        if not math.isnan(count):
            colour = "black" if count > light_from else "white"
            axes.text(column, row, f"{count:.0f}", ha="center", va="center", color=colour, fontsize=7)


def _mappable(scale: ColourScale) -> ScalarMappable:
    norm = (LogNorm if scale.axis.is_log else Normalize)(scale.low, scale.high)
    return ScalarMappable(norm, "RdBu_r" if scale.is_signed else LinearSegmentedColormap.from_list("", SHADES))


def _colour_bar(axes: Any, colours: ScalarMappable, axis: Axis, extend: str = "neither") -> None:
    bar = axes.figure.colorbar(colours, ax=axes, extend=extend, aspect=25, pad=0.03)
    label_axis(bar.ax.yaxis, axis)
