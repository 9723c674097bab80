"""From tables of patterns to what the chip is asked: which inputs are on, and which output should win."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drivers.bench import BenchInfo, InputError, LimitError, Number
from protocols.patterns.rows import Floats, Label, Labels, PatternRows
from protocols.toolkit.gate_settings import GateSettings
from protocols.toolkit.protocol import Demand, NonZeroVolts

_MOST_LISTED = 12


class PatternKeys(GateSettings):
    patterns: PatternRows | None = Field(
        None,
        description="The training patterns: [a file or a table](patterns.md#pattern-files) with a column for each "
        "input, and a last one with the label",
    )
    test_patterns: PatternRows | None = Field(
        None, description="Others, which are shown only once the training has ended"
    )
    threshold: Number | None = Field(
        None, description="An input is on where its value is this or more. Without it, values must be 0 or 1"
    )
    labels: Labels | None = Field(
        None,
        description="The label of each output, in order; by default [from `patterns`](patterns.md#labels)",
    )
    read_volts: NonZeroVolts = Field(description="Of every read")


class Patterns(NamedTuple):
    pixels: Floats  # [pattern, input]: 1 where the input is on, and else 0
    right: NDArray[np.intp]  # for each, the place of its label among the task's

    def only(self, chosen: NDArray[np.bool_]) -> "Patterns":
        return Patterns(self.pixels[chosen], self.right[chosen])

    @property
    def is_blank(self) -> NDArray[np.bool_]:
        return np.asarray(~self.pixels.any(axis=1))


class Task(NamedTuple):
    labels: list[Label]
    outputs: list[int]  # one for each label. No other takes part
    training: Patterns | None
    test: Patterns | None


def task_of(keys: PatternKeys, info: BenchInfo) -> Task:
    """Raises `InputError` if the patterns do not fit each other or the chip."""
    tables = {"patterns": keys.patterns, "test_patterns": keys.test_patterns}
    given = {key: rows for key, rows in tables.items() if rows is not None}
    if not given:
        raise InputError("patterns: is missing. Give patterns, test_patterns or both")
    _check_widths(given, info)
    labels, outputs = _labels_and_outputs(keys, info.outputs)
    sets = {
        key: Patterns(_pixels(key, rows, keys.threshold), _places(key, rows, labels)) for key, rows in given.items()
    }
    return Task(labels, outputs, sets.get("patterns"), sets.get("test_patterns"))


def pattern_read_demands(read_volts: float, info: BenchInfo) -> Iterator[Demand]:
    if info.pattern_refusal:
        raise LimitError(info.pattern_refusal)
    yield Demand("read_volts", read_volts)


def _check_widths(given: dict[str, PatternRows], info: BenchInfo) -> None:
    widths = {key: len(rows[0]) - 1 for key, rows in given.items()}
    for key, width in widths.items():
        if width > info.inputs:
            raise InputError(
                f"{key}: has {width} columns before the label, and the chip has {info.inputs} inputs. "
                "Give at most one for each input"
            )
    if len(set(widths.values())) > 1:
        raise InputError(
            f"test_patterns: has {widths['test_patterns']} columns before the label, and patterns has "
            f"{widths['patterns']}. Give both the same"
        )


def _pixels(key: str, rows: PatternRows, threshold: float | None) -> Floats:
    values = np.array([row[:-1] for row in rows], dtype=float)
    lowest, highest = values.min(), values.max()
    if threshold is None:
        grey = np.argwhere((values != 0) & (values != 1))
        if len(grey):
            row, input = grey[0]
            raise InputError(
                f"{key}: pattern {row + 1} has {values[row, input]:g} for input {input}, and an input is either on (1) "
                f"or off (0). For grey values give a threshold, such as threshold = {(lowest + highest) / 2:g}. "
                "The label goes in the last column"
            )
    elif not lowest < threshold <= highest:
        raise InputError(
            f"threshold: {threshold:g} makes all of {key} alike, as their values go from {lowest:g} to {highest:g}. "
            "Give one between those"
        )
    pixels = values if threshold is None else (values >= threshold).astype(float)
    if not pixels.any():
        raise InputError(f"{key}: every pattern is blank. An input that is on has a 1")
    return pixels


def _labels_and_outputs(keys: PatternKeys, outputs: int) -> tuple[list[Label], list[int]]:
    if keys.labels is not None:
        labels = list(keys.labels)
        if len(set(map(_identity, labels))) < len(labels):
            raise InputError("labels: has one label twice. Give each output its own")
        _check_count("labels", labels, outputs)
        return labels, list(range(len(labels)))

    key, rows = ("patterns", keys.patterns) if keys.patterns else ("test_patterns", keys.test_patterns or ())
    labels = _distinct(_label_of(row) for row in rows)
    _check_count(key, labels, outputs)
    if not keys.patterns and len(labels) < outputs:
        raise InputError(
            f"test_patterns: has {len(labels)} labels for {outputs} outputs, which does not show what each output has "
            "learned. Give labels, or the training's patterns too"
        )
    if len(labels) < 2:
        raise InputError(f"{key}: every pattern has the label {labels[0]!r}. Give two or more, in the last column")
    numbers = [label for label in labels if isinstance(label, int) and 0 <= label < outputs]
    return labels, numbers if numbers == labels else list(range(len(labels)))


def _check_count(key: str, labels: Sequence[Label], outputs: int) -> None:
    if len(labels) > outputs:
        raise InputError(
            f"{key}: has {len(labels):,} labels ({_listed(labels)}), and the chip has {outputs} outputs. "
            "Give at most one for each output, in the last column"
        )


def _places(key: str, rows: PatternRows, labels: Sequence[Label]) -> NDArray[np.intp]:
    places = {_identity(label): place for place, label in enumerate(labels)}
    for number, row in enumerate(rows, 1):
        if _identity(_label_of(row)) not in places:
            raise InputError(
                f"{key}: pattern {number} has the label {row[-1]!r:.40}, which no output has. "
                f"The outputs' labels are {_listed(labels)}"
            )
    return np.array([places[_identity(_label_of(row))] for row in rows])


def _label_of(row: Sequence[float | str]) -> Label:
    label = row[-1]
    return label if isinstance(label, str) else int(label)


def _identity(label: Label) -> Label:
    """A name is the same in any letter case. A single letter is not, as both a and A may be meant."""
    return label.casefold() if isinstance(label, str) and len(label) > 1 else label


def _distinct(labels: Iterable[Label]) -> list[Label]:
    """Numbers in their order, and then names in the alphabet's."""
    first_spellings: dict[Label, Label] = {}
    for label in labels:
        first_spellings.setdefault(_identity(label), label)
    numbers = sorted(each for each in first_spellings.values() if isinstance(each, int))
    names = sorted(each for each in first_spellings.values() if isinstance(each, str))
    return [*numbers, *sorted(names, key=str.casefold)]


def _listed(labels: Sequence[Label]) -> str:
    first = ", ".join(f"{label!r:.20}" for label in labels[:_MOST_LISTED])
    return first + (", ..." if len(labels) > _MOST_LISTED else "")
