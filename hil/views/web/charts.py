"""Charts as Plotly takes them. None holds a user's text, which Plotly would read as markup."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from drivers.bench import Pair
from hil.display.plain_text import engineering

Chart = dict[str, Any]
BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"
_WIDE_SPAN = 10  # of the values, from which an axis is logarithmic
_MOST_LABELLED = 8  # inputs or outputs of a map whose cells show their values


def numbers(values: Iterable[Any]) -> list[float | None]:
    """JSON has no NaN, and the page needs no more than seven digits."""
    return [float(f"{each:.7g}") if each is not None and math.isfinite(each) else None for each in values]


def trace(x: Iterable[Any], y: Iterable[Any], mode: str = "markers", colour: str = BLUE, **more: Any) -> Chart:
    looks = {"marker": {"size": 5, "color": colour}, "line": {"width": 1.3, "color": colour}}
    return {"x": numbers(x), "y": numbers(y), "mode": mode, "hoverinfo": "x+y", **looks, **more}


def axis(label: str, unit: str = "", values: Any = (), log: bool = False) -> Chart:
    """It is logarithmic if asked, or if `values` span enough."""
    known = [each for each in numbers(values) if each and each > 0]
    span = max(known) / min(known) if known else 1.0
    made: Chart = {"title": {"text": label, "standoff": 6}, "automargin": True, "zerolinecolor": "#aab"}
    if unit == "%":
        return made | {"tickformat": "~%", "hoverformat": ".3~%"}
    if log or span > _WIDE_SPAN:
        made |= {"type": "log", "dtick": "D2" if span < 300 else math.ceil(math.log10(span) / 7)}
    plain = unit == "V" and not log
    return made | ({"tickformat": "~g" if plain else "~s", "ticksuffix": f" {unit}" if plain else unit} if unit else {})


def chart(title: str, traces: Sequence[Chart], x: Chart, y: Chart, **layout: Any) -> Chart:
    return {"title": title, "data": list(traces), "layout": {"xaxis": x, "yaxis": y, "showlegend": False, **layout}}


def array_map(shape: Pair, ohms: Mapping[Pair, float | None], marks: Mapping[str, Sequence[Pair]]) -> Chart:
    """`marks` has the active pair, the chosen one, and those that a map asks for."""
    grid = np.full(shape, np.nan)
    for pair, each in ohms.items():
        grid[pair] = each or np.nan
    levels = np.log10(grid)
    low, high = (np.nanmin(levels), np.nanmax(levels)) if np.isfinite(levels).any() else (0.0, 0.0)
    ticks = np.unique(np.linspace(low, high, 5))
    digits = 3 if high - low > 0.02 else 5
    cells: Chart = {
        "type": "heatmap",
        "z": [numbers(row) for row in levels],
        "customdata": [numbers(row) for row in grid],
        "hovertemplate": "input %{y}, output %{x}: %{customdata:.4s}Ω<extra></extra>",
        "colorscale": "Viridis",
        "showscale": bool(high > low),
        "colorbar": {
            "thickness": 10,
            "tickvals": ticks.tolist(),
            "ticktext": [engineering(10**each, "Ω", digits) for each in ticks],
        },
    }
    if max(shape) <= _MOST_LABELLED:
        unit, digits = ("Ω", 4) if shape[1] <= 4 else ("", 2)
        labels = [[engineering(each, unit, digits) if each > 0 else "" for each in row] for row in grid]
        cells |= {"text": labels, "texttemplate": "%{text}", "textfont": {"size": 11 if shape[1] > 1 else 28}}
    looks = {"active": (ORANGE, "solid"), "chosen": ("white", "dot"), "wanted": ("#ff5fb0", "solid")}
    reach = max(0.47, max(shape) / 50)  # so that a mark shows on a large array too
    shapes = [
        {"type": "circle" if name == "wanted" else "rect", "name": name}
        | {"x0": o - reach, "x1": o + reach, "y0": i - reach, "y1": i + reach}
        | {"line": {"color": looks[name][0], "dash": looks[name][1], "width": 3 if name == "active" else 2}}
        for name, pairs in marks.items()
        for i, o in pairs
    ]
    x, y = (
        axis(label) | {"dtick": math.ceil(count / 8), "showgrid": False, "zeroline": False, "range": ends}
        for label, count, ends in (
            ("output", shape[1], [-0.5, shape[1] - 0.5]),
            ("input", shape[0], [shape[0] - 0.5, -0.5]),
        )
    )
    return chart("Last resistance of each pair", [cells], x, y, shapes=shapes, plot_bgcolor="#d5d8de")
