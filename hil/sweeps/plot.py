"""A sweep's picture: the share verified and the pulses spent, against one varied setting."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.plots import literal, panels, save

_MOST_IN_LEGEND = 12


def plot_sweep(points: Sequence[dict[str, Any]], keys: Sequence[str], path: Path) -> None:
    numeric = [key for key in keys if all(type(point[key]) in (int, float) for point in points)]
    across = (numeric or keys or [""])[0]
    curves: dict[str, list[dict[str, Any]]] = {}
    for point in points:
        curves.setdefault(", ".join(f"{key} = {point[key]}" for key in keys if key != across), []).append(point)
    learning = any(point["verified"] is not None for point in points)
    stamp = f"simulated; {points[0]['chips']} chips a point" + "; bars are 95 % intervals" * learning
    figure, shown = panels(1, 2 if learning else 1, stamp)
    share, cost = shown[0], shown[-1]
    for label, curve in curves.items():
        if numeric:
            curve.sort(key=lambda point: point[across])
        x = [point[across] if numeric else literal(point.get(across, "all chips")) for point in curve]
        style = "o-" if numeric else "o"
        if learning:
            y = _column(curve, "verified") / _column(curve, "chips")
            bars = [abs(y - _column(curve, f"verified_{end}")) for end in ("low", "high")]
            share.errorbar(x, y, bars, fmt=style, capsize=3, label=literal(label))
        cost.plot(x, _column(curve, "median_pulses"), style, label=literal(label))
    values = [point[across] for point in points] if numeric else []
    for axes in shown:
        axes.set_xlabel(literal(across))
        if values and min(values) > 0 and max(values) >= 20 * min(values):
            axes.set_xscale("log")
    if learning:
        share.set(ylabel="share verified", ylim=(-0.03, 1.03))
    cost.set(ylabel="median pulses" + " of those that learned" * learning, ylim=(0, None))
    if 1 < len(curves) <= _MOST_IN_LEGEND:
        share.legend(fontsize=8)
    save(figure, path)


def _column(points: Sequence[dict[str, Any]], key: str) -> np.ndarray:
    """None becomes NaN, which is not drawn."""
    return np.array([point[key] for point in points], dtype=float)
