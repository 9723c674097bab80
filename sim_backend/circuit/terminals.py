"""A linear chip, seen at its terminals, solved together with the sources and wiring outside it.

Nodes are eliminated by the star-mesh rule, which never subtracts, so a relay of no resistance costs no accuracy.
That leaves what the sources see, and each then holds either its voltage or its compliance.
"""

import math
from typing import Any

import numpy as np

from sim_backend.circuit.compiled import kernel
from sim_backend.circuit.solver import NO_NODE, Hookup
from sim_backend.models import Floats

# Columns of a source's row. Its mode is 0 while it holds its voltage, and else the sign of its current.
VOLTS, SERIES, LIMIT, MODE, AMPS = range(5)
# What `respond` may do about the modes: find the right ones, keep them, or keep them and leave out the sources' levels.
CHOOSE, KEEP, CHANGE_ONLY = range(3)
_MOST_REVISIONS = 12
_SLACK, _ROUNDING = 1e-9, 1e-14

Bundle = tuple[Any, ...]


class Terminals:
    """The chip's mesh has its `terminals` first, and may have more nodes. Those of the wiring follow all of them."""

    def __init__(self, hookup: Hookup, terminals: int, mesh_nodes: int) -> None:
        outer = terminals if hookup.wiring is None else len(hookup.wiring)
        nodes = mesh_nodes + outer - terminals
        self._outer = places = np.arange(outer)
        places[terminals:] += mesh_nodes - terminals
        wiring, ties = np.zeros((0, 0)), np.zeros(nodes)
        if hookup.wiring is not None:
            wiring = np.zeros((nodes, nodes))
            wiring[np.ix_(places, places)] = hookup.wiring
        if hookup.ties is not None:
            ties[places] = hookup.ties
        if hookup.low != NO_NODE:
            ties[places[hookup.low]] = math.inf
        driven = places[[hookup.high, hookup.second.node] if hookup.second else [hookup.high]]
        ties[driven] = math.inf
        free = np.flatnonzero(ties < math.inf)
        self.ungrounded = ties < math.inf
        self.ungrounded[driven] = True
        ties[driven] = 0.0
        order = np.concatenate([free, driven])
        self.sources = np.zeros((2, AMPS + 1))
        self.volts, self._hookup = 0.0, hookup  # which keeps its arrays, and so their ids, alive
        self.potentials = np.zeros(nodes)
        work = np.zeros((len(order) + 1, len(order)))
        self.bundle: Bundle = (len(free), order, ties, wiring, work, self.sources, self.potentials)

    def set_sources(self, hookup: Hookup) -> None:
        """Those of a hookup with the same nodes and wiring."""
        self.sources[0], self.volts = (
            (hookup.volts, hookup.series_ohms, hookup.compliance_amps, 0, 0),
            abs(hookup.volts),
        )
        if second := hookup.second:
            self.sources[1] = second.volts, second.series_ohms, second.compliance_amps, 0, 0
            self.volts += abs(second.volts)

    @property
    def outer_potentials(self) -> Floats:
        """In the hookup's own numbering."""
        return self.potentials[self._outer]


@kernel
def eliminate(terminals: Bundle, mesh: Floats) -> None:
    """Only the rows of ungrounded nodes are read. The diagonal of `work` gets 1 / each free node's conductance."""
    free, order, ties, wiring, work, _, _ = terminals
    count, inside = order.size, mesh.shape[0]
    for a in range(count):
        node, to_ground = order[a], 0.0
        for other in range(inside if node < inside else 0):
            to_ground += mesh[node, other] if ties[other] == math.inf else 0.0
        for other in range(wiring.shape[0]):
            to_ground += wiring[node, other] if ties[other] == math.inf else 0.0
        work[a, a] = to_ground + ties[node]
        for b in range(a + 1, count):
            work[a, b] = mesh[node, order[b]] if node < inside and order[b] < inside else 0.0
        for b in range(a + 1, count if wiring.size else 0):
            work[a, b] += wiring[node, order[b]]
    for k in range(free):
        row, to_ground = work[k, k + 1 :], work[k, k]
        total = to_ground
        for j in range(row.size):
            total += row[j]
        work[k, k] = 1.0 / total if total > 0 else 0.0
        for i in range(k + 1, count):
            share = work[k, i] * work[k, k]
            if share:
                work[i, i] += share * to_ground
                source, target = work[k, i + 1 :], work[i, i + 1 :]
                for j in range(target.size):
                    target[j] += share * source[j]


@kernel
def respond(terminals: Bundle, drawn: Floats, task: int) -> int:
    """Find the potentials when the chip draws these currents besides its mesh's.

    Gives the first source that cannot be in its mode, for `revise`, or -1.
    """
    free, order, _, _, work, sources, potentials = terminals
    count = order.size
    column = work[count]
    for a in range(count):
        column[a] = -drawn[order[a]] if order[a] < drawn.size else 0.0
    for k in range(free):
        passed, row, later = column[k] * work[k, k], work[k, k + 1 :], column[k + 1 :]
        for j in range(row.size):
            later[j] += passed * row[j]
    # A lone source gets a partner that is joined to nothing.
    two = count - free == 2
    seen = (
        work[free, free],
        work[free + 1, free + 1] if two else 1.0,
        work[free, free + 1] if two else 0.0,
        column[free],
        column[free + 1] if two else 0.0,
    )
    first, second, misfit = _at_sources(seen, sources, 0.0 if task == CHANGE_ONLY else 1.0)
    for _ in range(_MOST_REVISIONS if task == CHOOSE else 0):
        if misfit < 0:
            break
        revise(sources, misfit)
        first, second, misfit = _at_sources(seen, sources, 1.0)
    column[free] = math.nan if task == CHOOSE and misfit >= 0 else first
    if two:
        column[free + 1] = second
    for k in range(free - 1, -1, -1):
        row, later, inflow = work[k, k + 1 :], column[k + 1 :], column[k]
        for j in range(row.size):
            inflow += row[j] * later[j]
        column[k] = inflow * work[k, k]
    for a in range(count):
        potentials[order[a]] = column[a]
    return misfit


@kernel
def revise(sources: Floats, k: int) -> None:
    """A source goes into compliance or out of it, and never straight from one sign to the other."""
    sources[k, MODE] = 0.0 if sources[k, MODE] else math.copysign(1.0, sources[k, AMPS])


@kernel
def _at_sources(seen: tuple[float, ...], sources: Floats, scale: float) -> tuple[float, float, int]:
    """Their two potentials, and the first that cannot be in the mode that it is set to."""
    ground_0, ground_1, between, fed_0, fed_1 = seen

    def equation(k: int, ground: float, fed: float) -> tuple[float, float, float]:
        """own * V + linked * (V - the other's V) = right"""
        if sources[k, MODE]:
            return ground, between, fed + scale * sources[k, MODE] * sources[k, LIMIT]
        ohms = sources[k, SERIES]
        return 1 + ohms * ground, ohms * between, scale * sources[k, VOLTS] + ohms * fed

    def allowed(k: int, volts: float, amps: float, terms: float) -> bool:
        mode, limit = sources[k, MODE], sources[k, LIMIT]
        sources[k, AMPS] = mode * limit if mode else min(max(amps, -limit), limit)
        if mode == 0:
            return bool(abs(amps) <= limit * (1 + _SLACK) + _ROUNDING * terms)
        spare = sources[k, VOLTS] - volts - sources[k, SERIES] * mode * limit
        return bool(mode * spare >= -_SLACK * abs(sources[k, VOLTS]))

    own_0, linked_0, right_0 = equation(0, ground_0, fed_0)
    own_1, linked_1, right_1 = equation(1, ground_1, fed_1)
    determinant = own_0 * own_1 + own_0 * linked_1 + own_1 * linked_0
    first = (right_0 * (own_1 + linked_1) + linked_0 * right_1) / determinant
    second = (right_1 * (own_0 + linked_0) + linked_1 * right_0) / determinant
    if not (scale and math.isfinite(first + second)):
        return first, second, 0 if scale else -1
    passing, either_way = between * (first - second), between * (abs(first) + abs(second))
    # With no way to ground or to the other source, what the chip seems to feed is only rounding.
    fits_0 = allowed(
        0, first, ground_0 * first + passing - fed_0 if ground_0 + between else 0.0, either_way + abs(fed_0)
    )
    fits_1 = allowed(
        1, second, ground_1 * second - passing - fed_1 if ground_1 + between else 0.0, either_way + abs(fed_1)
    )
    return first, second, 0 if not fits_0 else 1 if not fits_1 else -1
