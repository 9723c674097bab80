"""One linear solve of a whole chip, in the way that its structure makes cheapest.

Device k carries siemens[k] * across[k] + amps[k], from its first node to its second.
"""

from abc import ABC, abstractmethod

import numpy as np

from sim_backend.circuit.compiled import kernel
from sim_backend.circuit.terminals import CHOOSE, Bundle, Terminals, eliminate, respond
from sim_backend.models import Floats
from sim_backend.models.base import Flags
from sim_backend.models.shapes import Graph, Shape


class Structure(ABC):
    """`mesh_nodes` are those that it leaves to `Terminals`."""

    def __init__(self, shape: Shape | Graph, bulk_in_mesh: bool = False) -> None:
        self._shape, self._terminals = shape, shape.inputs + shape.outputs
        self.mesh_nodes = mesh_nodes = self._terminals + bulk_in_mesh * shape.bulk
        self._mesh, self._drawn = np.zeros((mesh_nodes, mesh_nodes)), np.zeros(mesh_nodes)

    def at_terminals(self, signs: Floats, amps: Floats) -> Floats:
        """The current into the chip at each terminal, from that of each device in its own direction."""
        shape = self._shape
        if isinstance(shape, Graph):
            out, back = (np.bincount(nodes, signs * amps, self._terminals)[: self._terminals] for nodes in shape.ends)
            return np.subtract(out, back, dtype=float)
        drawn = np.zeros(self._terminals)
        _sum_lines(shape.inputs, shape.bulk, signs, amps, drawn)
        return drawn

    def forget(self) -> None:  # noqa: B027
        """The next solve has nothing to do with the last."""

    @abstractmethod
    def solve(self, terminals: Terminals, siemens: Floats, amps: Floats, across: Floats, tolerance: float) -> float:
        """Fill `across`, and give the volts by which it may be off. It need not go below `tolerance`."""


@kernel
def _sum_lines(inputs: int, bulk: int, signs: Floats, amps: Floats, drawn: Floats) -> None:
    width, returned = bulk or drawn.size - inputs, drawn[inputs:]
    for t in range(drawn.size if bulk else inputs):
        sign, row, total = signs[t * width :], amps[t * width :], 0.0
        for k in range(width):
            total += sign[k] * row[k]
        drawn[t] = total if t < inputs else -total
        for k in range(0 if bulk else width):
            returned[k] -= sign[k] * row[k]


class Direct(Structure):
    """Every node in one mesh: a plain crossbar, or a small network."""

    def __init__(self, shape: Shape | Graph) -> None:
        super().__init__(shape, bulk_in_mesh=True)
        self._ends = np.ascontiguousarray(shape.ends)

    def solve(self, terminals: Terminals, siemens: Floats, amps: Floats, across: Floats, tolerance: float) -> float:
        return solve_directly(self.bundle(terminals), siemens, amps, across, tolerance)

    def bundle(self, terminals: Terminals) -> Bundle:
        """For `solve_directly`."""
        return terminals.bundle, self._ends, self._mesh, self._drawn


@kernel
def solve_directly(bundle: Bundle, siemens: Floats, amps: Floats, across: Floats, tolerance: float) -> float:
    terminals, ends, mesh, drawn = bundle
    mesh[:] = 0.0
    drawn[:] = 0.0
    for k in range(siemens.size):
        a, b = ends[0, k], ends[1, k]
        mesh[a, b] += siemens[k]
        mesh[b, a] += siemens[k]
        drawn[a] += amps[k]
        drawn[b] -= amps[k]
    eliminate(terminals, mesh)
    respond(terminals, drawn, CHOOSE)
    potentials = terminals[-1]
    for k in range(siemens.size):
        across[k] = potentials[ends[0, k]] - potentials[ends[1, k]]
    return 0.0


class Stacked(Structure):
    """No two bulk nodes touch, so each is eliminated alone."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self._own = shape.inputs, np.zeros((3, shape.bulk)), self._mesh, self._drawn

    def solve(self, terminals: Terminals, siemens: Floats, amps: Floats, across: Floats, tolerance: float) -> float:
        _solve_stacked(terminals.bundle, self._own, terminals.ungrounded, siemens, amps, across)
        return 0.0


@kernel
def _solve_stacked(
    terminals: Bundle, own: Bundle, ungrounded: Flags, siemens: Floats, amps: Floats, across: Floats
) -> None:
    inputs, scratch, mesh, drawn = own
    ohms, nodes, shares = scratch[0], scratch[1], scratch[2]
    count, bulk = drawn.size, ohms.size
    scratch[:] = 0.0
    for t in range(count):
        g, j, sign = siemens[t * bulk :], amps[t * bulk :], 1.0 if t < inputs else -1.0
        for b in range(bulk):
            ohms[b] += g[b]
            nodes[b] += sign * j[b]
    for b in range(bulk):
        ohms[b] = 1.0 / ohms[b]
    for t in range(count):
        if not ungrounded[t]:
            continue
        g, j, sign, total = siemens[t * bulk :], amps[t * bulk :], 1.0 if t < inputs else -1.0, 0.0
        for b in range(bulk):
            shares[b] = g[b] * ohms[b]
            total += sign * j[b] - shares[b] * nodes[b]
        drawn[t] = total
        for u in range(count):
            if u < t or not ungrounded[u]:
                other, joined = siemens[u * bulk :], 0.0
                for b in range(bulk):
                    joined += shares[b] * other[b]
                mesh[t, u] = mesh[u, t] = joined
    eliminate(terminals, mesh)
    respond(terminals, drawn, CHOOSE)
    potentials = terminals[-1]
    for t in range(count):
        g, volts = siemens[t * bulk :], potentials[t]
        for b in range(bulk if volts else 0):
            nodes[b] += g[b] * volts
    for b in range(bulk):
        nodes[b] *= ohms[b]
    for t in range(count):
        out, volts, sign = across[t * bulk :], potentials[t], 1.0 if t < inputs else -1.0
        for b in range(bulk):
            out[b] = sign * (volts - nodes[b])
