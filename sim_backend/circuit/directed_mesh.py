"""Solving a linear circuit with transistors in it, together with its supplies.

A transistor's current depends more on one of its ends than on the other, so the mesh is not symmetric: mesh[a, b] is
the current from a into b for each volt on a, and mesh[a, a] that into ground. As in `star_mesh`, no step subtracts.
The last nodes are the supplies'. `fed` is the current into each node besides.
"""

from sim_backend.circuit import supplies as supply
from sim_backend.circuit.compiled import subroutine
from sim_backend.circuit.solver import NotConverged
from sim_backend.circuit.supplies import ALL_FIT, MOST_REVISIONS, find_potentials, first_misfit, revise
from sim_backend.models import Floats


@subroutine
def join(mesh: Floats, a: int, b: int, siemens_of_a: float, siemens_of_b: float) -> None:
    """A negative node is ground."""
    if a == b:
        return
    if a >= 0:
        mesh[a, b if b >= 0 else a] += siemens_of_a
    if b >= 0:
        mesh[b, a if a >= 0 else b] += siemens_of_b


@subroutine
def solve_mesh(mesh: Floats, fed: Floats, supplies: Floats, equations: Floats) -> None:
    """Turn `fed` into each node's potential, and fill in the supplies' modes and currents. The mesh is used up."""
    count = fed.size
    free = count - supplies.shape[0]
    for k in range(free):
        _eliminate(mesh, fed, k)
    _meet_supplies(mesh[free:count, free:count], fed[free:], supplies, equations)
    for k in range(free - 1, -1, -1):
        inflow = fed[k]
        for j in range(k + 1, count):
            inflow += mesh[j, k] * fed[j]
        fed[k] = inflow * mesh[k, k]


@subroutine
def _eliminate(mesh: Floats, fed: Floats, k: int) -> None:
    """Its place on the diagonal gets 1 / its whole conductance."""
    count = fed.size
    to_ground = total = mesh[k, k]
    for j in range(k + 1, count):
        total += mesh[k, j]
    mesh[k, k] = 1.0 / total if total > 0 else 0.0
    for i in range(k + 1, count):
        fed[i] += mesh[k, i] * mesh[k, k] * fed[k]
        share = mesh[i, k] * mesh[k, k]
        if share:
            own = mesh[i, i] + share * to_ground  # what comes back to the node is no current out of it
            source, target = mesh[k][k + 1 : count], mesh[i][k + 1 : count]
            for j in range(target.size):
                target[j] += share * source[j]
            mesh[i, i] = own


@subroutine
def _meet_supplies(seen: Floats, fed: Floats, supplies: Floats, equations: Floats) -> None:
    """`supplies.py` takes the mesh by rows: what each node's neighbours drive into it."""
    count = supplies.shape[0]
    for k in range(count):
        for j in range(k + 1, count):
            outward, inward = seen[k, j], seen[j, k]
            seen[k, k] += outward - inward
            seen[j, j] += inward - outward
            seen[k, j], seen[j, k] = inward, outward
    for _ in range(MOST_REVISIONS):
        find_potentials(supplies, seen, fed, True, equations)
        misfit = first_misfit(supplies, seen, fed)
        if misfit == ALL_FIT:
            for k in range(count):
                fed[k] = supplies[k, supply.POTENTIAL]
            return
        revise(supplies, misfit)
    raise NotConverged
