"""What logs say of each device: whether it passed, and its results. Statistics across devices are made of these."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from drivers.bench import Pair
from hil.log.described import DescribedStage, PairMap, is_number
from hil.log.findings import findings
from hil.log.header import Header
from hil.log.headline import complaint
from hil.log.tables import Table, result_tables
from protocols.engine.varying import EACH_VALUE
from protocols.toolkit.description import Plot, Quantity

Fate = Literal["passed", "failed", "not finished", "only read"]


class Test(NamedTuple):
    """What makes stages of different logs the same measurement."""

    protocol: str
    number: int  # among a log's stages of that protocol, from 1


class Value(NamedTuple):
    quantity: Quantity
    number: float
    is_bound: bool = False  # it is only known to be over that
    is_headline: bool = False


class Trial(NamedTuple):
    """One device in one stage."""

    stage: int
    fate: Fate
    why: str  # it failed
    values: Mapping[str, Value]  # by result
    settings: Mapping[str, Any]
    # With `vary`, its table of the values, and the plots against the key.
    each_value: Table | None = None
    plots: Sequence[Plot] = ()


@dataclass
class Device:
    """Or a chip as a whole, if it has no `pair`."""

    chip: str
    pair: Pair | None
    trials: dict[Test, Trial] = field(default_factory=dict)  # the latest of each, in order of time

    @property
    def fate(self) -> Fate:
        fates = {trial.fate for trial in self.trials.values()}
        by_weight: tuple[Fate, ...] = "failed", "not finished", "passed"
        return next((fate for fate in by_weight if fate in fates), "only read")

    @property
    def why(self) -> str:
        return next((f"{test.protocol}: {each.why}" for test, each in self.trials.items() if each.fate == "failed"), "")

    def was_sound_in(self, test: Test) -> bool:
        """Whether it had failed neither this test nor one before it."""
        for each, trial in self.trials.items():
            if trial.fate == "failed":
                return False
            if each == test:
                break
        return True

    def add(self, test: Test, trial: Trial) -> None:
        """A later trial takes the place of an earlier one, unless it was cut short."""
        if test in self.trials and trial.fate == "not finished":
            return
        self.trials.pop(test, None)
        self.trials[test] = trial


def trials_of(
    header: Header, status: str, stages: Sequence[DescribedStage]
) -> Iterator[tuple[Pair | None, Test, Trial]]:
    """A stage that names no pairs, or whose pairs are networks of devices, is a trial of the whole chip."""
    numbers: Counter[str] = Counter()
    for stage in stages:
        if stage.is_by_hand:
            continue
        numbers[stage.name] += 1
        test = Test(stage.name, numbers[stage.name])
        was_cut_short = not stage.has_ended or (status == "limit" and stage is stages[-1])
        has_devices = header.bench["chip"]["bulk"] == 0 and stage.shape != (1, 1)
        if has_devices and stage.pairs:
            for pair in stage.pairs:
                yield pair, test, _trial(stage, pair, was_cut_short)
        else:
            yield None, test, _trial(stage, None, was_cut_short)


def _trial(stage: DescribedStage, pair: Pair | None, was_cut_short: bool) -> Trial:
    unfinished = Trial(stage.index, "not finished", "", {}, stage.record["settings"])
    if was_cut_short:
        return unfinished
    is_alone = pair is None or len(stage.pairs) == 1
    why = _why_failed(stage, pair, is_alone)
    trial = unfinished._replace(fate="failed" if why else "passed", why=why)
    if stage.vary:
        plots = [plot for plot in stage.description.plots or () if plot.table == EACH_VALUE]
        return trial._replace(each_value=result_tables(stage).get(EACH_VALUE), plots=plots)
    if stage.description.is_survey and not why:
        trial = trial._replace(fate="only read")
    elif not (why or is_alone or pair in stage.measured_pairs):  # the stage stopped before its turn
        return unfinished
    values = _values_of_stage(stage) if is_alone else _values_of_pair(stage, pair)
    # What a description only adds to the results, such as a target, was not measured.
    measured = {name: value for name, value in values.items() if value.is_headline or stage.has_logged(name)}
    return trial._replace(values=measured)


def _why_failed(stage: DescribedStage, pair: Pair | None, is_alone: bool) -> str:
    if pair is not None and pair in stage.failed:
        return stage.failed[pair]
    if pair in stage.destroyed:
        return "it was destroyed"
    return complaint(stage) if is_alone else ""


def _values_of_stage(stage: DescribedStage) -> dict[str, Value]:
    values = {}
    for name, finding in findings(stage).items():
        number = finding.value if finding.bound is None else finding.bound
        if number is not None:
            quantity = Quantity(finding.label, finding.unit)
            values[name] = Value(quantity, number, finding.bound is not None, name in stage.description.headline)
    return values


def _values_of_pair(stage: DescribedStage, pair: Pair | None) -> dict[str, Value]:
    def own(name: str) -> Any:
        by_pair = stage.results.get(name)
        return by_pair.get(pair) if pair and isinstance(by_pair, PairMap) else None

    values = {}
    for name in stage.description.quantities or stage.results:
        is_bound = own(name) is None
        number = own(stage.qualifier(name, "over")) if is_bound else own(name)
        if is_number(number):
            values[name] = Value(stage.quantity(name), number, is_bound, name in stage.description.headline)
    return values
