import pytest

import hil
from tests.helpers import logs
from tests.helpers.chips import lab, sim

MISTAKES = {"protocol": "mistakes", "map": [1, 2, 0]}
PUSH_PULL = {"protocol": "push-pull", "map": [1, 2, 0]}


def swept(campaign, bench, chips):
    return hil.sweep(campaign, bench, chips=chips, jobs=1)[0]


def test_several_maps_in_a_row():
    maps = [[1, 2, 0], [0, 0, 1], [0, 1, 2]]
    result = hil.run({"protocol": "mistakes", "maps": [*maps[:2], "identity"]}, sim(bulk=100))
    assert [(stage.map, stage.verified) for stage in result.stages] == [(each, True) for each in maps]


def test_random_write_voltages_are_magnitudes():
    result = hil.run(MISTAKES | {"random_write_volts": [0.15, 0.3], "max_steps": 20}, sim(r_min=100))
    volts = [pulse[2] for pulse in logs.pulses(result.log)]
    assert len(set(volts)) == len(volts) > 10
    assert -0.3 <= min(volts) < max(volts) <= -0.15


def test_a_tie_goes_to_the_lowest_output_and_is_not_verified():
    result = hil.run({"protocol": "mistakes", "map": [0]}, sim(inputs=1, bulk=0, outputs=2, r_min=100))
    assert (result.learned, result.verified, result.pulses) == (True, False, 0)
    assert "ties with output 1" in result.message


@pytest.mark.parametrize("protocol", ["mistakes", "push-pull"])
@pytest.mark.parametrize(
    ("shape", "map"), [((1, 1, 1), [0]), ((2, 300, 4), [3, 1]), ((4, 60, 2), [0, 1, 1, 0]), ((2, 0, 2), [1, 0])]
)
def test_any_shape(protocol, shape, map):
    assert hil.run({"protocol": protocol, "map": map}, sim(inputs=shape[0], bulk=shape[1], outputs=shape[2])).verified


def test_noise_fools_the_papers_rule_but_not_the_verification():
    point = swept(MISTAKES, sim(read_noise=1e-4), 60)
    assert point["learned_but_wrong"] > 20
    assert point["verified_but_wrong"] == 0


@pytest.mark.parametrize("preset", ["paper", "lab"])
@pytest.mark.parametrize(
    ("terminals", "bulk", "noise", "margin", "most_pulses", "chips"),
    [(3, 20, 1e-4, 1e-3, 86, 40), (4, 16, 1e-3, 1e-2, 1000, 10), (8, 16, 1e-4, 1e-3, 3000, 4)],
)
def test_push_pull_needs_half_the_prototypes_pulses(preset, terminals, bulk, noise, margin, most_pulses, chips):
    bench = sim(preset=preset, inputs=terminals, bulk=bulk, outputs=terminals, read_noise=noise)
    point = swept({"protocol": "push-pull", "map": "random", "margin": margin}, bench, chips)
    assert point["verified"] == point["correct"] == chips
    assert point["median_pulses"] <= most_pulses / 2


@pytest.mark.parametrize(
    "chip",
    [{"preset": "paper-bcm"}, {"v_threshold": [0.065, 0.13], "beta": [0.56, 0.7]}, {"v_threshold": [0.035, 0.07]}],
)
def test_push_pull_sees_no_device_parameter(chip):
    assert swept(PUSH_PULL, sim(read_noise=1e-3, **chip), 10)["verified"] >= 9


def test_push_pull_stays_inside_the_limits_and_begins_gently():
    result = hil.run(PUSH_PULL, lab({"max_volts": 2.0, "max_pulse_seconds": 0.1}))
    sent = logs.pulses(result.log)
    assert result.verified
    assert abs(sent[0][2]) < 1
    assert max(abs(pulse[2]) for pulse in sent) <= 2
    assert max(pulse[3] for pulse in sent) <= 0.1


@pytest.mark.parametrize(
    ("chip", "cause", "most_pulses"),
    [
        ({"polarity": "reversed-outputs"}, "reversed polarity", 120),
        ({"polarity": "reversed", "r_start": [200, 300]}, "Change the sign of write_volts", 20),
        ({"v_threshold": 5}, "do nothing", 60),
        ({"read_noise": 0.3}, "hides a margin", 0),
    ],
)
def test_push_pull_stops_with_the_cause_instead_of_spending_the_chip(chip, cause, most_pulses):
    result = hil.run(PUSH_PULL, sim(**chip))
    assert (result.learned, result.verified) == (False, False)
    assert cause in result.message
    assert result.pulses <= most_pulses


def test_hold_retrains_only_when_drift_has_eaten_the_margin():
    stages = [PUSH_PULL, {"protocol": "hold", "checks": 60, "interval_seconds": 3600}]
    still, drifting = (hil.run({"stage": stages}, lab(drift=drift, read_noise=1e-4)) for drift in (0, 4e-6))
    assert (still.verified, still.stages[1].pulses) == (True, 0)
    assert drifting.verified
    assert drifting.stages[1].results["retrainings"] > 0
    assert drifting.stages[1].results["lapses"] == 0
    assert hil.replay(drifting.log).identical


def test_a_map_that_the_probe_alone_has_taught_ends_there():
    result = hil.run({"protocol": "push-pull", "map": "random", "seed": 5038}, sim(read_noise=1e-3, seed=5038))
    assert result.verified
    assert result.pulses < 20
