"""Outside opinions: ngspice, and badcrossbar."""

import itertools
import logging

import numpy as np
import pytest

from tests.helpers import kinds, spice

EVERY_KIND = list(itertools.product(kinds.DEVICES, kinds.SHAPES, kinds.BIASES))


@spice.needed
@pytest.mark.parametrize(("devices", "shape", "bias"), EVERY_KIND)
def test_currents(devices, shape, bias, tmp_path):
    for seed, (volts, ohms) in enumerate([(0.3, 0.0), (-0.35, 40.0)]):
        bench = kinds.bench(devices, shape, bias, seed=seed, series_ohms=ohms)
        pair = bench.info.inputs - 1, seed % bench.info.outputs
        expected = spice.read(bench, *pair, volts, tmp_path)
        assert expected * volts > 0
        assert bench.read(*pair, volts).amps == pytest.approx(expected, rel=1e-8 if devices == "bms" else 1e-6, abs=0)


@spice.needed
@pytest.mark.parametrize(("inputs", "bulk", "outputs"), [(1, 1, 1), (4, 30, 4), (5, 1100, 2)])
def test_the_papers_chip_with_a_lead_of_its_own_at_each_terminal(inputs, bulk, outputs, tmp_path):
    leads = np.random.RandomState(1).uniform(0.1, 5, inputs + outputs).tolist()
    chip = {"inputs": inputs, "bulk": bulk, "outputs": outputs, "series_ohms": leads}
    bench, pair = kinds.bench("bms", "stacked", **chip, preset="paper", r_start=(50, 5e3)), (inputs - 1, outputs // 2)
    assert bench.read(*pair, 0.01).amps == pytest.approx(spice.read(bench, *pair, 0.01, tmp_path), rel=1e-8)


def assert_same_pulse(bench, pair, volts, seconds, folder):
    before, expected = kinds.states(bench), spice.states_after(bench, *pair, volts, seconds, folder)
    pulse = bench.pulse(*pair, volts, seconds)
    largest = np.abs(expected - before).max()
    assert largest > 1e-3 * np.abs(before).max()
    assert kinds.states(bench) == pytest.approx(expected, abs=(2e-3 if bench.info.ohmic else 1e-2) * largest)
    return pulse


@spice.needed
@pytest.mark.parametrize(("devices", "shape", "bias"), EVERY_KIND)
def test_pulses(devices, shape, bias, tmp_path):
    volts, seconds = {"bms": (-1.8, 0.5), "filament": (-1.6, 2e-3)}.get(devices, (-2.1, 0.01))
    chip = {"unformed": 0.0, "series_ohms": 300.0} if devices == "filament" else {"series_ohms": 2.0}
    bench = kinds.bench(devices, shape, bias, **chip, polarity="normal" if shape == "single" else "random")
    assert_same_pulse(bench, (0, 0), volts * {"stacked": 1.7, "nanowires": 2.3}.get(shape, 1), seconds, tmp_path)


@spice.needed
@pytest.mark.parametrize(("unformed", "volts"), [(0.0, 1.5), (1.0, 3.3)], ids=["set", "forming"])
def test_an_abrupt_set_into_compliance(unformed, volts, tmp_path):
    chip = {"unformed": unformed, "x_start": 0.0, "compliance_amps": 1e-4, "threshold_sigma": 0.0}
    # The preset forms in less than the shortest step that ngspice will take.
    bench = kinds.bench("filament", "single", **chip, v0_set=0.2 if unformed else 0.05)
    pulse = assert_same_pulse(bench, (0, 0), volts, 0.01, tmp_path)
    assert (pulse.compliance, pulse.amps) == (True, 1e-4)


@spice.needed
def test_a_bcm_pulse(tmp_path):
    bench = kinds.bench("bms", "stacked", preset="paper-bcm", r_start=(2e3, 5e3))
    assert_same_pulse(bench, (1, 2), -5.0, 0.02, tmp_path)


@spice.needed
@pytest.mark.parametrize("bias", kinds.BIASES)
def test_a_network_too_large_for_one_mesh(bias, tmp_path):
    bench = kinds.bench("rectifying", "nanowires", bias, bulk=300, wire_length=0.17, series_ohms=5.0)
    assert bench.read(1, 0, 0.4).amps == pytest.approx(spice.read(bench, 1, 0, 0.4, tmp_path), rel=1e-6, abs=0)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("inputs", "outputs", "ohms"), [(5, 9, 2.0), (24, 16, 80.0), (1, 1, 10.0)])
def test_wires_against_badcrossbar(inputs, outputs, ohms, monkeypatch):
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)
    badcrossbar = pytest.importorskip("badcrossbar", reason="badcrossbar is not installed")
    bench = kinds.bench("bms", "wires", "biased", inputs=inputs, outputs=outputs, line_ohms=ohms)
    expected = badcrossbar.compute(0.1 * np.eye(inputs), bench.chip.resistances.reshape(inputs, outputs), ohms)
    found = bench.scan(list(np.ndindex(inputs, outputs)), 0.1).amps
    assert found == pytest.approx(expected.currents.output.ravel(), rel=1e-7, abs=0)
