"""Tables of named columns with units, and those that a stage's results make."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.bench import Pair
from hil.log.described import DescribedStage, PairMap, is_number
from protocols.engine.varying import EACH_VALUE
from protocols.toolkit.description import Quantity

PAIRS = "pairs"  # the table with a row for each pair, and a column for each map of the array
RESULTS = "results"  # the table of the results that are lists
ROW = "row"  # a column that numbers the rows of a table, which has it if its description names it

_Values = dict[str, list[Any]]  # by column


class Column(NamedTuple):
    quantity: Quantity
    values: Any  # a list, with None where there is no value, or an array with NaN
    lower_bounds: list[Any] | None = None  # for the rows that have no value
    choices: Sequence[str] = ()  # all the words that it may hold, so that each keeps its colour from plot to plot

    def only(self, rows: Sequence[int]) -> "Column":
        bounds = [self.lower_bounds[row] for row in rows] if self.lower_bounds else None
        return self._replace(values=[self.values[row] for row in rows], lower_bounds=bounds)

    @property
    def numbers(self) -> NDArray[np.float64]:
        """NaN for whatever is no number."""
        if isinstance(self.values, np.ndarray):
            return self.values
        return np.array([each if is_number(each) or type(each) is bool else np.nan for each in self.values], float)

    @property
    def is_over(self) -> NDArray[np.bool_]:
        """For each row, whether it has only a lower bound."""
        bounds = self.lower_bounds or [None] * len(self.values)
        return np.where(np.isnan(self.numbers), [bound is not None for bound in bounds], False)


class Table(NamedTuple):
    columns: Mapping[str, Column]
    note: str = ""  # on the rows that it leaves out

    @property
    def length(self) -> int:
        return max((len(column.values) for column in self.columns.values()), default=0)

    def only(self, rows: Sequence[int]) -> "Table":
        return self._replace(columns={name: column.only(rows) for name, column in self.columns.items()})


def result_tables(stage: DescribedStage) -> dict[str, Table]:
    """Lists of equal length make a table, and so does a list of rows. Maps of the array make one between them."""
    found: dict[str, _Values] = {}
    lists = {name: value for name, value in stage.results.items() if _is_column(value)}
    for number, values in enumerate(_by_length(lists), 1):
        found[RESULTS if number == 1 else f"{RESULTS} {number}"] = values
    maps = {}
    for name, value in stage.results.items():
        if not isinstance(value, PairMap):
            found.setdefault(name, _as_table(value))
        elif value and not _is_column(list(value.values())):
            found[name] = _of_every_pair(value)
        elif _is_shown(stage, name):
            maps[name] = value
    if stage.vary and (of_values := found.get(EACH_VALUE)):
        first = [name for name in (*stage.vary, "input", "output") if name in of_values]
        shown = [name for name in of_values if any(each is not None for each in of_values[name])]
        found[EACH_VALUE] = {name: of_values[name] for name in (*first, *shown)}
    if any(maps.values()):
        found[PAIRS] = _side_by_side(maps)
    if stage.failed:
        found["failed"] = _side_by_side({"why": PairMap(stage.failed)})
    if stage.disturbed:
        found["disturbed"] = _disturbed(stage)
    return {name: _described(stage, name, values) for name, values in found.items() if values}


def stacked(tables: Mapping[Pair, Table]) -> Table:
    """Several pairs' tables of the same columns, one under the other."""
    lengths = [table.length for table in tables.values()]
    inputs, outputs = np.repeat(list(tables), lengths, axis=0).T.tolist()
    columns = {"input": Column(Quantity("input"), inputs), "output": Column(Quantity("output"), outputs)}
    for name, column in next(iter(tables.values())).columns.items():
        parts = [table.columns[name].values for table in tables.values()]
        values = np.concatenate(parts) if isinstance(column.values, np.ndarray) else list(chain(*parts))
        columns[name] = column._replace(values=values)
    return Table(columns, max(table.note for table in tables.values()))


def pooled(tables: Sequence[Table]) -> Table:
    """Tables of results, one under the other. Where one lacks a column its cells are empty."""
    quantities = {name: column.quantity for table in tables for name, column in table.columns.items()}
    values: _Values = {name: [] for name in quantities}
    for table in tables:
        for name, cells in values.items():
            cells += table.columns[name].values if name in table.columns else [None] * table.length
    return Table({name: Column(quantities[name], cells) for name, cells in values.items()})


def _described(stage: DescribedStage, table: str, values: _Values) -> Table:
    of_this_table = stage.description.quantities
    if f"{table}.{ROW}" in of_this_table:
        values = _numbered(values, ("input", "output", *stage.vary))
    quantities = {name: of_this_table.get(f"{table}.{name}") or stage.quantity(name) for name in values}
    for name in values:
        label, unit = quantities[name]
        quantities[stage.qualifier(name, "over")] = Quantity(f"{label} is over", unit)
        quantities[stage.qualifier(name, "error")] = Quantity(f"uncertainty of {label}", "%")
        for end in ("low", "high"):
            if f"{name}_{end}" not in of_this_table:
                quantities[f"{name}_{end}"] = Quantity(f"{label}, {end} end", unit)
    lower_bounds = {name: values.get(stage.qualifier(name, "over")) for name in values}
    return Table({name: Column(quantities[name], each, lower_bounds[name]) for name, each in values.items()})


def _numbered(values: _Values, parting: Sequence[str]) -> _Values:
    """From 1, and anew wherever one of the `parting` columns changes."""
    where = {name: values[name] for name in parting if name in values}
    length = len(next(iter(values.values())))
    parts = zip(*where.values(), strict=True) if where else [None] * length
    numbers = [number for _, rows in groupby(parts) for number, _ in enumerate(rows, 1)]
    return {**where, ROW: numbers, **values}


def _is_shown(stage: DescribedStage, name: str) -> bool:
    described = stage.description.quantities
    return not described or name in described or name.removesuffix("_over").removesuffix("_error") in described


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not any(isinstance(each, list | dict) for each in value)


def _by_length(lists: _Values) -> list[_Values]:
    """The group with the most columns first."""
    groups: dict[int, _Values] = defaultdict(dict)
    for name, values in lists.items():
        groups[len(values)][name] = values
    return sorted(groups.values(), key=len, reverse=True)


def _as_table(value: Any) -> _Values:
    """Of a dict of columns, or a list of rows. Empty for anything else."""
    if isinstance(value, list) and all(isinstance(row, dict) for row in value):
        names = dict.fromkeys(name for row in value for name in row)
        value = {name: [row.get(name) for row in value] for name in names}
    if not isinstance(value, dict):
        return {}
    groups = _by_length({name: each for name, each in value.items() if _is_column(each)})
    return groups[0] if groups else {}


def _of_every_pair(tables: PairMap) -> _Values:
    """Each pair's own table, one under the other."""
    of_pairs = {pair: values for pair, table in tables.items() if (values := _as_table(table))}
    names = dict.fromkeys(name for values in of_pairs.values() for name in values)
    together: _Values = defaultdict(list)
    for (input, output), values in of_pairs.items():
        length = len(next(iter(values.values())))
        together["input"] += [input] * length
        together["output"] += [output] * length
        for name in names:
            together[name] += values.get(name, [None] * length)
    return dict(together)


def _side_by_side(maps: Mapping[str, PairMap]) -> _Values:
    pairs: Sequence[Any] = sorted({pair for each in maps.values() for pair in each})
    return {
        "input": [input for input, _ in pairs],
        "output": [output for _, output in pairs],
        **{name: [each.get(pair) for pair in pairs] for name, each in maps.items()},
    }


def _disturbed(stage: DescribedStage) -> _Values:
    before = PairMap({pair: entry.get("ohms_before") for pair, entry in stage.disturbed.items()})
    after = PairMap({pair: entry.get("ohms_after") for pair, entry in stage.disturbed.items()})
    return _side_by_side({"earlier_ohms": before, "later_ohms": after})
