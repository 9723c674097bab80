"""`hil run` and `hil resume`."""

import contextlib
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from drivers.bench import HilError, InputError
from hil.benches.session import log_path
from hil.cli.logs import resume_command
from hil.cli.output import Answer, overrides, run_status
from hil.cli.watching import go_on
from hil.display.plain_text import costs
from hil.examples import EXAMPLES
from hil.log.described import DescribedStage
from hil.log.findings import findings
from hil.log.header import Labels, stage_record
from hil.log.headline import headline
from hil.log.reader import LogReader
from hil.log.results import ORIGINS, RESUMABLE, RunResult, network_note
from hil.log.writer import refuse_existing
from hil.runs.resuming import ResumeOptions, resume_log
from hil.runs.running import Ended, run_plan
from hil.settings.plan import Documents
from hil.views.standing import key_tables, remarks_besides, stages_table
from hil.views.terminal import headline_lines, say, styled, table
from hil.views.terminal_view import watching
from hil.views.web.page import Page
from protocols.toolkit.wording import counted

_MOST_STAGES_IN_FULL = 4
_MOST_STAGES_SHOWN = 40
_MOST_ROWS_SHOWN = 40
_LAST_LOOK_SECONDS = 2.5
# For `hil run` alone. Whoever changes a setting has chosen it for the chip of sim.toml, which is the paper's.
_LIKE_A_REAL_CHIP = {"chip.preset": "analog", "chip.bulk": 20, "chip.read_noise": 1e-3}


class _Campaign(NamedTuple):
    """As a log's header has them."""

    bench: Mapping[str, Any]
    records: Sequence[Mapping[str, Any]]


def run(options: Namespace) -> Answer:
    if options.campaign and not options.bench:
        raise InputError("name the bench file too, with --bench FILE. `hil init` writes examples")
    example_bench = EXAMPLES / ("lab.toml" if options.emulate else "sim.toml")
    campaign = options.campaign or EXAMPLES / "learn.toml"
    changes = overrides(options)
    if not (options.bench or options.emulate or changes or options.sweep_chip is not None):
        changes = _LIKE_A_REAL_CHIP
    plan = Documents.read(campaign, options.bench or example_bench, changes).plan()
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
    as_logged = _Campaign(plan.bench.resolved(), [stage_record(stage) for stage in plan.stages])
    return _watched(log, options, lambda: run_plan(plan, log, labels, options.emulate, devices), as_logged)


def resume(options: Namespace) -> Answer:
    if answer := go_on(options):
        return answer
    log = Path(options.log)
    with LogReader(log) as reader:
        campaign = _Campaign(reader.header.bench, reader.header.stages or [])
    chosen = ResumeOptions(options.bench, overrides(options), options.protocol, options.accept_change)
    return _watched(log, options, lambda: resume_log(log, chosen), campaign)


def _watched(log: Path, options: Namespace, work: Callable[[], Ended], campaign: _Campaign) -> Answer:
    if options.port and not options.web:
        raise InputError("--port is that of the page: give --web too")
    with contextlib.ExitStack() as stack:
        if options.web:
            print(stack.enter_context(Page(log, options.port)).address, flush=True)
        with watching(log):
            ended = work()
        answer = _answer(ended, campaign)
        return answer._replace(afterwards=partial(_linger, stack.pop_all())) if options.web else answer


def _linger(page: contextlib.ExitStack) -> None:
    """The page stays for a person at the terminal. For a script it stays just long enough to show the ending."""
    with page, contextlib.suppress(KeyboardInterrupt):
        if sys.stdin and sys.stdin.isatty():
            say("The run has ended. Press Enter to close its page.")
            sys.stdin.readline()
        else:
            time.sleep(_LAST_LOOK_SECONDS)


def _answer(ended: Ended, campaign: _Campaign) -> Answer:
    result, error = ended
    if error and not isinstance(error, HilError | KeyboardInterrupt):
        raise error
    if error and not isinstance(error, KeyboardInterrupt):
        say(f"hil: {result.message}")
    if result.status in RESUMABLE:
        safe = "The bench is safe. " if result.status == "interrupted" else ""
        say(f"{safe}To continue: {resume_command(result.log)}")
    status = run_status(result.status, result.succeeded)
    return Answer(result, list(_summary(result, campaign, told=error is not None)), status)


def _summary(result: RunResult, campaign: _Campaign, told: bool) -> Iterator[Any]:
    """`told` is whether the run's message has been printed already."""
    stages = _stages(result, campaign)
    yield from _results(stages, result.message, campaign.bench)
    said = headline(result.status, vars(result), stages)
    yield from headline_lines(said._replace(why="") if told else said)
    unknown = f" ({result.unknown_pulses} of which may not have fired)" if result.unknown_pulses else ""
    yield f"  {counted(result.reads, 'read')}, {counted(result.pulses, 'pulse')}{unknown}"
    yield f"  {costs(result.bias_seconds, result.write_joules, result.bench_seconds)}"
    yield styled(f"  {ORIGINS[result.origin]}", "" if result.origin == "measured" else "yellow")
    yield f"  log: {result.log}"


def _stages(result: RunResult, campaign: _Campaign) -> list[DescribedStage]:
    """From the result and not from the log, which may be what has failed."""
    shape = campaign.bench["chip"]["inputs"], campaign.bench["chip"]["outputs"]
    stages = []
    for each in result.stages:
        was_cut_short = result.status in RESUMABLE and each is result.stages[-1] and bool(each.stopped)
        record = campaign.records[each.stage]
        stages.append(DescribedStage(each.stage, record, shape, vars(each), has_ended=not was_cut_short))
    return stages


def _results(stages: Sequence[DescribedStage], message: str, bench: Mapping[str, Any]) -> Iterator[Any]:
    """Every result of a few stages. Of many, a line for each, and whatever they have to remark."""
    shown = stages[-_MOST_STAGES_SHOWN:]
    in_full = len(stages) <= _MOST_STAGES_IN_FULL
    if not in_full:
        headings, rows = stages_table(shown)
        yield table(headings, rows, left=len(headings) - 2)
    for stage in shown:
        found = findings(stage).values() if in_full else ()
        sentences = remarks_besides(message, stage)
        if found or sentences:
            yield styled(f"Stage {stage.index}: {stage.name}" if len(stages) > 1 else stage.name, "bold")
        if found and not stage.vary:
            yield table(("", "", ""), [(f"  {each.label}", each.text, each.detail) for each in found], left=3)
        if found:
            yield from _key_tables(stage)
        for sentence in sentences:
            yield f"  {sentence}"
    has_resistances = any(finding.unit == "Ω" for stage in shown for finding in findings(stage).values())
    if has_resistances and (note := network_note(bench)):
        yield note


def _key_tables(stage: DescribedStage) -> Iterator[Any]:
    for headings, rows in key_tables(stage):
        yield table(["", *headings], [("", *row) for row in rows[:_MOST_ROWS_SHOWN]], left=0)
        if len(rows) > _MOST_ROWS_SHOWN:
            yield "  The report has more rows."
