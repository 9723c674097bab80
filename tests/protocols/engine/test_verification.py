import random

import pytest

from drivers.bench import Bench, BenchInfo, Reading
from protocols.engine.verification import VerifySettings, verify


class Meter(Bench):
    """One input whose outputs carry these currents."""

    def __init__(self, amps, noise=0.0, seed=1, **flags):
        self.info = BenchInfo(1, len(amps), "simulated", 0.1, -2, 1)
        self.amps, self.noise, self.flags, self.random = amps, noise, flags, random.Random(seed)
        self.reads = [0] * len(amps)

    def read(self, input, output, volts):
        self.reads[output] += 1
        return Reading(input, output, volts, self.random.gauss(self.amps[output], self.noise), **self.flags)

    def pulse(self, *request):
        pytest.fail("verification only reads")

    wait = safe = pulse


def verdict(meter, **settings):
    return verify(meter, [0], 0.1, VerifySettings(**settings))


def test_it_reports_the_margin_and_the_noise():
    found = verdict(Meter([1.0, 0.98, 0.5], 0.01))
    assert found.verified
    assert found.margin == pytest.approx(0.02, abs=3 * found.margin_error)
    assert 0.005 < found.noise < 0.02


def test_it_reads_more_only_where_the_lead_is_small():
    meter = Meter([1.0, 0.99, 0.5], 0.01)
    verdict(meter)
    assert meter.reads[0] == meter.reads[1] > 4 * meter.reads[2]


def test_false_verdicts_on_a_tie_are_within_the_stated_confidence():
    wrong = sum(verdict(Meter([1.0, 1.0], 0.01, seed), confidence=0.95).verified for seed in range(600))
    assert 0 < wrong <= 30


@pytest.mark.parametrize(
    ("meter", "doubt"),
    [
        (Meter([1.0, 1.0]), "ties"),
        (Meter([0.9, 1.0]), "less current"),
        (Meter([1.0, 0.99], resolution=0.02), "resolution"),
        (Meter([1.0, 0.5], compliance=True), "compliance"),
        (Meter([1.0, 0.5], overflow=True), "overflows"),
        (Meter([1.0, 0.9999], 0.01), "cannot be told apart"),
        (Meter([0.0]), "no current"),
    ],
)
def test_what_is_not_verified(meter, doubt):
    found = verdict(meter)
    assert not found.verified
    assert doubt in found.doubt
