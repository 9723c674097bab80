"""One simulated chip's run in a dry run: what it cost, and what went wrong."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.benches.simulation import build_chip, rack_effects
from hil.display.plain_text import engineering
from hil.settings.plan import Plan
from hil.studies.forecast.headline import headline_numbers
from hil.studies.tally import Tally
from hil.studies.trial import Trial, Witness, run_trial
from hil.studies.truth import StageTruth
from protocols.toolkit.protocol import usual_demands
from sim_backend.chips.bench import IDEAL_RACK, RackEffects, SimBench
from sim_backend.chips.chip import Chip
from sim_backend.models.nonlinear_settings import AMPS

GO_CHANCE = 0.9
_SAMPLED_PAIRS = 8

StillGoing = Callable[[], None]


@dataclass(frozen=True)
class Rehearsal:
    chip: int  # its number
    trial: Trial
    stages: Sequence[StageTruth]
    costs: dict[str, float]
    dangers: dict[str, str]  # of each kind, what would make this a no-go even though it succeeded
    breakable: bool  # whether the model has a current that destroys a device
    results: dict[str, float]  # those of the stages' headlines

    @property
    def vetoes(self) -> bool:
        """Whether this one chip makes a no-go, however the others do."""
        disturbing = any(stage.disturbed_too_many for stage in self.stages)
        return bool(self.dangers or self.trial.destroyed or self.trial.false_successes or disturbing)


@dataclass(frozen=True)
class Setup:
    """A plan, and what its rack does to reads and writes. The two are apart, so that another rack can be imagined."""

    plan: Plan
    effects: RackEffects

    @classmethod
    def of(cls, plan: Plan) -> "Setup":
        return cls(plan, rack_effects(plan.bench.rack()) if plan.bench.rack_settings else IDEAL_RACK)

    def weakened(self, share: float) -> "Setup":
        """With devices that this share of their `break_amps` destroys."""
        file = self.plan.bench
        if span := getattr(file.chip, "break_amps", None):
            weaker_span = tuple(share * amps for amps in span)
            file = replace(file, chip=file.chip.model_copy(update={"break_amps": weaker_span}))
        if file.devices and "break_amps" in file.devices.values:
            values = {**file.devices.values, "break_amps": share * file.devices.values["break_amps"]}
            file = replace(file, devices=replace(file.devices, values=values))
        return replace(self, plan=replace(self.plan, bench=file))

    def rehearse(self, chip: int, still_going: StillGoing) -> Rehearsal:
        plan = self.plan.simulated(chip, same_choices=True)
        bench = SimBench(build_chip(plan.bench), plan.bench.limits, self.effects)
        fresh_ohms = _least_ohms(bench)
        tally = Tally(bench, plan.bench.rack() if plan.bench.rack_settings else None, still_going)
        witness = Witness(bench)
        trial = run_trial(plan, witness, tally)
        costs = {"pulses": trial.pulses, "reads": trial.reads, **tally.costs(), "bias_seconds": trial.bias_seconds or 0}
        dangers = dict(_dangers(plan, witness, tally, trial, fresh_ohms))
        results = headline_numbers(plan.stages, witness.results)
        return Rehearsal(chip, trial, witness.truths, costs, dangers, _is_breakable(bench.chip), results)


def too_many_fail(rehearsals: Sequence[Rehearsal], chips: int) -> bool:
    """Whether these are enough for a no-go among so many chips, even if all the others should succeed."""
    failures = sum(not each.trial.succeeded for each in rehearsals)
    return chips - failures < GO_CHANCE * chips


def _is_breakable(chip: Chip) -> bool:
    _, never = AMPS
    return bool(np.any(np.less(chip.devices().values.get("break_amps", never), never)))


def _least_ohms(bench: SimBench) -> float:
    """Between two terminals. Solving every pair of a large nonlinear chip would take too long, so those are sampled."""
    if ohms := bench.chip.pair_ohms():
        return min(map(min, ohms))
    inputs, outputs = bench.info.inputs, bench.info.outputs
    sampled = range(min(max(inputs, outputs), _SAMPLED_PAIRS))
    if bench.info.gates:
        return min(bench.chip.resistance_at(k % inputs * outputs + k % outputs, 0.0) for k in sampled)
    return min(bench.chip.solve(k % inputs, inputs + k % outputs)[0] for k in sampled)


def _dangers(plan: Plan, witness: Witness, tally: Tally, trial: Trial, chip_ohms: float) -> Iterator[tuple[str, str]]:
    bench = witness.bench
    read_volts = tally.highest_read_volts
    if any(truth.goal.writes_by_reading for truth in witness.truths):
        demands = (each for stage in plan.stages for each in usual_demands(stage.settings, bench.info))
        read_volts = max((abs(each.volts or 0) for each in demands if each.seconds is None), default=0.0)
    threshold = bench.chip.threshold_volts
    if read_volts > threshold:
        yield (
            "reads",
            f"a read of {read_volts:g} V is above the devices' lowest threshold, {threshold:.3g} V, so reading "
            "can write the chip",
        )

    chip = engineering(chip_ohms, "Ω", 3)
    if tally.pulses_in_compliance or "max_amps" in trial.message:
        compliance = engineering(bench.info.compliance_amps or 0, "A")
        # A nonlinear chip's resistance before the run says little of its current in a write.
        because = f", as the chip is {chip} between terminals" if bench.info.ohmic else ""
        yield "compliance", f"a write would hit the bench's current compliance of {compliance}{because}"

    wiring_ohms = bench.write_series_ohms()
    if trial.pulses and wiring_ohms > chip_ohms:
        wiring = engineering(wiring_ohms, "Ω", 3)
        yield (
            "wiring",
            f"the wiring's series resistance, {wiring}, is more than the chip's {chip} and takes most of each write",
        )
