"""Maps of an array: a row for each input, and a column for each output."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from hil.display.plots import COLOURS, literal, panels, with_unit
from hil.log.results import is_map, unit_of

Grid = Sequence[Sequence[float | None]]
_WIDE_SPAN = 30  # of the values, from which the colours are logarithmic


def draw_maps(axes: Sequence[Any], grids: Mapping[str, Grid], label: str, unit: str) -> None:
    """One for each title, on one colour scale. A relative error has the unit "%"."""
    arrays = [np.array(each, dtype=float) for each in grids.values()]
    values = np.concatenate([each[np.isfinite(each)] for each in arrays])
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    logarithmic = low > 0 and high > _WIDE_SPAN * low
    norm = (
        CenteredNorm(halfrange=max(-low, high) or 1)
        if unit == "%"
        else (LogNorm if logarithmic else Normalize)(low, high)
    )
    for panel, title, array in zip(axes, grids, arrays, strict=False):
        panel.set_facecolor("#999999")  # shows where there is no value
        image = panel.imshow(
            array, "RdBu_r" if unit == "%" else "viridis", norm, aspect="auto", interpolation="nearest"
        )
        panel.set(xlabel="output", ylabel="input")
        panel.set_title(literal(title), fontsize=10)
        panel.grid(visible=False)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    bar = axes[0].figure.colorbar(image, ax=list(axes[: len(arrays)]), label=label)
    if unit == "%":
        bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    elif unit:
        with_unit(bar.ax.yaxis, label, unit)


def result_maps(results: Mapping[str, Any], stamp: str) -> Figure | None:
    """A map for each result of a stage on many pairs."""
    maps = {name: each for name, each in results.items() if is_map(each) and np.isfinite(np.array(each, float)).any()}
    if not maps:
        return None
    figure, axes = panels(math.ceil(len(maps) / 2), min(len(maps), 2), stamp)
    inputs, outputs = _failed(results)
    for panel, (name, values) in zip(axes, maps.items(), strict=False):
        grid = np.array(values, float)
        grid[inputs, outputs] = np.nan  # or one dead device would take the whole colour scale
        draw_maps([panel], {name.replace("_", " "): grid.tolist()}, "", unit_of(name))
        panel.plot(outputs, inputs, "x", color=COLOURS[1], markersize=4)
    for panel in axes[len(maps) :]:
        panel.set_visible(False)
    return figure


def programming_maps(targets: Grid, results: Mapping[str, Any], stamp: str) -> Figure | None:
    if "error" not in results:
        return None
    figure, (wanted, reached, errors, spread) = panels(2, 2, stamp)
    inputs, outputs = _failed(results)
    error = np.array(results["error"], float)
    ohms = np.where(np.isfinite(error), np.array(results["ohms"], float), np.nan)
    draw_maps([wanted, reached], {"targets": targets, "reached": ohms.tolist()}, "resistance", "Ω")
    draw_maps([errors], {"error": error.tolist()}, "", "%")
    for panel in (reached, errors):
        panel.plot(outputs, inputs, "x", color=COLOURS[1], markersize=4)
    spread.hist(error[np.isfinite(error)], bins=30)
    spread.set(xlabel="error", ylabel="devices")
    spread.xaxis.set_major_locator(MaxNLocator(5))
    spread.xaxis.set_major_formatter(PercentFormatter(1))
    spread.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _failed(results: Mapping[str, Any]) -> Any:
    return np.array([each["pair"] for each in results["failed"]], int).reshape(-1, 2).T
