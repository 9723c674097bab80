"""A stage succeeds only if the chip is as it set out to leave it, and keeps what it has measured either way."""

import pytest

from tests.helpers.toy_crossbar import OPEN_OHMS, SHORT_OHMS, ToyCrossbar, characterise

ABRUPT = {"rate": 2000.0, "threshold": 0.9}
WRITERS = {
    "form": {"compliance_amps": 1e-4, "formed_ohms": 1e3},
    "iv-loop": {"cycles": 4},
    "iv-sweep": {"volts": [0, 1], "step_volts": 0.1},
    "threshold": {},
    "pulse-train": {},
    "program": {"target_ohms": 1e4},
    "endurance": {"cycles": 4},
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("bench", [{}, {"compliance_amps": 2e-3}, {"full_scale_amps": 1e-3}])
def test_a_shorted_device_gets_no_write(name, bench):
    chip = ToyCrossbar(start_ohms=SHORT_OHMS, bench=bench)
    outcome = characterise(chip, name, **WRITERS[name])
    assert (outcome.stopped.startswith("it is shorted"), chip.writes) == (True, [])


@pytest.mark.parametrize("name", WRITERS)
def test_an_open_device_is_no_success(name):
    outcome = characterise(ToyCrossbar(start_ohms=OPEN_OHMS, noise_amps=1e-9), name, **WRITERS[name])
    assert "open" in outcome.stopped
    assert not [key for key, value in outcome.results.items() if key.startswith("ohms") and value and "over" not in key]


@pytest.mark.parametrize("name", WRITERS)
def test_an_interrupted_stage_keeps_its_results_and_touches_nothing_more(name):
    chip = ToyCrossbar(2, 2, interrupt_at_write=3)
    outcome = characterise(chip, name, **WRITERS[name] | ({"compliance_amps": 1e-3} if name == "form" else {}))
    assert (type(outcome.cut_short_by), outcome.stopped) == (KeyboardInterrupt, "it was interrupted")
    assert any(isinstance(value, float) for key, value in outcome.results.items() if "ohms" in key)
    assert ("read", 1, 0, 0.1) not in chip.requests[-1:]


def test_a_device_past_the_meters_range_is_not_called_shorted():
    chip = ToyCrossbar(start_ohms=500.0, bench={"full_scale_amps": 1e-4})
    assert characterise(chip, "pulse-train").stopped.startswith("it conducts more than the meter's range holds. Lower")
    outcome = characterise(chip, "form", compliance_amps=1e-4)
    assert (outcome.stopped, outcome.results["formed"], outcome.results["ohms"]) == ("", True, None)


def test_a_meter_that_cannot_tell_a_short_says_so():
    chip = ToyCrossbar(start_ohms=500.0, bench={"full_scale_amps": 1e-6})
    outcome = characterise(chip, "form", compliance_amps=1e-4)
    assert ("may be shorted" in outcome.stopped, outcome.results["formed"]) == (True, None)


def test_forming_at_a_compliance_that_destroys_is_no_success():
    outcome = characterise(ToyCrossbar(start_ohms=1e9, least_ohms=200.0, break_amps=3e-3), "form", compliance_amps=5e-3)
    assert outcome.stopped.startswith("device (0, 0) has been destroyed")
    assert [outcome.results[key] for key in ("formed", "shorted", "destroyed")] == [False, True, [[0, 0]]]


def test_devices_that_share_an_input_with_a_short_cannot_be_told():
    chip = ToyCrossbar(2, 4, start_ohms=1e9, ohms={(1, 0): SHORT_OHMS}, bench={"compliance_amps": 0.01})
    outcome = characterise(chip, "form", compliance_amps=1e-4, pairs=[(1, 1), (1, 2), (1, 3)])
    assert outcome.stopped == (
        "0 of 3 devices formed; at (1, 1), its state cannot be told, as it shares input 1 with the short at (1, 0)"
    )
    assert (outcome.results["yield"], outcome.results["formed"][1], chip.writes) == (0, [None] * 4, [])


class AlwaysInCompliance(ToyCrossbar):
    def pulse(self, *arguments, **options):
        return super().pulse(*arguments, **options)._replace(compliance=True)


@pytest.mark.parametrize(
    ("chip", "cause"),
    [
        ({"outputs": 2, "ohms": {(0, 1): SHORT_OHMS}}, "1 GΩ, as the short at (0, 1) takes the current"),
        ({"outputs": 2}, "1 GΩ. Other devices take the current, and a higher compliance would pass through them"),
        ({"bench": {"blur_amps": 1e-6}}, "over 100 kΩ. The meter cannot tell that from formed_ohms"),
        ({}, "1 GΩ, which is not under formed_ohms"),
    ],
)
def test_forming_ends_at_its_compliance_and_says_what_took_the_current(chip, cause):
    outcome = characterise(AlwaysInCompliance(start_ohms=1e9, **chip), "form", compliance_amps=1e-4)
    assert outcome.stopped.startswith(f"a pulse of 0.05 V reached the compliance, but it is {cause}")


def test_forming_gives_the_resistances_as_it_leaves_them():
    chip = ToyCrossbar(1, 2, start_ohms=1e9, rate=20.0, forming_volts=2.8)
    keys = {"compliance_amps": 1e-4, "max_volts": -4, "pairs": "all", "max_disturbance": 100}
    outcome = characterise(chip, "form", **keys)
    assert chip.ohms[0, 0] > 1.5 * chip.ohms[0, 1]
    assert outcome.results["ohms"] == [pytest.approx([chip.ohms[0, 0], chip.ohms[0, 1]])]


@pytest.mark.parametrize(("max_failed", "succeeds"), [(None, False), (2, False), (3, True)])
@pytest.mark.parametrize("name", ["program-array", "program"])
def test_an_array_may_have_max_failed_dead_devices(name, max_failed, succeeds):
    chip = ToyCrossbar(2, 2, ohms=dict.fromkeys([(0, 0), (0, 1), (1, 1)], OPEN_OHMS), noise_amps=1e-10)
    keys = {"targets": [[3e4] * 2] * 2} if name == "program-array" else {"target_ohms": 3e4, "pairs": "all"}
    outcome = characterise(chip, name, **keys, **{"max_failed": max_failed} if max_failed else {})
    assert outcome.stopped.split(";")[0] == ("" if succeeds else "1 of 4 devices within tolerance")
    assert [each["pair"] for each in outcome.results["failed"]] == [[0, 0], [0, 1], [1, 1]]
    assert outcome.results.get("within_tolerance", 0.25) == 0.25


def test_a_stage_whose_every_device_fails_is_no_success_whatever_is_allowed():
    assert characterise(ToyCrossbar(1, 2, rate=0.0), "threshold", pairs="all", max_failed=5).stopped


def test_a_device_that_later_pulses_move_off_its_target_has_failed():
    chip = ToyCrossbar(1, 2, thresholds={(0, 0): 0.7, (0, 1): 1.6})
    outcome = characterise(chip, "program", target_ohms=3e4, pairs="all", max_disturbance=10)
    assert outcome.stopped.startswith("1 of 2 devices within tolerance; at (0, 0), it had reached its target, but now")
    assert outcome.results["ohms"][0][0] == pytest.approx(chip.ohms[0, 0])


def test_a_tolerance_that_noise_hides_is_not_claimed():
    outcome = characterise(ToyCrossbar(noise=0.05), "program", target_ohms=2e4, tolerance=0.002, max_pulses=2)
    assert "too noisy" in outcome.stopped


@pytest.mark.parametrize("name", ["iv-loop", "endurance"])
@pytest.mark.parametrize(
    ("chip", "words"),
    [
        ({"start_ohms": 1e9, "noise": 0.05}, "it did not switch, as far as the reads can tell"),
        ({"rate": -5.0}, "it switches the other way round"),
        (ABRUPT | {"stuck_from_write": 5}, "it stopped switching at cycle 3"),
    ],
)
def test_a_device_that_does_not_switch_has_failed(name, chip, words):
    assert characterise(ToyCrossbar(**chip), name, cycles=5).stopped.startswith(words)


def test_a_window_that_is_too_small_is_told_from_none():
    assert "did not switch by 500 %" in characterise(ToyCrossbar(), "endurance", cycles=2, min_window=5).stopped


def test_missed_sets_are_no_failure_until_there_are_enough_in_a_row():
    keys = {"cycles": 30, "min_window": 1, "misses_in_a_row": 3}
    outcome = characterise(ToyCrossbar(**ABRUPT, skipped_writes=(18, 20, 30, 60)), "endurance", **keys)
    assert (outcome.stopped, outcome.results["cycles"], outcome.results["misses"]) == ("", 30, 4)
    assert outcome.results["notes"] == ["The last cycle did not switch, so the device may have begun to fail."]
    outcome = characterise(ToyCrossbar(**ABRUPT, skipped_writes=(18, 20, 22)), "endurance", **keys)
    assert [outcome.results[key] for key in ("cycles", "failed_at_cycle", "window_closed")] == [11, 9, True]
    assert outcome.results["on_off_ratio"] == pytest.approx(40)


def test_every_cycle_is_read_after_a_miss():
    chip = ToyCrossbar(**ABRUPT, stuck_from_write=25)
    found = characterise(chip, "endurance", cycles=100, read_every=10, min_window=1, misses_in_a_row=3).results
    assert found["each_read"]["cycle"] == [1, 10, 20, 21, 22]


@pytest.mark.parametrize("name", ["iv-loop", "endurance"])
@pytest.mark.parametrize("write", [13, 14])
def test_a_death_is_a_result(name, write):
    chip = ToyCrossbar(**ABRUPT, dies_at_write=write)
    outcome = characterise(chip, name, cycles=50)
    found = outcome.results
    assert "cycle 7, device (0, 0) has been destroyed" in outcome.stopped
    assert (len(chip.writes), found["failed_at_cycle"]) == (write, 7)
    assert (found["high_ohms"], found["low_ohms"]) == pytest.approx((2e5, 5e3))
    assert len(found.get("each_cycle", found.get("each_read"))["low_ohms"]) == 6


def test_a_high_state_beyond_the_meter_is_a_bound_and_ends_nothing():
    chip = ToyCrossbar(**ABRUPT, most_ohms=9e7, noise_amps=2e-8, bench={"blur_amps": 1e-7})
    outcome = characterise(chip, "endurance", cycles=20)
    found = outcome.results
    assert (outcome.stopped, found["cycles"], found["high_ohms"], found["on_off_ratio"]) == ("", 20, None, None)
    assert 5e5 < found["high_ohms_over"] < 9e7
    assert 100 < found["on_off_ratio_over"] < 9e7 / 5e3


def test_a_long_endurance_keeps_an_even_sample_of_its_cycles():
    cycles = characterise(ToyCrossbar(**ABRUPT), "endurance", cycles=4004).results["each_read"]["cycle"]
    assert cycles == [*range(1, 4004, 4), 4004]
