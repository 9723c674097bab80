"""The current through one 1T1R cell, from the voltages of its two lines and its gate."""

import math

from sim_backend.circuit.compiled import call, subroutine
from sim_backend.circuit.solver import NotConverged
from sim_backend.models import Floats
from sim_backend.models.transistors import KNEE_VOLTS, LEAK_SIEMENS

# Rows of a table of cells. SIGN is 1 if the memristor's own direction is from the bit line to the source line.
SIGN, DEVICE_OHMS, THRESHOLD, GAIN, TRANSISTOR_OHMS = range(5)
FIXED_ROWS = TRANSISTOR_OHMS + 1
# The voltages on a cell. What it then has: its memristor's own voltage, current and slope, and its current from bit
# line to source line, with the slopes of that against the one's voltage and against minus the other's.
GATE_VOLTS, BIT_VOLTS, SOURCE_VOLTS = range(FIXED_ROWS, FIXED_ROWS + 3)
OWN_VOLTS, OWN_AMPS, OWN_SIEMENS, AMPS, BIT_SIEMENS, SOURCE_SIEMENS = range(SOURCE_VOLTS + 1, SOURCE_VOLTS + 7)
ROWS = SOURCE_SIEMENS + 1

# The address of the model's `conduct`, 1 for NMOS or -1 for PMOS, the model's parameters, the states, and the table.
Cells = tuple[int, float, Floats, Floats, Floats]

_MOST_STEPS = 200
_SMALL_VOLTS = 1e-3


@subroutine
def solve_cell(cells: Cells, k: int, tolerance: float) -> None:
    """Newton's method on the memristor's voltage, from where it last was. A step that does badly becomes a halving."""
    conduct, opening_sign, parameters, states, table = cells
    sign, device_ohms, transistor_ohms = table[SIGN, k], table[DEVICE_OHMS, k], table[TRANSISTOR_OHMS, k]
    bit_volts, source_volts = table[BIT_VOLTS, k], table[SOURCE_VOLTS, k]
    across = bit_volts - source_volts
    low, high = min(across, 0.0), max(across, 0.0)
    volts = min(max(sign * table[OWN_VOLTS, k], low), high)
    own = parameters[k:], states[k : k + 1], table[OWN_VOLTS][k:], table[OWN_AMPS][k:], table[OWN_SIEMENS][k:]
    last_step = math.inf
    for _ in range(_MOST_STEPS):
        table[OWN_VOLTS, k] = sign * volts
        call(conduct, (table.shape[1], *own))
        amps, siemens = sign * table[OWN_AMPS, k], table[OWN_SIEMENS, k]
        drain = bit_volts - volts - device_ohms * amps
        source = source_volts + transistor_ohms * amps
        passed, drain_siemens, source_siemens = _transistor(table, k, opening_sign, drain, source)
        slope = siemens + drain_siemens * (1 + siemens * device_ohms) + source_siemens * siemens * transistor_ohms
        step = (passed - amps) / slope
        if abs(step) <= tolerance * (abs(volts) + tolerance * abs(across)):
            table[OWN_VOLTS, k] = sign * (volts + step)
            table[AMPS, k] = amps + siemens * step
            table[BIT_SIEMENS, k] = siemens * drain_siemens / slope
            table[SOURCE_SIEMENS, k] = siemens * source_siemens / slope
            return
        if step > 0:
            low = volts
        else:
            high = volts
        if not (low <= volts + step <= high and abs(step) <= 0.75 * last_step):
            step = (low + high) / 2 - volts
            if not step:  # rounding leaves no better answer
                tolerance = math.inf
        volts += step
        last_step = abs(step)
    raise NotConverged


@subroutine
def _transistor(table: Floats, k: int, opening_sign: float, drain: float, source: float) -> tuple[float, float, float]:
    """Its current from drain to source, and the slopes of that against the one's voltage and minus the other's."""
    gate, threshold, gain = table[GATE_VOLTS, k], table[THRESHOLD, k], table[GAIN, k]
    at_source, source_slope = _softened(opening_sign * (gate - source) - threshold)
    at_drain, drain_slope = _softened(opening_sign * (gate - drain) - threshold)
    difference = at_source - at_drain
    if abs(drain - source) < _SMALL_VOLTS:  # the same, without the rounding of a difference
        difference = KNEE_VOLTS * math.log1p(drain_slope * math.expm1(opening_sign * (drain - source) / KNEE_VOLTS))
    amps = opening_sign * gain / 2 * difference * (at_source + at_drain)
    drain_siemens = gain * at_drain * drain_slope
    source_siemens = gain * at_source * source_slope
    return amps + LEAK_SIEMENS * (drain - source), drain_siemens + LEAK_SIEMENS, source_siemens + LEAK_SIEMENS


@subroutine
def _softened(overdrive: float) -> tuple[float, float]:
    """The overdrive well above the threshold, and an exponential tail below it. With its slope."""
    tail = math.exp(-abs(overdrive) / KNEE_VOLTS)
    slope = (1.0 if overdrive > 0 else tail) / (1 + tail)
    return max(overdrive, 0.0) + KNEE_VOLTS * math.log1p(tail), slope
