"""The stages that find time constants are held against the simulated chip's true state."""

from tests.results.in_time import broken_promises

CASES = 25
HAVE_SHOWN_A_FAULT = (196, 330)


def test_what_a_run_says_is_true():
    broken = {seed: broken_promises(seed) for seed in (*range(CASES), *HAVE_SHOWN_A_FAULT)}
    assert {seed: each for seed, each in broken.items() if each} == {}
