"""Runs the stages of a campaign on any bench, and verifies what they learn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from drivers.bench import BenchInfo, InputError, LimitError, Settings
from protocols.engine.guard import Guard
from protocols.engine.limits import (
    check_bias_seconds,
    check_compliance,
    check_pulse,
    check_read,
    check_sweep,
    check_wait,
    no_such_pair,
)
from protocols.engine.verification import Verdict, VerifySettings, verify
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Outcome, Protocol, Stop


@dataclass(frozen=True)
class Stage:
    protocol: Protocol
    settings: Settings
    seed: int
    verify: VerifySettings
    keep_going: bool = False  # on to the next stage even if this one gives up

    @property
    def map(self) -> Sequence[int] | None:
        return getattr(self.settings, "map", None)


@dataclass(frozen=True)
class StageResult:
    """`learned` is the protocol's own word. `verified` also needs fresh reads to bear it out."""

    stage: int
    protocol: str
    steps: int
    reads: int
    pulses: int
    map: Sequence[int] | None = None
    learned: bool | None = None
    verified: bool | None = None
    confidence: float | None = None
    margin: float | None = None
    margin_error: float | None = None
    noise: float | None = None
    stopped: str = ""
    doubt: str = ""
    results: Mapping[str, Any] = field(default_factory=dict)
    # None in a log of format 1.
    bias_seconds: float | None = None
    write_joules: float | None = None


class Journal:
    """Is told where a campaign has got to. This one keeps nothing."""

    def enter(self, stage: int, phase: str | None = None) -> None:
        """The next operations belong to this stage: to its protocol, or to a phase such as "verify"."""

    def finish(self, result: StageResult) -> None:
        """A stage has ended."""

    def intervene(self, index: int, stage: Stage) -> None:
        """Carry out a stage that acts on the inside of a simulated chip."""
        raise InputError(f'"{stage.protocol.name}" works only on a simulated bench')


def check_stages(stages: Sequence[Stage], info: BenchInfo) -> None:
    """Refuse, before the first operation, whatever the settings already show to be past a limit."""
    pulses, seconds, budget = 0, 0.0, info.limits.max_pulses
    for index, stage in enumerate(stages):
        for demand in stage.protocol.demands(stage.settings, info):
            try:
                if demand.pair and not (demand.pair[0] < info.inputs and demand.pair[1] < info.outputs):
                    raise no_such_pair(info, demand.pair)
                if demand.levels is not None and demand.seconds is not None:
                    check_sweep(info, demand.levels, demand.seconds)
                elif demand.volts is not None and demand.seconds is None:
                    check_read(info, demand.volts)
                elif demand.volts is not None and demand.seconds is not None:
                    check_pulse(info, demand.volts, demand.seconds)
                if demand.compliance_amps is not None:
                    check_compliance(info, demand.compliance_amps)
                check_wait(info, demand.wait_seconds)
                pulses += demand.certain_pulses
                seconds += demand.certain_pulses * (demand.seconds or 0.0)
                check_bias_seconds(info, seconds)
                if budget is not None and pulses > budget:
                    raise LimitError(f"{pulses} pulses are past limits.max_pulses = {budget}. Ask for fewer")
            except InputError as error:
                where = f"stage {index}: " if len(stages) > 1 else ""
                raise type(error)(f"{where}{demand.key}: {error}") from None


def run_stages(bench: Guard, stages: Sequence[Stage], journal: Journal) -> list[StageResult]:
    results = []
    for index, stage in enumerate(stages):
        result = _run_stage(bench, index, stage, journal)
        journal.finish(result)
        results.append(result)
        if (result.stopped or result.learned is False) and not stage.keep_going:
            break
    return results


def _run_stage(bench: Guard, index: int, stage: Stage, journal: Journal) -> StageResult:
    steps, reads, pulses, seconds, joules = (
        bench.steps,
        bench.reads,
        bench.pulses,
        bench.bias_seconds,
        bench.write_joules,
    )
    journal.enter(index)
    outcome = Outcome()
    if stage.protocol.function is None:
        journal.intervene(index, stage)
    else:
        try:
            outcome = stage.protocol.function(bench, stage.settings, Choices(f"{stage.seed}/{index}"))
        except Stop as stop:
            outcome = Outcome(None if stage.map is None else False, str(stop))
    learned, verdict = outcome.learned, None
    if stage.map is not None:
        journal.enter(index, "verify")
        volts = getattr(stage.settings, "read_volts", None) or bench.info.read_volts
        verdict = verify(bench, stage.map, volts, stage.verify)
        learned = verdict.verified if learned is None else learned
    return StageResult(
        index,
        stage.protocol.name,
        bench.steps - steps,
        bench.reads - reads,
        bench.pulses - pulses,
        None if stage.map is None else list(stage.map),
        learned,
        stopped=outcome.stopped,
        results=outcome.results,
        bias_seconds=bench.bias_seconds - seconds,
        write_joules=bench.write_joules - joules,
        **_verdict_fields(verdict, bool(learned)),
    )


def _verdict_fields(verdict: Verdict | None, learned: bool) -> dict[str, Any]:
    return {**vars(verdict), "verified": verdict.verified and learned} if verdict else {}
