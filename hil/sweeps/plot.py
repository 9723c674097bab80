"""A sweep's picture: the share verified and the pulses spent, against one varied setting."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hil.plots import literal, panels, save

_MOST_IN_LEGEND = 12


def plot_sweep(points: Sequence[dict[str, Any]], keys: Sequence[str], path: Path) -> None:
    numeric = [key for key in keys if all(type(point[key]) in (int, float) for point in points)]
    across = (numeric or keys or [""])[0]
    curves: dict[str, list[dict[str, Any]]] = {}
    for point in points:
        curves.setdefault(", ".join(f"{key} = {point[key]}" for key in keys if key != across), []).append(point)
    figure, (share, cost) = panels(1, 2, f"simulated; {points[0]['chips']} chips a point; bars are 95 % intervals")
    for label, curve in curves.items():
        if numeric:
            curve.sort(key=lambda point: point[across])
        x = [point[across] if numeric else literal(point.get(across, "all chips")) for point in curve]
        y = [point["verified"] / point["chips"] for point in curve]
        bars = [[abs(each - p[f"verified_{end}"]) for each, p in zip(y, curve, strict=True)] for end in ("low", "high")]
        style = "o-" if numeric else "o"
        share.errorbar(x, y, bars, fmt=style, capsize=3, label=literal(label))
        cost.plot(x, [math.nan if p["median_pulses"] is None else p["median_pulses"] for p in curve], style)
    values = [point[across] for point in points] if numeric else []
    for axes in (share, cost):
        axes.set_xlabel(literal(across))
        if values and min(values) > 0 and max(values) >= 20 * min(values):
            axes.set_xscale("log")
    share.set(ylabel="share verified", ylim=(-0.03, 1.03))
    cost.set(ylabel="median pulses of those that learned", ylim=(0, None))
    if 1 < len(curves) <= _MOST_IN_LEGEND:
        share.legend(fontsize=8)
    save(figure, path)
