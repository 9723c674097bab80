import statistics
from pathlib import Path

import numpy as np
import pytest

import hil
from tests.helpers import fit_runs
from tests.helpers.chips import ONE_DEVICE, lab, sim

DEVICE = ONE_DEVICE | {"r_min": 5e3, "r_start": 8e3, "r_max": 5e5, "v_threshold": 0.65, "beta": 1.2e4}
SWEEP = {"protocol": "iv-sweep", "volts": [0, -2, 2, 0], "step_volts": 0.1, "write_seconds": 0.02}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_one_noisy_device_to_five_percent(seed):
    fitted = hil.fit(hil.run(SWEEP, lab(**DEVICE, read_noise=1e-3, seed=seed)).log, out="fitted.toml")
    assert (fitted.model, fitted.origin) == ("bms", "simulated")
    assert (fitted.chip["v_threshold"], fitted.chip["beta"]) == pytest.approx((0.65, 1.2e4), rel=0.05)
    assert "r_max" in fitted.undetermined
    assert hil.dry_run({"protocol": "pulse-train"}, "fitted.toml", chips=1).go


@pytest.mark.parametrize("seed", [1, 2, 7])
def test_a_bcm_device_is_told_from_a_bms_one(seed):
    campaign = {"protocol": "iv-sweep", "volts": [0, -5, 5, 0], "step_volts": 0.25, "write_seconds": 0.01}
    bench = sim(preset="paper-bcm", **ONE_DEVICE, r_start=1500, read_noise=1e-3, seed=seed)
    fitted = hil.fit(hil.run(campaign, bench).log)
    assert (fitted.described, fitted.model) == (True, "bcm")
    assert fitted.residual < 5e-3


@pytest.mark.parametrize("number", [0, 1])
def test_a_hidden_chip_from_its_log_alone(number, tmp_path):
    errors, pulses, real = fit_runs.hidden_chip(tmp_path, number)
    assert statistics.median(errors) < 0.25
    assert real.verified
    assert pulses.low <= real.pulses <= pulses.high


def test_a_chip_that_never_moved_is_not_fitted():
    fitted = hil.fit(hil.run(SWEEP | {"volts": [-0.5, 0.5]}, lab(**DEVICE, read_noise=1e-3)).log)
    assert (fitted.described, fitted.chip) == (False, None)
    assert "nothing to fit" in fitted.findings[0]


def test_a_refused_fit_disowns_the_bench_file_of_an_earlier_one():
    bench = lab(**DEVICE, read_noise=1e-3)
    hil.fit(hil.run(SWEEP, bench).log, out="fitted.toml")
    earlier = Path("fitted.toml").read_text()
    refused = hil.fit(hil.run(SWEEP | {"volts": [-0.5, 0.5]}, bench).log, out="fitted.toml")
    assert "fitted.toml is from an earlier fit" in " ".join(refused.notes)
    assert (refused.bench, Path("fitted.toml").read_text()) == (None, earlier)


VOLTS = np.concatenate([np.linspace(0, 1, 21), np.linspace(1, -1, 41), np.linspace(-1, 0, 21)])


@pytest.mark.parametrize(
    ("amps", "finding"),
    [
        (VOLTS / np.where(VOLTS > 0, 1e3, 2e4), "conducts 20 times better at positive"),
        (np.expm1(-6.9 * VOLTS) / -1e7, "at ±1 V it conducts 990 times better at negative"),
        (np.sinh(4 * VOLTS) / 1e4, "not proportional"),
    ],
)
def test_a_device_with_no_memory_is_described_and_gets_no_model(amps, finding):
    np.savetxt("iv.csv", np.column_stack([VOLTS, amps]), delimiter=",", header="V (V),I (A)")
    fitted = hil.fit("iv.csv", out="fitted.toml")
    assert finding in " ".join(fitted.findings)
    assert (Path("fitted.png").exists(), Path("fitted.toml").exists()) == (True, False)


def test_abrupt_switching_is_said_even_where_a_model_can_follow_it():
    low = (np.arange(len(VOLTS)) >= 14) & (np.arange(len(VOLTS)) < 54)
    np.savetxt("iv.csv", np.column_stack([VOLTS, VOLTS / np.where(low, 1e3, 3e4)]), delimiter=",", header="V (V),I (A)")
    fitted = hil.fit("iv.csv")
    assert "switches abruptly" in " ".join([*fitted.findings, *fitted.notes])


@pytest.mark.parametrize(
    ("volts", "amps", "finding"),
    [
        (VOLTS[:21], VOLTS[:21] ** 3 / 1e4, "never turns back"),
        (VOLTS, np.random.default_rng(1).normal(0, 1e-9, len(VOLTS)), "only noise"),
    ],
)
def test_switching_is_not_claimed_from_half_a_loop_or_from_noise(volts, amps, finding):
    np.savetxt("iv.csv", np.column_stack([volts, amps]), delimiter=",", header="V (V),I (A)")
    findings = " ".join(hil.fit("iv.csv").findings)
    assert (finding in findings, "abruptly" in findings) == (True, False)


def test_an_offset_is_not_taken_for_rectification():
    amps = np.sinh(4 * VOLTS) / 4e6 + 35e-9
    np.savetxt("iv.csv", np.column_stack([VOLTS, amps]), delimiter=",", header="V (V),I (A)")
    assert "rectifies" not in " ".join(hil.fit("iv.csv").findings)


def test_the_table_of_points_is_written_with_no_model_and_never_over_the_data():
    np.savetxt("iv.csv", np.column_stack([VOLTS, VOLTS / 2e3]), delimiter=",", header="V (V),I (A)")
    data = Path("iv.csv").read_bytes()
    fitted = hil.fit("iv.csv", out="iv.toml")
    assert "plain resistor of 2 kΩ" in fitted.findings[1]
    table = np.genfromtxt(fitted.table, delimiter=",", names=True)
    assert table["model_amps"] == pytest.approx(VOLTS / 2e3, abs=1e-6)
    assert (fitted.table, Path("iv.csv").read_bytes()) == ("iv-fit.csv", data)
    assert hil.fit("iv.csv", out="iv.toml").table == "iv-fit.csv"
