"""The operating point of the open cells of a 1T1R array, with whatever is connected to their lines.

Newton's method finds the lines' voltages. Around it, sweeps go from the currents to the drops in the wires and back.
"""

import math
from typing import NamedTuple

from sim_backend.circuit import cell as row
from sim_backend.circuit import supplies as supply
from sim_backend.circuit.cell import Cells, solve_cell
from sim_backend.circuit.compiled import subroutine
from sim_backend.circuit.directed_mesh import join, solve_mesh
from sim_backend.circuit.integration import Flowing
from sim_backend.circuit.open_cells import FLOATING, GROUND, HOLDER, PLACE, WIRED, Array, Outside, level_range
from sim_backend.circuit.solver import NotConverged
from sim_backend.models import Floats
from sim_backend.models.base import Numbers

# Rows of the table of nodes. The last four are by a hookup's node, and the others by its place in the circuit.
POTENTIAL, FED, LAST_STEP, OUTER_POTENTIAL, DRAWN, PASSED_SEGMENTS, LAST_DROP = range(7)
NODE_ROWS = LAST_DROP + 1
# Rows of the table of drops, which has a column for each side of each cell.
DROPS, IMPLIED, LAST_RESIDUAL = range(3)
DROP_ROWS = LAST_RESIDUAL + 1

_MOST_STEPS, _MOST_SWEEPS = 500, 2000


class Circuit(NamedTuple):
    array: Array
    outside: Outside
    cells: Cells  # the open ones
    numbers: Numbers  # theirs on the chip
    places: int  # how many nodes have a voltage to find
    nodes: Floats
    drops: Floats
    mesh: Floats
    equations: Floats
    tolerance: float  # of a voltage, as a part of the span of the levels


@subroutine
def start_from_rest(circuit: Circuit) -> None:
    """So that a result does not depend on what was solved before. Each held line starts at its level."""
    outside, potentials, table = circuit.outside, circuit.nodes[POTENTIAL], circuit.cells[-1]
    supplies = outside.supplies
    potentials[: circuit.places] = 0.0
    for k in range(supplies.shape[0]):
        supplies[k, supply.MODE] = 0.0
        potentials[circuit.places - supplies.shape[0] + k] = supplies[k, supply.VOLTS]
    for node in range(outside.nodes.shape[1]):
        if outside.nodes[HOLDER, node] >= 0:
            potentials[outside.nodes[PLACE, node]] = supplies[outside.nodes[HOLDER, node], supply.VOLTS]
    table[row.OWN_VOLTS][: circuit.numbers.size] = 0.0
    circuit.drops[DROPS][: 2 * circuit.numbers.size] = 0.0


@subroutine
def settle(circuit: Circuit) -> Flowing:
    """Solve for the cells' present states. Each sweep takes Barzilai and Borwein's part of its residual."""
    table, unknowns = circuit.cells[-1], 2 * circuit.numbers.size
    drops, implied, last = circuit.drops[DROPS], circuit.drops[IMPLIED], circuit.drops[LAST_RESIDUAL]
    lowest, highest = level_range(circuit.outside.supplies)
    allowed = circuit.tolerance * (highest - lowest)
    part = 1.0
    for sweep in range(_MOST_SWEEPS):
        _find_potentials(circuit, lowest, highest)
        largest = overlap = squares = 0.0
        if circuit.array.segment_ohms:
            _find_implied_drops(circuit)
            for k in range(unknowns):
                residual = implied[k] - drops[k]
                largest = max(largest, abs(residual))
                overlap += last[k] * (last[k] - residual)
                squares += (last[k] - residual) ** 2
                last[k] = residual
        if largest <= allowed:
            return table[row.OWN_VOLTS], table[row.OWN_AMPS]
        if sweep == 0:  # as if the cells and the wires were a divider
            part = 1 / (1 + 2 * largest / (highest - lowest))
        elif overlap > 0:
            part = min(part * overlap / squares, 1.0)
        for k in range(unknowns):
            drops[k] += part * last[k]
    raise NotConverged


@subroutine
def _find_potentials(circuit: Circuit, lowest: float, highest: float) -> None:
    """A transistor saturates, so Newton's steps can swing from one level to another. One that turns back is halved."""
    places = circuit.places
    potentials, found, last = circuit.nodes[POTENTIAL], circuit.nodes[FED][:places], circuit.nodes[LAST_STEP]
    allowed = circuit.tolerance * (highest - lowest)
    longest, last_size = math.inf, 0.0
    last[:places] = 0.0
    for _ in range(_MOST_STEPS):
        _join_outside(circuit)
        _join_cells(circuit)
        solve_mesh(circuit.mesh, found, circuit.outside.supplies, circuit.equations)
        size = overlap = 0.0
        for k in range(places):
            if math.isnan(found[k]):
                raise NotConverged
            found[k] = min(max(found[k], lowest), highest)
            size = max(size, abs(found[k] - potentials[k]))
            overlap += (found[k] - potentials[k]) * last[k]
        if size <= allowed:
            return
        if overlap < 0:
            longest = last_size / 2
        elif last_size == longest:
            longest *= 1.2
        last_size = min(size, longest)
        for k in range(places):
            last[k] = (found[k] - potentials[k]) * last_size / size
            potentials[k] += last[k]
    raise NotConverged


@subroutine
def _join_outside(circuit: Circuit) -> None:
    """Begin the mesh with the leads and the wiring."""
    (nodes, lead_ohms, wiring, supplies, _), mesh, places = circuit.outside, circuit.mesh, circuit.places
    free = places - supplies.shape[0]
    for place in range(places):
        mesh[place][:places] = 0.0
    circuit.nodes[FED][:places] = 0.0
    for node in range(nodes.shape[1] if free or wiring.size else 0):
        holder, place = nodes[HOLDER, node], nodes[PLACE, node]
        if holder != FLOATING and 0 <= place < free:
            join(mesh, place, GROUND if holder == GROUND else free + holder, 1 / lead_ohms[node], 1 / lead_ohms[node])
        for other in range(node if nodes[WIRED, node] else 0):
            if wiring[node, other]:
                join(mesh, place, nodes[PLACE, other], wiring[node, other], wiring[node, other])


@subroutine
def _join_cells(circuit: Circuit) -> None:
    """Solve each cell for the present voltages, and add its tangent to the mesh."""
    table, places, lines = circuit.cells[-1], circuit.outside.nodes[PLACE], circuit.array.nodes
    potentials, fed, drops = circuit.nodes[POTENTIAL], circuit.nodes[FED], circuit.drops[DROPS]
    for k in range(circuit.numbers.size):
        bit, source = places[lines[0, circuit.numbers[k]]], places[lines[1, circuit.numbers[k]]]
        bit_volts = potentials[bit] if bit != GROUND else 0.0
        source_volts = potentials[source] if source != GROUND else 0.0
        table[row.BIT_VOLTS, k] = bit_volts - drops[2 * k]
        table[row.SOURCE_VOLTS, k] = source_volts + drops[2 * k + 1]
        solve_cell(circuit.cells, k, 100 * circuit.tolerance)
        bit_siemens, source_siemens = table[row.BIT_SIEMENS, k], table[row.SOURCE_SIEMENS, k]
        join(circuit.mesh, bit, source, bit_siemens, source_siemens)
        offset = table[row.AMPS, k] - bit_siemens * bit_volts + source_siemens * source_volts
        if bit != GROUND:
            fed[bit] -= offset
        if source != GROUND:
            fed[source] += offset


@subroutine
def sum_lines(circuit: Circuit) -> None:
    """Fill in the current into the chip at each terminal."""
    drawn, amps, lines = circuit.nodes[DRAWN], circuit.cells[-1][row.AMPS], circuit.array.nodes
    drawn[:] = 0.0
    for k in range(circuit.numbers.size):
        drawn[lines[0, circuit.numbers[k]]] += amps[k]
        drawn[lines[1, circuit.numbers[k]]] -= amps[k]


@subroutine
def _find_implied_drops(circuit: Circuit) -> None:
    """Go outwards from each line's terminal. A stretch of wire carries the current of all the cells beyond it."""
    array, amps, count = circuit.array, circuit.cells[-1][row.AMPS], circuit.numbers.size
    beyond, passed, drop = circuit.nodes[DRAWN], circuit.nodes[PASSED_SEGMENTS], circuit.nodes[LAST_DROP]
    sum_lines(circuit)
    passed[:] = 0.0
    drop[:] = 0.0
    for side in range(2):
        into_chip = 1.0 if side == 0 else -1.0
        for turn in range(count):
            k = turn if side == array.input_side else count - 1 - turn
            line, segments = array.nodes[side, circuit.numbers[k]], array.segments[side, circuit.numbers[k]]
            drop[line] += array.segment_ohms * (segments - passed[line]) * into_chip * beyond[line]
            passed[line] = segments
            beyond[line] -= into_chip * amps[k]
            circuit.drops[IMPLIED, 2 * k + side] = drop[line]
