"""Simulated benches of every kind."""

from hil.benches.simulation import simulated_bench
from hil.settings.plan import load_bench

QUIET = {"read_noise": 0.0, "write_noise": 0.0}
SHAPES = {
    "single": {"inputs": 1, "bulk": 0, "outputs": 1},
    "plain": {"inputs": 3, "bulk": 0, "outputs": 4},
    "wires": {"inputs": 4, "bulk": 0, "outputs": 3, "line_ohms": 150.0},
    "stacked": {"inputs": 2, "bulk": 5, "outputs": 3},
    "nanowires": {"inputs": 2, "bulk": 16, "outputs": 2, "layout": "nanowires", "wire_length": 0.9},
}
_ANALOG = {"preset": "analog", **QUIET}
DEVICES = {
    "bms": {"preset": "lab", "r_start": (6e3, 5e4), "euler_steps": 0},
    "analog": _ANALOG,
    "rectifying": {
        **_ANALOG,
        "g_off_negative": 5e-9,
        "g_on_negative": (1e-7, 1e-6),
        "b_on": (0.0, 4.0),
        "b_off_negative": 0.0,
        "device_ohms": (0.0, 3e3),
        "p_set": (0.5, 2.0),
        "p_reset": 2.0,
        "polarity": "random",
    },
    "filament": {
        "preset": "filament",
        **QUIET,
        "cycle_sigma": 0.0,
        "unformed": 0.5,
        "x_start": (0.0, 0.03),
        "break_amps": 1.0,
    },
}
BIASES = {"floating": {}, "biased": {"read": "ground", "write": "half"}}


def file(devices, shape, bias="floating", **chip):
    return {"kind": "sim", "chip": DEVICES[devices] | SHAPES[shape] | chip, "bias": BIASES[bias]}


def bench(devices, shape, bias="floating", **chip):
    return simulated_bench(load_bench(file(devices, shape, bias, **chip)))


def states(bench):
    return bench.chip.devices().values[bench.chip.model.state]
