"""A chip as a table with a row for each device."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from drivers.bench import InputError
from hil.files.grid import Grid, Row, is_numeral
from hil.files.text import refuse_to_replace_another_kind, write_text
from hil.settings.toml_file import fold
from hil.settings.validation import suggestion
from sim_backend.models.devices import Devices, Shape, columns

_PLACE = ("layer", "from", "to")
_OPTIONAL = ("r", "polarity")
_OHMS_RANGE = 1e-9, 1e24

Place = tuple[int, int, int]


def device_table_text(devices: Devices) -> str:
    names = columns(devices.model)
    rows = zip(devices.shape.places(), *(devices.values[name].tolist() for name in names), strict=True)
    lines = [",".join(map(repr, (*place, *values))) for place, *values in sorted(rows)]
    return "\n".join([",".join((*_PLACE, *names)), *lines, ""])


def check_table_target(path: Path) -> None:
    refuse_to_replace_another_kind(path, ",".join(_PLACE))


def save_device_table(devices: Devices, path: Path) -> None:
    check_table_target(path)
    write_text(path, device_table_text(devices))


def parse_devices(grid: Grid, model: str, given_shape: Mapping[str, int]) -> Devices:
    """`given_shape` has those of inputs, bulk and outputs that the bench file states; the table shows the rest."""
    header, positions = _header(grid, model)
    found: dict[Place, tuple[int, dict[str, float]]] = {}
    for row in grid.rows:
        if row.line <= header.line or row.cells == header.cells or str(row.cells[0]).startswith("#"):
            continue
        if not any(is_numeral(cell) for cell in row.cells):
            continue  # a note under the table; a device that it stands for shows up as missing
        place, values = _device(grid, row, positions)
        if place in found:
            raise _bad(grid, row.line, f"{_name(place)} is also in row {found[place][0]}. Remove one")
        found[place] = row.line, values
    if not found:
        raise InputError(f"{grid.path}: has a header but no devices. Add a row for each")
    shape = _shape(list(found))._replace(**given_shape)
    for (layer, start, end), (line, _) in found.items():
        if not shape.has(layer, start, end):
            problem = f"a {shape} chip has no {_name((layer, start, end))}"
            raise _bad(grid, line, f"{problem}. Terminals count from 0; correct the row or the [chip] table")
    line = header.line
    for place in shape.places():
        if place not in found:
            raise InputError(f"{grid.path}: the {shape} chip's {_name(place)} is missing. Add it after row {line}")
        line = found[place][0]
    ordered = [found[place][1] for place in shape.places()]
    return Devices(model, shape, {name: np.array([each[name] for each in ordered]) for name in columns(model)})


def _header(grid: Grid, model: str) -> tuple[Row, dict[str, int]]:
    known = (*_PLACE, *columns(model))
    for row in grid.rows:
        names = [fold(cell).lstrip("# ").replace(" ", "_") for cell in row.cells]
        if len(set(names) & set(known)) >= 3:
            break
    else:
        raise InputError(f"{grid.path}: has no header. Add a row that reads {','.join(known)}")
    for name in known:
        if names.count(name) > 1:
            raise _bad(grid, row.line, f"the column {name} is there twice. Remove one")
    absent = [name for name in known if name not in names]
    # Other columns are the user's own, unless one looks like a misspelling.
    for name in filter(None, set(names) - set(known)):
        if (hint := suggestion(name, absent)).startswith("Did"):
            raise _bad(grid, row.line, f"the column {name!r} is not known. {hint}")
    if missing := [name for name in absent if name not in _OPTIONAL]:
        raise _bad(
            grid, row.line, f"a {model} chip needs the column {', '.join(missing)}. Add it, or change chip.model"
        )
    positions = {name: names.index(name) for name in known if name in names}
    below = [each.cells for each in grid.rows if each.line > row.line]
    # An optional column may be wholly empty. A gap in one is more likely a slip.
    return row, {
        name: k
        for name, k in positions.items()
        if name not in _OPTIONAL or any(cells[k : k + 1] not in ([], [""]) for cells in below)
    }


def _device(grid: Grid, row: Row, positions: Mapping[str, int]) -> tuple[Place, dict[str, float]]:
    values = {}
    for name, position in positions.items():
        cell = row.cells[position] if position < len(row.cells) else ""
        number = grid.number(cell, row.line)
        if number is None or not math.isfinite(number) or (number < 0 and name != "polarity"):
            wanted = "1 or -1" if name == "polarity" else "a number of 0 or more"
            raise _bad(grid, row.line, f"{name} is {cell!r}. Give {wanted}")
        if name in _PLACE and not number.is_integer():
            raise _bad(grid, row.line, f"{name} is {cell!r}. Give a whole number")
        values[name] = number
    values = {"r": values["r_min"], "polarity": 1.0} | values
    if values["layer"] not in (1, 2):
        raise _bad(grid, row.line, "layer must be 1 (from the inputs) or 2 (to the outputs)")
    if not _OHMS_RANGE[0] <= values["r_min"] <= values["r"] <= values["r_max"] <= _OHMS_RANGE[1]:
        stated = ", ".join(f"{name} = {values[name]:.10g}" for name in ("r_min", "r", "r_max"))
        raise _bad(grid, row.line, f"{stated} is impossible. They must be above 0, and in that order")
    if abs(values["polarity"]) != 1:
        raise _bad(grid, row.line, "polarity must be 1 or -1")
    return (int(values["layer"]), int(values["from"]), int(values["to"])), values


def _shape(places: list[Place]) -> Shape:
    inputs = 1 + max((start for layer, start, _ in places if layer == 1), default=0)
    middle = 1 + max(end if layer == 1 else start for layer, start, end in places)
    outputs = 1 + max((end for layer, _, end in places if layer == 2), default=-1)
    return Shape(inputs, middle, outputs) if outputs else Shape(inputs, 0, middle)


def _name(place: Place) -> str:
    return "device in layer {} from {} to {}".format(*place)


def _bad(grid: Grid, line: int, problem: str) -> InputError:
    return InputError(f"{Path(grid.path)}: row {line}: {problem}")
