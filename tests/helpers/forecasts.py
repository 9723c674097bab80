"""Holding a dry run against real simulated runs, which are judged here without any of the dry run's code."""

import math
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest import mock

import numpy as np

import hil
from drivers.bench import BurstRequest
from hil.benches.simulation import build_chip
from hil.settings.plan import Documents
from protocols.engine.limits import pulses_in_burst
from sim_backend.chips.bench import SimBench

OTHER_SEEDS = 1000  # far from those of the dry run
# A move of this part of what is allowed is surely no disturbance, and one of that part surely is.
SURELY_NOT, SURELY = 0.7, 1.4


def array(preset, side, **chip):
    chip = {"preset": preset, "inputs": side, "bulk": 0, "outputs": side, **chip}
    return {"kind": "sim", "chip": chip, "bias": {"read": "ground", "write": "half"}}


class RealRun(NamedTuple):
    says_succeeded: bool
    destroyed: int
    disturbed: tuple[int, int]  # at least, and at most
    device_yield: tuple[float, float] | None  # the same

    @property
    def harmed(self):
        return bool(self.destroyed or self.disturbed[0])


def check_forecast(campaign, bench, chips=2, other_chips=3, overrides=None):
    """Asserts that the dry run's verdict, counts and advice are true, and gives the forecast.

    The chip must not drift, and no stage may allow failed devices.
    """
    overrides = overrides or {}
    forecast = hil.dry_run(campaign, bench, chips=chips, overrides=overrides)
    if not forecast.chips:
        _check_refusal(forecast, campaign, bench, overrides)
    else:
        runs = [real_run(campaign, bench, overrides, chip) for chip in range(chips)]
        _check_counts(forecast, runs)
        _check_verdict(forecast, runs)
    if forecast.remedy_overrides:
        _check_remedy(forecast, campaign, bench, overrides, range(OTHER_SEEDS, OTHER_SEEDS + other_chips))
    return forecast


def _check_refusal(forecast, campaign, bench, overrides):
    assert not forecast.go
    with _watched_writes() as writes, TemporaryDirectory() as folder:
        try:
            hil.run(campaign, bench, overrides={**overrides, "kind": "sim"}, log=Path(folder, "run.sqlite"))
        except hil.LimitError:
            assert not writes
        else:
            raise AssertionError(f"the run is not refused, but the dry run says: {forecast.reasons}")


def _check_counts(forecast, runs):
    destroyed = [run.destroyed for run in runs]
    if forecast.destroyed is None:
        assert not any(destroyed)
    else:
        assert (forecast.destroyed.low, forecast.destroyed.high) == (min(destroyed), max(destroyed))
    if forecast.disturbed is None:
        assert not any(run.disturbed[1] for run in runs)
    else:
        _check_spread(forecast.disturbed, [run.disturbed for run in runs])
    if all(run.device_yield for run in runs):
        _check_spread(forecast.device_yield, [run.device_yield for run in runs])


def _check_spread(spread, bounds):
    least, most = zip(*bounds, strict=True)
    assert min(least) - 1e-9 <= spread.low <= min(most) + 1e-9, (spread, bounds)
    assert max(least) - 1e-9 <= spread.high <= max(most) + 1e-9, (spread, bounds)


def _check_verdict(forecast, runs):
    said = " ".join(forecast.reasons)
    assert forecast.go == (not forecast.reasons)
    assert ("devices are destroyed" in said) == any(run.destroyed for run in runs)
    if any(run.disturbed[0] for run in runs):
        assert "devices are disturbed" in said

    good = [run for run in runs if run.says_succeeded and not run.harmed]
    surely_good = [run for run in good if not run.disturbed[1] and (run.device_yield or (1, 1))[0] == 1]
    assert len(surely_good) <= round(forecast.chance * len(runs)) <= len(good), runs
    if len(good) < 0.9 * len(runs):
        assert not forecast.go
    if len(surely_good) == len(runs) and not forecast.go:
        assert any(danger in said for danger in ("lowest threshold", "bench's current compliance", "wiring's series"))
    assert forecast.go or bool(forecast.remedy) != ("no remedy was found" in said)


def _check_remedy(forecast, campaign, bench, overrides, chips):
    followed = [real_run(campaign, bench, {**overrides, **forecast.remedy_overrides}, chip) for chip in chips]
    assert not any(run.harmed for run in followed), (forecast.remedy, followed)
    assert sum(run.says_succeeded for run in followed) > len(followed) / 2, (forecast.remedy, followed)


def real_run(campaign, bench, overrides, chip):
    """`hil.run`, with a look at every device after every write."""
    seed = Documents.read(campaign, bench, overrides).plan().bench.chip.seed + chip
    overrides = {**overrides, "kind": "sim", "chip.seed": seed}
    plan = Documents.read(campaign, bench, overrides).plan()
    fresh = build_chip(plan.bench)
    with _watched_writes() as writes, TemporaryDirectory() as folder:
        result = hil.run(campaign, bench, overrides=overrides, log=Path(folder, "run.sqlite"))
    states = [_State.of(fresh, None), *writes]
    destroyed = int((states[-1].shorted & ~states[0].shorted).sum())
    if plan.bench.chip.bulk:
        return RealRun(result.succeeded, destroyed, (0, 0), None)
    stages = _with_their_states(plan.stages, result.stages, states)
    inputs, outputs = plan.bench.chip.inputs, plan.bench.chip.outputs
    if plan.bench.bias.read == "float" and min(inputs, outputs) > 1 and _yield(stages):
        # A target is then that of a pair with its sneak paths, which single devices do not tell.
        return RealRun(result.succeeded, destroyed, (0, inputs * outputs), (0.0, 1.0))
    return RealRun(result.succeeded, destroyed, _disturbed(stages), _yield(stages))


class _State(NamedTuple):
    written: int | None  # the device
    ohms: np.ndarray
    shorted: np.ndarray
    outputs: int

    @classmethod
    def of(cls, chip, pair):
        outputs = chip.settings.outputs
        written = None if pair is None else pair[0] * outputs + pair[1]
        return cls(written, chip.resistances_at(chip.settings.read_volts).copy(), chip.defects().shorted, outputs)


@contextmanager
def _watched_writes():
    states = []

    def watched(write):
        def method(bench, request):
            result = write(bench, request)
            is_burst = isinstance(request, BurstRequest)
            pulses = sum(pulses_in_burst(bench.info, request.segments, request.repeats)) if is_burst else 1
            states.extend([_State.of(bench.chip, request.pair)] * pulses)
            return result

        return method

    writes = {name: watched(getattr(SimBench, name)) for name in ("_pulse", "_sweep", "_burst")}
    with mock.patch.multiple(SimBench, **writes):
        yield states


def _with_their_states(stages, results, states):
    """Each stage that began, with the state that it found and that after each of its writes."""
    counts = [result.pulses for result in results]
    if sum(counts) < len(states) - 1:  # a limit has left the last one without a result
        counts.append(len(states) - 1 - sum(counts))
    starts = np.cumsum([0, *counts])
    return [(stage, states[start : end + 1]) for stage, start, end in zip(stages, starts, starts[1:], strict=False)]


def _targets(stage, state):
    """The range of ohms for each device, for the stages whose keys give one."""
    settings, name = stage.settings, stage.protocol.name
    if name == "program-array":
        wanted = {device: ohms for device, ohms in enumerate(sum(settings.targets, ())) if ohms}
    elif name in ("form", "program"):
        pairs = () if settings.pairs == "all" else settings.pairs or [settings.pair]
        devices = [input * state.outputs + output for input, output in pairs] or range(len(state.ohms))
        if name == "form":
            return dict.fromkeys(devices, (0, settings.formed_ohms))
        wanted = dict.fromkeys(devices, settings.target_ohms)
    else:
        return {}
    return {device: _span(settings, ohms) for device, ohms in wanted.items()}


def _span(settings, ohms):
    windows = [(least, most) for least, most in settings.windows if least <= ohms <= most]
    return windows[0] if windows else (ohms * (1 - settings.tolerance), ohms * (1 + settings.tolerance))


def _on_target(state, device, span, slack):
    """`slack` allows for the leads, which a read includes."""
    least, most = span
    return not state.shorted[device] and least * (1 - slack) <= state.ohms[device] <= most * (1 + slack)


def _yield(stages, slack=0.003):
    bounds = []
    for stage, states in stages:
        if targets := _targets(stage, states[0]):
            shares = [
                np.mean([_on_target(states[-1], *each, by) for each in targets.items()]) for by in (-slack, slack)
            ]
            bounds.append(shares)
        elif stage.protocol.name in ("iv-loop", "endurance"):
            bounds.append([0.0, 1.0])
    return tuple(np.min(bounds, axis=0)) if bounds else None


def _disturbed(stages, slack=0.003):
    surely, perhaps = set(), set()
    travel = 0.0  # since each device's own last write, in either direction, as a part of what is allowed
    for stage, states in stages:
        if stage.map is not None:
            continue
        left, end = states[0].ohms.copy(), states[-1]
        for state in states[1:]:
            left[state.written] = state.ohms[state.written]
        moves = np.abs(end.ohms / left - 1) / getattr(stage.settings, "max_disturbance", 0.1)
        travel = travel + moves
        targets = {device: span for device, span in _targets(stage, end).items() if span[0] > 0}
        for device in np.flatnonzero(~end.shorted):
            span = targets.get(device, (math.inf, 0))
            if moves[device] > SURELY + (travel[device] - moves[device]) and not _on_target(end, device, span, slack):
                surely.add(device)
            if travel[device] > SURELY_NOT and not _on_target(end, device, span, -slack):
                perhaps.add(device)
    return len(surely), len(perhaps)
