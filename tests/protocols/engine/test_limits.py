import math

import pytest

import hil
from tests.helpers import logs
from tests.helpers.chips import sim

MISTAKES = {"protocol": "mistakes", "map": [1, 2, 0]}


@pytest.mark.parametrize(
    ("campaign", "limits", "key"),
    [
        (MISTAKES, {"max_volts": 0.19}, "max_volts"),
        (MISTAKES, {"max_read_volts": 1e-5}, "max_read_volts"),
        (MISTAKES, {"max_pulse_seconds": 4.9}, "max_pulse_seconds"),
        (MISTAKES | {"random_write_volts": [0.1, 0.31]}, {"max_volts": 0.3}, "random_write_volts"),
        ({"protocol": "push-pull", "map": "identity", "max_volts": 0.4}, {"max_volts": 0.3}, "max_volts"),
        ({"protocol": "pulse-train", "pulses": 6}, {"max_pulses": 11}, "max_pulses"),
        ({"protocol": "iv-sweep", "volts": [0, 1, 0], "step_volts": 0.1}, {"max_volts": 0.9}, "max_volts"),
        ({"stage": [MISTAKES, MISTAKES | {"write_volts": -9}]}, {"max_volts": 1}, "stage 1: write_volts"),
    ],
)
def test_what_the_campaign_shows_is_refused_before_the_first_operation(campaign, limits, key, tmp_path):
    with pytest.raises(hil.LimitError, match=key):
        hil.run(campaign, sim(limits), log="log.sqlite")
    assert not (tmp_path / "log.sqlite").exists()


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, True])
def test_nan_and_infinity_are_refused_in_either_file(value):
    for campaign, bench in ((MISTAKES | {"write_volts": value}, sim()), (MISTAKES, sim({"max_volts": value}))):
        with pytest.raises(hil.InputError, match="_volts"):
            hil.run(campaign, bench)


def test_the_pulse_budget_ends_a_run_and_its_log_replays():
    result = hil.run(MISTAKES, sim({"max_pulses": 7}))
    assert (result.status, result.learned, len(logs.pulses(result.log))) == ("limit", False, 7)
    assert hil.replay(result.log).identical


def test_a_pulse_that_reads_show_to_be_past_the_current_limit_is_refused():
    result = hil.run(MISTAKES, sim({"max_amps": 0.01}))
    assert (result.status, result.pulses) == ("limit", 0)
    assert "max_amps" in result.message


def test_an_unread_pair_is_held_to_the_current_limit_once_and_then_refused():
    with hil.open_bench(sim({"max_amps": 0.01})) as bench:
        pulse = bench.pulse(0, 0, -0.2, 5)
        assert (pulse.amps, pulse.compliance) == (-0.01, True)
        with pytest.raises(hil.LimitError):
            bench.pulse(0, 0, -0.2, 5)
