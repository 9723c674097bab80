"""The whole loop on a hidden chip: characterise, fit, dry-run, train."""

import random
from collections import deque

import hil
from hil.benches.simulation import apply_log, quiet_bench
from hil.log.reader import LogReader
from hil.settings.plan import load_bench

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
