"""The start of an abrupt switch, in which one cell moves far in next to no time.

Integration would follow its rate down through dozens of decades. But a lone cell takes the same way however that is
timed, so it can be moved along in a few strides, for as long as each is sure to take a negligible part of the pulse.
"""

import math

from sim_backend.circuit.compiled import call, subroutine
from sim_backend.circuit.gated_circuit import Circuit, settle
from sim_backend.circuit.integration import BREAK_AMPS, FLOOR, STATE, Flowing, Moving
from sim_backend.circuit.write_noise import factor
from sim_backend.models import Floats

_NEGLIGIBLE, _MOST_OF_A_PULSE = 1e-3, 5e-3  # of the pulse, for one stride and for all
_LONGEST_STRIDE, _SHORTEST_STRIDE = 0.5, 0.02  # as a part of the state
# Rows of the room to work, which has one column.
_START, _DOSE, _RATE = range(3)
ROWS = _RATE + 1


@subroutine
def rush(circuit: Circuit, moving: Moving, flowing: Flowing, seconds: float, room: Floats) -> float:
    """For a settled circuit with one open cell, which it leaves settled. Gives the seconds that have passed."""
    table = moving[3]
    volts, amps = flowing
    if abs(amps[0]) > table[BREAK_AMPS, 0]:
        return 0.0
    allowed_seconds = _NEGLIGIBLE * seconds
    rate = _rate(moving, volts, room)
    passed, stride, dose = 0.0, _LONGEST_STRIDE, math.inf
    while stride >= _SHORTEST_STRIDE and passed < _MOST_OF_A_PULSE * seconds:
        start = room[_START, 0] = table[STATE, 0]
        dose = min(abs(rate) * allowed_seconds, 100 * dose)
        while _moved(moving, math.copysign(dose, rate), room) > stride:
            dose /= 3
        if _moved(moving, math.copysign(dose, rate), room) < _SHORTEST_STRIDE / 3:
            table[STATE, 0] = start
            break
        settle(circuit)
        new_rate = _rate(moving, volts, room)
        is_quick = new_rate * rate > 0 and dose <= abs(new_rate) * allowed_seconds
        if is_quick and abs(amps[0]) <= table[BREAK_AMPS, 0]:
            passed += dose / math.sqrt(rate * new_rate)
            rate = new_rate
        else:
            table[STATE, 0] = start
            stride /= 3
    settle(circuit)
    return passed


@subroutine
def _rate(moving: Moving, volts: Floats, room: Floats) -> float:
    (rates_address, _, _), draws, parameters, table, numbers = moving
    call(rates_address, (numbers.size, table.shape[1], parameters, table[STATE], volts, room[_RATE]))
    return room[_RATE, 0] * factor(draws, numbers[0]) if room[_RATE, 0] else 0.0


@subroutine
def _moved(moving: Moving, dose: float, room: Floats) -> float:
    """Give the cell a dose from where the stride starts. Returns how far that is, as a part of the state."""
    (_, advance_address, _), _, parameters, table, _ = moving
    room[_DOSE, 0] = dose
    call(advance_address, (table.shape[1], parameters, room[_START], room[_DOSE], table[STATE][:1]))
    return float(abs(table[STATE, 0] - room[_START, 0]) / (abs(room[_START, 0]) + table[FLOOR, 0]))
