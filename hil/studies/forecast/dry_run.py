"""Forecasting a run, and saying go or no-go."""

import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from drivers.bench import InputError, LimitError
from hil.benches.simulation import simulated_bench
from hil.display.plain_text import engineering
from hil.settings.campaign_file import GivenCampaign
from hil.settings.plan import Documents, Overrides, Plan
from hil.settings.toml_file import Given
from hil.studies.forecast.causes import likely_causes
from hil.studies.forecast.remedies import working_remedy
from hil.studies.proportions import wilson_interval
from hil.studies.tally import Tally
from hil.studies.trial import Trial, Witness, run_trial
from sim_backend.chips.bench import SimBench

GO_CHANCE = 0.9
MOST_CHIPS = 100_000
_SAMPLED_PAIRS = 8
# The range of 50 chips holds another 96 times in 100. A failing chip is slow, so a certain no-go ends sooner.
USUAL_CHIPS, _FEWEST_CHIPS = 50, 10


@dataclass(frozen=True)
class Spread:
    low: float
    median: float
    high: float


@dataclass(frozen=True)
class Forecast:
    """`chance` is of a verified result or, with no map to learn, of ending without complaint.

    `ranges` spans the chips tried, for pulses, reads, relay_moves, seconds, peak_amps, write_joules and
    bias_seconds. After a no-go, `remedy` is a change with which the simulated chips succeed, if one was found.
    """

    go: bool
    reasons: Sequence[str]
    chips: int
    chance: float | None
    chance_interval: tuple[float, float] | None
    ranges: Mapping[str, Spread]
    origin: str = "simulated"
    remedy: str = ""


def dry_run(
    campaign: GivenCampaign, bench: Given, *, chips: int | None = None, overrides: Overrides = None
) -> Forecast:
    """Run a campaign on simulated chips built from the bench file, behind that rack. No instrument is opened."""
    return forecast(Documents.read(campaign, bench, overrides).plan(), chips, lambda done: None)


def forecast(plan: Plan, chips: int | None, progress: Callable[[int], None]) -> Forecast:
    """`progress` is told how many chips are done, also now and then during a long one."""
    if chips is not None and not 1 <= chips <= MOST_CHIPS:
        raise InputError(f"chips: give a number from 1 to {MOST_CHIPS:,}")
    try:
        plan.check()
    except LimitError as refusal:
        return Forecast(False, [str(refusal)], 0, None, None, {})
    plan.refuse_endless()
    rack = plan.bench.rack() if plan.bench.rack_settings else None
    trials: list[Trial] = []
    costs: list[dict[str, float]] = []
    dangers: dict[str, str] = {}
    good = 0
    for number in range(chips or USUAL_CHIPS):
        each = plan.simulated(number, same_choices=True)
        bench = simulated_bench(each.bench)
        tally, fresh_ohms = Tally(bench, rack, partial(progress, number)), _least_ohms(bench)
        trial = run_trial(each, Witness(bench), tally)
        trials.append(trial)
        costs.append(
            {"pulses": trial.pulses, "reads": trial.reads, **tally.costs(), "bias_seconds": trial.bias_seconds or 0.0}
        )
        dangers = dict(_dangers(plan, bench, tally, trial, fresh_ohms)) | dangers
        progress(number + 1)
        good += not trial.message
        certain_no_go = dangers or USUAL_CHIPS - (len(trials) - good) < GO_CHANCE * USUAL_CHIPS
        if chips is None and certain_no_go and len(trials) >= _FEWEST_CHIPS:
            break
    chips, reasons = len(trials), list(dangers.values())
    if good < GO_CHANCE * chips:
        reasons += [*likely_causes(plan), _commonest_complaint(trials)]
    ranges = {key: _spread([cost[key] for cost in costs]) for key in costs[0]}
    remedy = working_remedy(plan, partial(progress, chips)) if good < GO_CHANCE * chips or "wiring" in dangers else ""
    return Forecast(not reasons, reasons, chips, good / chips, wilson_interval(good, chips), ranges, remedy=remedy)


def _least_ohms(bench: SimBench) -> float:
    """Between two terminals. Solving every pair of a large nonlinear chip would take too long, so those are sampled."""
    if ohms := bench.chip.pair_ohms():
        return min(map(min, ohms))
    inputs, outputs = bench.info.inputs, bench.info.outputs
    sampled = range(min(max(inputs, outputs), _SAMPLED_PAIRS))
    return min(bench.chip.solve(k % inputs, inputs + k % outputs)[0] for k in sampled)


def _spread(values: list[float]) -> Spread:
    return Spread(min(values), statistics.median(values), max(values))


def _dangers(plan: Plan, bench: SimBench, tally: Tally, trial: Trial, chip_ohms: float) -> Iterator[tuple[str, str]]:
    """What makes a run a no-go even if it would learn."""
    threshold, compliance = bench.chip.threshold_volts, bench.info.compliance_amps
    # An I-V staircase is meant to read past the threshold.
    sweeping = any(stage.protocol.name == "iv-sweep" for stage in plan.stages)
    asked = [abs(getattr(stage.settings, "read_volts", 0) or 0) for stage in plan.stages]
    if (volts := max(asked) if sweeping else tally.highest_read_volts) > threshold:
        yield (
            "threshold",
            f"a read of {volts:g} V is above the devices' lowest threshold, {threshold:.3g} V, so reading "
            f"can write the chip. Lower read_volts to {threshold / 5:.1g} V or less",
        )
    if tally.pulses_in_compliance or "max_amps" in trial.message:
        yield (
            "compliance",
            f"a write would hit the current compliance of {engineering(compliance or 0, 'A')}, as the chip is "
            f"{engineering(chip_ohms, 'Ω', 3)} between terminals. Lower write_volts, or raise the compliance "
            "and limits.max_amps if the chip can take it",
        )
    if trial.pulses and (wiring := bench.write_series_ohms()) > chip_ohms:
        yield (
            "wiring",
            f"the wiring's series resistance, {engineering(wiring, 'Ω', 3)}, is more than the chip's "
            f"{engineering(chip_ohms, 'Ω', 3)} and takes most of each write. Use reads.four_wire, shorter paths, "
            "or a chip of higher resistance",
        )


def _commonest_complaint(trials: list[Trial]) -> str:
    failed = [trial.message for trial in trials if trial.message]
    kinds = [re.sub(r"[-+\d.e]*\d", "", message) for message in failed]
    example = failed[kinds.index(Counter(kinds).most_common(1)[0][0])]
    return f"{len(failed)} of {len(trials)} simulated chips fail, most often because {example}"
