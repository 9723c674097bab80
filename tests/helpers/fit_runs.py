"""The whole loop on a hidden chip: characterise, fit, dry-run, train."""

import random
import tomllib
from collections import deque

import numpy as np

import hil
from hil.benches.simulation import apply_log, quiet_bench
from hil.log.reader import LogReader
from hil.settings.plan import load_bench
from sim_backend.models.presets import chip_settings

OFF_PRESET = ((1.3, 0.7), (0.7, 1.3), (1.3, 1.3), (0.7, 0.7))  # thresholds, rates


def hidden_chip(folder, number):
    """Gives the errors in predicting unseen pulses, the dry run's range of pulses, and the real run."""
    threshold, rate = OFF_PRESET[number % len(OFF_PRESET)]
    hidden = {
        "chip.seed": 1000 + number,
        "chip.v_threshold": [0.5 * threshold, threshold],
        "chip.beta": [8e3 * rate, 1e4 * rate],
    }
    hil.init(folder)
    log, fitted = folder / "characterised.sqlite", folder / "fitted.toml"
    with hil.emulate(folder / "lab.toml", overrides=hidden) as bench:
        # The run's own bench file, and so its log, has the preset's values and not the hidden ones.
        nominal = {"chip.seed": 1, "chip.v_threshold": [0.5, 1.0], "chip.beta": [8e3, 1e4]}
        hil.run(folder / "characterise.toml", bench, log=log, overrides=nominal)
        assert hil.fit(log, out=fitted).described
        forecast = hil.dry_run(folder / "learn.toml", fitted)
        real = hil.run(folder / "learn.toml", bench, log=folder / "trained.sqlite", overrides=nominal)
    twins = quiet_bench(load_bench(folder / "lab.toml", hidden)), quiet_bench(load_bench(fitted))
    for twin in twins:
        with LogReader(log) as reader:
            deque(apply_log(reader, twin), maxlen=0)
    choose, errors = random.Random(number), []
    for sign in [-1] * 12 + [1] * 4:
        pair = choose.randrange(3), choose.randrange(3)
        volts, seconds = sign * choose.uniform(1.7 * threshold, 2.9), choose.uniform(0.005, 0.04)
        true, predicted = (_change(twin, pair, volts, seconds) for twin in twins)
        errors.append(abs(predicted / true - 1))
    return errors, forecast.ranges["pulses"], real


def _change(bench, pair, volts, seconds):
    before = bench.read(*pair, 0.1).amps
    bench.pulse(*pair, volts, seconds)
    return bench.read(*pair, 0.1).amps - before


def hidden_array(folder, number, campaign="characterise-array.toml", chips=None):
    """An `analog` crossbar with every parameter 30 % off, one way or the other.

    Gives the fit, and for programming and for training the dry run's range of pulses and the real run.
    """
    luck, usual = random.Random(number), chip_settings(preset="analog")
    keys = ("g_off", "g_on", "v_set", "v_reset", "k_set", "k_reset", "v0_set", "v0_reset")
    hidden = {f"chip.{key}": getattr(usual, key)[0] * luck.choice((0.7, 1.3)) for key in keys}
    nominal = {f"chip.{key}": getattr(usual, key)[0] for key in keys} | {"chip.seed": 1}
    span = np.linspace(0.15, 0.8, 8) * (hidden["chip.g_on"] - hidden["chip.g_off"]) + hidden["chip.g_off"]
    program = {"protocol": "program-array", "targets": [np.roll(1 / span, k).tolist() for k in range(8)]}
    train = {"protocol": "push-pull", "map": "random", "seed": number}
    hil.init(folder)
    runs, fitted = {}, None
    for name, wanted in (("program-array", program), ("push-pull", train)):
        with hil.emulate(folder / "crossbar.toml", overrides=hidden | {"chip.seed": 1000 + number}) as bench:
            log = hil.run(folder / campaign, bench, log=folder / f"{name}.sqlite", overrides=nominal).log
            fitted = fitted or hil.fit(log, out=folder / "fitted.toml")
            real = hil.run(wanted, bench, log=folder, overrides=nominal)
        runs[name] = hil.dry_run(wanted, fitted.bench, chips=chips).ranges.get("pulses"), real
    return fitted, runs


def hidden_filament(folder, number, cycles=20):
    """Gives the fit, and its errors: of the two thresholds, and of the SET and RESET voltages that the loops show."""
    luck, usual = random.Random(number), chip_settings(preset="filament")
    nominal = {f"chip.{key}": getattr(usual, key)[0] for key in ("v_set", "v_reset")}
    hidden = {key: volts * luck.uniform(0.7, 1.2) for key, volts in nominal.items()}
    hil.init(folder)
    campaign = tomllib.loads((folder / "form.toml").read_text())
    campaign["stage"][1]["cycles"] = cycles
    overrides = hidden | {"chip.seed": 1000 + number, "chip.threshold_sigma": 0}
    with hil.emulate(folder / "device.toml", overrides=overrides) as bench:
        run = hil.run(campaign, bench, log=folder, overrides=nominal)
    fitted, shown = hil.fit(run.log), run.stages[-1].results
    errors = [fitted.chip[key.removeprefix("chip.")] / volts - 1 for key, volts in hidden.items()]
    return fitted, [*errors, fitted.set_volts / shown["v_set"] - 1, fitted.reset_volts / shown["v_reset"] - 1]


def loops(cycles, points, peak=2.0, noise=1e-3, **chip):
    """The voltages and currents of one simulated `analog` device, at one loop a second."""
    table = {"preset": "analog", "inputs": 1, "bulk": 0, "outputs": 1, "threshold_sigma": 0, "write_noise": 0}
    bench = quiet_bench(load_bench({"kind": "sim", "chip": table | {"x_start": 0.1} | chip}))
    volts = np.tile(np.interp(np.arange(points) / points, (0, 0.25, 0.75, 1), (0, peak, -peak, 0)), cycles)
    amps = np.array([bench.sweep(0, 0, [each], 1 / points).amps[0] for each in volts.tolist()])
    return volts, amps * np.random.default_rng(1).normal(1, noise, len(amps))
