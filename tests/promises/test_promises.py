"""A seeded sample of what `python -m tests.benchmarks promises` tries ten thousand times."""

import pytest

from tests.promises.machine import hold_promises


@pytest.mark.parametrize("seed", range(4))
def test_the_promises_hold(seed):
    assert hold_promises(seed, cases=25)["operations"] > 100
