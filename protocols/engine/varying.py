"""A stage with `vary`: its protocol runs once for each value, and the results make one table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from drivers.bench import BenchInfo, Pair, Settings
from protocols.toolkit.protocol import Outcome

EACH_VALUE = "each_value"  # the result with a row for each value, and each pair
_LISTS_OF_PAIRS = ("failed", "destroyed", "disturbed")

Row = dict[str, Any]


class Variant(NamedTuple):
    values: Mapping[str, Any]  # of the varied keys
    settings: Settings

    def __str__(self) -> str:
        return " and ".join(f"{key} = {_as_typed(value)}" for key, value in self.values.items())


@dataclass(frozen=True)
class Vary:
    values: Mapping[str, Sequence[Any]]  # of each key, in SI units
    variants: Sequence[Variant]


def combinations(values: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    """The first key changes slowest."""
    for together in product(*values.values()):
        yield dict(zip(values, together, strict=True))


def run_variants(variants: Sequence[Variant], info: BenchInfo, run: Callable[[Settings], Outcome]) -> Outcome:
    """A value at which the protocol fails is a result like any other. One that harms the chip is the last."""
    outcomes: list[Outcome] = []
    for variant in variants:
        outcome = run(variant.settings)
        outcomes.append(outcome)
        if outcome.harmed or outcome.cut_short_by is not None:
            break
    last = outcomes[-1]
    results = _merged(variants, outcomes, info)
    stopped = last.stopped if last.cut_short_by is not None else _failures(variants, outcomes)
    return Outcome(last.learned, stopped, results, last.cut_short_by, last.harmed)


def _failures(variants: Sequence[Variant], outcomes: Sequence[Outcome]) -> str:
    failed = [(variant, outcome) for variant, outcome in zip(variants, outcomes, strict=False) if outcome.stopped]
    if not failed:
        return ""
    if outcomes[-1].harmed:
        variant, outcome = failed[-1]
        return f"it ended at value {len(outcomes):,} of {len(variants):,}; with {variant}, {outcome.stopped}"
    variant, outcome = failed[0]
    return f"it failed at {len(failed):,} of {len(variants):,} values; with {variant}, {outcome.stopped}"


def _merged(variants: Sequence[Variant], outcomes: Sequence[Outcome], info: BenchInfo) -> dict[str, Any]:
    """Every table gains the varied keys as columns, and the single results make the table `EACH_VALUE`."""
    merged: dict[str, list[Any]] = {EACH_VALUE: []}
    for variant, outcome in zip(variants, outcomes, strict=False):
        for name, entries in _lists(variant, outcome.results).items():
            merged.setdefault(name, []).extend(entries)
        for pair, results in _of_each_pair(outcome.results, info).items():
            labels = dict(variant.values) if pair is None else {**variant.values, "input": pair[0], "output": pair[1]}
            single, tables = _single_and_tables(results)
            if single or pair is None:
                merged[EACH_VALUE].append({**single, **labels, "succeeded": _has_succeeded(outcome, pair)})
            for name, rows in tables.items():
                merged.setdefault(name, []).extend({**row, **labels} for row in rows)
    return {name: entries for name, entries in merged.items() if entries}


def _has_succeeded(outcome: Outcome, pair: Pair | None) -> bool:
    if pair is None or outcome.cut_short_by is not None or "failed" not in outcome.results:
        return not outcome.stopped and outcome.learned is not False
    return list(pair) not in [each["pair"] for each in outcome.results["failed"]]


def _lists(variant: Variant, results: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The notes, and the pairs that came to grief."""
    lists = {name: list(results[name]) for name in _LISTS_OF_PAIRS if isinstance(results.get(name), list)}
    if all(isinstance(each, dict) and "why" in each for each in lists.get("failed", ())):
        lists["failed"] = [{**each, "why": f"with {variant}, {each['why']}"} for each in lists.get("failed", ())]
    if isinstance(results.get("notes"), list):
        lists["notes"] = [f"With {variant}: {note}" for note in results["notes"]]
    return lists


def _of_each_pair(results: Mapping[str, Any], info: BenchInfo) -> dict[Pair | None, Row]:
    """Maps of the array are taken apart. What is of the whole stage stands under None."""
    found: dict[Pair | None, Row] = {None: {}}
    for name, value in results.items():
        if name in (*_LISTS_OF_PAIRS, "notes") and isinstance(value, list):
            continue
        if not _is_map(value, info):
            found[None][name] = value
            continue
        for input, row in enumerate(value):
            for output, of_pair in enumerate(row):
                if of_pair is not None:
                    found.setdefault((input, output), {})[name] = of_pair
    if len(found) > 1 and not found[None]:
        del found[None]
    return found


def _is_map(value: Any, info: BenchInfo) -> bool:
    has_rows = isinstance(value, list) and len(value) == info.inputs
    return has_rows and all(isinstance(row, list) and len(row) == info.outputs for row in value)


def _single_and_tables(results: Row) -> tuple[Row, dict[str, list[Row]]]:
    single: Row = {}
    tables: dict[str, list[Row]] = {}
    for name, value in results.items():
        if isinstance(value, dict) and all(isinstance(column, list) for column in value.values()):
            tables[name] = [dict(zip(value, cells, strict=False)) for cells in zip(*value.values(), strict=False)]
        elif isinstance(value, list):
            tables[name] = [each if isinstance(each, dict) else {name: each} for each in value]
        else:
            single[name] = value
    return single, tables


def _as_typed(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)
