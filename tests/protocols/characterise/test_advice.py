"""Numbers and advice where a device is not as the stage assumes, or the rack is in the way."""

import pytest

import hil

ONE = {"inputs": 1, "bulk": 0, "outputs": 1}
FORM = {"protocol": "form"}
FORM_IN_COMPLIANCE = {"protocol": "form", "compliance_amps": "100 uA"}


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    hil.init(folder)
    return folder


def last_stage(stages, bench, **overrides):
    return hil.run({"stage": stages}, bench, overrides={"kind": "sim", **overrides}).stages[-1]


def simulated(preset, **chip):
    return {"chip": {"preset": preset, **ONE, **chip}}


@pytest.mark.parametrize("v_set", [1.0, 1.13])
def test_a_set_behind_a_resistor_is_where_the_load_line_begins(examples, v_set):
    known = {"chip.v_set": v_set, "chip.threshold_sigma": 0.0, "chip.cycle_sigma": 0.0}
    loop = last_stage([FORM_IN_COMPLIANCE, {"protocol": "iv-loop", "set_volts": 1.6}], examples / "fast.toml", **known)
    assert loop.results["v_set"] == pytest.approx(v_set, abs=0.16)


def test_a_reset_that_is_over_by_the_first_sample_is_not_timed_by_its_tail(examples):
    timed = last_stage([FORM, {"protocol": "time-to-switch", "bias_volts": -1.4}], examples / "1t1r.toml")
    assert timed.results["switch_seconds"] is None
    assert "too soon" in timed.stopped


def test_a_bias_that_the_compliance_holds_back_is_not_called_too_low():
    stage = {"protocol": "time-to-switch", "bias_volts": -1.4, "reset_compliance_amps": "20 uA"}
    assert "Raise that compliance" in last_stage([stage], simulated("analog")).stopped


def test_telegraph_noise_of_a_high_resistance_takes_a_range_that_settles(examples):
    off = {"protocol": "sequence", "operations": [{"op": "pulse", "volts": -2.6, "seconds": 2e-3}]}
    noise = last_stage([FORM, off, {"protocol": "telegraph-noise", "seconds": 0.3}], examples / "1t1r.toml")
    assert not noise.stopped
    assert noise.results["ohms_before"] > 1e6
    assert noise.results["mean_amps"] == pytest.approx(0.2 / noise.results["ohms_before"], rel=0.3)


def test_paired_pulses_that_draw_only_noise_have_no_effect(examples):
    assert "unformed or open" in last_stage([{"protocol": "paired-pulse"}], examples / "1t1r.toml").stopped


@pytest.mark.parametrize("stage", ["iv-loop", "stdp", "paired-pulse", "relaxation"])
def test_a_device_that_conducts_is_not_called_open(stage):
    stuck = simulated("analog", v_set=9.0, v_reset=9.0)
    assert "It may be stuck," in last_stage([{"protocol": stage}], stuck).stopped


def test_a_pmos_array_forms_as_the_manual_says_and_else_the_gate_is_named():
    gates = {"gate_read_volts": -2.5, "gate_set_volts": -1.7, "gate_reset_volts": -2.5}
    pmos = {"transistor": "pmos", "line_polarity": "negative", **gates}
    assert last_stage([FORM], simulated("1t1r", set_line="source", **pmos)).results["formed"]
    assert "gate_set_volts = -1.7" in last_stage([FORM], simulated("1t1r", **pmos)).stopped


def test_one_sample_may_not_outlast_the_longest_time_under_bias():
    stage = {"protocol": "time-to-switch", "bias_volts": 1.0, "seconds": 1, "sample_seconds": 100}
    with pytest.raises(hil.LimitError, match="less than one sample"):
        last_stage([stage], simulated("analog"))


@pytest.mark.parametrize(
    "stage", [{"protocol": "program", "target_ohms": 2e4}, {"protocol": "program-array", "targets": [[2e4]]}]
)
@pytest.mark.parametrize(("window", "is_noted"), [([19, 21], True), ([19e3, 21e3], False)])
def test_windows_that_hold_no_target_are_noted(stage, window, is_noted):
    results = last_stage([stage | {"windows": [window]}], simulated("analog")).results
    assert ("No target lies in" in str(results.get("notes"))) == is_noted
