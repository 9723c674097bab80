"""Several logs: the devices that they measured, and the history of each chip that has more than one."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from drivers.bench import Pair
from hil.display.charts import AnyChart, Axis, Chart, Curve, axis_for
from hil.log.described import DescribedStage, described_stages
from hil.log.devices import Device, Test, Trial, trials_of
from hil.log.findings import key_findings
from hil.log.header import Header
from hil.log.headline import Headline, headline
from hil.log.integrity import Audit
from hil.log.reader import LogReader
from hil.log.results import ORIGINS, network_note
from hil.log.sampling import glanced
from hil.views.across_devices import Population
from hil.views.groups import told_apart
from hil.views.run_charts import first_and_last_reads, maps_on_one_scale
from hil.views.stage_charts import StageCharts, evenly
from protocols.toolkit.description import Quantity
from protocols.toolkit.wording import counted

_MOST_DRAWN = 12  # maps, or trends
_MOST_LOOPS = 24
_LEAST_RUNS = 3  # of one device, for statistics across them


@dataclass(frozen=True)
class Run:
    path: Path
    name: str
    header: Header
    headline: Headline
    pulses: int | None = None
    values: Mapping[Quantity, float] = field(default_factory=dict)  # its stages' key results
    ohms: Mapping[Pair, float | None] = field(default_factory=dict)  # each pair's last
    status: str = ""
    stages: Sequence[DescribedStage] = ()

    def trials(self) -> Iterator[tuple[Pair | None, Test, Trial]]:
        return trials_of(self.header, self.status, self.stages)

    @property
    def has_loops(self) -> bool:
        return any(plot.style == "loop" for stage in self.stages for plot in stage.description.plots or ())

    @property
    def shape(self) -> Pair:
        return self.header.bench_info["inputs"], self.header.bench_info["outputs"]

    @property
    def chip(self) -> tuple[str, str, Pair]:
        """What runs of one chip share. Nothing shows that a run with no chip's name is of the same as another."""
        return self.header.chip or self.header.run_id, self.header.origin, self.shape


def runs_of(logs: Sequence[Path]) -> list[Run]:
    """In the order of their dates. Of copies of one log, the fullest counts."""
    fullest: dict[str, tuple[int, Run]] = {}
    for path, name in zip(logs, _distinct_names(logs), strict=True):
        with LogReader(path) as log:
            run_id, rows = log.header.run_id, log.last["operations"] + log.last["events"]
            if run_id not in fullest or rows > fullest[run_id][0]:
                fullest[run_id] = rows, _run_of(log, name)
    return sorted((run for _, run in fullest.values()), key=lambda run: run.header.started)


def _distinct_names(logs: Sequence[Path]) -> list[str]:
    """Each with as many of its folders as it takes to tell all of them apart."""
    paths = [each.resolve().parts for each in logs]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(set(paths)):
        depth += 1
    return [Path(*parts[-depth:]).as_posix() for parts in paths]


def _run_of(log: LogReader, name: str) -> Run:
    if problems := Audit(log).finished().problems:
        return Run(log.path, name, log.header, Headline("Altered log", "", "; ".join(problems), "bad"))
    _, last_reads = first_and_last_reads(log)
    stages = described_stages(log.header, log.events())
    values = {
        Quantity(f"{stage.name}: {finding.label}", finding.unit): finding.value
        for stage in stages
        for finding in key_findings(stage)
        if finding.value is not None
    }
    ohms = {pair: read.ohms for pair, read in last_reads.items() if read.ohms}
    if ohms:
        label = "median resistance at the end" if len(ohms) > 1 else "resistance at the end"
        values[Quantity(label, "Ω")] = statistics.median(ohms.values())
    status = log.status()
    said = headline(status, log.ending() or {}, stages)
    return Run(log.path, name, log.header, said, log.counts()["pulses"], values, ohms, status, stages)


def stamp_of(runs: Sequence[Run]) -> str:
    origins = {run.header.origin for run in runs}
    return ORIGINS.get(runs[0].header.origin, "") if len(origins) == 1 else "some logs are SIMULATED or EMULATED"


def populations(runs: Sequence[Run]) -> Iterator[tuple[str, Population]]:
    """Each with its origin, as simulated devices never count among measured ones."""
    members: dict[tuple[str, str], dict[tuple[object, Pair | None], Device]] = defaultdict(dict)
    for run in runs:
        for pair, test, trial in run.trials():
            noun = "device" if pair or run.shape == (1, 1) else "chip"
            new = Device(run.header.chip or run.name, pair)
            members[run.header.origin, noun].setdefault((run.chip, pair), new).add(test, trial)
    for (origin, noun), devices in members.items():
        if len(devices) > 1:
            yield origin, Population(noun, list(devices.values()))
            continue
        ((chip, pair),) = devices
        repeats = [Device(run.name, pair, _trials_on(pair, run)) for run in runs if run.chip == chip]
        repeats = [each for each in repeats if each.trials]
        if len(repeats) >= _LEAST_RUNS:
            yield origin, Population("run", repeats)


def _trials_on(pair: Pair | None, run: Run) -> dict[Test, Trial]:
    return {test: trial for its_pair, test, trial in run.trials() if its_pair == pair}


def comparison_charts(runs: Sequence[Run]) -> Iterator[tuple[str, str, Sequence[AnyChart]]]:
    """Groups of charts, each with a title and a note. They call the runs by their number, from 1."""
    is_one_chip = len({run.chip for run in runs}) == 1
    has_several_origins = len({run.header.origin for run in runs}) > 1
    labelled = {}
    for number, run in enumerate(runs, 1):
        what = run.header.started[:10] if is_one_chip else run.header.chip or run.name
        origin = f", {run.header.origin}" if has_several_origins else ""
        labelled[f"{number}: {what}{origin}"] = run
    if trends := list(_trends(runs, has_several_origins)):
        note = "Logs that name the same chip are its history. Give each device its own --chip to tell them apart."
        yield "Results over time", note, trends
    arrays = [(label, run) for label, run in labelled.items() if run.ohms and run.shape != (1, 1)][-_MOST_DRAWN:]
    if arrays:
        maps = maps_on_one_scale({label: (run.shape, run.ohms) for label, run in arrays}, Quantity("resistance", "Ω"))
        note = max(network_note(run.header.bench) for _, run in arrays)
        yield "Resistance at the end of each run", f"On one colour scale, for the last {len(maps)} logs. {note}", maps
    with_loops = [(label, run) for label, run in labelled.items() if run.has_loops]
    if loops := list(_overlaid_loops(dict(evenly(with_loops, _MOST_LOOPS)))):
        note = f"Of {_MOST_LOOPS} logs, spread evenly over all." if len(with_loops) > _MOST_LOOPS else ""
        yield "The last I-V loop of each run", note, loops


def _trends(runs: Sequence[Run], has_several_origins: bool) -> Iterator[Chart]:
    """Each result that two runs of a chip have, against the start of its run."""
    histories: dict[Quantity, dict[object, list[Run]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        for quantity in run.values:
            histories[quantity][run.chip].append(run)
    shared = {
        quantity: [history for history in of_chips.values() if len(history) > 1]
        for quantity, of_chips in histories.items()
    }
    for quantity in [each for each in shared if shared[each]][:_MOST_DRAWN]:
        curves = []
        for history in shared[quantity]:
            dates = [datetime.fromisoformat(run.header.started).timestamp() for run in history]
            values = [run.values[quantity] for run in history]
            header = history[0].header
            name = f"{header.chip}, {header.origin}" if has_several_origins else header.chip
            curves.append(Curve(np.array(dates), np.array(values), name=name))
        y = axis_for(quantity.label.rpartition(": ")[2], quantity.unit, "auto", *(curve.y for curve in curves))
        yield _chart_of(quantity.label, Axis("start of the run (UTC)", "date"), y, curves, "chip")


def _overlaid_loops(runs: Mapping[str, Run]) -> Iterator[Chart]:
    loops = {label: _last_loops(run) for label, run in runs.items()}
    for title in dict.fromkeys(title for of_run in loops.values() for title in of_run):
        charts = {label: of_run[title] for label, of_run in loops.items() if title in of_run}
        curves = [chart.curves[-1]._replace(name=label, has_arrows=False) for label, chart in charts.items()]
        curves[-1] = curves[-1]._replace(has_arrows=True)
        *_, last = charts.values()
        yield _chart_of(title, last.x, last.y, curves, "run")


def _chart_of(title: str, x: Axis, y: Axis, curves: Sequence[Curve], noun: str) -> Chart:
    colours, has_legend = told_apart(len(curves))
    coloured = [
        curve._replace(colour=colour, label=curve.name if has_legend else "")
        for curve, colour in zip(curves, colours, strict=True)
    ]
    return Chart(
        title, x, y, coloured, note="" if has_legend else f"A colour for each of {counted(len(curves), noun)}."
    )


def _last_loops(run: Run) -> dict[str, Chart]:
    """Of each kind."""
    loops: dict[str, Chart] = {}
    with LogReader(run.path) as log:
        for stage in reversed(run.stages):
            charts = StageCharts(log, stage, glanced)
            for plot in stage.description.plots or ():
                if plot.style == "loop" and plot.title not in loops:
                    for chart in charts.of(plot):
                        assert isinstance(chart, Chart)
                        loops[plot.title] = chart
    return loops
