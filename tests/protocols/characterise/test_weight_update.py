"""Potentiation and depression."""

import math
import tomllib

import numpy as np
import pytest

import hil
from hil.examples import EXAMPLES
from protocols.characterise.weight_update import fit_trains, nonlinearity

# Its conductance nears each end of its range as exp(-pulses / A), with A = 1 / (rate x width).
DEVICE = {"preset": "analog", "inputs": 1, "bulk": 0, "outputs": 1, "threshold_sigma": 0.0, "write_noise": 0.0}
STAGE = {"protocol": "pulse-train", "volts": [1.35, -1.7], "reset_seconds": "3 ms", "set_seconds": "5 ms", "cycles": 4}
TRUE_BENDS = 20 * 0.005 * 7 * math.expm1(0.15 / 0.15), -20 * 0.003 * 7 * math.expm1(0.3 / 0.15)


def results(stage=STAGE, **chip):
    return hil.run(stage, {"kind": "sim", "chip": DEVICE | chip}).stages[0].results


@pytest.mark.parametrize(("label", "a"), [(0.01, 126.269), (1.0, 1.25165), (2.4, 0.499181), (-4.88, -0.200303)])
def test_the_nonlinearity_is_that_of_neurosims_table(label, a):
    assert nonlinearity(1 / a) == pytest.approx(label, rel=1e-4)


def test_the_variation_is_that_of_one_pulse_without_the_noise_of_the_reads():
    random = np.random.RandomState(1)
    trains = np.cumsum(1 + 0.5 * random.randn(40, 51), axis=1) + 0.2 * random.randn(40, 51)
    assert fit_trains(trains, read_noise=0.2).variation == pytest.approx(0.5 / 50, rel=0.1)
    assert fit_trains(np.arange(51) + random.randn(40, 51), read_noise=1.0).variation is None


def test_a_hidden_device_behind_a_rack_gives_back_its_figures():
    bench = tomllib.loads((EXAMPLES / "device.toml").read_text("utf-8")) | {"chip": DEVICE}
    bench["emulator"] = {"delays": False}
    found = hil.run(STAGE | {"cycles": 2}, bench, emulate=True, log="run.sqlite").stages[0].results
    truths = [nonlinearity(bend) for bend in TRUE_BENDS]
    assert [found["potentiation_nonlinearity"], found["depression_nonlinearity"]] == pytest.approx(truths, rel=0.1)
    assert found["asymmetry"] == pytest.approx(truths[0] - truths[1], rel=0.1)
    assert found["dynamic_range"] == pytest.approx(results()["dynamic_range"], rel=0.1)
    pulses = hil.read_log("run.sqlite").query("op == 'pulse'")
    assert set(zip(pulses.volts, pulses.seconds, strict=True)) == {(1.35, 0.005), (-1.7, 0.003)}


def test_each_direction_has_its_own_compliance_and_the_interval_is_waited():
    stage = STAGE | {"set_compliance_amps": "50 uA", "reset_compliance_amps": "1 mA", "interval_seconds": 2}
    result = hil.run(stage | {"cycles": 1}, {"kind": "sim", "chip": DEVICE}, log="run.sqlite")
    pulses = hil.read_log("run.sqlite").query("op == 'pulse'")
    assert set(zip(pulses.volts, pulses.compliance_amps, strict=True)) == {(1.35, 5e-5), (-1.7, 1e-3)}
    assert result.bench_seconds == pytest.approx(40 * 2, rel=0.01)


@pytest.mark.parametrize(
    ("stage", "chip", "note"),
    [
        (STAGE | {"volts": [0.5, -0.5]}, {}, "too little"),
        (STAGE, {"stuck_open": 1.0}, "too little"),
        (STAGE | {"write_volts": 1.8}, {}, "the wrong way"),
    ],
)
def test_a_device_that_shows_no_shape_gets_no_nonlinearity(stage, chip, note):
    found = results(stage, **chip)
    assert not [name for name in found if "nonlinearity" in name or name == "asymmetry"]
    assert note in " ".join(found["notes"])
