"""One campaign on one simulated chip, with no log, judged by what only a simulator can see."""

from dataclasses import dataclass

from drivers.bench import LimitError
from hil.benches.simulation import intervene, simulated_bench
from hil.log.results import first_complaint, verdicts
from hil.settings.plan import Plan
from hil.studies.tally import Tally
from protocols.engine.guard import Guard
from protocols.engine.stages import Journal, Stage, StageResult, run_stages
from protocols.toolkit.reading import judge
from sim_backend.chips.bench import SimBench


@dataclass(frozen=True)
class Trial:
    chip_seed: int
    seed: int
    learned: bool | None
    verified: bool | None
    correct: bool | None  # every map held, by noise-free reads, when its stage ended
    margin: float | None
    true_margin: float | None
    steps: int
    reads: int
    pulses: int
    wear: float  # the mean of each device's resistance over what it began with
    message: str
    # None if an earlier release saved it.
    bias_seconds: float | None = None
    write_joules: float | None = None
    bench_seconds: float | None = None


class Witness(Journal):
    """Keeps each stage's result, and the noise-free margin of each map."""

    def __init__(self, bench: SimBench) -> None:
        self.bench = bench
        self.results: list[StageResult] = []
        self.true_margins: list[float] = []

    def intervene(self, index: int, stage: Stage) -> None:
        intervene(self.bench.chip, index, stage)

    def finish(self, result: StageResult) -> None:
        self.results.append(result)
        if result.map is not None:
            amps = [each for row in self.bench.true_siemens() for each in row]
            self.true_margins.append(judge(amps, self.bench.info.outputs, result.map)[1])


def run_trial(plan: Plan, witness: Witness | None = None, tally: Tally | None = None) -> Trial:
    """`tally`, if given, is around the witness's bench."""
    witness = witness or Witness(simulated_bench(plan.bench))
    bench = witness.bench
    tally = tally or (Tally(bench, plan.bench.rack()) if plan.bench.rack_settings else None)
    guard, before, message = Guard(tally or bench), bench.chip.resistances, ""
    try:
        run_stages(guard, plan.stages, witness)
    except LimitError as error:
        message = str(error)
    learning, margins = sum(stage.map is not None for stage in plan.stages), witness.true_margins
    verdict = verdicts(witness.results, learning)
    return Trial(
        plan.bench.chip.seed,
        plan.stages[0].seed,
        verdict["learned"],
        verdict["verified"],
        len(margins) == learning and min(margins) > 0 if learning else None,
        verdict["margin"],
        margins[-1] if margins else None,
        guard.steps,
        guard.reads,
        guard.pulses,
        float((bench.chip.resistances / before).mean()),
        message or first_complaint(witness.results),
        guard.bias_seconds,
        bench.write_joules,
        tally.seconds if tally else bench.clock,
    )
