"""Devices whose figures of merit are known, each with the stage that measures it."""

import math
from typing import NamedTuple

from hil.benches.simulation import simulated_bench
from hil.settings.plan import load_bench
from protocols.engine.guard import Guard
from protocols.registry import NEWEST
from protocols.toolkit.choices import Choices

ANALOG = {"preset": "analog", "inputs": 1, "bulk": 0, "outputs": 1, "threshold_sigma": 0.0, "write_noise": 0.05}
ANALOG |= {"x_start": 0.5}
READ_CURVE = math.sinh(0.2 / 0.6) * 0.6  # the current of 1 S at the read voltage


class Known(NamedTuple):
    stage: dict
    chip: dict
    truth: dict  # by the result's name


def _cycles_to_a_window_of_2(endurance_cycles):
    """A full SET and RESET span a factor of 20."""
    return endurance_cycles * math.sqrt(1 - math.log(2) / math.log(20))


def _seconds_to_double(volts, first_seconds):
    """From x = 0 the conductance is 100 - 95 exp(-rate t) µS."""
    rate = 7 * math.expm1((volts - 1.2) / 0.15)
    first = 100 - 95 * math.exp(-rate * first_seconds)
    return -math.log((100 - 2 * first) / 95) / rate


KNOWN = {
    "endurance": Known(
        {"cycles": 10**4, "reads_per_decade": 15, "min_window": 1, "misses_in_a_row": 3, "write_volts": -2.3},
        ANALOG | {"endurance_cycles": 150},
        {"endurance": _cycles_to_a_window_of_2(150)},
    ),
    "stdp": Known(
        {"write_volts": -1.55, "set_volts": 1.35, "cycles": 3, "intervals": [0.004, 0.008, 0.016, 0.03, 0.06, 0.15]},
        ANALOG | {"volatile_boost": 5.0, "volatile_seconds": 0.03, "write_noise": 0.02},
        {"tau_plus_seconds": 0.03, "tau_minus_seconds": 0.03},
    ),
    "paired-pulse": Known(
        {"pulse_volts": 1.5, "cycles": 2},
        ANALOG | {"volatile_share": 1.0, "volatile_seconds": 0.03, "x_start": 0.1, "write_noise": 0.02},
        {"decay_seconds": 0.03},
    ),
    "relaxation": Known(
        {"pulse_volts": 1.6, "seconds": 0.2, "points": 50},
        ANALOG | {"volatile_share": 0.7, "volatile_seconds": 0.05, "x_start": 0.2},
        {"decay_seconds": 0.05, "volatile_share": 0.7},
    ),
    "telegraph-noise": Known(
        {"seconds": 3.0, "sample_seconds": 0.002},
        ANALOG | {"telegraph_siemens": 2e-6, "telegraph_high_seconds": 0.01, "telegraph_low_seconds": 0.025},
        {"step_amps": 2e-6 * READ_CURVE, "high_seconds": 0.01, "low_seconds": 0.025},
    ),
    "time-to-switch": Known(
        {"bias_volts": 1.22, "sample_seconds": 0.002, "restore_volts": -2.5, "cycles": 3},
        ANALOG,
        {"switch_seconds": _seconds_to_double(1.22, 0.002)},
    ),
}


def misses(results, truth, errors=2):
    """The figures that are neither within 10 % of the truth, nor within so many of their stated uncertainties."""
    return {
        name: (results[name], results.get(f"{name}_error"), true)
        for name, true in truth.items()
        if results[name] is None or abs(true / results[name] - 1) > max(0.1, errors * results[f"{name}_error"])
    }


def simulated(chip, **tables):
    return Guard(simulated_bench(load_bench({"kind": "sim", "chip": chip, **tables})))


def settings_on(info, name, keys):
    protocol = NEWEST[name]
    usual = {key: getattr(info, key) for key in ("read_volts", "write_volts", "write_seconds")}
    return protocol.settings(**{key: usual[key] for key in usual.keys() & protocol.settings.model_fields} | keys)


def measure(name, keys=None, chip=None, bench=None):
    """With no log. `keys` and `chip` change those of the known device."""
    known = KNOWN.get(name, Known({}, ANALOG, {}))
    bench = bench or simulated(known.chip | (chip or {}))
    return NEWEST[name].function(bench, settings_on(bench.info, name, known.stage | (keys or {})), Choices(1))


def on_a_source(model, chip, **tables):
    """A bench file for one device that is wired straight to it."""
    return {
        "kind": "instruments",
        "chip": chip,
        "limits": {"max_volts": 3.0, "max_amps": 1e-3, "max_pulse_seconds": 2.0, "max_pulses": 10**7},
        "source": {"model": model, "address": "TCPIP::127.0.0.1::1::SOCKET"},
        "reads": {"range_amps": 1e-4},
        **tables,
    }
