"""The share of chips that learn a random map, against step and against bulk size."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.benches.simulation import simulated_bench
from hil.display.plots import COLOURS, panels
from hil.settings.plan import Plan
from hil.studies.paper.study import STAMP, Reproduced, Study, paper_plan
from hil.studies.trial import Witness, run_trial
from protocols.toolkit.proportions import wilson_interval
from sim_backend.models import Floats

_STEPS = np.arange(1, 1001)
# By the number of terminals: every bulk size, and those whose whole curve the paper draws.
_SIZES = {3: (10, 20, 50, 100, 200, 400), 4: (20, 40, 70, 100, 200, 400, 600)}
_DRAWN = {3: (20, 100, 400), 4: (70, 200, 600)}
_BIN_OHMS = 5


def learning_step(plan: Plan) -> float:
    trial = run_trial(plan)
    return trial.steps if trial.learned else math.inf


def _curve(steps: Sequence[float]) -> Floats:
    return np.searchsorted(np.sort(steps), _STEPS, side="right") / len(steps)


def _label_success(axes: Any, title: str, x_label: str, y_label: str = "success") -> None:
    axes.set(title=title, xlabel=x_label, ylabel=y_label, xscale="log", ylim=(0, 1.03))


def success(study: Study, name: str = "success", preset: str = "paper") -> Reproduced:
    chips = study.size(500, 24)
    findings: dict[str, float] = {}
    figure, axes = panels(2, 2, f"{STAMP}; {chips} {preset} chips a size; bands are 95 % intervals")
    for (terminals, sizes), by_step, by_bulk in zip(_SIZES.items(), axes[:2], axes[2:], strict=True):
        plans = [paper_plan(terminals, bulk, {"preset": preset}) for bulk in sizes]
        found = study.on_chips(f"{name}, {terminals} terminals", learning_step, plans, chips)
        curves = dict(zip(sizes, map(_curve, found), strict=True))
        for bulk in _DRAWN[terminals]:
            shape = f"{terminals}x{bulk}x{terminals}"
            by_step.plot(_STEPS, curves[bulk], label=shape)
            findings |= {f"{shape} by step {step}": curves[bulk][step - 1] for step in (100, 1000)}
        _label_success(by_step, f"{terminals} inputs and outputs", "step")
        by_step.legend(fontsize=8)
        final = [curves[bulk][-1] for bulk in sizes]
        by_bulk.plot(sizes, final, "o-", label="success")
        bands = np.transpose([wilson_interval(round(share * chips), chips) for share in final])
        by_bulk.fill_between(sizes, *bands, alpha=0.2, color=COLOURS[0], linewidth=0)
        _label_success(by_bulk, f"{terminals} inputs and outputs", "bulk nodes", "success by step 1000")
    return study.publish(name, figure, findings)


def success_bcm(study: Study) -> Reproduced:
    return success(study, "success-bcm", "paper-bcm")


class _Learning(NamedTuple):
    step: float
    before: Floats
    after: Floats


def _with_resistances(plan: Plan) -> _Learning:
    witness = Witness(simulated_bench(plan.bench))
    before, trial = witness.bench.chip.resistances, run_trial(plan, witness)
    return _Learning(trial.steps if trial.learned else math.inf, before, witness.bench.chip.resistances)


def density(axes: Any, values: Floats, width: float, label: str) -> None:
    edges = width * np.arange(math.floor(values.min() / width) - 1, np.quantile(values, 0.995) // width + 3)
    axes.plot(
        edges[:-1] + width / 2, np.histogram(values, edges)[0] / len(values) / width, drawstyle="steps-mid", label=label
    )


def variants(study: Study) -> Reproduced:
    plans = {
        "the usual chip": paper_plan(4, 200),
        "random polarity": paper_plan(4, 200, {"polarity": "random"}),
        "equal R, random writes": paper_plan(4, 200, {"r_min": 100}, random_write_volts=[0.15, 0.3]),
    }
    chips = study.size(500, 24)
    found = dict(zip(plans, study.on_chips("variants", _with_resistances, list(plans.values()), chips), strict=True))
    curves = {label: _curve([each.step for each in runs]) for label, runs in found.items()}
    figure, axes = panels(2, 2, f"{STAMP}; {chips} chips of 4x200x4 a curve")
    for label, by_step, histogram in zip(list(plans)[1:], axes[:2], axes[2:], strict=True):
        by_step.plot(_STEPS, curves[label], label=label)
        by_step.plot(_STEPS, curves["the usual chip"], "--", color=COLOURS[-1], label="the usual chip")
        _label_success(by_step, label, "step")
        learned = [each for each in found[label] if each.step < math.inf] or found[label]
        for moment in ("before", "after"):
            density(
                histogram, np.concatenate([getattr(each, moment) for each in learned]), _BIN_OHMS, f"{moment} learning"
            )
        histogram.set(title=label, xlabel="resistance (Ω)", ylabel="density (1/Ω)", yscale="log", xlim=(0, 600))
        for each in (by_step, histogram):
            each.legend(fontsize=8)
    return study.publish("variants", figure, {f"{label} by step 1000": curve[-1] for label, curve in curves.items()})
