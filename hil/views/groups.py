"""Parting a table's rows into curves, and telling those apart by a legend or by a scale of colours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.display.charts import COLOURS, Axis, ColourScale, axis_for, colour, finite, shade
from hil.display.plain_text import amount, written
from hil.log.described import is_number
from hil.log.tables import Column, Table
from protocols.toolkit.description import Plot, Quantity

EVERY_PAIR = "pair"  # as a plot's group
_MOST_IN_LEGEND = 8


class Group(NamedTuple):
    rows: NDArray[np.bool_]
    name: str = ""
    colour: str = ""  # if it has its own


class Grouping(NamedTuple):
    groups: Sequence[Group]
    shades: ColourScale | None = None  # what the colours stand for, if that is a number
    has_legend: bool = True
    note: str = ""


def grouping(plot: Plot, table: Table) -> Grouping:
    column = _pairs(table) if plot.group == EVERY_PAIR else table.columns.get(plot.group)
    if column is None:
        return Grouping([Group(np.ones(table.length, dtype=bool))])
    if any(is_number(each) for each in column.values):
        return _by_number(column, is_loop=plot.style == "loop")
    return _by_word(column)


def _pairs(table: Table) -> Column | None:
    if not {"input", "output"} <= table.columns.keys():
        return None
    pairs = list(zip(table.columns["input"].values, table.columns["output"].values, strict=True))
    if len(set(pairs)) == 1:
        return None
    return Column(Quantity("device"), [f"({input}, {output})" for input, output in pairs])


def _by_number(column: Column, is_loop: bool) -> Grouping:
    label, unit = column.quantity
    numbers = column.numbers
    values = np.unique(finite(numbers)).tolist()
    if len(values) == 1:
        return Grouping([Group(numbers == values[0])])
    axis = axis_for(label, unit, "auto", numbers)
    axis = axis._replace(is_log=axis.is_log and not axis.is_count)
    names = [amount(value, unit) if unit else f"{label} {amount(value, unit)}" for value in values]
    if len(values) > _MOST_IN_LEGEND or (is_loop and axis.is_count):
        shades = ColourScale(axis, values[0], values[-1])
        groups = [Group(numbers == each, name, shade(shades, each)) for each, name in zip(values, names, strict=True)]
        return Grouping(groups, shades, has_legend=False)
    colours = _even_shades(len(values))
    return Grouping([Group(numbers == value, *look) for value, *look in zip(values, names, colours, strict=True)])


def _by_word(column: Column) -> Grouping:
    words = np.array([written(each, column.quantity.unit) for each in column.values])
    if column.choices:
        colours = {word: colour(number) for number, word in enumerate(column.choices)}
        return Grouping([Group(words == word, word, colours.get(word, COLOURS[-1])) for word in sorted(set(words))])
    names = list(dict.fromkeys(words.tolist()))
    in_order, has_legend = told_apart(len(names))
    groups = [Group(words == name, name, each) for name, each in zip(names, in_order, strict=True)]
    note = "" if has_legend else f"A colour for each {column.quantity.label}, {len(names):,} in all."
    return Grouping(groups, has_legend=has_legend, note=note)


def told_apart(count: int) -> tuple[Sequence[str], bool]:
    """Colours for curves that have no order, and whether a legend has room for them."""
    return COLOURS[:count] if count <= len(COLOURS) else _even_shades(count), count <= _MOST_IN_LEGEND


def _even_shades(count: int) -> list[str]:
    """They stop short of the scale's yellow, which is faint on white."""
    scale = ColourScale(Axis(""), 0, 1)
    return [shade(scale, part) for part in np.linspace(0, 0.8, count)]
