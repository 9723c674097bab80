"""Teaching a chip to tell patterns apart, and testing what it has learned."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from drivers.bench import Bench, BenchInfo, Fraction, InputError
from protocols.characterise.common.array_tuning import array_tuning_demands
from protocols.characterise.common.verdict import as_map
from protocols.patterns.ending import Ending
from protocols.patterns.exam import Exam
from protocols.patterns.on_arrays import ArrayLearner
from protocols.patterns.on_stacks import StackLearner
from protocols.patterns.settings import LearnPatternsSettings
from protocols.patterns.task import PatternKeys, Patterns, pattern_read_demands, task_of
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Demand, Goal, Outcome, Protocol, Stop
from protocols.toolkit.reading import all_pairs

_USUAL_SHARE = 0.8  # of the way from guessing to the software's accuracy
_KEYS_OF_ARRAYS = ("set_compliance_amps", "reset_compliance_amps", "min_ohms", "max_ohms")


def learn_patterns(bench: Bench, settings: LearnPatternsSettings, choices: Choices) -> Outcome:
    task = task_of(settings, bench.info)
    exam = Exam(bench, task, settings.read_volts)
    training = task.training
    assert training is not None and exam.software is not None
    kind = ArrayLearner if bench.info.plain_crossbar else StackLearner
    learner = kind(bench, settings, training, task.outputs, exam.software)

    def judge() -> None:
        exam.take(learner.repeats)
        learner.note_accuracy(exam.results["accuracy"])
        _require_accuracy(exam.results, settings.min_accuracy, training, learner.advice)

    ending = Ending()
    for part in (learner.train, learner.look_after, judge):
        ending.attempt(part)
    siemens = as_map(bench.info, learner.siemens())
    results = {**exam.results, "curve": learner.curve, "siemens": siemens, **learner.results()}
    return ending.outcome({**results, "notes": learner.notes + exam.notes})


def _require_accuracy(results: dict[str, Any], wanted: float | None, training: Patterns, advice: str) -> None:
    in_software = results["software_accuracy"]
    if wanted is None:
        by_guessing = min(np.bincount(training.right).max() / len(training.right), in_software)
        wanted = by_guessing + _USUAL_SHARE * (in_software - by_guessing)
    if results["accuracy"] < wanted:
        cause = "The model gets no more in software" if in_software < wanted else advice
        raise Stop(f"{_too_few(results['accuracy'], 'training', wanted)}. {cause}".removesuffix(". "))


def _too_few(accuracy: float, kind: str, wanted: float) -> str:
    return f"{100 * accuracy:.4g} % of the {kind} patterns are right, short of min_accuracy = {100 * wanted:.4g} %"


def _learning_demands(settings: LearnPatternsSettings, info: BenchInfo) -> Iterator[Demand]:
    task_of(settings, info)
    yield from pattern_read_demands(settings.read_volts, info)
    yield from array_tuning_demands(settings, info)
    for key in () if info.plain_crossbar else _KEYS_OF_ARRAYS:
        if getattr(settings, key) is not None:
            raise InputError(f"{key}: is for single devices, which a stacked chip does not show. Remove it")


def _learning_goal(settings: LearnPatternsSettings, info: BenchInfo) -> Goal:
    return Goal(may_move=frozenset(all_pairs(info)))


class RetestSettings(PatternKeys):
    min_accuracy: Fraction | None = Field(
        None, description="For the stage to succeed: on the test patterns or, if there are none, on the others"
    )
    repeats: PositiveInt = Field(1, le=1000, description="Pattern reads averaged for one answer")


def retest(bench: Bench, settings: RetestSettings, choices: Choices) -> Outcome:
    exam = Exam(bench, task_of(settings, bench.info), settings.read_volts)

    def judge() -> None:
        exam.take(settings.repeats)
        kind, name = ("test", "test_accuracy") if settings.test_patterns else ("training", "accuracy")
        if settings.min_accuracy is not None and exam.results[name] < settings.min_accuracy:
            raise Stop(_too_few(exam.results[name], kind, settings.min_accuracy))

    ending = Ending()
    ending.attempt(judge)
    return ending.outcome({**exam.results, "notes": exam.notes})


def _retest_demands(settings: RetestSettings, info: BenchInfo) -> Iterator[Demand]:
    task_of(settings, info)
    yield from pattern_read_demands(settings.read_volts, info)


LEARN_PATTERNS = Protocol(
    "learn-patterns",
    1,
    LearnPatternsSettings,
    learn_patterns,
    _learning_demands,
    _learning_goal,
    LearnPatternsSettings.worth_trying,
)
TEST_PATTERNS = Protocol("test-patterns", 1, RetestSettings, retest, _retest_demands)
