"""`hil run` and `hil resume`."""

import contextlib
import statistics
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from drivers.bench import HilError, InputError
from hil.benches.session import log_path
from hil.cli.logs import resume_command
from hil.cli.output import BAD_INPUT, BENCH_FAULT, DONE, INTERRUPTED, NO, Answer, overrides
from hil.cli.watching import go_on
from hil.display.plain_text import costs, percent
from hil.examples import EXAMPLES
from hil.log.gist import gist
from hil.log.header import Labels
from hil.log.reader import LogReader
from hil.log.results import ORIGINS, RESUMABLE, RunResult, headline, is_map, network_note
from hil.log.writer import refuse_existing
from hil.runs.resuming import ResumeOptions, resume_log
from hil.runs.running import Ended, run_plan
from hil.settings.plan import Documents
from hil.views.terminal import say, styled, table, verdict
from hil.views.terminal_view import watching
from hil.views.web.page import Page
from protocols.engine.stages import StageResult
from protocols.registry import CHARACTERISATIONS

_MOST_VALUES_SHOWN = 16
_MOST_STAGES_SHOWN = 40
_LAST_LOOK_SECONDS = 2.5
_STATUSES = {"interrupted": INTERRUPTED, "fault": BENCH_FAULT, "error": BAD_INPUT}


def run(options: Namespace) -> Answer:
    if options.campaign and not options.bench:
        raise InputError("name the bench file too, with --bench FILE. `hil init` writes examples")
    example_bench = EXAMPLES / ("lab.toml" if options.emulate else "sim.toml")
    campaign = options.campaign or EXAMPLES / "learn.toml"
    plan = Documents.read(campaign, options.bench or example_bench, overrides(options)).plan()
    if options.sweep_chip is not None:
        if options.sweep_chip < 0 or options.emulate:
            raise InputError("--sweep-chip counts from 0, and does not go with --emulate")
        plan = plan.simulated(options.sweep_chip)
    real = plan.bench.kind != "sim" and not options.emulate
    if real and not options.campaign:
        raise InputError("name the campaign file: the built-in example is never run on instruments")
    if real and options.save_devices:
        raise InputError("--save-devices needs a simulated chip: a real one does not show its devices")
    log = log_path(options.log)
    refuse_existing(log)
    labels = Labels(options.chip, options.operator, options.notes)
    devices = options.save_devices and Path(options.save_devices)
    return _watched(log, options, lambda: run_plan(plan, log, labels, options.emulate, devices), plan.bench.resolved())


def resume(options: Namespace) -> Answer:
    if answer := go_on(options):
        return answer
    log = Path(options.log)
    with LogReader(log) as reader:
        bench = reader.header.bench
    chosen = ResumeOptions(options.bench, overrides(options), options.protocol, options.accept_change)
    return _watched(log, options, lambda: resume_log(log, chosen), bench)


def _watched(log: Path, options: Namespace, work: Callable[[], Ended], bench: Mapping[str, Any]) -> Answer:
    if options.port and not options.web:
        raise InputError("--port is that of the page: give --web too")
    with contextlib.ExitStack() as stack:
        if options.web:
            print(stack.enter_context(Page(log, options.port)).address, flush=True)
        with watching(log):
            ended = work()
        answer = _answer(ended, bench)
        return answer._replace(afterwards=partial(_linger, stack.pop_all())) if options.web else answer


def _linger(page: contextlib.ExitStack) -> None:
    """The page stays for a person at the terminal. For a script it stays just long enough to show the ending."""
    with page, contextlib.suppress(KeyboardInterrupt):
        if sys.stdin and sys.stdin.isatty():
            say("The run has ended. Press Enter to close its page.")
            sys.stdin.readline()
        else:
            time.sleep(_LAST_LOOK_SECONDS)


def _answer(ended: Ended, bench: Mapping[str, Any]) -> Answer:
    result, error = ended
    if error and not isinstance(error, HilError | KeyboardInterrupt):
        raise error
    if error and not isinstance(error, KeyboardInterrupt):
        say(f"hil: {result.message}")
    if result.status in RESUMABLE:
        safe = "The bench is safe. " if result.status == "interrupted" else ""
        say(f"{safe}To continue: {resume_command(result.log)}")
    status = _STATUSES.get(result.status, DONE if result.succeeded else NO)
    return Answer(result, list(_summary(result, bench, told=error is not None)), status)


def _summary(result: RunResult, bench: Mapping[str, Any], told: bool) -> Iterator[Any]:
    stages = result.stages
    if len(stages) > 1:
        yield _stages_table(stages[-_MOST_STAGES_SHOWN:])
    for each in stages[-_MOST_STAGES_SHOWN:]:
        if each.results:
            yield f"{each.protocol}: {_findings(each.results)}"
    if any(each.protocol in (known.name for known in CHARACTERISATIONS) for each in stages) and network_note(bench):
        yield network_note(bench)
    yield verdict(headline(result.status, result.learned, result.verified, result.message), result.succeeded)
    if result.message and not told:
        yield f"  why: {result.message}"
    if judged := [each for each in stages if each.margin is not None]:
        confidence = (
            f", verified at {100 * (judged[-1].confidence or 0):.10g} % confidence" if judged[-1].verified else ""
        )
        yield f"  map {judged[-1].map}: margin {percent(result.margin, result.margin_error)}{confidence}"
    elif found := gist([vars(each) for each in stages]):
        yield f"  {found}"
    unknown = f" ({result.unknown_pulses} of unknown fate)" if result.unknown_pulses else ""
    yield f"  {result.steps:,} steps, {result.reads:,} reads, {result.pulses:,} pulses{unknown}"
    yield f"  {costs(result.bias_seconds, result.write_joules, result.bench_seconds)}"
    yield styled(f"  {ORIGINS[result.origin]}", "" if result.origin == "measured" else "yellow")
    yield f"  log: {result.log}"


def _stages_table(stages: Sequence[StageResult]) -> Any:
    columns: dict[str, list[Any]] = {key: [getattr(each, key) for each in stages] for key in ("stage", "protocol")}
    if any(each.map for each in stages):
        columns["map"] = [each.map for each in stages]
        columns["verified"] = [{True: "yes", False: "NO", None: None}[each.verified] for each in stages]
        columns["margin"] = [percent(each.margin) for each in stages]
    columns |= {key: [getattr(each, key) for each in stages] for key in ("reads", "pulses")}
    return table(list(columns), zip(*columns.values(), strict=True), left=min(len(columns) - 2, 4))


def _findings(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_findings(item)}" for key, item in value.items() if key != "each_cycle")
    if is_map(value) and sum(map(len, value)) > _MOST_VALUES_SHOWN:
        known = [float(each) for row in value for each in row if each is not None]
        return f"{min(known):.5g} to {max(known):.5g} (median {statistics.median(known):.5g})" if known else "-"
    if isinstance(value, list):
        return f"[{', '.join(map(_findings, value[:8]))}{', ...' if len(value) > 8 else ''}]"
    return f"{value:.5g}" if isinstance(value, float) else "-" if value is None else str(value)
