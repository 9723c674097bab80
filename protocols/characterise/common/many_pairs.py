"""Making a measurement on one pair, or on many in turn, as a protocol."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from drivers.bench import Bench, BenchInfo, Pair
from protocols.characterise.common.chip import Chip, Destroying
from protocols.characterise.common.device import Measurement, complaint_of_flaw
from protocols.characterise.common.resistance import WORKING
from protocols.characterise.common.settings import PairSettings, WritingSettings
from protocols.characterise.common.verdict import Verdict, as_maps
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Demand, Goal, Outcome, Protocol, Stop, TooMuchCurrent
from protocols.toolkit.wording import counted

Results = Mapping[Pair, Mapping[str, Any]]
Summary = Callable[[Results, int], Mapping[str, Any]]
_MOST_NOTES = 10


def pair_protocol(
    name: str,
    version: int,
    settings: type[PairSettings],
    measurement: type[Measurement[Any]],
    demands: Callable[[Any, BenchInfo], Iterator[Demand]],
    ohms_wanted: Callable[[Any], tuple[float, float]] = lambda settings: (0.0, math.inf),
    summary: Summary | None = None,
    goal: Callable[[Any], Goal] = lambda settings: Goal(),
    stage: "type[PairStage] | None" = None,
) -> Protocol:
    """`demands`, `ohms_wanted` and `goal` are for one pair. With `pairs`, each result becomes a map of the array, and
    `summary` adds others, from the results of each pair and the number of pairs.
    """

    def function(bench: Bench, settings: PairSettings, choices: Choices) -> Outcome:
        return (stage or PairStage)(bench, settings, measurement).run(summary)

    def demands_of_all(settings: PairSettings, info: BenchInfo) -> Iterator[Demand]:
        pairs = settings.chosen_pairs(info)
        if settings.pairs != "all":
            key = "pairs" if settings.pairs else "pair"
            yield from (Demand(key, pair=pair) for pair in pairs)
        yield Demand("read_volts", settings.read_volts)
        for demand in demands(settings, info):
            yield demand._replace(certain_pulses=len(pairs) * demand.certain_pulses)

    def goal_of_all(settings: PairSettings, info: BenchInfo) -> Goal:
        ohms = dict.fromkeys(settings.chosen_pairs(info), ohms_wanted(settings))
        whole = replace(goal(settings), ohms=ohms, max_failed=settings.max_failed)
        if isinstance(settings, WritingSettings):
            return replace(whole, max_disturbance=settings.max_disturbance)
        return whole

    return Protocol(name, version, settings, function, demands_of_all, goal_of_all, settings.worth_trying)


class PairStage:
    """It measures each pair in turn."""

    def __init__(self, bench: Bench, settings: PairSettings, measurement: type[Measurement[Any]]) -> None:
        self._settings = settings
        self._alone = settings.pairs is None
        self._measurement = measurement
        self._chip = Chip(bench, settings, settings.chosen_pairs(bench.info))
        self._verdict = Verdict(self._chip, measurement.success, settings.max_failed)
        self._begun: list[Measurement[Any]] = []
        self._finished: list[Measurement[Any]] = []

    def run(self, summary: Summary | None) -> Outcome:
        verdict = self._verdict
        verdict.carry_out(self._measure_each, self._judge_each)
        of_pairs = {each.pair: each.results() for each in self._begun}
        if self._alone:
            harm = {name: found for name, found in verdict.results().items() if found and name != "failed"}
            results = {**of_pairs.get(self._settings.pair, {}), **harm}
        else:
            totals = summary(of_pairs, len(self._chip.pairs)) if summary else {}
            results = {**totals, **as_maps(self._chip.info, of_pairs), **verdict.results()}
        if notes := self._notes():
            results["notes"] = notes
        return verdict.outcome(results, self._alone)

    def _measure_each(self) -> None:
        chip = self._chip
        for pair in chip.pairs:
            measurement = self._measurement(chip, pair, self._settings)
            if self._begun:
                measurement.learn_from(self._begun[-1])
            self._begun.append(measurement)
            try:
                measurement.measure()
                self._finished.append(measurement)
            except (Stop, TooMuchCurrent) as stop:
                self._verdict.judge(pair, str(stop))
                if isinstance(stop, Destroying) or (isinstance(stop, TooMuchCurrent) and self._alone):
                    raise
            if pair != chip.pairs[-1]:
                chip.leave(pair)

    def _judge_each(self) -> None:
        for measurement in self._finished:
            flaw = measurement.latest.flaw
            if flaw in WORKING:
                complaint = measurement.complaint()
            else:
                complaint = complaint_of_flaw(self._chip, measurement.pair, flaw)
            self._verdict.judge(measurement.pair, complaint)

    def _notes(self) -> Sequence[str]:
        counts = Counter(note for each in self._begun for note in each.notes)
        if self._alone:
            return [*self._chip.notes, *counts]
        commonest = counts.most_common(_MOST_NOTES)
        return [*self._chip.notes, *(f"{counted(count, 'pair')}: {note}" for note, count in commonest)]
