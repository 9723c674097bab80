"""Signed weights on pairs of devices, and their products with vectors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from protocols.patterns.multiply import as_patterns
from tests.helpers.patterns import array, witnessed

normal = np.random.RandomState(0).standard_normal
WEIGHTS, VECTORS = 250 * normal((16, 8)), 1e-3 * normal((10, 16))


def storing_and_multiplying(weights, vectors, **keys):
    return {
        "weights": weights,
        "stage": [{"protocol": "program-weights", **keys}, {"protocol": "multiply", "vectors": vectors}],
    }


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=8), st.integers(1, 16))
def test_the_patterns_add_up_to_the_vector(values, bits):
    vector = np.array(values)
    patterns, worths = as_patterns(vector, bits)
    assert set(patterns.flat) <= {0, 1} and len(patterns) <= 2 * bits
    assert np.abs(worths @ patterns - vector).max() <= 0.501 * np.abs(vector).max() / (2**bits - 1) + 1e-300


def test_whole_numbers_are_exact_and_one_level_is_one_pattern():
    patterns, worths = as_patterns(np.array([200.0, -3, 0, 77]), 8)
    assert (worths @ patterns).tolist() == [200, -3, 0, 77]
    patterns, _ = as_patterns(np.array([0.3, 0, 0.3]), 8)
    assert patterns[patterns.any(axis=1)].tolist() == [[1, 0, 1]]


def test_products_are_in_the_users_units_and_within_two_percent():
    witness = witnessed(storing_and_multiplying(WEIGHTS, VECTORS), array(16, 16))
    results = witness.results[1].results
    exact = VECTORS @ WEIGHTS
    error = np.linalg.norm(results["products"] - exact) / np.linalg.norm(exact)
    assert witness.trial.succeeded and results["product_error"] == pytest.approx(error) and error < 0.02


def test_a_partner_makes_up_for_a_device_that_cannot_move():
    weights = WEIGHTS[:4, :2]
    with hil.open_bench(array(4, 4, x_start=0.5)) as bench:
        bench.save_devices("devices.csv")
    table = np.genfromtxt("devices.csv", delimiter=",", names=True)
    weakest = np.unravel_index(np.abs(weights).argmin(), weights.shape)
    for name in ("v_set", "v_reset"):
        table[name][4 * weakest[0] + 2 * weakest[1]] = 50
    np.savetxt("devices.csv", table, "%.9g", ",", header=",".join(table.dtype.names), comments="")
    (result,) = witnessed(
        {"protocol": "program-weights", "weights": weights}, array(4, 4, devices="devices.csv")
    ).results
    assert len(result.results["failed"]) == 1 and result.results["weight_error"] < 0.01 and not result.stopped


def test_weights_that_were_not_stored_give_no_products():
    (result,) = witnessed({"protocol": "multiply", "weights": WEIGHTS, "vectors": VECTORS}, array(16, 16)).results
    assert "does not hold these weights" in result.stopped and "products" not in result.results


def test_too_large_an_error_fails_either_stage():
    campaign = storing_and_multiplying(WEIGHTS[:4, :2], VECTORS[:, :4], keep_going=True) | {"max_error": 1e-4}
    assert all("past max_error" in each.stopped for each in witnessed(campaign, array(4, 4)).results)


def test_a_disturbed_device_outside_the_matrix_fails_the_stage():
    bench = array(6, 6, threshold_sigma=0.4)
    witness = witnessed({"protocol": "program-weights", "weights": WEIGHTS[:3, :1], "max_error": 10}, bench)
    (result,) = witness.results
    assert "outside the matrix" in result.stopped
    assert {tuple(each["pair"]) for each in result.results["disturbed"]} == witness.truths[0].disturbed.keys()
