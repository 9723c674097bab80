"""Learning patterns, judged by the simulated chip's true state."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax

import hil
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from protocols.patterns.classifier import accuracy, trained_in_software
from protocols.patterns.task import Patterns
from tests.helpers import logs, racks
from tests.helpers.patterns import array, cells, learning, noisy, stack, true_leads, witnessed

LETTERS = noisy()
NAMES = ["n", "v", "z"]


def as_patterns(rows):
    return Patterns(np.array([row[:-1] for row in rows], float), np.array([NAMES.index(row[-1]) for row in rows]))


def test_the_software_is_logistic_regression():
    pixels, right = patterns = as_patterns(LETTERS)

    def loss(weights):
        scores = log_softmax(pixels @ weights.reshape(9, 3), axis=1)
        return weights @ weights / 2 - scores[np.arange(30), right].sum()

    best = minimize(loss, np.zeros(27)).x.reshape(9, 3)
    assert trained_in_software(patterns, 3).weights == pytest.approx(best, abs=0.06)


def test_a_rare_label_is_not_given_up():
    patterns = as_patterns([[1, 0, "n"]] * 100 + [[1, 1, "v"]])
    assert accuracy(patterns.pixels @ trained_in_software(patterns, 2).weights, patterns) == 1


@pytest.mark.parametrize(
    "bench",
    [array(), array(stuck_open=0.15, line_ohms=20.0, threshold_sigma=0.26), stack(seed=3)],
    ids=["array", "poor array", "stack"],
)
def test_the_chip_truly_learns_the_letters(bench):
    witness = witnessed(learning(LETTERS), bench)
    results = witness.results[0].results
    assert witness.trial.succeeded and results["accuracy"] == results["software_accuracy"] == 1
    assert results["accuracy_low"] == pytest.approx(0.8865, abs=1e-4)  # Wilson's, for 30 of 30
    assert true_leads(witness.bench.chip, LETTERS, NAMES).min() > 0.003
    assert results["curve"][0]["accuracy"] < 0.8
    assert results["curve"][-1] == {"pulses": witness.trial.pulses, "accuracy": 1}


def test_a_weight_that_is_far_above_the_others_is_kept_if_the_answers_need_it():
    votes = (np.random.RandomState(0).rand(300, 15) < 0.5).astype(int)
    rows = [[*each, 1, int(sum(each) > 7)] for each in votes.tolist()]  # the last input, always on, is the quorum
    witness = witnessed(learning(rows), array(16, 2))
    assert np.mean(true_leads(witness.bench.chip, rows, [0, 1]) > 0) > 0.95


def test_cells_learn_once_they_are_formed():
    unformed = witnessed(learning(LETTERS), cells()).trial
    assert "form them first" in unformed.message and unformed.pulses == 0

    def reset_all(bench, settings, choices):
        for pair in np.ndindex(9, 3):
            bench.pulse(*pair, -2.6, 2e-3)

    stages = [{"protocol": "form", "pairs": "all"}, {"protocol": reset_all}, learning(LETTERS)]
    witness = witnessed({"stage": stages}, cells())
    assert witness.results[-1].results["min_ohms"] < 1e4
    assert not witness.trial.message and true_leads(witness.bench.chip, LETTERS, NAMES).min() > 0


def test_a_stack_learns_round_blank_and_contradictory_rows_and_an_idle_output():
    rows = [*LETTERS, [0] * 9 + ["z"], [*LETTERS[0][:-1], "n"]]
    witness = witnessed(learning(rows, labels=["n", "idle", "v", "z"]), stack(10, 5, seed=3))
    assert witness.trial.succeeded and witness.results[0].results["accuracy"] == 30 / 32
    assert {"label": "z", "answer": "(none)", "count": 1} in witness.results[0].results["confusion"]


def test_test_patterns_steer_nothing():
    misleading = [[*row[:-1], "n"] for row in LETTERS]
    with_tests, without = (witnessed(learning(LETTERS, test_patterns=each), array()) for each in (misleading, None))
    assert np.array_equal(with_tests.bench.chip.resistances, without.bench.chip.resistances)
    assert with_tests.trial.succeeded and with_tests.results[0].results["test_accuracy"] == 1 / 3


def test_a_later_test_shows_what_the_chip_has_forgotten():
    later = {"protocol": "test-patterns", "test_patterns": LETTERS, "min_accuracy": "95 %"}
    witness = witnessed({"stage": [learning(LETTERS), later, {"protocol": "shuffle"}, later]}, array())
    _, before, _, after = witness.results
    assert (before.results["test_accuracy"], before.pulses, before.stopped) == (1, 0, "")
    assert after.results["test_accuracy"] == np.mean(true_leads(witness.bench.chip, LETTERS, NAMES) > 0) < 0.9
    assert "short of min_accuracy = 95 %" in after.stopped


def test_a_pattern_that_draws_too_much_gives_no_accuracy():
    bench = array(limits={"max_amps": 1e-4})
    (result,) = witnessed({"protocol": "test-patterns", "patterns": LETTERS}, bench).results
    assert "is in compliance. Lower read_volts" in result.stopped and "accuracy" not in result.results


def test_a_given_range_is_kept_to():
    witness = witnessed(learning(LETTERS, min_ohms="14 kohm", max_ohms="40 kohm"), array(threshold_sigma=0.0))
    ohms = 1 / np.array(witness.bench.true_siemens())
    assert witness.trial.succeeded and 13.5e3 < ohms.min() < 15e3 and 37e3 < ohms.max() < 42e3


def test_the_first_destroyed_device_ends_the_writes():
    witness = witnessed(learning(LETTERS), array(break_amps=3e-4))
    (result,) = witness.results
    assert witness.trial.destroyed == len(result.results["destroyed"]) == 1
    assert "destroyed" in result.stopped and "accuracy" in result.results


@pytest.mark.parametrize(
    ("keys", "bench", "words"),
    [
        ({"max_volts": 0.9}, array(), "need a higher max_volts"),
        ({"max_steps": 3}, stack(), "3 pulses did not reach the margin"),
        ({"write_volts": 3.0}, stack(), "Change the sign of write_volts"),
        ({}, array(limits={"max_pulses": 50}), "limits.max_pulses"),
    ],
)
def test_a_failure_has_its_cause_and_the_true_accuracy(keys, bench, words):
    witness = witnessed(learning(LETTERS, **keys), bench)
    (result,) = witness.results
    leads = true_leads(witness.bench.chip, LETTERS, NAMES)
    assert words in result.stopped
    assert np.mean(leads > 0.005) <= result.results["accuracy"] <= np.mean(leads > -0.005)


@pytest.mark.parametrize(
    ("bench", "digest"), [(array(), "1b8b38b1c2ba"), (stack(), "e93018e61476")], ids=["array", "stack"]
)
def test_a_log_replays_without_its_files_and_decisions_stay(bench, digest):
    """Other decisions need a new version of the protocol, or old logs would no longer replay."""
    Path("letters.csv").write_text("\n".join(",".join(map(str, row)) for row in LETTERS))
    hil.run(learning("letters.csv"), bench, log="run.sqlite")
    Path("letters.csv").unlink()
    assert hil.replay("run.sqlite").identical
    pulses = " ".join(f"{input} {output} {volts:.3g}" for input, output, volts, *_ in logs.pulses("run.sqlite"))
    assert hashlib.sha256(pulses.encode()).hexdigest()[:12] == digest


def test_a_dry_run_forecasts_the_accuracy():
    Path("learn.toml").write_text(f'protocol = "learn-patterns"\npatterns = {LETTERS}\ntest_patterns = {LETTERS[:3]}')
    forecast = hil.dry_run("learn.toml", array(10, 4), chips=2)
    assert forecast.go and forecast.results["test_accuracy"].low == 1 and forecast.ranges["seconds"].low > 0


def test_over_the_wire():
    rows = [[1, 0, 0, 2], [0, 1, 0, 0], [0, 1, 1, 1], [1, 1, 0, 2]]
    with emulated(load_bench(racks.crossbar("2612b"))) as emulation:
        keys = {"min_ohms": 14e3, "max_ohms": 40e3, "tolerance": 0.05, "repeats": 1}
        result = hil.run(learning(rows, **keys), emulation.table, log="run.sqlite")
    assert result.succeeded and true_leads(emulation.chip, rows, [0, 1, 2]).min() > 0
    assert racks.hazards(emulation.rack.events) == []
    assert logs.accounts_for(logs.pulses("run.sqlite"), racks.writes(emulation.rack.events, 0.2))
