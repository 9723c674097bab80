"""A number is right within its stated uncertainty, or is a bound, or is left out with the reason."""

import math
import random
import statistics
from pathlib import Path

import pytest

import hil
from drivers.bench import Pulse, Sweep
from protocols.characterise.common.resistance import Resistance, median
from protocols.characterise.switching import reset_level, set_level
from tests.helpers import racks
from tests.helpers.toy_crossbar import SHORT_OHMS, ToyCrossbar, characterise


@pytest.mark.parametrize(
    ("ohms", "error"),
    [((5000, 5001, 4000), 1e-3), ((5000, 6000, 4000), 1e-4), ((5000, 4500), 1e-3), ((5000, 5500), 1e-3)],
)
def test_a_median_is_no_surer_than_any_reading_that_may_be_in_the_middle(ohms, error):
    averaged, *single = ohms
    readings = [Resistance(1 / averaged, 1e-4 / averaged), *(Resistance(1 / each, 1e-3 / each) for each in single)]
    assert median(readings).error == pytest.approx(error)


def test_the_stated_uncertainty_is_that_of_the_noise():
    found = characterise(ToyCrossbar(12, 12, noise=0.05), "resistance-map").results
    true_errors = [ohms / 2e4 - 1 for row in found["ohms"] for ohms in row]
    assert found["ohms_error"][-1][-1] == pytest.approx(0.05 / 2, rel=0.2)
    assert statistics.stdev(true_errors) == pytest.approx(0.05 / 2, rel=0.2)


@pytest.mark.parametrize(
    ("bench", "error"),
    [
        ({"blur_volts": 2e-3}, 0.02),
        ({"blur_volts": 2e-3, "measures_volts": True}, 0),
        ({"blur_amps": 1e-6}, 0.25),
        ({"series_ohms": 4e3}, 0.25),
    ],
)
def test_it_includes_what_the_rack_may_add(bench, error):
    assert characterise(ToyCrossbar(bench=bench), "resistance-map").results["ohms_error"] == [[pytest.approx(error)]]


@pytest.mark.parametrize(("repeats", "noise", "reads"), [(None, 0.001, 1), (None, 0.5, 64), (3, 0.5, 3)])
def test_reads_are_averaged_as_given_or_else_as_the_noise_asks(repeats, noise, reads):
    chip = ToyCrossbar(noise=noise, start_ohms=2.3e4)
    characterise(chip, "retention", seconds=1, points=30, repeats=repeats)
    assert [each[0] for each in chip.requests[-reads - 2 :]] == ["wait", *["read"] * reads, "step"]


def test_a_map_has_bounds_and_reasons_where_it_has_no_value():
    chip = ToyCrossbar(1, 3, ohms={(0, 0): SHORT_OHMS, (0, 1): 1e9}, bench={"blur_amps": 1e-9})
    found = characterise(chip, "resistance-map").results
    assert found["ohms"] == [[None, None, pytest.approx(2e4)]]
    assert found["ohms_over"] == [[None, pytest.approx(0.1 / 1.1e-9), None]]
    assert (found["shorts"], found["notes"]) == ([[0, 0]], ["1 pair: It is shorted."])


def test_unformed_devices_beside_low_ones_are_over_the_most_that_the_rack_can_tell():
    rows = "".join(f"1,{i},{o},{0.9 if i == o else -1}\n" for i in range(3) for o in range(3))
    Path("chip.csv").write_text("layer,from,to,x\n" + rows)
    bench = racks.crossbar(next(iter(racks.CROSSBARS)))
    bench["chip"] |= {"preset": "filament", "devices": "chip.csv"}
    bench["reads"] |= {"range_amps": 2e-3, "lowest_range_amps": 2e-9}
    found = hil.run({"protocol": "resistance-map"}, bench, emulate=True).stages[0].results
    assert found["ohms"][0] == [pytest.approx(222, rel=found["ohms_error"][0][0]), None, None]
    assert 1e4 < found["ohms_over"][0][1] < 1e9


@pytest.mark.parametrize("noise", [0.001, 0.02, 0.05])
def test_noise_does_not_move_the_switching_voltages(noise):
    stage = {"protocol": "iv-loop", "cycles": 5, "step_volts": 0.01, "set_compliance_amps": 2e-4}
    chip = {"preset": "filament", "unformed": 0.0, "x_start": 0.04, "threshold_sigma": 0.0, "cycle_sigma": 0.0}
    quiet, noisy = (
        hil.run(stage, {"kind": "sim", "chip": chip | {"read_noise": each}}).stages[0].results for each in (0, noise)
    )
    assert (quiet["v_reset"], noisy["v_set"]) == pytest.approx((-0.72, quiet["v_set"]), abs=0.015)
    if noise < 0.05 or noisy["v_reset"] is not None:
        assert noisy["v_reset"] == pytest.approx(quiet["v_reset"], rel=min(noisy["v_reset_error"], 0.05))
    else:
        assert "RESET has no clear voltage: it is too gradual, or noise hides it." in noisy["notes"]


def branch(siemens, sign=1, noise=0.0, compliance=math.inf):
    luck = random.Random(3)
    points = []
    for step in range(1, 101):
        volts = step / 100
        amps = min(volts * siemens(volts) * (1 + luck.gauss(0, noise)), compliance)
        points.append(Pulse(0, 0, sign * volts, 0.01, sign * amps, amps == compliance))
    return points


@pytest.mark.parametrize(
    ("points", "volts"),
    [
        (branch(lambda v: 1e-3 if v <= 0.6 else 1e-5, -1), -0.6),
        (branch(lambda v: 1e-3 if v <= 0.6 else 1e-5, -1, compliance=3e-4), -0.6),
        (branch(lambda v: 1e-3 if v <= 0.3 else 9e-4 if v <= 0.7 else 1e-5), 0.7),
        (branch(lambda v: 1e-3 * (1 - abs(v - 0.5) / 4)), 0.5),
        (branch(lambda v: 1e-3 * (1 - abs(v - 0.5) / 50)), None),
        (branch(lambda v: 1e-3 * (1 + v)), None),
        (branch(lambda v: 1e-3, noise=0.05), None),
    ],
)
def test_reset_is_where_the_current_peaks_or_else_the_conductance(points, volts):
    level = reset_level(points)
    assert (level and level.volts) == (volts and pytest.approx(volts, abs=0.005))


@pytest.mark.parametrize(
    ("points", "volts"),
    [
        (branch(lambda v: 1e-3 if v >= 0.7 else 1e-5, noise=0.05, compliance=2e-4), 0.7),
        (branch(lambda v: 1e-3 if v >= 0.4 else 1e-5, -1, noise=0.02), -0.4),
        (branch(lambda v: 1e-3 * (1 + v), noise=0.05), None),
        (branch(lambda v: 1e-3)[:1], None),
    ],
)
def test_set_is_where_the_current_rises_most(points, volts):
    assert set_level(points) == (volts and (volts, 0))


class Unmeasuring(ToyCrossbar):
    """It stops at its compliance before it has measured that point, as a B2900 does, or measures none at all."""

    measures = True

    def sweep(self, *arguments):
        points = super().sweep(*arguments).points
        return Sweep(each._replace(amps=None) if each.compliance or not self.measures else each for each in points)


@pytest.mark.parametrize(("keys", "bench"), [({"set_compliance_amps": 1e-4}, {}), ({}, {"compliance_amps": 1e-4})])
def test_a_point_in_compliance_needs_no_measured_current(keys, bench):
    chip = Unmeasuring(rate=1e4, threshold=0.97, bench=bench)
    assert characterise(chip, "iv-loop", stop_at_compliance=True, **keys).results["v_set"] == 1.0


def test_a_sweep_with_no_currents_gives_no_voltages_and_says_why():
    chip = Unmeasuring(rate=1e4)
    chip.measures = False
    found = characterise(chip, "iv-loop").results
    assert (found["v_set"], found["on_off_ratio"]) == (None, pytest.approx(40))
    assert found["notes"][0].startswith("The source measured no current")


def test_a_spread_between_cycles_that_is_only_noise_is_left_out():
    found = characterise(ToyCrossbar(rate=2000.0, threshold=0.9, noise=0.05), "iv-loop", cycles=20).results
    assert (found["high_sigma"], found["low_sigma"]) == (None, None)
    assert "Noise hides how HRS varies from cycle to cycle." in found["notes"]


def test_a_threshold_that_noise_may_have_delayed_says_so():
    found = characterise(ToyCrossbar(noise=0.05), "threshold").results
    assert found["least_change"] == pytest.approx(5 * math.sqrt(2) * 0.05 / 8, rel=0.3)
    assert "the true threshold may be lower" in found["notes"][0]


def test_a_stage_that_only_reads_still_finds_the_short_that_falsifies_them():
    chip = ToyCrossbar(2, 2, ohms={(1, 0): SHORT_OHMS}, bench={"meter_volts": 2e-4})
    outcome = characterise(chip, "retention", seconds=1)
    assert outcome.stopped == "its state cannot be told, as it shares output 0 with the short at (1, 0)"


def test_a_drift_is_given_with_its_noise():
    found = characterise(ToyCrossbar(drift=1e-3, noise=0.002), "retention", seconds=100).results
    assert found["change"] == pytest.approx(math.expm1(0.1), abs=3 * found["change_noise"])
    assert (found["change_noise"] < 0.005, "notes" in found) == (True, False)
