import numpy as np
import pytest

import hil

STAGE = {"protocol": "iv-loop", "cycles": 30, "step_volts": 0.02, "set_compliance_amps": 2e-4, "write_seconds": 0.005}
FORMED = {"preset": "filament", "unformed": 0.0, "x_start": 0.04, "threshold_sigma": 0.0, "k_set": 1e4, "k_reset": 1e5}


def results(stage=STAGE, **chip):
    return hil.run(stage, {"kind": "sim", "chip": FORMED | chip}).stages[0].results


def test_it_finds_the_switching_voltages_their_spread_and_both_resistances():
    found = results(v_set=0.9, v_reset=0.6)
    assert (found["v_set"], found["v_reset"]) == pytest.approx((0.9, -0.6), abs=0.08)
    assert (found["v_set_sigma"], found["v_reset_sigma"]) == pytest.approx((0.08 * 0.9, 0.08 * 0.6), rel=0.4)
    assert found["low_ohms"] == pytest.approx(0.9 / 2e-4, rel=0.2)
    assert found["high_ohms"] > 30 * found["low_ohms"]
    assert len(found["each_cycle"]["v_set"]) == 30


def test_a_device_that_does_not_switch_has_no_switching_voltage():
    found = results(STAGE | {"cycles": 2}, v_set=5.0, v_reset=5.0)
    assert (found["v_set"], found["v_reset"], found["high_ohms"]) == (
        None,
        None,
        pytest.approx(found["low_ohms"], 0.01),
    )


def test_each_result_of_an_array_is_a_map_and_the_report_has_the_distributions():
    chip = FORMED | {
        "inputs": 2,
        "outputs": 2,
        "threshold_sigma": 0.1,
        "cycle_sigma": 0.0,
        "v_set": 1.1,
        "v_reset": 1.1,
    }
    stage = STAGE | {"cycles": 2, "pairs": "all", "set_compliance_amps": 1e-3}
    result = hil.run(stage, {"kind": "sim", "chip": chip, "bias": {"read": "ground", "write": "half"}})
    assert np.array(result.stages[0].results["v_set"], float).std() > 0.02
    assert 'alt="HRS and LRS"' in hil.report(result.log).read_text("utf-8")


def test_a_branch_that_is_too_long_is_refused_before_the_run():
    with pytest.raises(
        hil.LimitError, match=r"step_volts, write_seconds: a sweep that stays above the read voltage for 0.695 s"
    ):
        hil.run(STAGE, {"kind": "sim", "chip": FORMED, "limits": {"max_pulse_seconds": 0.5}})
