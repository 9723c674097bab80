"""The charts of one stage: those that its protocol describes, or else those that its results suggest."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import islice
from typing import TypeVar

import numpy as np

from drivers.bench import Pair
from hil.display.charts import AnyChart, Axis, Chart, Floats, PairMark, finite
from hil.display.plain_text import capitalised, pair_name
from hil.log.described import WHOLE_LOG, DescribedStage, PairMap, is_number
from hil.log.format import WRITES
from hil.log.logged_tables import LoggedTables
from hil.log.reader import LogReader
from hil.log.sampling import Sampler
from hil.log.tables import PAIRS, Table, result_tables, stacked
from hil.views.groups import EVERY_PAIR
from hil.views.maps import maps_of, matrix_of
from hil.views.plotting import chart_of
from protocols.toolkit.description import Plot, Scale, Style
from protocols.toolkit.usual_plots import IV_CURVES, TRAINING, response

_Item = TypeVar("_Item")

_MOST_SUGGESTED = 8
_MOST_ROWS_SEARCHED = 20_000_000
_NEAR_THE_END = 100_000  # rows of a stage, in which its last pair is looked for
_OF_ALL_PAIRS = ("median", "cumulative", "histogram")
_MOST_OVERLAID = 64  # pairs whose rows of the log share a chart


class StageCharts:
    """Whatever is measured on one pair is shown for `chosen`, or else for the last that was worked on."""

    def __init__(self, log: LogReader, stage: DescribedStage, sampler: Sampler, chosen: Pair | None = None) -> None:
        self._log = log
        self._stage = stage
        self._pair = _pair_to_show(log, stage, chosen)
        self._results = result_tables(stage)
        quantities = stage.description.quantities
        self._logged = cache(lambda pair: LoggedTables(log, sampler, pair, stage.operations, stage.steps, quantities))
        after, until = _rows_of(log, stage)
        self._most_pairs = max(_MOST_ROWS_SEARCHED // max(until - after, 1), 1)  # as each is looked for in every row

    @cached_property
    def pairs(self) -> Sequence[Pair]:
        """Those that the stage names, or else those that it has written."""
        if self._stage.pairs:
            return self._stage.pairs
        written = f"SELECT DISTINCT input, output FROM operations WHERE seq > ? AND seq <= ? AND op IN {WRITES}"
        return sorted(self._log.query(written, _rows_of(self._log, self._stage))) or [self._pair]

    @property
    def plots(self) -> Sequence[Plot]:
        if self._stage.description.plots is not None:
            return self._stage.description.plots
        suggested = list(islice(_suggested_plots(self._results), _MOST_SUGGESTED))
        if self._stage.map is not None:
            return [*TRAINING, *suggested]
        return [*suggested, *IV_CURVES, *TRAINING, *([] if suggested else [response("Response", "writes")])]

    def __iter__(self) -> Iterator[AnyChart]:
        return self._drawn(self.plots)

    def of_all_pairs(self) -> Iterator[AnyChart]:
        return self._drawn([plot for plot in self.plots if not self._is_of_one_pair(plot.table, plot)])

    @property
    def has_plots_of_many_pairs(self) -> bool:
        return bool(self.plots_of_one_pair) and len(self.pairs) > 1

    @property
    def plots_of_one_pair(self) -> list[Plot]:
        return [plot for plot in self.plots if self._is_of_one_pair(plot.table, plot)]

    def of_each_pair(self, most: int) -> Iterator[tuple[Pair, list[AnyChart]]]:
        """If there are too many, those that failed get half the places, and each kind is spread evenly."""
        most = min(most, self._most_pairs)
        failed = [pair for pair in self.pairs if pair in self._stage.failed]
        others = [pair for pair in self.pairs if pair not in self._stage.failed]
        failed = evenly(failed, max(most // 2, most - len(others)))
        for pair in sorted([*failed, *evenly(others, most - len(failed))]):
            own = copy.copy(self)
            own._pair = pair
            yield pair, list(own._drawn(self.plots_of_one_pair))

    def _drawn(self, plots: Sequence[Plot]) -> Iterator[AnyChart]:
        titles = set()
        for plot in plots:
            if plot.title not in titles and (charts := self.of(plot)):
                titles.add(plot.title)
                yield from charts

    def of(self, plot: Plot) -> list[AnyChart]:
        stage = self._stage
        if plot.style == "map":
            failed = sorted({*stage.failed, *stage.destroyed})
            marks: dict[PairMark, Sequence[Pair]] = {"failed": failed, "disturbed": list(stage.disturbed)}
            return maps_of(plot, self._results.get(plot.table), stage.shape, marks)
        chart: AnyChart | None
        if plot.style == "matrix":
            chart = matrix_of(plot, self._table(plot.table, plot))
        else:
            chart = chart_of(plot, lambda name: self._table(name, plot), list(self._marks(plot)))
        if chart is None:
            return []
        if self._is_of_one_pair(plot.table, plot) and stage.shape != (1, 1):
            return [replace(chart, title=f"{chart.title}: {pair_name(self._pair)}")]
        return [chart]

    def _is_of_one_pair(self, table: str, plot: Plot) -> bool:
        if plot.group == EVERY_PAIR or plot.style == "map":
            return False
        if table not in self._results:
            return table != "steps"
        is_stacked = table != PAIRS and isinstance(self._stage.results.get(table), PairMap)
        return is_stacked and plot.style not in _OF_ALL_PAIRS

    def _table(self, name: str, plot: Plot) -> Table | None:
        if name not in self._results and plot.group == EVERY_PAIR:
            return self._of_every_pair(name)
        if name not in self._results:
            return self._logged(self._pair).get(name)
        table = self._results[name]
        if not self._is_of_one_pair(name, plot):
            return table
        pairs = zip(table.columns["input"].values, table.columns["output"].values, strict=True)
        return table.only([row for row, pair in enumerate(pairs) if pair == self._pair])

    def _of_every_pair(self, name: str) -> Table | None:
        pairs = self.pairs
        drawn = evenly(pairs, min(_MOST_OVERLAID, self._most_pairs))
        tables = {pair: table for pair in drawn if (table := self._logged(pair).get(name))}
        if not tables:
            return None
        table = stacked(tables)
        if len(drawn) < len(pairs):
            return table._replace(note=f"{len(drawn)} of {len(pairs):,} devices are drawn. {table.note}".strip())
        return table

    def _marks(self, plot: Plot) -> Iterator[tuple[str, float, str]]:
        for name in plot.marks:
            value = self._stage.results.get(name)
            if isinstance(value, PairMap):
                value = value.get(self._pair) if self._is_of_one_pair(plot.table, plot) else None
            if is_number(value):
                quantity = self._stage.quantity(name)
                yield quantity.label, value, quantity.unit


def evenly(items: Sequence[_Item], most: int) -> list[_Item]:
    """From the first to the last."""
    places = np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)
    return [items[place] for place in places]


def history(log: LogReader, sampler: Sampler, pair: Pair) -> Chart:
    """All that one pair has been through, in every stage."""
    is_alone = log.header.bench_info["inputs"] * log.header.bench_info["outputs"] == 1
    title = "History" if is_alone else f"History: {pair_name(pair)}"
    tables = LoggedTables(log, sampler, pair, WHOLE_LOG, WHOLE_LOG, {})
    plot = response(title, "writes")
    assert plot.below
    chart = chart_of(plot, tables.get) or chart_of(replace(plot.below, title=title), tables.get)
    return chart or Chart(title, Axis(""), Axis(""), [], note="It has no reading and no write.")


def _rows_of(log: LogReader, stage: DescribedStage) -> tuple[int, int]:
    after, until = stage.operations
    return after, log.last["operations"] if until is None else until


def _pair_to_show(log: LogReader, stage: DescribedStage, chosen: Pair | None) -> Pair:
    pairs = stage.pairs
    if chosen and (chosen in pairs or not pairs):
        return chosen
    if len(pairs) == 1:
        return pairs[0]
    after, until = _rows_of(log, stage)
    for where in (f"op IN {WRITES}", "op = 'read' AND phase IS NULL"):
        if last := log.latest("input, output", where, max(after, until - _NEAR_THE_END), until):
            return last[0], last[1]
    return pairs[0] if pairs else (0, 0)


def _suggested_plots(tables: Mapping[str, Table]) -> Iterator[Plot]:
    """A map of each map of the array, and of any other table each column of numbers against the first."""
    for name, table in tables.items():
        labels = {
            key: column.quantity.label
            for key, column in table.columns.items()
            if len(finite(column.numbers)) and key not in ("input", "output")
        }
        if name == PAIRS:
            yield from (Plot(f"Map of {label}", y=key, table=name, style="map") for key, label in labels.items())
        elif len(labels) == 1:
            yield from (Plot(capitalised(label), y=key, table=name) for key, label in labels.items())
        elif labels and name != "disturbed":
            x, *others = labels
            for y in others:
                title = capitalised(f"{labels[y]} against {labels[x]}")
                yield Plot(title, x, y, name, *_suited_to(finite(table.columns[x].numbers)))


def _suited_to(x: Floats) -> tuple[Style, Scale]:
    """A line if the values are in order, and a log scale if they crowd at the low end, as 1, 10 and 100 do."""
    steps = np.diff(x)
    is_in_order = np.all(steps > 0) or np.all(steps < 0)
    is_crowded = np.median(x) < x.max() / 5
    return "line" if is_in_order else "points", "auto" if is_crowded else "linear"
