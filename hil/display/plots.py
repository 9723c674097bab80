"""One look for every plot. Nothing here touches pyplot, so no window opens and no global setting changes."""

import base64
import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from hil.display.plain_text import printable
from hil.files.text import replacing

# Okabe and Ito's colours, which stay apart with any kind of colour vision.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444")
_PANEL_INCHES = 4.6, 3.2


def panels(rows: int = 1, columns: int = 1, stamp: str = "") -> tuple[Figure, list[Any]]:
    """`stamp` says in the picture itself where its data came from."""
    figure = Figure(figsize=(_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows + 0.2), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for each in axes:
        each.set_prop_cycle(color=COLOURS)
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
        each.ticklabel_format(useOffset=False)
    if stamp:
        figure.supxlabel(literal(stamp), x=0.995, ha="right", fontsize=8, color="#666666")
    return figure, axes


def literal(text: object) -> str:
    """Matplotlib would take text between dollar signs for mathematics."""
    return printable(text).replace("$", r"\$")


def _label_short_log_axes(figure: Figure) -> None:
    """Over less than two decades Matplotlib labels so many ticks that they overlap."""
    for axes in figure.axes:
        low, high = axes.get_xlim()
        if axes.get_xscale() == "log" and high < 200 * low:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")


def save(figure: Figure, path: Path) -> None:
    _label_short_log_axes(figure)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110)


def data_address(figure: Figure) -> str:
    _label_short_log_axes(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
