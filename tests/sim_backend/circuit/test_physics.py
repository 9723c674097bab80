import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from sim_backend.chips.bench import SimBench
from sim_backend.chips.chip import Chip
from sim_backend.models.presets import PRESETS, chip_settings
from tests.helpers.chips import ONE_DEVICE


def make(**table):
    return Chip(chip_settings(**table))


@st.composite
def chip_and_pair(draw, presets=("paper", "paper-bcm", "lab")):
    preset = draw(st.sampled_from(presets))
    inputs, bulk, outputs = draw(st.integers(1, 5)), draw(st.integers(0, 12)), draw(st.integers(1, 5))
    chip = make(
        preset=preset,
        inputs=inputs,
        bulk=bulk,
        outputs=outputs,
        seed=draw(st.integers(0, 10**6)),
        polarity=draw(st.sampled_from(["normal", "random"])),
        r_start=(PRESETS[preset]["r_min"][0], PRESETS[preset]["r_max"]),
        stuck_open=draw(st.sampled_from([0, 0.2])),
        stuck_short=draw(st.sampled_from([0, 0.2])),
    )
    return chip, draw(st.integers(0, inputs - 1)), draw(st.integers(0, outputs - 1))


def nodal_matrix(chip):
    """Inputs, outputs, then bulk nodes."""
    inputs, bulk, outputs = chip.shape
    matrix = np.zeros((inputs + outputs + bulk,) * 2)
    for (layer, start, end), ohms in zip(chip.shape.places(), chip.resistances, strict=True):
        middle = inputs + outputs if bulk else inputs
        nodes = [start, middle + end] if layer == 1 else [middle + start, inputs + end]
        matrix[np.ix_(nodes, nodes)] += np.array([[1, -1], [-1, 1]]) / ohms
    return matrix


@given(chip_and_pair())
def test_current_is_conserved_at_every_node(drawn):
    chip, input, output = drawn
    low, matrix = chip.shape.inputs + output, nodal_matrix(chip)
    _, terminals = chip.solve(input, low)
    count = len(terminals)
    bulk = -matrix[count:, :count] @ terminals / matrix.diagonal()[count:]
    expected = np.zeros(len(matrix))
    expected[[input, low]] = 1, -1
    assert matrix @ np.concatenate([terminals, bulk]) == pytest.approx(expected, abs=1e-6)


@given(chip_and_pair())
def test_reciprocity(drawn):
    chip, input, output = drawn
    low = chip.shape.inputs + output
    assert chip.solve(input, low)[0] == pytest.approx(chip.solve(low, input)[0], rel=1e-10)
    assert chip.pair_ohms()[input][output] == pytest.approx(chip.solve(low, input)[0], rel=1e-6)


@given(chip_and_pair(), st.floats(-20, 20), st.sampled_from([0.01, 1, 7, 1e4]))
def test_resistance_stays_in_its_range(drawn, scale, length):
    chip, input, output = drawn
    SimBench(chip).pulse(input, output, scale * chip.settings.write_volts, length * chip.settings.write_seconds)
    values = chip.devices().values
    assert (values["r_min"] <= values["r"]).all()
    assert (values["r"] <= values["r_max"]).all()


@given(chip_and_pair(("paper", "lab")), st.floats(-1, 1))
def test_bms_reads_change_nothing(drawn, part):
    chip, input, output = drawn
    before, volts = chip.resistances, part * chip.settings.v_threshold[0]
    SimBench(chip).read(input, output, volts)
    chip.drive(input, chip.shape.inputs + output, volts, 1e6)
    assert (chip.resistances == before).all()


def test_a_read_above_the_threshold_writes():
    chip = make(**ONE_DEVICE, r_min=50, v_threshold=0.05, beta=1)
    SimBench(chip).read(0, 0, -0.15)
    assert chip.resistances == pytest.approx([50.1])


def test_bcm_follows_the_papers_equation_and_drifts_under_reads():
    chip = make(preset="paper-bcm", **ONE_DEVICE, r_min=500, r_start=2000)
    # R dR/dt = -mobility (r_max - r_min) r_min V b, so R squared moves evenly.
    SimBench(chip).pulse(0, 0, -3.0, 0.05)
    pushed = math.sqrt(2000**2 + 2 * 9500 * 500 * 3.0 * 1.6182 * 0.05)
    assert chip.resistances == pytest.approx([pushed], rel=1e-4)
    before = chip.resistances[0]
    SimBench(chip).read(0, 0, 0.1)
    assert before - chip.resistances[0] == pytest.approx(9500 * 500 * 0.1 * 0.1494 * 1e-4 / pushed, rel=1e-3)


@pytest.mark.parametrize(("volts", "moves"), [(-2.4, False), (-2.5, True)])
def test_bcm_leaves_its_bound_only_past_the_threshold(volts, moves):
    chip = make(preset="paper-bcm", **ONE_DEVICE, r_min=500)
    SimBench(chip).pulse(0, 0, volts, 1e-3)
    assert (chip.resistances[0] > 500) == moves


@pytest.mark.parametrize("seconds", [0.3, 40, 3000])
def test_any_width_is_integrated_accurately(seconds):
    chip = make(inputs=1, bulk=1, outputs=1, series_ohms=30)
    values = chip.devices().values

    def rates(time, ohms):
        return values["beta"] * np.maximum(0.3 * ohms / (ohms.sum() + 60) - values["v_threshold"], 0)

    expected = solve_ivp(rates, (0, seconds), values["r"], rtol=1e-10, atol=1e-10).y[:, -1] - values["r"]
    SimBench(chip).pulse(0, 0, -0.3, seconds)
    assert chip.resistances - values["r"] == pytest.approx(expected, abs=3e-3 * expected.max())


def test_a_pulse_of_years_ends_at_the_bound():
    chip = make(**ONE_DEVICE)
    SimBench(chip).pulse(0, 0, -0.2, 1e9)
    assert chip.resistances.tolist() == [5e3]


def test_a_shuffle_moves_only_resistances_and_a_perturbation_only_its_share():
    chip = make(r_start=(100, 400))
    before = chip.devices().values
    chip.shuffle(1)
    after = chip.devices().values
    assert sorted(after["r"]) == sorted(before["r"])
    assert [name for name in before if (before[name] != after[name]).any()] == ["r"]
    chip.perturb(0.1, 0.05, 1)
    assert sorted(chip.resistances / after["r"]) == pytest.approx([1] * 108 + [1.05] * 12)


@pytest.mark.parametrize(("bulk", "volts"), [(20, -0.2), (2500, -0.2), (2500, -9.0), (45_000, -0.2)])
def test_the_papers_pulse_on_a_chip_of_any_size_is_five_plain_euler_steps(bulk, volts):
    """Large chips are taken in blocks, and devices below threshold are skipped. At -9 V floating ones move too."""
    chip = make(inputs=3, bulk=bulk, outputs=3)
    values = chip.devices().values
    r, r_min, r_max, beta, threshold = (
        values[name].reshape(6, bulk) for name in ("r", "r_min", "r_max", "beta", "v_threshold")
    )
    for _ in range(5):
        shares = 1 / r / (1 / r).sum(axis=0)
        matrix = np.diag((1 / r).sum(axis=1)) - shares @ (1 / r).T
        matrix[[1, 5]] = np.eye(6)[[1, 5]]
        terminals = np.linalg.solve(matrix, volts * np.eye(6)[1])
        across = np.repeat([1, -1], 3)[:, None] * (terminals[:, None] - terminals @ shares)
        r = np.clip(r + beta * (np.clip(across, -threshold, threshold) - across), r_min, r_max)
    SimBench(chip).pulse(1, 2, volts, 5.0)
    np.testing.assert_allclose(chip.resistances, r.ravel(), rtol=1e-10)
    assert (r[0] != values["r"][:bulk]).any() == (volts == -9.0)
