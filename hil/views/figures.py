"""The report's plots of a run as a whole. However long the log, each draws a bounded number of points."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hil.display.plots import COLOURS, panels, with_unit
from hil.log.reader import LogReader
from hil.views.thinning import thinned, thinning_note


class Plot(NamedTuple):
    title: str
    caption: str
    figure: Figure


def label_count(axes: Any, label: str) -> None:
    """Whole ticks, few enough that large numbers do not overlap."""
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))


def _draw_errors(axes: Any, steps: Any, errors: Any) -> None:
    axes.plot(steps, errors, drawstyle="steps-post", marker="." if len(steps) < 100 else "", linewidth=1)
    axes.set(ylabel="error", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(integer=bool(np.nansum(errors % 1) == 0)))


def _draw_margins(axes: Any, steps: Any, margins: Any) -> None:
    axes.axhline(0, color="#444444", linewidth=0.8)
    axes.plot(steps, 100 * margins, marker="." if len(steps) < 100 else "", linewidth=1, color=COLOURS[2])
    axes.set_ylabel("margin (%)")


def run_plots(log: LogReader, stamp: str) -> Iterator[Plot]:
    # A characterisation's errors are in its own plot.
    own = [k for k, stage in enumerate(log.header.stages or ()) if stage["protocol"] in ("program", "program-array")]
    judged = f"(error IS NOT NULL OR margin IS NOT NULL) AND stage NOT IN ({str(own)[1:-1]})"
    steps, stride = thinned(log, "steps", "id, error, margin", judged)
    if len(steps):
        shown = [column for column in (1, 2) if not np.isnan(steps[:, column]).all()]
        figure, axes = panels(1, len(shown), stamp)
        for column, each in zip(shown, axes, strict=True):
            (_draw_errors if column == 1 else _draw_margins)(each, steps[:, 0], steps[:, column])
            label_count(each, "step")
        caption = "As the protocol judged them at each step. For a map, the error is the number of wrong inputs."
        yield Plot("Error and margin", caption + thinning_note(stride, "steps"), figure)
    pulses, stride = thinned(log, "operations", "seq, volts, seconds", "op = 'pulse'")
    if len(pulses):
        figure, (volts, widths) = panels(1, 2, stamp)
        for chosen, label in ((pulses[:, 1] < 0, "negative"), (pulses[:, 1] >= 0, "positive")):
            volts.plot(pulses[chosen, 0], pulses[chosen, 1], ".", markersize=4, label=label)
            widths.plot(pulses[chosen, 0], pulses[chosen, 2], ".", markersize=4)
        unknown, _ = thinned(log, "operations", "seq, volts", "op = 'pulse' AND status = 'unknown'")
        if len(unknown):
            volts.plot(*unknown.T, "x", color="black", label="fate unknown")
            volts.legend(fontsize=8)
        widths.set_yscale("log")
        with_unit(volts.yaxis, "amplitude", "V")
        with_unit(widths.yaxis, "width", "s")
        for each in (volts, widths):
            label_count(each, "operation")
        yield Plot("Pulse history", "Pulses as they were asked for." + thinning_note(stride, "pulses"), figure)


def first_and_last_reads(log: LogReader) -> tuple[Mapping[Any, Any], Mapping[Any, Any]]:
    """Each pair's first and last unflagged (volts, amps)."""
    where = "op = 'read' AND status = 'ok' AND volts != 0 AND typeof(volts) = 'real' AND typeof(amps) = 'real'"
    first: dict[Any, Any] = {}
    last: dict[Any, Any] = {}
    for chunk in log.chunks("operations", "input, output, volts, amps", where):
        first = {(i, o): (volts, amps) for i, o, volts, amps in reversed(chunk)} | first
        last |= {(i, o): (volts, amps) for i, o, volts, amps in chunk}
    return first, last
