"""A stage stops at the first sign that it destroys devices, and reports those that it moves unasked."""

import pytest

from protocols.characterise.common.chip import Chip
from protocols.toolkit.protocol import Stop
from tests.helpers.toy_crossbar import SHORT_OHMS, ToyCrossbar, characterise, settings_of

BESIDE = (0, 1)


def sensitive(**chip):
    return ToyCrossbar(2, 2, thresholds={BESIDE: 0.85}, **chip)


def test_a_target_out_of_reach_is_given_up_before_the_devices_beside_it_are_lost():
    chip = ToyCrossbar(2, 2, start_ohms=28.6e3, least_ohms=9.8e3, thresholds={(0, 0): 2.4})
    outcome = characterise(chip, "program-array", targets=[[8e3, None], [None, None]], max_volts=2.8, tolerance=1e-4)
    assert outcome.stopped.startswith("0 of 1 device within tolerance, 2 devices disturbed; at (0, 0), its writes")
    assert 0.65 * 28.6e3 < chip.ohms[BESIDE] < 28.6e3 / 1.1
    assert outcome.results["disturbed"] == [
        {"pair": list(pair), "ohms_before": pytest.approx(28.6e3), "ohms_after": pytest.approx(chip.ohms[pair])}
        for pair in (BESIDE, (1, 0))
    ]


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("allowed", [None, 0.03, 0.5])
@pytest.mark.parametrize("volts", [-2.0, 2.0])
def test_a_train_stops_soon_after_a_neighbour_has_moved_by_max_disturbance(allowed, noise, volts):
    chip = sensitive(noise=noise)
    keys = {"max_disturbance": allowed} if allowed else {}
    outcome = characterise(chip, "pulse-train", volts=[volts], pulses=200, **keys)
    moved = max(chip.ohms[BESIDE] / 2e4, 2e4 / chip.ohms[BESIDE]) - 1
    assert outcome.stopped.startswith(f"1 device disturbed; its writes, at {volts:g} V, have moved device (0, 1)")
    assert 0.9 < moved / (allowed or 0.1) < (3 if noise else 1.5)


def test_a_neighbour_that_the_meter_cannot_read_is_not_called_disturbed():
    chip = sensitive(ohms={BESIDE: 5e6}, most_ohms=9e7, bench={"blur_amps": 1e-7})
    outcome = characterise(chip, "pulse-train", volts=[-2.0], pulses=50)
    assert (chip.ohms[BESIDE] > 7e6, outcome.stopped) == (True, "")


@pytest.mark.parametrize(("left_at", "disturbed"), [(2.08e4, False), (2.12e4, True)])
def test_a_neighbour_is_no_longer_disturbed_once_it_is_back_within_half_of_max_disturbance(left_at, disturbed):
    bench = sensitive()
    chip = Chip(bench, settings_of("pulse-train"), [(0, 0)])
    chip.look_before()
    with pytest.raises(Stop):
        chip.pulse((0, 0), -2.0, 1.0)
    bench.ohms[BESIDE] = left_at
    chip.look_after()
    assert (BESIDE in chip.disturbed) == disturbed


@pytest.mark.parametrize(
    ("before", "after", "disturbed"),
    [(950, 960, False), (950, 1030, False), (950, 1060, True), (1030, 950, True), (1030, 1100, False)],
)
def test_a_neighbour_at_the_end_of_the_meters_range_is_judged_by_what_can_be_known(before, after, disturbed):
    """The range ends at 1 kΩ. One that leaves it may have gone any distance."""
    bench = ToyCrossbar(1, 2, ohms={BESIDE: before}, bench={"full_scale_amps": 1e-4})
    chip = Chip(bench, settings_of("pulse-train"), [(0, 0)])
    chip.look_before()
    chip.pulse((0, 0), -0.5, 0.01)
    bench.ohms[BESIDE] = after
    chip.look_after()
    assert (BESIDE in chip.disturbed) == disturbed


def test_the_first_neighbour_that_moved_is_named():
    outcome = characterise(ToyCrossbar(1, 3, threshold=0.4), "pulse-train", volts=[-2.0])
    assert outcome.stopped.startswith("2 devices disturbed; its writes, at -2 V, have moved device (0, 1) from 20 kΩ")


def test_without_the_watch_no_other_device_is_read_and_the_results_say_so():
    chip = sensitive()
    outcome = characterise(chip, "pulse-train", volts=[-2.0], pulses=50, watch_neighbours=False)
    assert (outcome.stopped, {each[1:3] for each in chip.requests if each[0] == "read"}) == ("", {(0, 0)})
    assert outcome.results["notes"] == [
        "The other devices were not read. They may have moved, or have added to the reads."
    ]


def test_floating_reads_cannot_watch_and_say_so():
    outcome = characterise(sensitive(bench={"read_bias": "float"}), "pulse-train")
    assert outcome.results["notes"][0] == "With floating reads, it cannot be told whether other devices have moved."


@pytest.mark.parametrize(("bias", "read"), [("half", 5), ("third", 9), ("float", 9)])
def test_only_the_devices_in_reach_are_read(bias, read):
    chip = ToyCrossbar(3, 3, bench={"write_bias": bias})
    characterise(chip, "pulse-train", pair=(1, 2))
    assert len({each[1:3] for each in chip.requests if each[0] == "read"}) == read


def test_the_looks_at_a_quiet_neighbour_grow_rare():
    chip = ToyCrossbar(1, 2, rate=20.0)
    assert not characterise(chip, "endurance", cycles=1000, read_every=1000).stopped
    assert chip.requests.count(("read", *BESIDE, 0.1)) < 20


def test_a_write_that_has_disturbed_a_device_is_not_sent_beside_it_again():
    chip = ToyCrossbar(1, 3, thresholds={BESIDE: 0.3})
    outcome = characterise(chip, "pulse-train", volts=[-2.0], pairs=[(0, 0), (0, 2)], max_failed=9)
    assert len(chip.writes) == 1
    assert outcome.results["failed"][1]["why"] == "its next write, of -2 V, would disturb device (0, 1) again"


def test_a_staircase_of_reads_is_watched_as_writes_are():
    outcome = characterise(ToyCrossbar(1, 2), "iv-sweep", volts=[0, -2.5], step_volts=0.1, mode="staircase")
    assert [each["pair"] for each in outcome.results["disturbed"]] == [[0, 1]]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("program-array", {"targets": [[6e3] * 3] * 3}),
        ("program", {"target_ohms": 6e3, "pairs": "all"}),
        ("pulse-train", {"volts": [2.0], "pairs": "all"}),
        ("endurance", {"cycles": 5, "pairs": "all"}),
    ],
)
@pytest.mark.parametrize("bench", [{}, {"compliance_amps": 0.01}])
def test_the_first_device_destroyed_ends_the_stage_whatever_is_allowed(name, keys, bench):
    chip = ToyCrossbar(3, 3, rate=20.0, break_amps=2e-4, bench=bench)
    outcome = characterise(chip, name, max_failed=9, **keys)
    assert [pair for pair, ohms in chip.ohms.items() if ohms == SHORT_OHMS] == [(0, 0)]
    assert ({write[:2] for write in chip.writes}, outcome.results["destroyed"]) == ({(0, 0)}, [[0, 0]])
    assert outcome.stopped.split(";")[0].endswith(", 1 device destroyed")


@pytest.mark.parametrize("bench", [{}, {"compliance_amps": 0.01}])
def test_a_neighbour_that_is_destroyed_is_seen_too(bench):
    chip = ToyCrossbar(2, 2, ohms={BESIDE: 2e3}, thresholds={BESIDE: 0.8}, break_amps=4.5e-4, bench=bench)
    outcome = characterise(chip, "pulse-train", volts=[2.0])
    assert (len(chip.writes), outcome.results["destroyed"]) == (1, [[0, 1]])


class WithItsInputsCurrent(ToyCrossbar):
    def pulse(self, input, output, volts, *rest):
        pulse = super().pulse(input, output, volts, *rest)
        beside = sum(volts / 2 / ohms for pair, ohms in self.ohms.items() if pair[0] == input and pair[1] != output)
        return pulse._replace(amps=pulse.amps + beside)


def test_the_current_of_a_long_input_is_told_from_that_of_a_short():
    chip = WithItsInputsCurrent(1, 30, start_ohms=1e3, least_ohms=500.0)
    characterise(chip, "pulse-train", volts=[1.5], pulses=1, pairs="all")
    assert chip.requests.count(("read", 0, 29, 0.1)) < 10
    chip = WithItsInputsCurrent(1, 2, ohms={BESIDE: 2e3}, thresholds={BESIDE: 0.8}, break_amps=4.5e-4)
    outcome = characterise(chip, "pulse-train", volts=[2.0], pairs="all")
    assert (len(chip.writes), outcome.results["destroyed"]) == (1, [[0, 1]])


def test_a_short_that_hides_the_pair_being_written_is_found_on_its_input():
    chip = ToyCrossbar(
        2, 3, ohms={(1, 2): 2e3}, thresholds={(1, 2): 0.8}, break_amps=4.5e-4, bench={"compliance_amps": 0.01}
    )
    outcome = characterise(chip, "pulse-train", volts=[2.0], pairs=[(1, 0), (1, 2)])
    assert (len(chip.writes), outcome.results["destroyed"]) == (1, [[1, 2]])
    assert outcome.stopped.endswith(
        "device (1, 2) has been destroyed: it is shorted. Give a lower compliance or voltage"
    )


def test_a_device_that_was_shorted_before_is_not_called_destroyed():
    outcome = characterise(ToyCrossbar(2, 2, ohms={(1, 0): SHORT_OHMS}), "pulse-train", pairs="all", max_failed=1)
    assert (outcome.stopped, outcome.results["destroyed"]) == ("", [])
