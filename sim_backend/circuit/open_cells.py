"""Which cells of a 1T1R array can carry a current under a hookup, and the small circuit that they make.

Nothing here visits a cell whose gate is off, so the cost does not grow with the array.
"""

from typing import NamedTuple

from sim_backend.circuit import supplies as supply
from sim_backend.circuit.compiled import subroutine
from sim_backend.models import Floats
from sim_backend.models.base import Numbers

# What holds a node, if not the supply of that number. GROUND and UNUSED are also places in the circuit.
GROUND, FLOATING = -1, -2
UNUSED = -2
# Rows of the table of a hookup's nodes. CELLS counts the open cells on a line. A line is LIVE if it may be off 0 V.
HOLDER, WIRED, CELLS, LIVE, PLACE = range(5)
NODE_ROWS = PLACE + 1


class Array(NamedTuple):
    """What never changes. The first four are a `CellLines`."""

    nodes: Numbers
    segments: Numbers
    on_gate: Numbers
    input_side: int
    segment_ohms: float
    opening_sign: float
    off_volts: float


class Outside(NamedTuple):
    """A hookup, as arrays."""

    nodes: Numbers
    lead_ohms: Floats  # of every node
    wiring: Floats  # which may be empty
    supplies: Floats
    gate_volts: Floats


@subroutine
def level_range(supplies: Floats) -> tuple[float, float]:
    """No node lies outside it."""
    lowest = highest = 0.0
    for k in range(supplies.shape[0]):
        lowest = min(lowest, supplies[k, supply.VOLTS])
        highest = max(highest, supplies[k, supply.VOLTS])
    return lowest, highest


@subroutine
def find_open_cells(array: Array, outside: Outside, numbers: Numbers, gate_volts: Floats) -> int:
    """Fill in the number of each, and the voltage on its gate. Gives how many there are."""
    lowest, highest = level_range(outside.supplies)
    most_opening_level = lowest if array.opening_sign > 0 else highest
    nodes = outside.nodes
    nodes[CELLS] = 0
    count = 0
    for gate in range(outside.gate_volts.size):
        if array.opening_sign * (outside.gate_volts[gate] - most_opening_level) > array.off_volts:
            for k in range(array.on_gate.shape[1]):
                cell = numbers[count] = array.on_gate[gate, k]
                gate_volts[count] = outside.gate_volts[gate]
                nodes[CELLS, array.nodes[0, cell]] += 1
                nodes[CELLS, array.nodes[1, cell]] += 1
                count += 1
    _mark_live_lines(array, outside, numbers[:count])

    kept = 0
    for k in range(count):
        if _can_carry(array, nodes, numbers[k]):
            numbers[kept], gate_volts[kept] = numbers[k], gate_volts[k]
            kept += 1
    return kept


@subroutine
def _can_carry(array: Array, nodes: Numbers, cell: int) -> bool:
    bit_line, source_line = array.nodes[0, cell], array.nodes[1, cell]
    for line in (bit_line, source_line):
        if nodes[HOLDER, line] == FLOATING and not nodes[WIRED, line] and nodes[CELLS, line] == 1:
            return False
    return bool(nodes[LIVE, bit_line] or nodes[LIVE, source_line])


@subroutine
def _mark_live_lines(array: Array, outside: Outside, cells: Numbers) -> None:
    """A grounded line leaves 0 V if it has resistance, and a current reaches it."""
    nodes = outside.nodes
    for node in range(nodes.shape[1]):
        lifted_by_wiring = nodes[WIRED, node] and outside.lead_ohms[node] > 0
        nodes[LIVE, node] = nodes[HOLDER, node] != GROUND or lifted_by_wiring
    spreading = True
    while spreading:
        spreading = False
        for k in range(cells.size):
            if _can_carry(array, nodes, cells[k]):
                for side in range(2):
                    line = array.nodes[side, cells[k]]
                    if not nodes[LIVE, line] and (array.segment_ohms or outside.lead_ohms[line]):
                        nodes[LIVE, line] = 1
                        spreading = True


@subroutine
def place_nodes(array: Array, outside: Outside, cells: Numbers) -> int:
    """Number the nodes whose voltage must be found, with one for each supply last. Gives how many there are.

    A line that is held with no lead is its supply's node, or ground.
    """
    nodes = outside.nodes
    nodes[CELLS] = 0
    for k in range(cells.size):
        nodes[CELLS, array.nodes[0, cells[k]]] += 1
        nodes[CELLS, array.nodes[1, cells[k]]] += 1
    free = 0
    for node in range(nodes.shape[1]):
        nodes[PLACE, node] = UNUSED
        in_use = nodes[CELLS, node] or nodes[WIRED, node]
        if in_use and (nodes[HOLDER, node] == FLOATING or outside.lead_ohms[node]):
            nodes[PLACE, node] = free
            free += 1
    for node in range(nodes.shape[1]):
        holder = nodes[HOLDER, node]
        if nodes[PLACE, node] == UNUSED and holder != FLOATING:
            nodes[PLACE, node] = GROUND if holder == GROUND else free + holder
    return free + outside.supplies.shape[0]  # type: ignore[no-any-return]
