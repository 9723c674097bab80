"""The accuracy of a chip, from fresh pattern reads that steer nothing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.bench import Bench
from protocols.patterns.classifier import NO_ANSWER, accuracy, answers, trained_in_software
from protocols.patterns.reading import read_patterns
from protocols.patterns.task import Patterns, Task
from protocols.toolkit.proportions import wilson_interval
from protocols.toolkit.wording import counted

_NO_ANSWER_NAME = "(none)"


class Exam:
    """It keeps its results as it goes, so that an early end loses nothing."""

    def __init__(self, bench: Bench, task: Task, volts: float) -> None:
        self._bench = bench
        self._task = task
        self._volts = volts
        self.software = trained_in_software(task.training, len(task.labels)) if task.training else None
        self.results: dict[str, Any] = {"labels": task.labels, "outputs": task.outputs}
        self.notes: list[str] = []
        # By the prefix of their results' names.
        self._sets = {prefix: each for prefix, each in (("", task.training), ("test_", task.test)) if each}
        for prefix, patterns in self._sets.items():
            if self.software:
                scores = patterns.pixels @ self.software.weights
                self.results[f"software_{prefix}accuracy"] = accuracy(scores, patterns)
            if blank := int(patterns.is_blank.sum()):
                kind = "test pattern" if prefix else "training pattern"
                self.notes.append(f"{counted(blank, kind)} with no input on got no answer, which counts as wrong.")

    def take(self, repeats: int = 1) -> None:
        """Each answer is from the mean of so many reads."""
        if repeats > 1:
            self.notes.append(f"Each answer is from the mean of {repeats:,} pattern reads.")
        for prefix, patterns in self._sets.items():
            siemens = read_patterns(self._bench, patterns.pixels, self._volts, repeats)
            given = answers(siemens[:, self._task.outputs], patterns)
            right = int(np.count_nonzero(given == patterns.right))
            low, high = wilson_interval(right, len(given))
            self.results |= {
                f"{prefix}accuracy": right / len(given),
                f"{prefix}accuracy_low": low,
                f"{prefix}accuracy_high": high,
                f"{prefix}confusion": self._confusion(patterns, given),
            }

    def _confusion(self, patterns: Patterns, given: NDArray[np.intp]) -> list[dict[str, Any]]:
        """A row for each label and each answer."""
        labels = dict(enumerate(map(str, self._task.labels)))
        names = {**labels, NO_ANSWER: _NO_ANSWER_NAME} if NO_ANSWER in given else labels
        rows = []
        for place, label in labels.items():
            its_answers = given[patterns.right == place]
            for answer, name in names.items():
                rows.append({"label": label, "answer": name, "count": int(np.count_nonzero(its_answers == answer))})
        return rows
