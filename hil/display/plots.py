"""One look for every plot. Nothing here touches pyplot, so no window opens and no global setting changes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from hil.display.charts import COLOURS as COLOURS
from hil.display.charts import arrows
from hil.display.plain_text import printable
from hil.files.text import replacing

_PANEL_INCHES = 4.6, 3.2


def panels(rows: int = 1, columns: int = 1, stamp: str = "", heights: Sequence[float] = ()) -> tuple[Figure, list[Any]]:
    """`stamp` says in the picture itself where its data came from."""
    heights = heights or [1.0] * rows
    figure = Figure(figsize=(_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * sum(heights) + 0.2), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, height_ratios=heights).flat)
    for each in axes:
        each.set_prop_cycle(color=COLOURS)
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
        each.ticklabel_format(useOffset=False)
    if stamp:
        figure.supxlabel(literal(stamp), x=0.995, ha="right", fontsize=8, color="#666666")
    return figure, axes


def with_unit(axis: Any, label: str, unit: str) -> None:
    """Ticks with SI prefixes, such as 10 µA. Call it after the axis has its scale and its data."""
    axis.set_label_text(label)
    axis.set_major_formatter(EngFormatter(unit))
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        axis.set_minor_formatter(NullFormatter())
        if high < 30 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 4 * low else MaxNLocator(4))


def draw_direction(axes: Any, x: Any, y: Any, size: float = 12) -> None:
    style = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0, "mutation_scale": size}
    for x0, y0, x1, y1 in arrows(x, y):
        axes.annotate("", (x1, y1), (x0, y0), arrowprops=style)


def literal(text: object) -> str:
    """Matplotlib would take text between dollar signs for mathematics."""
    return printable(text).replace("$", r"\$")


def _label_short_log_axes(figure: Figure) -> None:
    """Over less than two decades Matplotlib labels so many ticks that they overlap."""
    for axes in figure.axes:
        low, high = axes.get_xlim()
        plain = not isinstance(axes.xaxis.get_major_formatter(), EngFormatter)
        if plain and axes.get_xscale() == "log" and high < 200 * low:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")


def save(figure: Figure, path: Path) -> None:
    _label_short_log_axes(figure)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110)
