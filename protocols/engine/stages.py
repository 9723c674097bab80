"""Runs the stages of a campaign on any bench, and verifies what they learn."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from drivers.bench import BenchInfo, InputError, LimitError, Settings
from protocols.engine.guard import Guard
from protocols.engine.limits import (
    check_bias_seconds,
    check_burst,
    check_compliance,
    check_gate,
    check_pulse,
    check_pulser,
    check_read,
    check_sweep,
    check_wait,
    no_such_pair,
    pulses_in_burst,
    sweep_cost,
    write_compliance,
)
from protocols.engine.varying import Variant, Vary, run_variants
from protocols.engine.verification import Verdict, VerifySettings, verify
from protocols.toolkit.choices import Choices
from protocols.toolkit.gate_settings import GateSettings, given_gate_levels, with_gate_levels
from protocols.toolkit.protocol import RUN_ENDERS, Demand, Outcome, Protocol, Stop, why_cut_short
from protocols.toolkit.trying import Changes


@dataclass(frozen=True)
class Stage:
    protocol: Protocol
    settings: Settings
    seed: int
    verify: VerifySettings
    keep_going: bool = False  # on to the next stage even if this one gives up
    vary: Vary | None = None  # `settings` are then those of its last value, in which it leaves the chip

    @property
    def variants(self) -> Sequence[Variant]:
        """The settings with which its protocol runs, in turn."""
        return self.vary.variants if self.vary else [Variant({}, self.settings)]

    def demands(self, info: BenchInfo) -> Iterator[Demand]:
        for variant in self.variants:
            for key, volts in given_gate_levels(variant.settings).items():
                if info.gates or isinstance(variant.settings, GateSettings):  # or it is a user's own key
                    yield Demand(key, gate_volts=volts)
            as_it_sees = with_gate_levels(info, variant.settings)
            for demand in self.protocol.demands(variant.settings, as_it_sees):
                yield demand
                yield from _usual_gates_of(demand, as_it_sees)

    def worth_trying(self, info: BenchInfo) -> Changes:
        """What its protocol offers, but for the keys that are varied."""
        varied = self.vary.values if self.vary else {}
        offers = self.protocol.worth_trying(self.settings, with_gate_levels(info, self.settings))
        return {key: values for key, values in offers.items() if key not in varied}

    @property
    def map(self) -> Sequence[int] | None:
        return getattr(self.settings, "map", None)


def _usual_gates_of(demand: Demand, info: BenchInfo) -> Iterator[Demand]:
    """The gate levels that its operation will get, as it gives none itself."""
    gates = info.gates
    if gates is None or demand.gate_volts is not None:
        return
    if demand.segments is not None:
        written = [each.volts for each in demand.segments if each.gate_volts is None]
    elif demand.seconds is not None:
        written = list(demand.levels or [demand.volts or 0.0])
    else:
        written = []
        if demand.volts is not None:
            yield Demand("gate_read_volts", gate_volts=gates.read_volts)
    if any(volts > 0 for volts in written):
        yield Demand("gate_set_volts", gate_volts=gates.set_volts)
    if any(volts < 0 for volts in written):
        yield Demand("gate_reset_volts", gate_volts=gates.reset_volts)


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

    def cut_short(self, result: StageResult) -> None:
        """A stage has been interrupted with these results so far, and may yet be resumed."""

    def intervene(self, index: int, stage: Stage) -> None:
        """Carry out a stage that acts on the inside of a simulated chip."""
        raise InputError(f'"{stage.protocol.name}" works only on a simulated bench')


def check_stages(stages: Sequence[Stage], info: BenchInfo) -> None:
    """Refuse, before the first operation, whatever the settings already show to be past a limit."""
    pulses = 0
    bias_seconds = 0.0
    for index, stage in enumerate(stages):
        where = f"stage {index}: " if len(stages) > 1 else ""
        with _said_of(where):
            pulses, bias_seconds = check_demands(stage.demands(info), info, pulses, bias_seconds)


def check_demands(demands: Iterable[Demand], info: BenchInfo, pulses: int, bias_seconds: float) -> tuple[int, float]:
    """Takes the pulses and the time under bias that are spent before them, and gives those that are after."""
    spending = ""
    for demand in demands:
        where = f"{demand.key}: " if demand.key else ""
        with _said_of(where):
            _check_demand(demand, info)
        if demand.certain_pulses:
            spending = where
            pulses += demand.certain_pulses * _counts_as_pulses(demand, info)
            bias_seconds += demand.certain_pulses * _seconds_under_bias(demand)
    # Only now, so that the message has all that the stage needs.
    with _said_of(spending):
        _check_totals(info, pulses, bias_seconds)
    return pulses, bias_seconds


@contextmanager
def _said_of(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{where}{error}") from None


def _check_demand(demand: Demand, info: BenchInfo) -> None:
    if demand.pair is not None:
        input, output = demand.pair
        if input >= info.inputs or output >= info.outputs:
            raise no_such_pair(info, demand.pair)
    if demand.seconds is None:
        if demand.volts is not None:
            check_read(info, demand.volts)
    elif demand.levels is not None:
        check_sweep(info, demand.levels, demand.seconds, demand.stop_at_compliance)
    elif demand.volts is not None:
        check_pulse(info, demand.volts, demand.seconds)
        compliance_amps = write_compliance(info, demand.compliance_amps, [demand.volts])
        check_pulser(info, demand.volts, demand.seconds, compliance_amps)
    if demand.segments is not None:
        check_burst(info, demand.segments, 1)
    if demand.gate_volts is not None:
        check_gate(info, demand.gate_volts)
    if demand.compliance_amps is not None:
        check_compliance(info, demand.compliance_amps, demand.levels or ())
    check_wait(info, demand.wait_seconds)


def _counts_as_pulses(demand: Demand, info: BenchInfo) -> int:
    if demand.segments is not None:
        return sum(pulses_in_burst(info, demand.segments, 1))
    if demand.levels is None:
        return 1
    return sweep_cost(info, demand.levels)


def _seconds_under_bias(demand: Demand) -> float:
    if demand.segments is not None:
        return sum(each.seconds for each in demand.segments if each.volts)
    points = 1 if demand.levels is None else len(demand.levels)
    return points * (demand.seconds or 0.0)


def _check_totals(info: BenchInfo, pulses: int, bias_seconds: float) -> None:
    check_bias_seconds(info, bias_seconds)
    budget = info.limits.max_pulses
    if budget is not None and pulses > budget:
        raise LimitError(f"{pulses} pulses are past limits.max_pulses = {budget}. Ask for fewer")


def run_stages(bench: Guard, stages: Sequence[Stage], journal: Journal, first: int = 0) -> list[StageResult]:
    """`first` is the number of the first of them in its run."""
    results = []
    for index, stage in enumerate(stages, first):
        result, ender = _run_stage(bench, index, stage, journal)
        if ender is None or isinstance(ender, LimitError):
            journal.finish(result)
        else:
            journal.cut_short(result)
        if ender is not None:
            raise ender
        results.append(result)
        failed = bool(result.stopped) or result.learned is False
        if failed and not stage.keep_going:
            break
    return results


class _Spent(NamedTuple):
    steps: int
    reads: int
    pulses: int
    bias_seconds: float
    write_joules: float

    @classmethod
    def so_far(cls, bench: Guard) -> "_Spent":
        return cls(bench.steps, bench.reads, bench.pulses, bench.bias_seconds, bench.write_joules)


def _run_stage(bench: Guard, index: int, stage: Stage, journal: Journal) -> tuple[StageResult, BaseException | None]:
    """Its result, and what has ended the whole run, if anything has."""
    before = _Spent.so_far(bench)
    journal.enter(index)
    outcome = _outcome(bench, index, stage, journal)

    learned = outcome.learned
    verdict = None
    if stage.map is not None and outcome.cut_short_by is None:
        journal.enter(index, "verify")
        volts = getattr(stage.settings, "read_volts", None) or bench.info.read_volts
        try:
            with _gate_levels_of(stage.settings, bench):
                verdict = verify(bench, stage.map, volts, stage.verify)
        except RUN_ENDERS as ender:
            outcome = replace(outcome, stopped=why_cut_short(ender), cut_short_by=ender)
        if verdict is not None and learned is None:
            learned = verdict.verified

    result = StageResult(
        index,
        stage.protocol.name,
        steps=bench.steps - before.steps,
        reads=bench.reads - before.reads,
        pulses=bench.pulses - before.pulses,
        map=None if stage.map is None else list(stage.map),
        learned=learned,
        stopped=outcome.stopped,
        results=outcome.results,
        bias_seconds=bench.bias_seconds - before.bias_seconds,
        write_joules=bench.write_joules - before.write_joules,
        **_verdict_fields(verdict, bool(learned)),
    )
    return result, outcome.cut_short_by


def _outcome(bench: Guard, index: int, stage: Stage, journal: Journal) -> Outcome:
    function = stage.protocol.function
    if function is None:
        journal.intervene(index, stage)
        return Outcome()
    choices = Choices(f"{stage.seed}/{index}")

    def run(settings: Settings) -> Outcome:
        try:
            with _gate_levels_of(settings, bench):
                return function(bench, settings, choices)
        except Stop as stop:
            learned = None if stage.map is None else False
            return Outcome(learned, str(stop), harmed=True)  # for all that is known
        except RUN_ENDERS as ender:
            if stage.vary is None:
                raise
            return Outcome(stopped=why_cut_short(ender), cut_short_by=ender)  # which keeps the earlier values' results

    return run_variants(stage.variants, bench.info, run) if stage.vary else run(stage.settings)


@contextmanager
def _gate_levels_of(settings: Settings, bench: Guard) -> Iterator[None]:
    """The guard gives each operation the gate level that its `info` has."""
    chips_own = bench.info
    bench.info = with_gate_levels(chips_own, settings)
    try:
        yield
    finally:
        bench.info = chips_own


def _verdict_fields(verdict: Verdict | None, learned: bool) -> dict[str, Any]:
    return {**vars(verdict), "verified": verdict.verified and learned} if verdict else {}
