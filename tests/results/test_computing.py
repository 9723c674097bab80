"""Accuracies, products and verdicts are held against the simulated chip's true state."""

from tests.results.computing import broken_promises


def test_what_a_computing_stage_says_is_true():
    broken = {seed: broken_promises(seed) for seed in range(8)}
    assert {seed: each for seed, each in broken.items() if each} == {}
