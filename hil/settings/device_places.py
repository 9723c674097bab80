"""The columns of a device table that say where each device is."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from drivers.bench import InputError
from hil.files.grid import Grid
from hil.settings.toml_file import fold
from sim_backend.models.chip_settings import MAX_TERMINALS
from sim_backend.models.shapes import Graph, Shape

Place = tuple[int, int, int]  # layer, from, to
_TERMINAL = re.compile(r"(in|out)(?:put)?[ _]?([0-9]{1,9})")


def bad_row(grid: Grid, line: int, problem: str) -> InputError:
    return InputError(f"{grid.path}: row {line}: {problem}")


def crossbars_of(
    grid: Grid, places: Sequence[Place], lines: Sequence[int], given: Mapping[str, int]
) -> tuple[Shape, list[int]]:
    """Also gives the position in `places` of each of the shape's devices."""
    found: dict[Place, int] = {}
    for k, place in enumerate(places):
        if place[0] not in (1, 2):
            raise bad_row(grid, lines[k], "layer must be 1 (from the inputs) or 2 (to the outputs)")
        if found.setdefault(place, k) != k:
            raise bad_row(grid, lines[k], f"{_name(place)} is also in row {lines[found[place]]}. Remove one")
    shape = _least_shape(places)._replace(**given)
    for place, line in zip(places, lines, strict=True):
        if not shape.has(*place):
            problem = f"a {shape} chip has no {_name(place)}"
            raise bad_row(grid, line, f"{problem}. Terminals count from 0; correct the row or the [chip] table")
    order: list[int] = []
    for place in shape.places():
        if place not in found:
            after = lines[order[-1]] if order else lines[0] - 1
            raise InputError(f"{grid.path}: the {shape} chip's {_name(place)} is missing. Add it after row {after}")
        order.append(found[place])
    return shape, order


def network_of(
    grid: Grid, ends: Sequence[tuple[object, object]], lines: Sequence[int], given: Mapping[str, int]
) -> Graph:
    """Terminals are named in0, out0 and so on. Any other name is a bulk node's."""
    nodes: list[tuple[str, int]] = []
    bulk: dict[str, int] = {}
    for pair, line in zip(ends, lines, strict=True):
        for cell in pair:
            name = fold(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
            if not name:
                raise bad_row(grid, line, "from or to is empty. Name the device's two nodes")
            terminal = _TERMINAL.fullmatch(name)
            nodes.append((terminal[1], int(terminal[2])) if terminal else ("bulk", bulk.setdefault(name, len(bulk))))
            if terminal and nodes[-1][1] >= (count := given.get(f"{terminal[1]}puts", MAX_TERMINALS)):
                raise bad_row(grid, line, f"there is no {cell}: the chip has {count} {terminal[1]}puts, counted from 0")
        if nodes[-1] == nodes[-2]:
            raise bad_row(grid, line, f"the device has both ends on {pair[0]}. Correct or remove it")
    inputs, outputs = (
        given.get(f"{side}puts", 1 + max((k for kind, k in nodes if kind == side), default=-1))
        for side in ("in", "out")
    )
    if not {"in", "out"} <= {kind for kind, _ in nodes}:
        raise InputError(
            f"{grid.path}: has no device on an input, or none on an output. Name those nodes in0, in1, out0 and so on, "
            "or add the column layer for crossbars"
        )
    uses = Counter(nodes)
    if dead := [name for name, k in bulk.items() if uses["bulk", k] == 1 and not name.startswith("wire")]:
        logging.getLogger("hil").warning(
            "%s: only one device is on %s. Is that misspelt?", grid.path, ", ".join(dead[:5])
        )
    first = {"in": 0, "out": inputs, "bulk": inputs + outputs}
    return Graph(inputs, outputs, tuple(bulk), np.array([first[kind] + k for kind, k in nodes]).reshape(-1, 2).T.copy())


def _least_shape(places: Sequence[Place]) -> Shape:
    inputs = 1 + max((start for layer, start, _ in places if layer == 1), default=0)
    middle = 1 + max(end if layer == 1 else start for layer, start, end in places)
    outputs = 1 + max((end for layer, _, end in places if layer == 2), default=-1)
    return Shape(inputs, middle, outputs) if outputs else Shape(inputs, 0, middle)


def _name(place: Place) -> str:
    return "device in layer {} from {} to {}".format(*place)
