"""A large network with no structure to use: SuperLU eliminates its bulk."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from sim_backend.circuit.solver import NotConverged
from sim_backend.circuit.structures import Structure
from sim_backend.circuit.terminals import CHOOSE, Terminals, eliminate, respond
from sim_backend.models import Floats
from sim_backend.models.shapes import Graph

_MOST_REFINEMENTS = 8
_SETTLED = 1e-8  # the correction after one of this size would be lost in rounding


class Sparse(Structure):
    def __init__(self, shape: Graph) -> None:
        super().__init__(shape)
        terminals = self._terminals
        devices, nodes = np.arange(shape.size), terminals + shape.bulk
        signs = np.repeat([1.0, -1.0], shape.size)
        incidence = csr_array((signs, (np.tile(devices, 2), shape.ends.ravel())), shape=(shape.size, nodes))
        _, island = connected_components(incidence.T @ incidence, directed=False)
        reached = terminals + np.flatnonzero(np.isin(island[terminals:], island[:terminals]))
        self._outer, self._inner = incidence[:, :terminals], incidence[:, reached]

    def solve(self, terminals: Terminals, siemens: Floats, amps: Floats, across: Floats, tolerance: float) -> float:
        inner, weights = self._inner, diags_array(siemens)
        live = np.flatnonzero(terminals.ungrounded[: self.mesh_nodes])
        # Each device's voltage for 1 V on each live terminal, for 1 V on all the grounded, and for `amps` alone.
        grounded = self._outer @ ~terminals.ungrounded[: self.mesh_nodes]
        unit = np.column_stack([self._outer[:, live].toarray(), grounded, np.zeros(len(amps))])
        if inner.shape[1]:
            try:
                factors = splu(
                    (inner.T @ weights @ inner).tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
                )
            except RuntimeError:
                raise NotConverged from None
            # The matrix loses a weak device beside a strong one, but the currents that correct its answer do not.
            for _ in range(_MOST_REFINEMENTS):
                flowing = weights @ unit
                flowing[:, -1] += amps
                correction = factors.solve(inner.T @ flowing)
                unit -= inner @ correction
                if np.abs(correction).max() <= _SETTLED:
                    break
            else:
                raise NotConverged
        flowing = weights @ unit
        flowing[:, -1] += amps
        taken = (self._outer.T @ flowing)[live]
        self._mesh[:] = 0.0
        self._mesh[np.ix_(live, live)] = np.maximum(-taken[:, :-2], 0.0)
        if len(live) < self.mesh_nodes:  # the grounded terminals are all one node, so the first stands for them
            self._mesh[live, np.argmin(terminals.ungrounded)] = np.maximum(-taken[:, -2], 0.0)
        self._drawn[live] = taken[:, -1]
        eliminate(terminals.bundle, self._mesh)
        respond(terminals.bundle, self._drawn, CHOOSE)
        across[:] = unit[:, :-2] @ terminals.potentials[live] + unit[:, -1]
        return 0.0
