"""The report's charts of a run as a whole."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from drivers.bench import Pair
from hil.display.charts import AnyChart, MapChart, PairMark, colour_scale, finite, grid_of, on_axis
from hil.log.described import WHOLE_LOG, DescribedStage
from hil.log.logged_tables import LoggedTables
from hil.log.reader import LogReader
from hil.log.sampling import thinned
from hil.views.plotting import chart_of
from protocols.toolkit.description import Plot, Quantity
from protocols.toolkit.usual_plots import TRAINING

_PULSES = (
    Plot("Amplitude of each pulse", "operation", "volts", "pulses", "points", y_scale="linear", group="polarity"),
    Plot("Width of each pulse", "operation", "seconds", "pulses", "points", group="polarity"),
    Plot("Gate of each pulse", "operation", "gate_volts", "pulses", "points", y_scale="linear", group="polarity"),
)


class Read(NamedTuple):
    seq: int
    volts: float
    amps: float
    ohms: float | None


Reads = Mapping[Pair, Read]


def first_and_last_reads(log: LogReader) -> tuple[Reads, Reads]:
    """Each pair's, of those that are not flagged."""
    where = "op = 'read' AND status = 'ok' AND volts != 0 AND typeof(volts) = 'real' AND typeof(amps) = 'real'"
    first: dict[Any, Any] = {}
    last: dict[Any, Any] = {}
    for chunk in log.chunks("operations", f"input, output, seq, volts, amps, {log.ohms}", where):
        last |= {row[:2]: row for row in chunk}
        if len(first) < len(last):
            first = {row[:2]: row for row in reversed(chunk)} | first
    return {pair: Read(*row[2:]) for pair, row in first.items()}, {pair: Read(*row[2:]) for pair, row in last.items()}


def run_charts(log: LogReader, stages: Sequence[DescribedStage]) -> Iterator[AnyChart]:
    """Its pulses, with their widths and gates if those differ, and its training if that took several stages."""
    plots: list[Plot] = list(_PULSES)
    quantities = {"pulses.volts": Quantity("amplitude", "V")}
    with_steps = [stage for stage in stages if stage.steps.until != stage.steps.after]
    if len(with_steps) > 1 and all(stage.map for stage in with_steps):
        plots = [*TRAINING, *plots]
        quantities |= with_steps[0].description.quantities
    tables = LoggedTables(log, thinned, None, WHOLE_LOG, WHOLE_LOG, quantities)
    for plot in plots:
        chart = chart_of(plot, tables.get)
        if chart and (plot.y not in ("seconds", "gate_volts") or np.ptp(finite(*(curve.y for curve in chart.curves)))):
            yield chart


def maps_on_one_scale(
    values: Mapping[str, tuple[Pair, Mapping[Pair, float | None]]],
    quantity: Quantity,
    wanted: Sequence[int] | None = None,
) -> list[AnyChart]:
    """`values` has, by title, a chip's shape and a value for its pairs."""
    grids = {title: grid_of(shape, by_pair) for title, (shape, by_pair) in values.items()}
    colours = colour_scale(quantity.label, quantity.unit, "auto", *grids.values())
    marks: dict[PairMark, Sequence[Pair]] = {"wanted": list(enumerate(wanted or ()))}
    note = "A ring marks the output that the map asks for." if wanted else ""
    return [MapChart(title, on_axis(colours.axis, grid), colours, marks, note) for title, grid in grids.items()]
