"""The commands that run many simulated chips: dry-run, sweep and reproduce."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from hil.benches.interrupts import Interrupts
from hil.cli.output import DONE, NO, Answer, assignments, overrides, progress_bar
from hil.cli.parser import FIGURES
from hil.display.plain_text import amount, duration, engineering, percent
from hil.log.results import ORIGINS
from hil.settings.plan import Documents
from hil.settings.toml_file import parse_value
from hil.studies.forecast.dry_run import USUAL_CHIPS, Forecast, forecast
from hil.studies.forecast.headline import headline_results
from hil.studies.sweeps.store import Store
from hil.studies.sweeps.sweep import Sweep
from hil.views.terminal import say, styled, table, verdict

_SIMULATED = styled(ORIGINS["simulated"], "yellow")

Style = Callable[[Any], str]
_COUNT: Style = "{:,.0f}".format
_AMPS: Style = partial(engineering, unit="A", digits=3)
_JOULES: Style = partial(engineering, unit="J", digits=3)

Columns = dict[str, tuple[str, Style]]  # a figure's key, and its heading and style
_COSTS: Columns = {
    "pulses": ("pulses", _COUNT),
    "reads": ("reads", _COUNT),
    "relay_moves": ("relay moves", _COUNT),
    "seconds": ("bench time", duration),
    "bias_seconds": ("time under bias", duration),
    "peak_amps": ("peak current", _AMPS),
    "write_joules": ("write energy", _JOULES),
}
_DEVICES: Columns = {
    "device_yield": ("true yield", percent),
    "destroyed": ("devices destroyed", _COUNT),
    "disturbed": ("devices disturbed", _COUNT),
}
_LEARNING: Columns = {
    "chips": ("chips", str),
    "learned": ("learned", str),
    "learned_but_wrong": ("but wrong", str),
    "verified": ("verified", str),
    "verified_but_wrong": ("but wrong", str),
    "interval": ("95 % interval", str),
}
_NOT_LEARNING: Columns = {
    "chips": ("chips", str),
    "succeeded": ("succeeded", str),
    "interval": ("95 % interval", str),
    "failed_stages": ("failed stages", str),
}
_MISHAPS: Columns = {
    "false_successes": ("false successes", str),
    "destroyed": ("destroyed", str),
    "disturbed": ("disturbed", str),
}
_MEDIANS: Columns = {
    "median_pulses": ("pulses", _COUNT),
    "median_reads": ("reads", _COUNT),
    "median_wear": ("wear", "{:.2f}".format),
    "median_bias_seconds": ("under bias", duration),
    "median_write_joules": ("energy", _JOULES),
    "median_bench_seconds": ("bench time", duration),
}


def dry_run(options: Namespace) -> Answer:
    documents = Documents.read(options.campaign, options.bench, overrides(options))
    stages = documents.plan().stages
    learning = any(stage.map for stage in stages)
    with progress_bar("simulated chips", options.chips or USUAL_CHIPS) as progress:
        result = forecast(documents, options.chips, progress)
    goal = "a verified result" if learning else "success"
    results: Columns = {
        name: (each.quantity.label, partial(amount, unit=each.quantity.unit))
        for name, each in headline_results(stages).items()
    }
    return Answer(result, list(_forecast(result, goal, results)), DONE if result.go else NO)


def _forecast(result: Forecast, goal: str, results: Columns) -> Iterator[Any]:
    if result.chance_interval:
        low, high = result.chance_interval
        yield f"Chance of {goal}: {result.chance:.0%} of {result.chips} chips (95 % interval {low:.0%} to {high:.0%})"
        spreads = {key: getattr(result, key) for key in _DEVICES} | dict(result.ranges) | dict(result.results)
        rows = [
            [heading, style(spread.low), style(spread.median), style(spread.high)]
            for key, (heading, style) in (results | _DEVICES | _COSTS).items()
            if (spread := spreads.get(key))
        ]
        yield table(("", "least", "median", "most"), rows)
    yield verdict("GO" if result.go else "NO-GO", result.go)
    yield from (f"  - {reason}" for reason in result.reasons)
    if not result.chips:
        yield "`hil run` would refuse this too, before its first write."
    if result.remedy:
        yield f"Remedy: {result.remedy}."
    if result.remedy_overrides:
        yield f"Put that in your files, or give: {_as_flags(result.remedy_overrides)}"
    yield _SIMULATED


def _as_flags(changes: Mapping[str, Any]) -> str:
    """A remedy's values are numbers, truth values and single words, so no shell needs them quoted."""
    typed = {key: value if isinstance(value, str) else json.dumps(value) for key, value in changes.items()}
    return " ".join(f"--set {key}={value}" for key, value in typed.items())


def sweep(options: Namespace) -> Answer:
    documents = Documents.read(options.campaign, options.bench, overrides(options))
    vary = {key: _values(typed) for key, typed in assignments(options.vary, "--vary").items()}

    def folder_for(fingerprint: str) -> Path:
        return Path(options.out or f"hil-sweeps/{fingerprint}")

    def is_unfinished(begun: Sweep) -> bool:
        with Store(folder_for(begun.fingerprint()), begun.fingerprint()) as store:
            return any(begun.left(store.trials))

    begun = Sweep.begun_earlier(documents, vary, options.chips, folder_for)
    planned = begun if begun and (options.out or is_unfinished(begun)) else Sweep.of(documents, vary, options.chips)
    folder = folder_for(planned.fingerprint())
    total = planned.chips * len(planned.plans)
    with Interrupts(), Store(folder, planned.fingerprint()) as store:
        left = sum(map(len, planned.left(store.trials)))
        if not left and not options.out:
            store.forget()  # asked for again, with no folder named, it is run again
        elif left < total:
            say(f"Continuing: {total - left:,} of {total:,} runs are already in {folder}")
        try:
            with progress_bar("simulated chips", total) as progress:
                trials = planned.run(store, options.jobs, options.scheduler, progress)
        except KeyboardInterrupt:
            say(f"{len(store.trials):,} runs are saved in {folder}. Give the same command again to continue.")
            raise
        planned.write(folder, trials)
    points = planned.summaries(trials)
    shown = [
        *_sweep_tables(points, list(vary)),
        f"Tables and plot: {folder}. For one chip with a full log, "
        "give `hil run` the same settings and --sweep-chip N.",
        _SIMULATED,
    ]
    return Answer(points, shown)


def _sweep_tables(points: list[dict[str, Any]], varied: list[str]) -> Iterator[Any]:
    """How the chips did, and what they cost. A mishap has a column only if there was one."""
    learning = any(point["learned"] is not None for point in points)
    judged = "verified" if learning else "succeeded"
    points = [{**point, "interval": _interval(point[f"{judged}_low"], point[f"{judged}_high"])} for point in points]

    def table_of(columns: Columns) -> Any:
        rows = []
        for point in points:
            cells = [None if point[key] is None else style(point[key]) for key, (_, style) in columns.items()]
            rows.append([*(point[key] for key in varied), *cells])
        return table([*varied, *(heading for heading, _ in columns.values())], rows, len(varied))

    mishaps = {key: column for key, column in _MISHAPS.items() if any(point[key] for point in points)}
    outcomes = (_LEARNING if learning else _NOT_LEARNING) | mishaps
    if any(point["device_yield"] is not None for point in points):
        outcomes["device_yield"] = _DEVICES["device_yield"]
    yield table_of(outcomes)
    yield f'The interval is of the share "{judged}". Counts are totals over all chips.'
    yield ""
    yield table_of(_MEDIANS)
    if learning:
        yield "These are medians of the chips that learned."
    else:
        yield "The campaign has nothing to learn. These are medians of all chips."
    if unexamined := sum(point["chips"] - point["examined"] for point in points):
        yield f"Successes, failed stages, harm and yield leave out {unexamined:,} runs that an earlier release saved."


def _interval(low: float | None, high: float | None) -> str | None:
    return None if low is None else f"{low:.1%} to {high:.1%}"


def _values(typed: str) -> list[Any]:
    listed = parse_value(f"[{typed}]")
    return listed if isinstance(listed, list) else [parse_value(each) for each in typed.split(",")]


def reproduce(options: Namespace) -> Answer:
    from hil.studies.paper import figures
    from hil.studies.paper.study import Study

    study = Study(Path(options.out), options.quick, options.jobs, options.scheduler, progress_bar)
    results = {}
    with Interrupts():
        for name in FIGURES if options.name == "all" else (options.name,):
            results[name] = figures.FIGURES[name](study)
            say(f"Wrote {results[name].figure}")
    rows = [
        (name, quantity, f"{value:.3g}")
        for name, result in results.items()
        for quantity, value in result.findings.items()
    ]
    shown: list[Any] = [table(("figure", "quantity", "value"), rows, left=2)]
    shown += [*(f"{name}: {result.answer}" for name, result in results.items() if result.answer), _SIMULATED]
    return Answer(results, shown)
