"""A stage with `vary`."""

import pytest

import hil
from hil.settings.vary_table import read_vary
from protocols.registry import NEWEST

FORMED = {"preset": "filament", "unformed": 0.0, "x_start": 0.05, "cycle_sigma": 0.0}
BENCH = {"kind": "sim", "chip": FORMED, "limits": {"max_amps": 1e-2, "max_volts": 3}}
LOOPS = {"protocol": "iv-loop", "set_volts": 1.6, "cycles": 2}
COMPLIANCES = {"set_compliance_amps": ["50 uA", "100 uA", "200 uA"]}


def values(typed, key="write_seconds"):
    return read_vary({key: typed}, NEWEST["iv-loop"].settings, "vary")[key]


@pytest.mark.parametrize(
    ("typed", "key", "wanted"),
    [
        (["1 ms", 0.5], "write_seconds", [1e-3, 0.5]),
        ({"from": "100 ns", "to": "100 us", "points": 4, "Scale": "LOG"}, "write_seconds", [1e-7, 1e-6, 1e-5, 1e-4]),
        ({"from": 1.4, "to": "1.7 V", "step": "100 mV"}, "set_volts", [1.4, 1.5, 1.6, 1.7]),
        ({"from": -1, "to": -1.25, "step": 0.1}, "set_volts", [-1.0, -1.1, -1.2]),
        ({"from": -0.3, "to": 0.1, "step": 0.1}, "gate_set_volts", [-0.3, -0.2, -0.1, 0.0, 0.1]),
        ({"from": 1, "to": 3, "points": 3}, "cycles", [1, 2, 3]),
    ],
)
def test_lists_and_ranges_give_the_values_as_typed(typed, key, wanted):
    assert values(typed, key) == wanted


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"vary": {}}, "one key or two"),
        ({"vary": [1, 2]}, "must be a table"),
        ({"vary": {"set_compliance": [1]}}, "vary.set_compliance: is not a key .* set_compliance_amps"),
        ({"vary": {"step_volts": 0.1}}, "give a list of values, or a range"),
        ({"vary": {"step_volts": ["1 ms"]}}, "vary.step_volts: .* not a unit like V"),
        ({"vary": {"step_volts": [0.1, -0.1]}}, "vary.step_volts: -0.1 is refused"),
        ({"vary": {"seed": [1, 2]}}, "vary.seed: cannot be varied"),
        ({"vary": {"pair": [[0, 0]]}}, "one number or word"),
        ({"vary": {"cycles": [1, 2]}}, "cycles: is in vary too"),
        ({"vary": {"step_volts": {"from": 0, "to": 1, "points": 3, "scale": "log"}}}, "cannot reach or pass 0"),
        ({"vary": {"step_volts": {"from": 1, "to": 2, "step": 0}}}, "more than 10,000"),
        ({"vary": {"step_volts": {"from": 1, "to": 2, "points": 1e12}}}, "whole number from 2"),
        ({"vary": {"reset_volts": [-1, -3.5]}}, "past limits.max_volts"),
        ({"vary": {"gate_set_volts": [1, 2]}}, "no select transistors"),
    ],
)
def test_a_bad_vary_is_refused_before_the_run(more, message, tmp_path):
    with pytest.raises(hil.InputError, match=message):
        hil.run(LOOPS | more, BENCH, log="run.sqlite")
    assert not list(tmp_path.glob("*.sqlite"))


def test_vary_above_the_stages_is_refused():
    with pytest.raises(hil.InputError, match="belongs to one stage"):
        hil.run({"vary": COMPLIANCES, "stage": [LOOPS]}, BENCH)


def test_the_pulses_of_every_value_count_against_the_limit_before_the_run():
    with pytest.raises(hil.LimitError, match=r"past limits.max_pulses = 11"):
        hil.run(LOOPS | {"vary": COMPLIANCES}, BENCH, overrides={"limits.max_pulses": 11})


def test_resistance_against_compliance_is_one_stage_that_replays():
    campaign = {"set_compliance_amps": "1 mA", "stage": [LOOPS | {"vary": COMPLIANCES}, LOOPS]}
    result = hil.run(campaign, BENCH, log="run.sqlite")
    results = result.stages[0].results
    rows = results["each_value"]
    assert [row["set_compliance_amps"] for row in rows] == [5e-5, 1e-4, 2e-4]
    assert rows[0]["low_ohms"] / rows[2]["low_ohms"] == pytest.approx(4, rel=0.3)
    assert [row["set_compliance_amps"] for row in results["each_cycle"]] == [5e-5, 5e-5, 1e-4, 1e-4, 2e-4, 2e-4]
    log = hil.read_log("run.sqlite")
    assert log[log.stage == 0].compliance_amps.dropna().unique().tolist() == [5e-5, 1e-4, 2e-4]
    assert hil.replay("run.sqlite").identical


def test_two_keys_on_many_pairs_give_a_row_for_each_pair_and_combination():
    chip = {"preset": "analog", "inputs": 1, "bulk": 0, "outputs": 2}
    stage = {"protocol": "threshold", "pairs": "all", "min_change": 0.02}
    stage["vary"] = {"write_volts": [-2.5, 2.5], "write_seconds": ["2 ms", "200 ms"]}
    rows = hil.run(stage, {"kind": "sim", "chip": chip}).stages[0].results["each_value"]
    found = {(row["write_volts"], row["write_seconds"], row["output"]): row["threshold_volts"] for row in rows}
    assert len(found) == len(rows) == 8
    for output in (0, 1):
        assert 0 < found[2.5, 0.2, output] < found[2.5, 0.002, output]
        assert 0 > found[-2.5, 0.2, output] > found[-2.5, 0.002, output]


def test_a_value_that_fails_is_a_result_and_the_next_is_tried():
    stage = {"protocol": "iv-loop", "set_compliance_amps": "100 uA", "vary": {"set_volts": [0.3, 1.6]}}
    chip = FORMED | {"x_start": 0.0}
    (result,) = hil.run(stage, BENCH | {"chip": chip}).stages
    assert [row["succeeded"] for row in result.results["each_value"]] == [False, True]
    assert result.stopped.startswith("it failed at 1 of 2 values; with set_volts = 0.3, it did not switch")


def test_no_value_is_tried_after_one_that_destroyed_the_device():
    stage = LOOPS | {"vary": {"set_compliance_amps": ["100 uA", "9 mA", "200 uA"]}}
    (result,) = hil.run(stage, BENCH, log="run.sqlite").stages
    assert result.results["destroyed"] == [[0, 0]]
    assert result.stopped.startswith("it ended at value 2 of 3")
    assert 2e-4 not in hil.read_log("run.sqlite").compliance_amps.tolist()


def test_a_users_protocol_is_varied_too_and_keeps_its_results_at_a_limit():
    def probe(bench, settings, choices):
        bench.pulse(0, 0, settings.volts, 0.01)
        return {"amps": bench.read(0, 0, 0.1).amps}

    result = hil.run({"protocol": probe, "vary": {"volts": ["0.2 V", 0.3, 4]}}, BENCH)
    assert "past limits.max_volts" in result.message
    rows = result.stages[0].results["each_value"]
    assert [(row["volts"], "amps" in row) for row in rows] == [(0.2, True), (0.3, True), (4, False)]


def test_a_dry_run_offers_no_change_of_a_varied_key():
    forecast = hil.dry_run({"protocol": "iv-loop", "vary": {"set_compliance_amps": [1e-4, 9e-3]}}, BENCH, chips=2)
    assert not forecast.go
    assert not any("set_compliance_amps" in key for key in forecast.remedy_overrides)


@pytest.mark.parametrize(
    ("overrides", "varied"),
    [
        ({"set_compliance_amps": "80 uA"}, None),
        ({"stage.0.Set-Compliance-Amps": "80 uA"}, None),
        ({"stage.0.vary.cycles": [1, 3]}, ["set_compliance_amps", "cycles"]),
        ({"stage.0.vary": {"cycles": [1, 3], **COMPLIANCES}}, ["set_compliance_amps", "cycles"]),
        ({"cycles": 1, "stage.0.vary.cycles": [1, 3]}, ["set_compliance_amps", "cycles"]),
    ],
)
def test_an_override_outranks_the_stages_own_values_in_vary_and_beside_it(overrides, varied, caplog):
    campaign = {"stage": [LOOPS | {"vary": COMPLIANCES}]}
    results = hil.run(campaign, BENCH, overrides=overrides).stages[0].results
    if varied is None:
        assert results["low_ohms"] > 0
        assert "stage.0.vary.set_compliance_amps is not used" in caplog.text
    else:
        assert [key for key in ("set_compliance_amps", "cycles") if key in results["each_value"][0]] == varied
        assert {row["cycles"] for row in results["each_value"]} == {1, 3}


def test_each_value_has_its_curve_of_potentiation_and_no_figure_is_drawn_twice(tmp_path):
    chip = {"preset": "analog", "inputs": 1, "bulk": 0, "outputs": 2}
    trains = {"protocol": "pulse-train", "pulses": 2, "cycles": 2, "vary": {"write_volts": [-1.8, -2.0]}}
    stages = [{"protocol": "form", "pairs": "all", "compliance_amps": 1e-3}, trains]
    log = hil.run({"stage": stages}, {"kind": "sim", "chip": chip}, log=tmp_path / "run.sqlite").log
    hil.report(log, figures=tmp_path / "figures")
    names = [file.name for file in (tmp_path / "figures").glob("*.csv")]
    assert sum("resistance-after-against" in name for name in names) == 1
    assert sum("potentiation-and-depression" in name for name in names) == 1
