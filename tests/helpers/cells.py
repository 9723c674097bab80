"""The `1t1r` preset, driven as labs drive real cells, and what was measured on those."""

import numpy as np

from hil.benches.simulation import simulated_bench
from hil.settings.plan import load_bench

_RANDOM = "read_noise", "write_noise", "cycle_sigma", "reset_cycle_sigma"
_AGEING = "spread_siemens", "spread_loss", "telegraph_siemens"
QUIET = dict.fromkeys((*_RANDOM, *_AGEING), 0.0)
FORMED_OHMS = 50e3
# After one SET of 1 µs at 2 V, from about 100 kΩ: the median of 100 real cells, by the gate's voltage.
OHMS_BY_GATE = {
    1.4: 111e3,
    1.5: 97e3,
    1.6: 78e3,
    1.7: 6940,
    1.8: 5590,
    1.9: 5240,
    2.0: 5030,
    2.2: 4750,
    2.5: 4580,
    3.0: 4500,
}
WINDOWS = (5770, 6010), (8510, 9310)


def bench(bias=None, **chip):
    return simulated_bench(load_bench({"kind": "sim", "chip": {"preset": "1t1r", **chip}, "bias": bias or {}}))


def pairs(bench):
    return list(np.ndindex(bench.info.inputs, bench.info.outputs))


def ohms(bench, pair):
    return bench.read(*pair, 0.2).ohms


def form(bench, pair, seconds=1e-6):
    """SkyWater's recipe, as are `reset` and `set_at`. Says whether the cell has formed."""
    for volts in np.linspace(2.6, 3.1, 6).tolist():
        for gate_volts in np.linspace(1.4, 2.0, 7).tolist():
            bench.pulse(*pair, volts, seconds, gate_volts=gate_volts)
            if ohms(bench, pair) < FORMED_OHMS:
                return True
    return False


def reset(bench, pair, seconds=1e-6):
    bench.pulse(*pair, -2.6, seconds, gate_volts=2.5)
    return ohms(bench, pair)


def set_at(bench, pair, gate_volts=1.7, volts=2.4, seconds=1e-6):
    bench.pulse(*pair, volts, seconds, gate_volts=gate_volts)
    return ohms(bench, pair)


def blind_cycles(bench, pairs, cycles, seconds=1e-6):
    """The resistances after each SET and after each RESET, as [cell, cycle]."""
    found = [
        [(reset(bench, pair, seconds), set_at(bench, pair, seconds=seconds)) for _ in range(cycles)] for pair in pairs
    ]
    after_reset, after_set = np.moveaxis(found, -1, 0)
    return after_set, after_reset


def median_and_span(ohms):
    """The span is that of 16 to 84 %, in the natural logarithm."""
    low, median, high = np.percentile(ohms, [16, 50, 84])
    return median, np.log(high / low)


def failed_resets(ohms):
    """Of [cell, cycle]: the share of RESETs that leave under 20 kΩ, and that of cells in which all of them do."""
    return np.mean(ohms < 20e3), np.all(ohms < 20e3, axis=1).mean()


def set_from_100_kohm(bench, pair, gate_volts):
    """As for `OHMS_BY_GATE`. Fine RESETs bring the cell there."""
    set_at(bench, pair)
    for volts in np.arange(0.6, 1.7, 0.02).tolist():
        bench.pulse(*pair, -volts, 1e-6, gate_volts=3.3)
        if ohms(bench, pair) > 95e3:
            break
    return set_at(bench, pair, gate_volts, volts=2.0)


def ispp_pulses(bench, pair, window, most=400):
    """Raise the gate by 10 mV a pulse from 1.5 V, and reset after an overshoot. None if that fails."""
    low, high = window
    pulses = 0
    while pulses < most:
        reset(bench, pair)
        pulses += 1
        for gate_volts in np.arange(1.5, 2.5, 0.01).tolist():
            found = set_at(bench, pair, gate_volts, volts=2.0)
            pulses += 1
            if found <= high:
                break
        if low <= found <= high:
            return pulses
    return None
