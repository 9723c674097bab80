"""Running a case as a user would, while keeping what the simulated chip truly went through."""

import contextlib
import io
import json
import tempfile
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import tomlkit

import hil
from drivers.bench import Burst
from hil.benches import logbook, session, simulation
from hil.cli import main
from sim_backend.chips.bench import SimBench

_DESTROYED = 2


class State(NamedTuple):
    ohms: np.ndarray  # [input, output]: between the terminals at the stage's read voltage, with an ideal rack
    shorted: frozenset  # of a plain crossbar's devices, those that the model counts as destroyed


class Write(NamedTuple):
    pair: tuple
    levels: list
    seconds: float
    compliance_amps: float | None
    stop_at_compliance: bool
    clean_amps: list | None  # a sweep's currents without noise, on its way out
    after: State
    gate_volts: float | None

    @property
    def peak_volts(self):
        return max(self.levels, key=abs)


@dataclass
class StageTruth:
    before: State
    writes: list = field(default_factory=list)
    read_volts: set = field(default_factory=set)

    @property
    def after(self):
        return self.writes[-1].after if self.writes else self.before

    def writes_to(self, pair):
        return [each for each in self.writes if each.pair == pair]

    def before_writing(self, pair):
        """The chip just before the pair's first write."""
        states = [self.before, *(each.after for each in self.writes)]
        first = next((k for k, each in enumerate(self.writes) if each.pair == pair), None)
        return None if first is None else states[first]


@dataclass
class Run:
    refusal: str = ""
    result: dict | None = None
    succeeded: bool = False
    exit_status: int | None = None
    printed: str = ""
    stages: list = field(default_factory=list)


class _Spy:
    """It sits inside the simulated bench, beneath the limits and the log."""

    def __init__(self, case, run):
        self._case = case
        self._run = run
        self._bench = self._twin = None

    def bench_for(self, file):
        self._bench = bench = simulation.simulated_bench(file)
        # The twin gets the same writes, and so shows each sweep without noise.
        self._twin = simulation.quiet_bench(file)
        scan, pulse, sweep, burst = bench._scan, bench._pulse, bench._sweep, bench._burst
        bench._scan = lambda request: self._scanned(request, scan)
        bench._pulse = lambda request: self._pulsed(request, pulse)
        bench._sweep = lambda request: self._swept(request, sweep)
        bench._burst = lambda request: self._played(request, burst)
        return bench

    def entering(self, enter):
        def spied(book, stage, phase=None):
            if stage == len(self._run.stages):
                self._run.stages.append(StageTruth(self._state(stage)))
            enter(book, stage, phase)

        return spied

    def _scanned(self, request, scan):
        self._run.stages[-1].read_volts.add(request.volts)
        return scan(request)

    def _pulsed(self, request, pulse):
        done = pulse(request)
        request.on(self._twin)
        self._note(request, [request.volts], False, None)
        return done

    def _swept(self, request, sweep):
        done = sweep(request)
        clean = request.on(self._twin)
        outward = clean.amps[: len(request.volts) // 2 + 1]
        self._note(request, list(request.volts), request.stop_at_compliance, outward)
        return done

    def _played(self, request, burst):
        """One segment at a time, so that each is a write with a true state after it."""
        for _ in range(request.repeats):
            points = []
            for segment, level in zip(request.segments, request.points, strict=True):
                alone = request._replace(segments=[segment], repeats=1)
                points += burst(alone).points
                alone.on(self._twin)
                if segment.volts:
                    self._note(level, [level.volts], False, None)
        return Burst(points, request.repeats)

    def _note(self, request, levels, stop, clean_amps):
        after = self._state(len(self._run.stages) - 1)
        write = Write(
            request.pair, levels, request.seconds, request.compliance_amps, stop, clean_amps, after, request.gate_volts
        )
        self._run.stages[-1].writes.append(write)

    def _state(self, stage):
        chip = self._bench.chip
        ideal = SimBench(chip)
        ideal._last_read_volts = self._case.stages[stage].get("read_volts", chip.settings.read_volts)
        with np.errstate(divide="ignore"):
            ohms = 1 / np.array(ideal.true_siemens())
        if chip.settings.bulk:
            return State(ohms, frozenset())
        values = chip.devices().values
        shorted = values["x"] == _DESTROYED if "x" in values else chip.resistances < 200
        return State(ohms, frozenset(map(tuple, np.argwhere(shorted.reshape(ohms.shape)).tolist())))


def run_case(case):
    run = Run()
    spy = _Spy(case, run)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(session, "simulated_bench", spy.bench_for),
        mock.patch.object(logbook.Logbook, "enter", spy.entering(logbook.Logbook.enter)),
    ):
        (_by_command if case.by_command else _in_python)(case, run, Path(folder))
    return run


def with_stage_changed(case, index, **keys):
    """The case after the user has followed some advice."""
    stages = [stage | keys if k == index else stage for k, stage in enumerate(case.stages)]
    return replace(case, stages=stages, campaign={"stage": stages}, overrides={}, by_command=False)


def _in_python(case, run, folder):
    try:
        result = hil.run(case.campaign, case.bench, overrides=case.overrides, log=folder / "run.sqlite")
    except hil.InputError as error:
        run.refusal = str(error)
    else:
        run.result = json.loads(json.dumps(asdict(result)))
        run.succeeded = result.succeeded


def _by_command(case, run, folder):
    log = folder / "run.sqlite"
    (folder / "campaign.toml").write_text(tomlkit.dumps(case.campaign), "utf-8")
    (folder / "bench.toml").write_text(tomlkit.dumps(case.bench), "utf-8")
    words = ["run", folder / "campaign.toml", "--bench", folder / "bench.toml", "--log", log]
    for key, value in case.overrides.items():
        words += ["--set", f"{key}={value}"]
    printed, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
        run.exit_status = main(list(map(str, words)))
    run.printed = printed.getvalue()
    if not log.exists():
        run.refusal = errors.getvalue()
        return
    result = hil.resume(log)  # which only gives a finished run's result
    run.result = json.loads(json.dumps(asdict(result)))
    run.succeeded = result.succeeded
