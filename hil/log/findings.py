"""A stage's results as the field writes them: each with its name and unit, and of many pairs the median.

A pair that has failed is left out of a median, as a dead device has no HRS to speak of.
"""

import json
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from drivers.bench import Pair
from hil.display.plain_text import amount, pair_name, percent
from hil.log.described import DescribedStage, PairMap, is_number
from protocols.toolkit.description import Quantity
from protocols.toolkit.wording import counted

_MOST_IN_HEADLINE = 4  # where the protocol has not chosen them
_MOST_CHARACTERS = 200
_MOST_REMARKS = 5  # of each kind


class Finding(NamedTuple):
    label: str
    text: str  # the value, with its unit
    detail: str = ""  # its uncertainty, or the range over the pairs
    value: float | None = None  # if it is one number, and not a bound
    unit: str = ""
    bound: float | None = None  # if it is only known to be over this

    def __str__(self) -> str:
        return f"{self.label} {self.text}"


def findings(stage: DescribedStage) -> dict[str, Finding]:
    """By result. A protocol that names its quantities has only those shown."""
    found = _verification(stage.result)
    for name, values in stage.varied_results.items():
        if finding := _of_one(stage.quantity(name), values, None, None):
            found[name] = finding
    for name in stage.description.quantities or stage.results:
        if finding := _finding(stage, name):
            found.setdefault(name, finding)
    return found


def _verification(result: Mapping[str, Any]) -> dict[str, Finding]:
    if (margin := result.get("margin")) is None:
        return {}
    error = result.get("margin_error")
    verdict = f"verified at {100 * result['confidence']:.10g} % confidence" if result["verified"] else "NOT verified"
    return {
        "map": Finding("map", str(list(result["map"])), verdict),
        "margin": Finding("margin", percent(margin), f"± {100 * error:.2g} %" if error else "", margin, "%"),
    }


def key_findings(stage: DescribedStage) -> list[Finding]:
    found = findings(stage)
    if not (names := stage.description.headline):
        found.pop("map", None)
        numbers_first = sorted(found.values(), key=lambda finding: finding.value is None)
        return numbers_first[:_MOST_IN_HEADLINE]
    return [found[name] for name in dict.fromkeys(("margin", *names)) if name in found]


def _finding(stage: DescribedStage, name: str) -> Finding | None:
    quantity = stage.quantity(name)
    value = stage.results.get(name)
    bound = stage.results.get(stage.qualifier(name, "over"))
    error = stage.results.get(stage.qualifier(name, "error"))
    if not isinstance(value, PairMap):
        return _with_interval(stage, name, _of_one(quantity, value, bound, error))
    bounds = bound if isinstance(bound, PairMap) else PairMap()
    errors = error if isinstance(error, PairMap) else PairMap()
    if len(stage.pairs) == 1:
        (pair,) = stage.pairs
        return _of_one(quantity, value.get(pair), bounds.get(pair), errors.get(pair))
    pairs = value.keys() | bounds.keys()
    is_count = any(isinstance(each, bool) for each in value.values())
    only_the_failed_have_it = value.keys() <= stage.failed.keys() and bool(value)  # as with an endurance
    if not (is_count or only_the_failed_have_it):
        pairs -= stage.failed.keys()
    in_place_of_values = [bounds[pair] for pair in pairs if pair not in value and is_number(bounds[pair])]
    return _of_many(quantity, [value[pair] for pair in pairs if pair in value], in_place_of_values)


def _with_interval(stage: DescribedStage, name: str, finding: Finding | None) -> Finding | None:
    low = stage.results.get(stage.qualifier(name, "low"))
    high = stage.results.get(stage.qualifier(name, "high"))
    if finding and is_number(low) and is_number(high):
        return finding._replace(detail=f"(95 % interval {_range([low, high], finding.unit)})")
    return finding


def _of_one(quantity: Quantity, value: Any, bound: Any, error: Any) -> Finding | None:
    label, unit = quantity
    if is_number(value):
        uncertainty = f"± {amount(abs(error * value), unit, 2)}" if is_number(error) and error else ""
        return Finding(label, amount(value, unit), uncertainty, value, unit)
    if value is None:
        return Finding(label, f"over {amount(bound, unit)}", unit=unit, bound=bound) if is_number(bound) else None
    if isinstance(value, bool):
        return Finding(label, "yes" if value else "no")
    if isinstance(value, list) and (numbers := [each for each in value if is_number(each)]):
        return Finding(label, _range(numbers, unit), f"({counted(len(numbers), 'value')})")
    if isinstance(value, str):
        return Finding(label, _shortened(value))
    # What makes a table is shown as one.
    if isinstance(value, dict):
        value = {key: each for key, each in value.items() if not isinstance(each, list)}
    elif isinstance(value, list):
        value = [each for each in value if not isinstance(each, dict)]
    return Finding(label, _shortened(json.dumps(value, ensure_ascii=False))) if value else None


def _of_many(quantity: Quantity, values: Sequence[Any], bounds: Sequence[float]) -> Finding | None:
    """`bounds` are of the pairs that are only known to be over them."""
    label, unit = quantity
    if values and all(isinstance(each, bool) for each in values):
        return Finding(label, f"{sum(values):,} of {len(values):,}")
    numbers = [each for each in values if is_number(each)]
    if not numbers and not bounds:
        return None
    median = statistics.median([*numbers, *bounds])
    parts = [f"{_range(numbers, unit)} in {counted(len(numbers), 'pair')}"] if numbers else []
    if bounds:
        parts.append(f"{len(bounds):,} over {amount(min(bounds), unit)}")
    detail = f"({', '.join(parts)})"
    if bounds and min(bounds) <= statistics.median_high([*numbers, *bounds]):
        return Finding(f"median {label}", f"over {amount(median, unit)}", detail, unit=unit, bound=median)
    return Finding(f"median {label}", amount(median, unit), detail, median, unit)


def _range(numbers: Sequence[float], unit: str) -> str:
    ends = dict.fromkeys((amount(min(numbers), unit), amount(max(numbers), unit)))
    return " to ".join(ends)


def _shortened(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}..."


def remarks(stage: DescribedStage) -> list[str]:
    """Sentences on the devices that came to harm or failed, and on the numbers that could not be told."""
    destroyed = [f"Destroyed: {_names(stage.destroyed)}"] if stage.destroyed else []
    return [
        *destroyed,
        *_first_few(list(_failures(stage)), "reasons for failure"),
        *_first_few(list(_disturbances(stage)), "disturbed devices"),
        *stage.notes,
    ]


def _failures(stage: DescribedStage) -> Iterator[str]:
    by_reason = defaultdict(list)
    for pair, why in stage.failed.items():
        by_reason[why].append(pair)
    for why, pairs in by_reason.items():
        yield f"Failed, {_names(pairs)}: {why}"


def _disturbances(stage: DescribedStage) -> Iterator[str]:
    for pair, entry in stage.disturbed.items():
        ends = entry.get("ohms_before"), entry.get("ohms_after")
        before, after = (amount(ohms, "Ω") if is_number(ohms) else "no reading" for ohms in ends)
        yield f"Disturbed, {pair_name(pair)}: from {before} to {after}"


def _names(pairs: Sequence[Pair]) -> str:
    if len(pairs) == 1:
        return pair_name(pairs[0])
    listed = ", ".join(map(str, pairs[:_MOST_REMARKS]))
    return f"{len(pairs):,} pairs, {listed}{', ...' if len(pairs) > _MOST_REMARKS else ''}"


def _first_few(sentences: list[str], things: str) -> list[str]:
    if len(sentences) <= _MOST_REMARKS:
        return sentences
    return [*sentences[:_MOST_REMARKS], f"Further {things}: {len(sentences) - _MOST_REMARKS:,}"]
