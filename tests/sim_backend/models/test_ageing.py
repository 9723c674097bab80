"""Wear, the volatile part, spreading and telegraph noise do what their keys say, whoever looks at the chip."""

import math

import numpy as np
import pytest

from sim_backend.chips.chip import Chip
from sim_backend.circuit.hookup import Hookup, Supply, across
from sim_backend.models.chip_settings import Bias
from sim_backend.models.presets import chip_settings

RELAXATION = "measurements/1t1r/relaxation/techC_every_23rd_cell.tsv"
LIKE_REAL_CELLS = {"spread_siemens": 1.2e-6, "spread_loss": 0.01, "telegraph_siemens": 0.4e-6}
EVERYTHING = LIKE_REAL_CELLS | {"volatile_share": 0.3, "volatile_boost": 1.0, "endurance_cycles": 10}
EXACT = {"preset": "analog", "bulk": 0, "write_noise": 0.0, "threshold_sigma": 0.0, "x_start": 0.4}


def chip_of(size=1, **keys):
    settings = chip_settings(**EXACT | {"inputs": size, "outputs": size} | keys)
    return Chip(settings, bias=Bias(read="ground", write="half") if size > 1 else None)


def siemens(chip):
    return 1 / chip.resistances


def pulse(chip, volts, seconds=2e-3):
    """On all devices at once."""
    inputs = chip.shape.inputs
    chip.hold(Hookup((Supply(tuple(range(inputs)), volts),), tuple(range(inputs, 2 * inputs))), seconds)
    chip.age(seconds)


def half_span(values):
    return np.diff(np.percentile(values, (16, 84))).item() / 2


def spreads_after_writing(seconds):
    """The conductances as written, and their changes by each time. They span what the real cells do."""
    chip = chip_of(40, g_off=1e-7, g_on=1e-4, x_start=(0.0, 0.5), **LIKE_REAL_CELLS)
    pulse(chip, -1.75)
    written = siemens(chip)
    changes = {}
    for before, now in zip([0, *seconds], seconds, strict=False):
        chip.age(now - before)
        changes[now] = siemens(chip) - written
    return written, changes


def test_the_spread_after_writing_is_within_a_factor_of_one_and_a_half_of_real_cells(shared):
    _, _, _, now, first, _, nominal_seconds = np.loadtxt(shared / RELAXATION).T
    written, changes = spreads_after_writing([0.1, 1, 4, 1e5])
    for seconds, change in changes.items():
        for low, high in ((0, 50e-6), (5e-6, 20e-6), (20e-6, 40e-6)):
            real = (now - first)[(nominal_seconds == seconds) & (first > low) & (first < high)]
            simulated = change[(written > low) & (written < high)]
            assert 1 / 1.5 < half_span(simulated) / half_span(real) < 1.5


def test_each_decade_adds_the_same_variance_and_takes_the_same_share():
    chip = chip_of(40, spread_siemens=1e-6, spread_loss=0.005, spread_seconds=0.1)
    pulse(chip, 1.5)
    written = siemens(chip)
    chip.age(999.9)
    change = siemens(chip) - written
    assert change.std() == pytest.approx(2e-6, rel=0.08)
    assert (change / written).mean() == pytest.approx(-0.02, rel=0.15)


def test_a_device_that_was_never_written_does_not_spread():
    chip = chip_of(spread_siemens=1e-6)
    before = siemens(chip)
    chip.age(1e5)
    assert siemens(chip) == before


def test_telegraph_noise_has_its_step_and_its_two_mean_stays():
    chip = chip_of(20, telegraph_siemens=1e-6, telegraph_high_seconds=0.03, telegraph_low_seconds=0.09)
    trace = []
    for _ in range(1000):
        chip.age(1e-3)
        trace.append(siemens(chip) - 43e-6)
    assert set(np.round(1e6 * np.ravel(trace), 6)) == {0, 1}
    is_high = np.array(trace) > 0.5e-6
    falls = (is_high[:-1] & ~is_high[1:]).sum()
    assert 1e-3 * is_high.sum() / falls == pytest.approx(0.03, rel=0.06)
    assert 1e-3 * (~is_high).sum() / falls == pytest.approx(0.09, rel=0.06)


@pytest.mark.parametrize("volts", [1.6, -1.8])
def test_the_volatile_share_of_a_write_decays(volts):
    chip = chip_of(volatile_share=0.6, volatile_seconds=0.2)
    before = siemens(chip)
    pulse(chip, volts)
    change = siemens(chip) - before
    chip.age(0.2)
    assert (siemens(chip) - before) / change == pytest.approx(0.4 + 0.6 / math.e)
    assert chip.unforced_change == pytest.approx((before + change) / siemens(chip))


def test_a_write_speeds_up_the_next_for_a_while():
    def dose_of_second_pulse(gap):
        chip = chip_of(volatile_boost=3.0, volatile_seconds=0.1)
        pulse(chip, 1.4)
        chip.age(gap)
        before = chip.devices().values["x"]
        pulse(chip, -1.6)
        return np.log(before / chip.devices().values["x"])

    assert dose_of_second_pulse(0.1) / dose_of_second_pulse(100) == pytest.approx(1 + 3 / math.e)


def test_wear_closes_the_window_and_leaves_the_device_on():
    chip = chip_of(endurance_cycles=20)
    windows = []
    for _ in range(25):
        pulse(chip, 2.5)
        on = siemens(chip).item()
        pulse(chip, -2.7)
        windows.append(on / siemens(chip).item())
    assert windows == pytest.approx([20 ** (1 - min(cycles / 20, 1) ** 2) for cycles in range(25)])


def test_looking_at_a_chip_does_not_change_how_it_ages():
    def after_a_history(is_watched):
        chip = chip_of(3, **EVERYTHING)
        for volts in (1.6, -1.8, 1.5, 0.2, -1.7):
            pulse(chip, volts)
            for _ in range(8):
                chip.age(0.0625)
                if is_watched:
                    chip.resistance_at(4, 0.2)
                    chip.devices()
        return siemens(chip)

    assert after_a_history(True).tolist() == after_a_history(False).tolist()


def test_dead_devices_do_not_age():
    chip = chip_of(6, stuck_open=0.3, stuck_short=0.3, unformed=1.0, **EVERYTHING)
    before = siemens(chip)
    chip.age(100)
    assert siemens(chip).tolist() == before.tolist()


def test_a_change_made_inside_the_chip_lasts():
    chip = chip_of(telegraph_siemens=1e-8)
    before = chip.resistances
    chip.perturb(1.0, 0.5, seed=1)
    chip.age(10)
    assert chip.resistances / before == pytest.approx(1.5, rel=1e-3)


def test_the_depth_of_a_reset_varies_between_cycles():
    chip = chip_of(reset_cycle_sigma=0.2)
    doses = []
    for _ in range(200):
        pulse(chip, 2.5)
        chip.hold(across(0, 1, -1.41), 1e-3)
        doses.append(-np.log(chip.devices().values["x"].item()))
    assert np.log(doses).std() == pytest.approx(0.2, rel=0.15)
