from dataclasses import replace
from pathlib import Path

import pytest

import hil
from protocols.registry import RELEASES
from protocols.toolkit.protocol import Outcome, Stop
from tests.helpers import racks
from tests.helpers.chips import ONE_DEVICE, lab, sim
from tests.helpers.forecasts import array

MISTAKES = {"protocol": "mistakes", "map": [1, 2, 0]}
PUSH_PULL = {"protocol": "push-pull", "map": [1, 2, 0]}
FORM = {"protocol": "form", "compliance_amps": 1e-4, "step_volts": 0.2}


@pytest.fixture
def no_remedies(mocker):
    """The search is most of a no-go's time."""
    mocker.patch("hil.studies.forecast.remedies._MOST_RUNS", 0)


def test_the_example_is_a_go_and_no_instrument_is_opened(cli, examples, mocker, tmp_path):
    opened = mocker.patch("drivers.links.link.Link.open")
    printed = cli("dry-run learn.toml --bench lab.toml --chips 10 --json")
    assert (printed.status, printed.json["go"], printed.json["reasons"]) == (0, True, [])
    assert printed.json["ranges"].keys() == {
        "pulses",
        "reads",
        "relay_moves",
        "seconds",
        "peak_amps",
        "write_joules",
        "bias_seconds",
    }
    opened.assert_not_called()
    assert not (tmp_path / "hil-logs").exists()


def test_a_certain_no_go_ends_early_unless_a_number_of_chips_is_asked_for(no_remedies):
    bench = lab(v_threshold=20)
    assert [hil.dry_run(PUSH_PULL, bench, chips=chips).chips for chips in (None, 12)] == [10, 12]
    assert hil.dry_run({"protocol": "resistance-map"}, bench).chips == 50


def test_its_costs_are_those_of_the_emulated_rack():
    campaign = {"protocol": "pulse-train", "pulses": 10}
    ranges = hil.dry_run(campaign, racks.rack(), chips=1).ranges
    with racks.served() as emulation:
        hil.run(campaign, emulation.table)
    writes = racks.writes(emulation.rack.events)
    assert ranges["relay_moves"].median == pytest.approx(emulation.rack.relay_moves, abs=2)
    assert ranges["peak_amps"].median == pytest.approx(max(abs(each.amps) for each in writes), rel=0.02)
    assert ranges["write_joules"].median == pytest.approx(sum(e.volts * e.amps * e.seconds for e in writes), rel=0.02)


@pytest.mark.parametrize(
    ("campaign", "bench", "cause"),
    [
        (MISTAKES | {"max_steps": 100}, sim(bulk=100, series_ohms=1), "series resistance"),
        (PUSH_PULL, sim(bulk=100, series_ohms=2), "series resistance"),
        (MISTAKES | {"max_steps": 20}, racks.rack(source={"compliance_amps": 1e-3}), "compliance"),
        (MISTAKES, racks.rack(limits={"max_amps": 1e-3}), "compliance"),
        (PUSH_PULL, racks.rack(limits={"max_amps": 1e-3}), "compliance"),
        (PUSH_PULL, racks.rack("2450+708b+6487", limits={"max_amps": 0.1}), "ammeter"),
        (PUSH_PULL | {"read_volts": 0.7}, lab(), "above the devices' lowest threshold"),
        (PUSH_PULL | {"margin": 1e-5}, racks.rack(), "resolution"),
        (PUSH_PULL, lab(polarity="reversed-outputs"), "reversed polarity"),
        (MISTAKES | {"max_steps": 100}, lab(bulk=100, polarity="reversed-outputs"), "reversed polarity"),
        (MISTAKES, sim(bulk=100, read_noise=1e-3), "read noise"),
    ],
)
def test_a_no_go_names_its_cause(campaign, bench, cause, no_remedies):
    forecast = hil.dry_run(campaign, bench, chips=2)
    assert not forecast.go
    assert cause in " ".join(forecast.reasons)


def test_a_stacked_chip_has_no_yield_and_no_disturbed_devices():
    forecast = hil.dry_run({"protocol": "pulse-train", "pulses": 3, "write_seconds": 1}, lab(), chips=2)
    assert (forecast.go, forecast.device_yield, forecast.destroyed, forecast.disturbed) == (True, None, None, None)


def test_forming_at_a_current_that_destroys_is_no_go(no_remedies):
    forecast = hil.dry_run(FORM | {"compliance_amps": 5e-3}, sim(preset="filament"), chips=3)
    assert (forecast.go, forecast.chance, forecast.destroyed.low, forecast.device_yield.high) == (False, 0, 1, 0)
    assert forecast.reasons[0].startswith("devices are destroyed on 3 of 3")


def test_forming_under_half_select_gives_the_yield_and_its_cause(no_remedies):
    forecast = hil.dry_run(FORM | {"pairs": "all"}, array("filament", 4), chips=1)
    assert (forecast.go, forecast.device_yield.median, forecast.destroyed.high) == (False, 4 / 16, 0)
    assert "4.0 of 16 devices. Of the devices that miss, 100 % lost their write to other devices" in forecast.reasons[0]


def test_programming_filaments_at_the_benchs_compliance_names_the_damage(no_remedies):
    campaign = {"protocol": "program-array", "targets": [[2e4, 2e4], [2e4, 2e4]]}
    bench = array("filament", 2, unformed=0) | {"limits": {"max_amps": 0.01}}
    assert hil.dry_run(campaign, bench, chips=2).destroyed.high == 0  # as it steps the compliance
    forecast = hil.dry_run(campaign | {"method": "voltage"}, bench, chips=2)
    assert (forecast.go, forecast.destroyed.low) == (False, 1)
    assert "destroyed" in forecast.reasons[0]
    assert "compliance of 10 mA" in forecast.reasons[1]


def hard_pulses(bench, settings, choices):
    for pair in settings.pairs:
        bench.pulse(*pair, settings.volts, 0.1)


@pytest.mark.parametrize(
    ("pairs", "volts", "disturbed"),
    [
        ([(0, 0)], 1.8, 0),  # half of it is below the thresholds
        ([(0, 0)], 3.0, 2),  # the devices on its two lines
        ([(0, 0), (0, 1)], 3.0, 2),  # the first is fully set already, and the second is meant to move
    ],
)
def test_disturbed_devices_are_counted_whatever_the_protocol_says(pairs, volts, disturbed, no_remedies):
    campaign = {"protocol": hard_pulses, "pairs": pairs, "volts": volts}
    forecast = hil.dry_run(campaign, array("analog", 2, threshold_sigma=0), chips=2)
    assert (forecast.disturbed.low, forecast.disturbed.high, forecast.go) == (disturbed, disturbed, not disturbed)


def test_a_later_stage_that_moves_a_programmed_device_disturbs_it(no_remedies):
    program = {"protocol": "program", "pair": [0, 0], "target_ohms": 3e4, "tolerance": 0.05, "write_volts": -2.2}
    campaign = {"stage": [program, {"protocol": hard_pulses, "pairs": [(0, 1)], "volts": 3.0}]}
    forecast = hil.dry_run(campaign, array("analog", 2, inputs=1, threshold_sigma=0), chips=1)
    assert (forecast.go, forecast.disturbed.high) == (False, 1)
    assert "stage 1" in forecast.reasons[0]


def test_a_stage_may_allow_disturbed_devices(no_remedies):
    train = {"protocol": "pulse-train", "volts": [3.0], "pulses": 1, "write_seconds": 0.1, "watch_neighbours": False}
    bench = array("analog", 2, threshold_sigma=0)
    forecasts = [hil.dry_run(train | key, bench, chips=1) for key in ({}, {"max_failed": 2}, {"max_disturbance": 5})]
    assert [(each.go, each.disturbed.high) for each in forecasts] == [(False, 2), (True, 2), (True, 0)]


def test_drift_and_interventions_disturb_nothing():
    stages = [
        {"protocol": "retention", "seconds": 10, "points": 2},
        {"protocol": "perturb", "fraction": 1, "change": 1},
    ]
    forecast = hil.dry_run({"stage": stages}, array("analog", 2, drift=0.05), chips=2)
    assert (forecast.go, forecast.disturbed.high) == (True, 0)


def test_a_staircase_is_meant_to_write_its_own_device():
    staircase = {"protocol": "iv-sweep", "mode": "staircase", "volts": [0, 2.2], "step_volts": 1.1}
    forecast = hil.dry_run(staircase, array("analog", 2, outputs=1), chips=2)
    assert (forecast.go, forecast.disturbed.high) == (True, 0)


def test_a_success_that_the_chip_does_not_bear_out_is_no_go(mocker, no_remedies):
    idle = replace(RELEASES[-1]["program"], function=lambda bench, settings, choices: Outcome())
    mocker.patch.dict(RELEASES[-1], program=idle)
    forecast = hil.dry_run({"protocol": "program", "target_ohms": 1e5}, sim(preset="analog", **ONE_DEVICE), chips=2)
    assert (forecast.go, forecast.chance, forecast.device_yield.high) == (False, 0, 0)
    assert "would report success on 2 of 2" in forecast.reasons[0]


def test_a_protocols_own_advice_is_not_passed_on():
    def gives_up(bench, settings, choices):
        raise Stop("it is at 1.5 kΩ. Raise the compliance")

    forecast = hil.dry_run(gives_up, lab(), chips=1)
    assert forecast.reasons[0].endswith("complaint: it is at 1.5 kΩ")
    assert forecast.reasons[1].startswith("no remedy was found")


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ({"protocol": "program-array", "targets": [[2e4, 2e4], [2e4, 2e4]]}, "sneak paths"),
        ({"protocol": "endurance", "cycles": 10**6, "min_window": 0.5}, "max_pulses"),
        ({"protocol": "iv-loop", "cycles": 20, "write_seconds": 0.01}, "max_bias_seconds"),
    ],
)
def test_what_can_be_known_beforehand_is_no_go_with_no_chip_run(second, cause, no_remedies):
    limits = {"max_pulses": 20_000} if cause == "max_pulses" else {"max_bias_seconds": 4}
    bench = sim(limits, preset="analog", inputs=2, bulk=0, outputs=2)
    forecast = hil.dry_run({"stage": [{"protocol": "pulse-train"}, second]}, bench)
    assert (forecast.go, forecast.chips) == (False, 0)
    assert cause in forecast.reasons[0]


def test_a_full_stop_in_the_files_name_does_not_end_a_refusal():
    Path("no. 3.toml").write_text('protocol = "pulse-train"')
    assert hil.dry_run("no. 3.toml", lab({"max_volts": 1})).reasons[0].endswith("limits.max_volts = 1")
