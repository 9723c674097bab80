"""Every setting, verdict, number and piece of advice is held against the simulated chip's true state."""

import pytest

from tests.results.holds import FIRST_OF_CELLS, broken_promises

CASES, CASES_OF_CELLS, BATCHES = 120, 48, 4


@pytest.mark.parametrize("batch", range(BATCHES))
def test_what_a_run_says_is_true(batch):
    seeds = [*range(CASES), *range(FIRST_OF_CELLS, FIRST_OF_CELLS + CASES_OF_CELLS)]
    broken = {seed: broken_promises(seed) for seed in seeds[batch::BATCHES]}
    assert {seed: each for seed, each in broken.items() if each} == {}


@pytest.mark.parametrize("seed", [476, 541, 669, 924, 1025, 1151, 2366, 2506, 3321, 4364, 4715, 1_000_538, 1_001_144])
def test_cases_beyond_those_that_have_shown_a_fault(seed):
    assert broken_promises(seed) == []
