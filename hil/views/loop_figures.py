"""I-V loops as device papers draw them, and the distributions of what they show."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator, PercentFormatter

from hil.display.plots import COLOURS, draw_direction, with_unit
from hil.log.reader import LogReader

MOST_CYCLES = 50


def logged_loops(log: LogReader, after: int, until: int) -> dict[int, Any]:
    """Volts and amps by cycle, from 1, for cycles spread evenly over a stage."""
    span = f"seq > {after} AND seq <= {until} AND op = 'sweep' AND amps IS NOT NULL"
    last = log.query(f"SELECT step FROM operations WHERE {span} ORDER BY seq DESC LIMIT 1")
    chosen = np.unique(np.linspace(0, last[0][0], MOST_CYCLES).round().astype(int)).tolist() if last else []
    points: dict[int, list[Any]] = {}
    for step, *point in log.rows("operations", "step, volts, amps", f"{span} AND step IN ({str(chosen)[1:-1]})", after):
        points.setdefault(step + 1, []).append(point)
    return {cycle: np.array(each, float).T for cycle, each in points.items()}


def draw_loops(linear: Any, logarithmic: Any, loops: Mapping[int, Any]) -> None:
    scale = ScalarMappable(Normalize(1, max(max(loops, default=1), 2)), colormaps["viridis"])
    for cycle, (volts, amps) in loops.items():
        colour = scale.to_rgba(np.array(cycle)) if len(loops) > 1 else COLOURS[0]
        linear.plot(volts, amps, color=colour, linewidth=0.9)
        # Nothing was measured between the last level of one sign and the first of the other.
        gaps = np.flatnonzero(volts[1:] * volts[:-1] < 0) + 1
        logarithmic.semilogy(np.insert(volts, gaps, np.nan), np.insert(abs(amps), gaps, np.nan), color=colour, lw=0.9)
    for volts, amps in list(loops.values())[-1:]:
        draw_direction(logarithmic, volts, abs(amps))
    for axes, label in ((linear, "current"), (logarithmic, "|current|")):
        axes.set_xlabel("voltage (V)")
        with_unit(axes.yaxis, label, "A")
    if len(loops) > 1:
        linear.figure.colorbar(scale, ax=logarithmic, label="cycle", ticks=MaxNLocator(integer=True))


def every_cycle(results: Mapping[str, Any]) -> dict[str, list[float]]:
    """Each quantity's values over all cycles, and over all pairs if the stage had many."""
    found = results.get("each_cycle") or []
    pairs = [found] if isinstance(found, dict) else [each for row in found for each in row if each]
    return {name: [v for pair in pairs for v in pair[name] if v is not None] for name in (pairs[0] if pairs else ())}


def draw_distributions(volts: Any, ohms: Any, values: Mapping[str, Sequence[float]]) -> None:
    named = {
        "v_reset": (volts, "RESET"),
        "v_set": (volts, "SET"),
        "high_ohms": (ohms, "high"),
        "low_ohms": (ohms, "low"),
    }
    for name, (axes, label) in named.items():
        if ordered := sorted(values.get(name, ())):
            axes.plot(ordered, (np.arange(len(ordered)) + 0.5) / len(ordered), ".-", linewidth=1, label=label)
    volts.set_xlabel("switching voltage (V)")
    ohms.set_xscale("log")
    with_unit(ohms.xaxis, "resistance", "Ω")
    for axes in (volts, ohms):
        axes.set(ylabel="cumulative share", ylim=(0, 1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        if axes.lines:
            axes.legend(fontsize=8)
