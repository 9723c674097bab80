"""Forecasting a run, and saying go or no-go."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from drivers.bench import InputError, LimitError
from hil.settings.campaign_file import GivenCampaign
from hil.settings.plan import Documents, Overrides
from hil.settings.toml_file import Given
from hil.studies.forecast.causes import likely_causes
from hil.studies.forecast.reasons import commonest_complaint, low_yield, vetoes, without_advice
from hil.studies.forecast.rehearsal import Rehearsal, Setup, too_many_fail
from hil.studies.forecast.remedies import Remedy, RemedySearch
from protocols.toolkit.proportions import wilson_interval

MOST_CHIPS = 100_000
USUAL_CHIPS = 50  # their range holds another chip 96 times in 100
_FEWEST_CHIPS = 10  # a failing chip is slow, so a certain no-go ends sooner
_FEWEST_FOR_A_REMEDY = 20


@dataclass(frozen=True)
class Spread:
    low: float
    median: float
    high: float


@dataclass(frozen=True)
class Forecast:
    """`chance` is that every stage succeeds, judged by the chip's true state, and that no device is harmed.

    `ranges` spans the chips tried, for pulses, reads, relay_moves, seconds, peak_amps, write_joules and
    bias_seconds. So do `device_yield`, and the numbers of `destroyed` and `disturbed` devices. Each of those three is
    None where it does not apply. `results` spans them for the stages' main results, such as an accuracy.

    After a no-go, `remedy` is a change with which the simulated chips succeed unharmed, if one was found.
    `remedy_overrides` is the same, to add to `overrides`. It is empty if the rack must be rewired first.
    """

    go: bool
    reasons: Sequence[str]
    chips: int
    chance: float | None
    chance_interval: tuple[float, float] | None
    ranges: Mapping[str, Spread]
    origin: str = "simulated"
    remedy: str = ""
    remedy_overrides: Mapping[str, Any] = field(default_factory=dict)
    device_yield: Spread | None = None
    destroyed: Spread | None = None
    disturbed: Spread | None = None
    results: Mapping[str, Spread] = field(default_factory=dict)


def dry_run(
    campaign: GivenCampaign, bench: Given, *, chips: int | None = None, overrides: Overrides = None
) -> Forecast:
    """Run a campaign on simulated chips built from the bench file, behind that rack. No instrument is opened."""
    return forecast(Documents.read(campaign, bench, overrides), chips, lambda done: None)


def forecast(documents: Documents, chips: int | None, progress: Callable[[int], None]) -> Forecast:
    """`progress` is told how many chips are done, also now and then during a long one."""
    plan = documents.plan()
    if chips is not None and not 1 <= chips <= MOST_CHIPS:
        raise InputError(f"chips: give a number from 1 to {MOST_CHIPS:,}")
    chips_for_remedy = max(chips or USUAL_CHIPS, _FEWEST_FOR_A_REMEDY)
    try:
        plan.check()
    except LimitError as refusal:
        file = f"{plan.campaign.name}: "  # whose name may have a full stop in it
        reason = file + without_advice(str(refusal).removeprefix(file))
        refused = Forecast(False, [reason], 0, None, None, {})
        search = RemedySearch(documents, chips_for_remedy, partial(progress, 0))
        return _with_remedy(refused, search.find(Setup.of(plan), []))
    plan.refuse_endless()

    setup = Setup.of(plan)
    rehearsals = _rehearsals(setup, chips, progress)
    count = len(rehearsals)
    still_going = partial(progress, count)
    reasons = list(vetoes(plan, rehearsals))
    if too_many_fail(rehearsals, count):
        reasons += low_yield(plan, rehearsals)
        reasons += likely_causes(setup, still_going)
        reasons += commonest_complaint(rehearsals)

    remedy = None
    if reasons:
        search = RemedySearch(documents, chips_for_remedy, still_going)
        remedy = search.find(setup, rehearsals)
        if remedy is None:
            reasons.append(_nothing_helps(search.tried))

    trials = [each.trial for each in rehearsals]
    good = sum(bool(trial.succeeded) for trial in trials)
    costs = {key: _spread(each.costs[key] for each in rehearsals) for key in rehearsals[0].costs}
    names = dict.fromkeys(name for each in rehearsals for name in each.results)
    results = {name: _spread(each.results.get(name) for each in rehearsals) for name in names}
    result = Forecast(
        go=not reasons,
        reasons=reasons,
        chips=count,
        chance=good / count,
        chance_interval=wilson_interval(good, count),
        ranges={key: spread for key, spread in costs.items() if spread},
        device_yield=_spread(trial.device_yield for trial in trials),
        destroyed=_spread(each.trial.destroyed for each in rehearsals if each.breakable),
        disturbed=_spread(trial.disturbed for trial in trials),
        results={name: spread for name, spread in results.items() if spread},
    )
    return _with_remedy(result, remedy)


def _with_remedy(result: Forecast, remedy: Remedy | None) -> Forecast:
    return replace(result, remedy=remedy.words, remedy_overrides=remedy.overrides) if remedy else result


def _rehearsals(setup: Setup, chips: int | None, progress: Callable[[int], None]) -> list[Rehearsal]:
    rehearsals = []
    for chip in range(chips or USUAL_CHIPS):
        rehearsals.append(setup.rehearse(chip, partial(progress, chip)))
        progress(chip + 1)
        may_end_early = chips is None and len(rehearsals) >= _FEWEST_CHIPS
        if may_end_early and (any(each.vetoes for each in rehearsals) or too_many_fail(rehearsals, USUAL_CHIPS)):
            break
    return rehearsals


def _nothing_helps(tried: int) -> str:
    if not tried:
        return "no remedy was found: there is no setting that the dry run could try"
    changes = "the one change" if tried == 1 else f"each of the {tried} changes"
    return f"no remedy was found: with {changes} tried, the simulated chips still fail or are harmed"


def _spread(values: Iterable[float | None]) -> Spread | None:
    known = [value for value in values if value is not None]
    return Spread(min(known), statistics.median(known), max(known)) if known else None
