"""One chip learning again and again: new maps, after perturbations, and after shuffles."""

import itertools
from typing import NamedTuple

import numpy as np

from hil.benches.simulation import build_chip, simulated_bench
from hil.display.plots import COLOURS, panels
from hil.settings.plan import Plan
from hil.studies.paper.study import STAMP, Reproduced, Study, paper_plan
from hil.studies.paper.success import density
from hil.studies.trial import Witness, run_trial
from protocols.engine.stages import StageResult
from sim_backend.chips.bench import SimBench
from sim_backend.models import Floats

_PERTURBATIONS = 14
_QUIET_STEPS = 100
_ALL_MAPS = [list(each) for each in itertools.product(range(3), repeat=3)]
_ROUNDS = 10
_HISTOGRAMS_AFTER = (0, 27, 108, 270)


class _Relearning(NamedTuple):
    learned: bool
    errors: list[float]


class _ErrorTrace(SimBench):
    errors: list[float]

    def end_step(self, error: float | None = None, margin: float | None = None) -> None:
        self.errors.append(error or 0)


def _stages_traced(plan: Plan) -> list[_Relearning]:
    bench = _ErrorTrace(build_chip(plan.bench))
    bench.errors = []
    witness = Witness(bench)
    run_trial(plan, witness)
    errors = iter(bench.errors)
    learning = [result for result in witness.results if result.map]
    return [_Relearning(bool(each.learned), list(itertools.islice(errors, each.steps))) for each in learning]


def _typical(chips: list[list[_Relearning]]) -> list[_Relearning]:
    """Of the chips that learned everything, the one of median length."""
    whole = [chip for chip in chips if all(stage.learned for stage in chip)] or chips
    return sorted(whole, key=lambda chip: sum(len(stage.errors) for stage in chip))[len(whole) // 2]


def maps(study: Study) -> Reproduced:
    (chips,) = study.on_chips("maps", _stages_traced, [paper_plan(4, 200, maps=7)], study.size(100, 12))
    figure, (course, share) = panels(1, 2, f"{STAMP}; 4x200x4")
    start = 0
    for letter, stage in zip("abcdefg", _typical(chips), strict=False):
        course.plot(range(start, start + len(stage.errors)), stage.errors, linewidth=0.8, label=f"map {letter}")
        start += len(stage.errors)
    course.set(
        title="a typical chip that learned all seven",
        xlabel="step",
        ylabel="wrong inputs",
        ylim=(0, 5.2),
        yticks=range(5),
    )
    course.legend(fontsize=7, ncols=4)
    shares = [np.mean([sum(stage.learned for stage in chip) >= count for chip in chips]) for count in range(1, 8)]
    share.plot(range(1, 8), shares, "o-", label="share")
    share.set(
        title=f"{len(chips)} chips, 1000 steps a map",
        xlabel="maps in a row",
        ylabel="share that learned them",
        ylim=(0, 1.03),
    )
    return study.publish("maps", figure, {"share that learn all seven": shares[-1]})


def recovery(study: Study) -> Reproduced:
    stages = [{"map": "identity"}, *[{"protocol": "perturb"}, {}] * _PERTURBATIONS]
    (chips,) = study.on_chips("recovery", _stages_traced, [paper_plan(4, 200, stage=stages)], study.size(100, 12))
    figure, (course, times) = panels(1, 2, f"{STAMP}; 4x200x4; 10 % of the devices raised by 5 %")
    # With no mistake the rule sends nothing, so the paper's quiet steps are drawn and not run.
    errors, marks = [], []
    for stage in _typical(chips):
        errors += stage.errors + [0] * _QUIET_STEPS
        marks.append(len(errors))
    course.plot(errors, linewidth=0.8, label="error")
    course.plot(marks[:-1], [4.3] * len(marks[:-1]), "v", color=COLOURS[1], label="perturbation")
    course.set(
        title="a typical chip that always recovered",
        xlabel="step",
        ylabel="wrong inputs",
        ylim=(0, 5.4),
        yticks=range(5),
    )
    course.legend(fontsize=8, ncols=2)
    again = [stage for chip in chips for stage in chip[1:]]
    steps = np.sort([len(stage.errors) for stage in again if stage.learned])
    times.plot(steps, np.arange(1, len(steps) + 1) / len(again), drawstyle="steps-post", label="share")
    times.set(
        title=f"{len(again)} perturbations", xlabel="steps", ylabel="share recovered", xscale="log", ylim=(0, 1.03)
    )
    findings = {"share recovered by step 1000": len(steps) / len(again), "median steps to recover": np.median(steps)}
    return study.publish("recovery", figure, findings)


class _ResistanceWitness(Witness):
    def __init__(self, bench: SimBench) -> None:
        super().__init__(bench)
        self.moments: list[tuple[float, float]] = []
        self.snapshots: list[Floats] = []
        self._look()

    def finish(self, result: StageResult) -> None:
        super().finish(result)
        if result.map:
            self._look()

    def _look(self) -> None:
        ohms = self.bench.chip.resistances
        if len(self.moments) in _HISTOGRAMS_AFTER:
            self.snapshots.append(ohms)
        self.moments.append((ohms.mean(), ohms.std() / ohms.mean()))


def all_maps_plan() -> Plan:
    one_round = [{"maps": _ALL_MAPS}, {"protocol": "shuffle"}]
    return paper_plan(3, 400, stage=(one_round * _ROUNDS)[:-1], keep_going=True)


def resistance_history(plan: Plan) -> tuple[list[tuple[float, float]], list[Floats], float]:
    """The mean and coefficient of variation after each map, a few whole sets, and the share of maps learned."""
    witness = _ResistanceWitness(simulated_bench(plan.bench))
    run_trial(plan, witness)
    return witness.moments, witness.snapshots, float(np.mean([bool(r.learned) for r in witness.results if r.map]))


def resistances(study: Study) -> Reproduced:
    (chips,) = study.on_chips("resistances", resistance_history, [all_maps_plan()], study.size(25, 2))
    figure, (plain, mean, scaled, variation) = panels(
        2, 2, f"{STAMP}; {len(chips)} chips of 3x400x3, shuffled after every 27 maps"
    )
    for index, count in enumerate(_HISTOGRAMS_AFTER):
        sets = [snapshots[index] for _, snapshots, _ in chips]
        density(plain, np.concatenate(sets), 5, f"after {count} maps")
        density(scaled, np.concatenate([ohms / ohms.mean() for ohms in sets]), 0.05, f"after {count} maps")
    plain.set(title="resistances", xlabel="resistance (Ω)", ylabel="density (1/Ω)")
    scaled.set(title="resistances over their chip's mean", xlabel="R / mean R", ylabel="density")
    for axes in (plain, scaled):
        axes.legend(fontsize=8)
    means, variations = np.mean([moments for moments, _, _ in chips], axis=0).T
    mean.plot(means, label="mean")
    mean.set(title="mean resistance", xlabel="maps", ylabel="mean R (Ω)", ylim=(0, None))
    variation.plot(variations, label="mean over chips")
    variation.axhline(1 / 3, color=COLOURS[-1], linestyle="--")
    variation.set(
        title="coefficient of variation; dashed, 1/3", xlabel="maps", ylabel="standard deviation / mean", ylim=(0, None)
    )
    findings = {
        "final coefficient of variation": variations[-1],
        "final mean ohms": means[-1],
        "share of maps learned": np.mean([share for _, _, share in chips]),
    }
    return study.publish("resistances", figure, findings)
