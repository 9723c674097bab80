"""What real chips and benches add. Each is off by default, and seeded."""

import statistics

import numpy as np
import pytest

import hil
from hil.benches.simulation import simulated_bench
from hil.settings.plan import load_bench
from tests.helpers.chips import ONE_DEVICE, sim

EVERYTHING = {"read_noise": 0.01, "write_noise": 0.2, "stuck_open": 0.1, "stuck_short": 0.01, "drift": 1e-5}


def bench(**chip):
    return simulated_bench(load_bench(sim(**chip)))


def history(**chip):
    with hil.open_bench(sim(**chip)) as opened:
        return [(opened.pulse(0, 1, -0.2, 5.0).amps, opened.read(0, 1, 1e-4).amps) for _ in range(5)]


def test_the_seed_decides_everything():
    assert history(**EVERYTHING) == history(**EVERYTHING) != history(**EVERYTHING, seed=2)


def test_a_plain_chip_holds_still():
    plain = bench()
    first = plain.read(0, 0, 1e-4)
    plain.wait(1e9)
    assert plain.read(0, 0, 1e-4) == first


def test_read_noise_is_relative_and_leaves_the_devices_alone():
    amps, true = bench(read_noise=0.01).scan([(0, 0)] * 4000, 1e-4).amps, bench().read(0, 0, 1e-4).amps
    assert statistics.fmean(amps) == pytest.approx(true, rel=1e-3)
    assert statistics.stdev(amps) / true == pytest.approx(0.01, rel=0.05)


def test_series_resistance_is_that_of_the_two_terminals_used():
    plain, wired = bench(), bench(series_ohms=[1, 2, 3, 10, 20, 30])
    assert 1e-4 / wired.read(1, 2, 1e-4).amps == pytest.approx(1e-4 / plain.read(1, 2, 1e-4).amps + 32)


def test_compliance_is_flagged_and_limits_what_a_pulse_does():
    limited = bench(**ONE_DEVICE, r_min=100, v_threshold=0.05, beta=1, compliance_amps=1e-3)
    pulse = limited.pulse(0, 0, -0.5, 0.01)
    assert (pulse.compliance, pulse.amps) == (True, -1e-3)
    assert limited.chip.resistances == pytest.approx([100 + (0.1 - 0.05) * 0.01], rel=1e-8)
    assert not limited.read(0, 0, 0.2).ok
    assert limited.read(0, 0, 0.01).ok


def test_write_noise_spreads_the_steps_about_the_same_mean():
    noisy = bench(**ONE_DEVICE, r_min=100, v_threshold=0.05, beta=1, write_noise=0.2)
    steps = np.diff([(noisy.pulse(0, 0, -0.15, 1.0), noisy.chip.resistances[0])[1] for _ in range(1000)])
    assert (steps.mean(), steps.std()) == pytest.approx((0.1, 0.02), rel=0.08)


def test_stuck_devices_never_move():
    stuck = bench(bulk=200, stuck_open=0.1, stuck_short=0.05)
    before = stuck.chip.resistances
    opened, shorted = before > 1e6, before < 2
    assert (opened.mean(), shorted.mean()) == pytest.approx((0.1, 0.05), abs=0.02)
    stuck.pulse(0, 0, -1.0, 100)
    assert (stuck.chip.resistances == before)[opened | shorted].all()
    assert (stuck.chip.resistances != before).any()


def test_drift_goes_with_time():
    drifting = bench(bulk=200, drift=1e-5)
    before = drifting.chip.resistances
    drifting.wait(1000)
    assert (drifting.chip.resistances / before).mean() == pytest.approx(1.01, abs=1e-3)


def test_reversed_devices_move_the_other_way():
    normal, reverse = (bench(**ONE_DEVICE, r_start=500, polarity=each) for each in ("normal", "reversed"))
    normal.pulse(0, 0, -0.2, 5.0)
    reverse.pulse(0, 0, -0.2, 5.0)
    assert normal.chip.resistances[0] - 500 == pytest.approx(500 - reverse.chip.resistances[0])
    assert normal.chip.resistances[0] > 500
