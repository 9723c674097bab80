"""A linear chip, seen at its terminals, solved together with the supplies and wiring outside it.

Every node that is neither grounded nor a supply's is eliminated. That leaves what the supplies see.
"""

import math
from typing import Any

import numpy as np

from sim_backend.circuit import supplies as supply
from sim_backend.circuit.compiled import kernel
from sim_backend.circuit.hookup import Hookup
from sim_backend.circuit.star_mesh import eliminate_nodes, pass_on, substitute_back
from sim_backend.circuit.supplies import ALL_FIT, MOST_REVISIONS, find_potentials, first_misfit, revise
from sim_backend.models import Floats

# What `respond` may do about the modes: find the right ones, keep them, or keep them and leave out the levels.
CHOOSE, KEEP, CHANGE_ONLY = range(3)
_LEAST_OHMS = 1e-18  # stands in for no resistance at all

Bundle = tuple[Any, ...]


class Terminals:
    """The outside of a chip, laid out for the kernels.

    The chip's mesh has its `terminals` first, and may have more nodes. Those of the wiring follow, and then a hub for
    each supply that has not just one node.
    """

    def __init__(self, hookup: Hookup, terminals: int, mesh_nodes: int) -> None:
        self._hookup = hookup  # which keeps its arrays, and so their ids, alive
        outer = terminals if hookup.wiring is None else len(hookup.wiring)
        self._outer = places = np.arange(outer)
        places[terminals:] += mesh_nodes - terminals
        next_hub = mesh_nodes + outer - terminals
        nodes = next_hub + sum(len(each.nodes) != 1 for each in hookup.supplies)
        leads = np.zeros(nodes)
        leads[: len(hookup.lead_ohms)] = hookup.lead_ohms

        wiring = np.zeros((nodes, nodes) if nodes > mesh_nodes or hookup.wiring is not None else (0, 0))
        if hookup.wiring is not None:
            wiring[np.ix_(places, places)] = hookup.wiring
        driven = []
        for each in hookup.supplies:
            held = places[list(each.nodes)]
            if len(held) == 1:
                driven.append(held[0])
            else:
                wiring[next_hub, held] = wiring[held, next_hub] = 1 / np.maximum(leads[held], _LEAST_OHMS)
                driven.append(next_hub)
                next_hub += 1
        self._own_leads: list[float] = leads[driven].tolist()

        ties = np.zeros(nodes)  # each node's conductance to ground
        grounded = places[list(hookup.grounded)]
        with np.errstate(divide="ignore"):
            ties[grounded] = 1 / leads[grounded]
        self.ungrounded = ties < math.inf
        free = self.ungrounded.copy()
        free[driven] = False
        order = np.concatenate([np.flatnonzero(free), driven])

        self.span_volts = 0.0
        self.supplies = np.zeros((len(driven), supply.COLUMNS))
        self.potentials = np.zeros(nodes)
        work = np.zeros((len(order) + 1, len(order)))
        equations = np.zeros((len(driven), len(driven) + 1))
        self.bundle: Bundle = (order, ties, wiring, work, equations, self.supplies, self.potentials)

    def set_levels(self, hookup: Hookup) -> None:
        """Those of a hookup with the same nodes, leads and wiring."""
        self.span_volts = hookup.span_volts
        for k, (_, volts, series_ohms, compliance_amps) in enumerate(hookup.supplies):
            self.supplies[k] = volts, series_ohms + self._own_leads[k], compliance_amps, 0.0, 0.0, 0.0

    @property
    def outer_potentials(self) -> Floats:
        """In the hookup's own numbering."""
        return self.potentials[self._outer]


@kernel
def eliminate(terminals: Bundle, mesh: Floats) -> None:
    """Join the chip's mesh to the wiring, and take out the free nodes. Only the rows of ungrounded nodes are read."""
    order, ties, wiring, work, _, supplies, _ = terminals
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
    free = count - supplies.shape[0]
    eliminate_nodes(work, free)
    for a in range(free, count):  # the supplies are solved from both triangles
        for b in range(a + 1, count):
            work[b, a] = work[a, b]


@kernel
def respond(terminals: Bundle, drawn: Floats, task: int) -> int:
    """Find the potentials when the chip draws these currents besides its mesh's.

    Gives the first supply that cannot be in its mode, for `revise`, or ALL_FIT.
    """
    order, _, _, work, equations, supplies, potentials = terminals
    count = order.size
    free = count - supplies.shape[0]
    column = work[count]
    for a in range(count):
        column[a] = -drawn[order[a]] if order[a] < drawn.size else 0.0
    for k in range(free):
        pass_on(work, k, column)

    seen, fed = work[free:, free:], column[free:]
    misfit = ALL_FIT
    for _ in range(MOST_REVISIONS):
        find_potentials(supplies, seen, fed, task != CHANGE_ONLY, equations)
        if task != CHANGE_ONLY:
            misfit = first_misfit(supplies, seen, fed)
        if task != CHOOSE or misfit == ALL_FIT:
            break
        revise(supplies, misfit)
    failed = task == CHOOSE and misfit != ALL_FIT
    for k in range(count - free):
        column[free + k] = math.nan if failed else supplies[k, supply.POTENTIAL]

    substitute_back(work, free, column)
    for a in range(count):
        potentials[order[a]] = column[a]
    return misfit
