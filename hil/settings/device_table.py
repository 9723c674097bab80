"""A chip as a table with a row for each device."""

import csv
import io
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from drivers.bench import InputError
from hil.files.grid import Grid, Row, is_numeral
from hil.files.text import refuse_to_replace_another_kind, write_text
from hil.settings.device_places import bad_row, crossbars_of, network_of
from hil.settings.suggestions import suggestion
from hil.settings.toml_file import fold
from sim_backend.models import MODELS, transistors
from sim_backend.models.devices import Devices, columns
from sim_backend.models.shapes import Graph

ENDS = ("from", "to")
_PLACE = ("layer", *ENDS)


def device_table_text(devices: Devices) -> str:
    names, shape = [name for name in columns(devices.model) if name in devices.values], devices.shape
    values = zip(*(devices.values[name].tolist() for name in names), strict=True) if names else [()] * shape.size
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if isinstance(shape, Graph):
        writer.writerow((*ENDS, *names))
        writer.writerows((*map(_as_text, ends), *row) for ends, row in zip(shape.places(), values, strict=True))
    else:
        writer.writerow((*_PLACE, *names))
        writer.writerows(sorted((*place, *row) for place, row in zip(shape.places(), values, strict=True)))
    return text.getvalue()


def _as_text(name: str) -> str:
    """A name that a spreadsheet would take for a formula gets a quote before it."""
    return name if name[0].isalnum() or name[0] == "'" else f"'{name}"


def check_table_target(path: Path) -> None:
    try:
        refuse_to_replace_another_kind(path, ",".join(ENDS) + ",")
    except InputError:
        refuse_to_replace_another_kind(path, ",".join(_PLACE))


def save_device_table(devices: Devices, path: Path) -> None:
    check_table_target(path)
    write_text(path, device_table_text(devices))


def parse_devices(grid: Grid, model: str, given_shape: Mapping[str, int]) -> Devices:
    """`given_shape` has those of inputs, bulk and outputs that the bench file states; the table shows the rest."""
    header, positions = _header(grid, model)
    layered = "layer" in positions
    numeric = {name: k for name, k in positions.items() if layered or name not in ENDS}
    rows = [row for row in grid.rows if row.line > header.line and _is_device(row, header, positions)]
    if not rows:
        raise InputError(f"{grid.path}: has a header but no devices. Add a row for each")
    devices, lines = [_device(grid, row, numeric, model) for row in rows], [row.line for row in rows]
    names = [name for name in numeric if name not in _PLACE]
    if not layered:
        ends = [(_cell(row, positions["from"]), _cell(row, positions["to"])) for row in rows]
        values = {name: np.array([each[name] for each in devices]) for name in names}
        return Devices(model, network_of(grid, ends, lines, given_shape), values)
    places = [(int(each["layer"]), int(each["from"]), int(each["to"])) for each in devices]
    shape, order = crossbars_of(grid, places, lines, given_shape)
    values = {name: np.array([devices[k][name] for k in order]) for name in names}
    if MODELS[model].ohmic:  # as a log has always kept them
        MODELS[model].complete(values)
        values.setdefault("polarity", np.ones(shape.size))
    return Devices(model, shape, values)


def _cell(row: Row, position: int) -> str | float:
    return row.cells[position] if position < len(row.cells) else ""


def _is_device(row: Row, header: Row, positions: Mapping[str, int]) -> bool:
    """Else it is a note. A device of a crossbar that one stands for shows up as missing."""
    if row.cells == header.cells or str(row.cells[0]).startswith("#"):
        return False
    if "layer" in positions:
        return any(is_numeral(cell) for cell in row.cells)
    return sum(cell != "" for cell in row.cells) > 1 or " " not in "".join(map(str, row.cells))


def _header(grid: Grid, model: str) -> tuple[Row, dict[str, int]]:
    known = (*_PLACE, *columns(model))
    for row in grid.rows:
        names = [fold(cell).lstrip("# ").replace(" ", "_") for cell in row.cells]
        if len(set(names) & set(known)) >= 3 or set(names) >= set(ENDS):
            break
    else:
        raise InputError(f"{grid.path}: has no header. Add a row that reads {','.join(known)}")
    for name in known:
        if names.count(name) > 1:
            raise bad_row(grid, row.line, f"the column {name} is there twice. Remove one")
    absent = [name for name in known if name not in names]
    of_others = {name for other in MODELS for name in columns(other)} - set(known)
    # Other columns are the user's own, unless one looks like a misspelling.
    for name in sorted(filter(None, set(names) - set(known))):
        if name in of_others and not MODELS[model].ohmic:
            raise bad_row(grid, row.line, f"a {model} chip has no column {name}. Remove it, or change chip.model")
        if (hint := suggestion(name, absent)).startswith("Did"):
            raise bad_row(grid, row.line, f"the column {name!r} is not known. {hint}")
    needed = {*ENDS, *_needed(model, names)}
    if missing := [name for name in absent if name in needed]:
        raise bad_row(
            grid, row.line, f"a {model} chip needs the column {', '.join(missing)}. Add it, or change chip.model"
        )
    positions = {name: names.index(name) for name in known if name in names}
    below = [each for each in grid.rows if each.line > row.line]
    # An optional column may be wholly empty. A gap in one is more likely a slip.
    return row, {
        name: k
        for name, k in positions.items()
        if name in needed or name == "layer" or any(_cell(each, k) != "" for each in below)
    }


def _needed(model: str, names: list[str]) -> tuple[str, ...]:
    """An ohmic device's values depend on one another, so its table has them all, or is only a network's shape."""
    only_a_shape = "layer" not in names and not any(
        name in names for other in MODELS.values() for name in other.columns
    )
    return MODELS[model].parameters if MODELS[model].ohmic and not only_a_shape else ()


def _device(grid: Grid, row: Row, positions: Mapping[str, int], model: str) -> dict[str, float]:
    values = {}
    for name, position in positions.items():
        cell = _cell(row, position)
        number = grid.number(cell, row.line)
        if number is None or not math.isfinite(number) or (number < 0 and name not in ("polarity", "x")):
            wanted = {"polarity": "1 or -1", "x": "a number"}.get(name, "a number of 0 or more")
            raise bad_row(grid, row.line, f"{name} is {cell!r}. Give {wanted}")
        if name in _PLACE and not number.is_integer():
            raise bad_row(grid, row.line, f"{name} is {cell!r}. Give a whole number")
        values[name] = number
    if problem := MODELS[model].problem(values) or transistors.problem(values):
        raise bad_row(grid, row.line, problem)
    if abs(values.get("polarity", 1)) != 1:
        raise bad_row(grid, row.line, "polarity must be 1 or -1")
    return values
