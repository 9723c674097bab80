"""A seeded sample of what `python -m tests.benchmarks promises` tries ten thousand times."""

import pytest

from tests.promises.machine import first_broken_promise, hold_promises
from tests.promises.mends import WITHOUT


@pytest.mark.parametrize("seed", range(4))
def test_the_promises_hold(seed):
    assert hold_promises(seed, cases=25)["operations"] > 100


@pytest.mark.parametrize("mend", ["the 2450's overhead", "logging every drive"])
def test_it_finds_a_safeguard_that_has_been_taken_out(mend):
    with WITHOUT[mend]():
        assert first_broken_promise(0, cases=200).startswith(
            ("AssertionError('too long", 'AssertionError("the log lacks', 'AssertionError("too long')
        )
