"""Supplies on a linear circuit. Each holds either its voltage or its compliance, and what one does affects the rest."""

import math

from sim_backend.circuit.compiled import subroutine
from sim_backend.models import Floats

# Columns of a supply's row. Its mode is 0 while it holds its voltage, and else the sign of its current.
VOLTS, SERIES, LIMIT, MODE, AMPS, POTENTIAL = range(6)
COLUMNS = POTENTIAL + 1
ALL_FIT = -1
MOST_REVISIONS = 40
_SLACK, _ROUNDING = 1e-9, 1e-14


@subroutine
def revise(supplies: Floats, k: int) -> None:
    """A supply goes into compliance or out of it, and never straight from one sign to the other."""
    supplies[k, MODE] = 0.0 if supplies[k, MODE] else math.copysign(1.0, supplies[k, AMPS])


@subroutine
def find_potentials(supplies: Floats, mesh: Floats, fed: Floats, with_levels: bool, equations: Floats) -> None:
    """Fill in the potential of each supply's node, in its present mode.

    `mesh` is what lies between those nodes: node k draws mesh[k, k] * V + the sum of mesh[k, j] * (V - node j's V),
    less fed[k].
    Row k of `equations` stands for: own * V + the sum of linked * (V - another's V) = right.
    It has `own` on the diagonal and `right` last. In that form no step subtracts.
    """
    count = right = supplies.shape[0]
    for k in range(count):
        mode = supplies[k, MODE]
        weight = 1.0 if mode else supplies[k, SERIES]
        for j in range(count):
            equations[k, j] = weight * mesh[k, j]
        equations[k, right] = weight * fed[k]
        if not mode:
            equations[k, k] += 1.0
        if with_levels:
            equations[k, right] += mode * supplies[k, LIMIT] if mode else supplies[k, VOLTS]
    for k in range(count):
        own = equations[k, k]
        for j in range(k + 1, count):
            equations[k, k] += equations[k, j]
        for i in range(k + 1, count):
            share = equations[i, k] / equations[k, k]
            for j in range(k + 1, right + 1):
                equations[i, j] += share * (own if j == i else equations[k, j])
    for k in range(count - 1, -1, -1):
        total = equations[k, right]
        for j in range(k + 1, count):
            total += equations[k, j] * supplies[j, POTENTIAL]
        supplies[k, POTENTIAL] = total / equations[k, k]


@subroutine
def first_misfit(supplies: Floats, mesh: Floats, fed: Floats) -> int:
    """Fill in each supply's current, and give the first that cannot be in its mode, or ALL_FIT."""
    count = supplies.shape[0]
    for k in range(count):
        if not math.isfinite(supplies[k, POTENTIAL]):  # no supply holds a voltage, and nothing is grounded
            return _first_in_compliance(supplies)
    misfit = ALL_FIT
    for k in range(count - 1, -1, -1):
        if not _fits(supplies, mesh, fed, k):
            misfit = k
    return misfit


@subroutine
def _first_in_compliance(supplies: Floats) -> int:
    for k in range(supplies.shape[0]):
        if supplies[k, MODE]:
            return k
    return 0


@subroutine
def _fits(supplies: Floats, mesh: Floats, fed: Floats, k: int) -> bool:
    mode, limit, potential = supplies[k, MODE], supplies[k, LIMIT], supplies[k, POTENTIAL]
    if mode:
        supplies[k, AMPS] = mode * limit
        spare_volts = supplies[k, VOLTS] - potential - supplies[k, SERIES] * mode * limit
        return bool(mode * spare_volts >= -_SLACK * abs(supplies[k, VOLTS]))
    siemens = mesh[k, k]
    amps = siemens * potential - fed[k]
    terms = abs(fed[k])
    for j in range(supplies.shape[0]):
        if j != k:
            between, other = mesh[k, j], supplies[j, POTENTIAL]
            siemens += between
            amps += between * (potential - other)
            terms += between * (abs(potential) + abs(other))
    if siemens == 0:  # with no way to ground or to another supply, what the chip seems to feed is only rounding
        amps = 0.0
    supplies[k, AMPS] = min(max(amps, -limit), limit)
    return bool(abs(amps) <= limit * (1 + _SLACK) + _ROUNDING * terms)
