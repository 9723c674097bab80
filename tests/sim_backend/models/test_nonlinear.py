import math

import numpy as np
import pytest

from hil.benches.simulation import simulated_bench
from hil.settings.plan import load_bench
from tests.helpers import kinds


def preset(name, **chip):
    return simulated_bench(load_bench({"kind": "sim", "chip": {"preset": name, **chip}}))


@pytest.mark.parametrize("volts", [1e-9, 0.2, 0.599, 0.601, 1.1, -0.3, -1.3])
def test_conduction_is_the_formula(volts):
    bench = kinds.bench("analog", "single", x_start=0.25, threshold_sigma=0.0, b_on=0.5, g_on_negative=2e-5)
    off, on = 5e-6 * 0.6 * math.sinh(volts / 0.6), (1e-4 if volts > 0 else 2e-5) * math.sinh(0.5 * volts) / 0.5
    assert bench.read(0, 0, volts).amps == pytest.approx(0.75 * off + 0.25 * on, rel=1e-7, abs=0)


@pytest.mark.parametrize(("volts", "threshold"), [(1.7, 1.2), (-1.9, 1.4)])
def test_switching_is_the_formula(volts, threshold):
    bench = kinds.bench("analog", "single", x_start=0.4, threshold_sigma=0.0)
    bench.pulse(0, 0, volts, 2e-3)
    left = math.exp(-7 * math.expm1((abs(volts) - threshold) / 0.15) * 2e-3)
    assert kinds.states(bench) == pytest.approx([1 - 0.6 * left if volts > 0 else 0.4 * left])


def test_the_analog_preset():
    stacked, plain = preset("analog", inputs=20, bulk=250, outputs=20), preset("analog", bulk="0")
    info, values = stacked.info, stacked.chip.devices().values
    assert (info.read_volts, info.write_volts, plain.info.write_volts) == (0.2, -3.0, -1.8)
    assert info.write_seconds == info.shortest_pulse_seconds == 2e-3
    assert (values["x"].min(), values["x"].max()) == pytest.approx((0.3, 0.7), abs=1e-3)
    for name, volts in (("v_set", 1.2), ("v_reset", 1.4)):
        factors = np.log(values[name] / volts)
        assert (factors.mean(), factors.std()) == pytest.approx((0, 0.15), abs=0.005)
    assert abs(np.corrcoef(values["v_set"], values["v_reset"])[0, 1]) < 0.05
    amps = plain.scan([(0, 0)] * 2000, 0.2).amps
    assert np.std(amps) / np.mean(amps) == pytest.approx(1e-3, rel=0.1)


def test_each_pulse_of_an_analog_device_has_a_rate_of_its_own():
    bench = preset("analog", inputs=1, bulk=0, outputs=1, threshold_sigma=0.0)
    states = [(bench.pulse(0, 0, -1.41, 2e-3), kinds.states(bench)[0])[1] for _ in range(3000)]
    factors = np.log(-np.diff(np.log(states)) / (7 * math.expm1(0.01 / 0.15) * 2e-3))
    assert (factors.mean(), factors.std()) == pytest.approx((0, 0.2), abs=0.015)


def test_a_filament_forms_sets_to_its_compliance_and_resets_gradually():
    formed = {}
    for compliance in (5e-5, 2e-4):
        bench = preset("filament", compliance_amps=compliance, threshold_sigma=0.0, cycle_sigma=0.0)
        for volts in (2.5, -2.5):
            bench.pulse(0, 0, volts, 0.01)
        assert bench.chip.resistances == pytest.approx([1e9])
        assert bench.pulse(0, 0, 3.2, 0.01).compliance
        formed[compliance] = bench.chip.resistances[0]
        assert formed[compliance] == pytest.approx(1.0 / compliance, rel=0.15)
    ohms = [(bench.pulse(0, 0, -volts, 0.01), bench.chip.resistances[0])[1] for volts in np.arange(0.5, 1.51, 0.1)]
    assert ohms[-1] > 20 * ohms[0]
    assert np.diff(np.log(ohms)).max() < math.log(4)
    bench.pulse(0, 0, 1.15, 0.01)
    assert bench.chip.resistances == pytest.approx([formed[2e-4]], rel=0.1)


def test_too_much_current_destroys_a_filament_for_good():
    bench = preset("filament", threshold_sigma=0.0)
    bench.pulse(0, 0, 3.2, 0.01)
    bench.pulse(0, 0, -2.0, 1.0)
    bench.chip.perturb(1.0, 5.0, seed=1)
    assert bench.chip.resistances == pytest.approx([2.0])


def test_a_filament_sets_at_another_voltage_in_each_cycle():
    bench, found = preset("filament", compliance_amps=2e-4, unformed=0.0, threshold_sigma=0.0), []
    for _ in range(30):
        found.append(next(volts for volts in np.arange(0.74, 1.5, 0.02) if bench.pulse(0, 0, volts, 0.01).compliance))
        bench.pulse(0, 0, -1.6, 0.01)
    assert np.std(np.log(found)) == pytest.approx(0.08, rel=0.35)


def test_drift_and_shuffle_move_the_resistance_of_formed_devices_alone():
    bench = kinds.bench("filament", "plain", drift=1e-3, x_start=(0.01, 0.03))
    before, unformed = bench.chip.resistances, kinds.states(bench) < 0
    bench.wait(10.0)
    after = bench.chip.resistances
    assert ((after > before) == ~unformed).all()
    bench.chip.shuffle(1)
    assert sorted(bench.chip.resistances) == pytest.approx(sorted(after))
    assert ((kinds.states(bench) < 0) == unformed).all()
