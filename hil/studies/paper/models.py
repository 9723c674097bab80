"""The figures that need no training of chips: the toy network, and single devices."""

import numpy as np

from hil.display.plots import panels
from hil.studies.paper.study import STAMP, Reproduced, Study
from protocols.toolkit.choices import Choices
from sim_backend.chips.chip import Chip
from sim_backend.chips.toy_network import ToyNetwork
from sim_backend.models.ohmic import OhmicChip
from sim_backend.models.presets import chip_settings

_TOY_STEPS = 20_000
_MIDDLES = (20, 30, 50, 100, 200, 300, 600)
_DEVICES = {
    "BMS": ({"preset": "paper", "r_min": 75, "v_threshold": 0.075, "beta": 0.9}, 0.2),
    "BCM": ({"preset": "paper-bcm", "r_min": 1000}, 6.0),
}
_ONE = {"inputs": 1, "bulk": 0, "outputs": 1}


def _six_maps(middle: int, seed: int) -> list[list[int]]:
    network, choices = ToyNetwork(6, middle, 6, seed), Choices(seed)
    return [network.learn(choices.shuffled(range(6)), _TOY_STEPS) for _ in range(6)]


def toy(study: Study) -> Reproduced:
    figure, (course, scaling) = panels(1, 2, STAMP)
    runs, start = _six_maps(300, 1), 0
    for letter, errors in zip("abcdef", runs, strict=True):
        course.plot(range(start, start + len(errors)), errors, linewidth=0.8, label=f"map {letter}")
        start += len(errors)
    course.set(title="six maps in a row, 6x300x6", xlabel="step", ylabel="error (squared distance)")
    course.set_ylim(0, 1.3 * max(map(max, runs)))
    course.legend(fontsize=7, ncols=3)
    networks = range(study.size(100, 8))
    times = [np.mean([len(errors) for seed in networks for errors in _six_maps(middle, seed)]) for middle in _MIDDLES]
    scaling.plot(_MIDDLES, times, "o-", label="mean")
    scaling.set(
        title="learning time", xlabel="middle neurons", ylabel="steps for one map", xscale="log", ylim=(0, None)
    )
    findings = {
        "maps learned of 6": sum(errors[-1] == 0 for errors in runs),
        f"steps a map, {_MIDDLES[0]} middle neurons": times[0],
        f"steps a map, {_MIDDLES[-1]} middle neurons": times[-1],
    }
    return study.publish("toy", figure, findings)


def devices(study: Study) -> Reproduced:
    figure, (bms, bcm, loop, voltage, current, resistance) = panels(2, 3, STAMP)
    for axes, (name, (table, reach)) in zip((bms, bcm), _DEVICES.items(), strict=True):
        volts, settings = np.linspace(-reach, reach, 481), chip_settings(**table)
        assert isinstance(settings, OhmicChip)
        low, high = settings.r_min[0], settings.r_max[0]
        for label, start, style in (
            ("R = R_min", low, "-"),
            ("R midway", (low + high) / 2, "--"),
            ("R = R_max", high, ":"),
        ):
            device = Chip(chip_settings(**table, **_ONE, r_start=start))
            axes.plot(volts, [-device.rates(np.array([each]))[0] for each in volts], style, linewidth=2, label=label)
        axes.set(title=f"{name}: F(R, V) = −dR/dt", xlabel="voltage (V)", ylabel="F (Ω/s)")
        axes.legend(fontsize=8)
    # Three low positive triangles, a high negative one, and a low one again.
    triangle = 1 - np.abs(np.linspace(-1, 1, 201))[1:]
    volts = np.concatenate([peak * triangle for peak in (0.05, 0.05, 0.05, -0.3, 0.05)])
    seconds, count = np.full(len(volts), 4.0), len(volts)
    device = Chip(chip_settings(**_DEVICES["BMS"][0], **_ONE))
    ohms = device.play(np.zeros((count, 2), dtype=np.int64), volts, seconds, np.zeros(count), np.full(count, np.inf))
    time, milliamps = np.cumsum(seconds), 1e3 * volts / ohms
    for label, part in (
        ("low sweeps", slice(0, 600)),
        ("high sweep", slice(599, 800)),
        ("low again", slice(799, None)),
    ):
        loop.plot(volts[part], milliamps[part], label=label)
        for axes, values in ((voltage, volts), (current, milliamps), (resistance, ohms)):
            axes.plot(time[part], values[part], label=label)
    loop.set(title="BMS: hysteresis loop", xlabel="voltage (V)", ylabel="current (mA)")
    loop.legend(fontsize=8)
    for axes, name, unit in ((voltage, "voltage", "V"), (current, "current", "mA"), (resistance, "resistance", "Ω")):
        axes.set(title=f"BMS: {name}", xlabel="time (s)", ylabel=f"{name} ({unit})")
    findings = {
        "ohms after the low sweeps": ohms[599],
        "ohms after the high sweep": ohms[799],
        "ohms at the end": ohms[-1],
    }
    return study.publish("devices", figure, findings)
