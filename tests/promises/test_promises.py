"""A seeded sample of what `python -m tests.benchmarks promises` tries ten thousand times."""

import re
from contextlib import nullcontext, suppress

import pytest

import hil
from tests.helpers import racks
from tests.promises import burst_runs
from tests.promises.machine import first_broken_promise, hold_promises
from tests.promises.mends import WITHOUT


@pytest.mark.parametrize("seed", range(4))
def test_the_promises_hold(seed):
    assert hold_promises(seed, cases=25)["operations"] > 100


@pytest.mark.parametrize(
    ("mend", "model", "complaint"),
    [
        ("the 2450's overhead", "keithley-2450", "too long|the log lacks"),
        ("logging every drive", "keithley-2400", "the log lacks"),
        ("a write's own gate level", "keysight-b2900", "its gate is wrong"),
    ],
)
def test_it_finds_a_safeguard_that_has_been_taken_out(mend, model, complaint):
    with WITHOUT[mend]():
        assert re.search(complaint, first_broken_promise(0, cases=200, models=[model]))


@pytest.mark.parametrize("name", ["2600b", "half-select", "4200a", "b1500a"])
@pytest.mark.parametrize("kind", ["dropped-link after", "power-cycle after"])
def test_endurance_goes_on_after_a_fault_in_a_burst_and_its_log_is_what_the_chip_got(name, kind, tmp_path):
    assert burst_runs.with_a_fault(name, kind, 0, tmp_path / "log.sqlite") == "recovered"


def test_a_burst_that_is_sent_again_does_not_pass(tmp_path):
    with WITHOUT["never sending a burst again"](), pytest.raises(AssertionError, match="is not what the chip got"):
        burst_runs.with_a_fault("2600b", "dropped-link after", 0, tmp_path / "log.sqlite")


@pytest.mark.parametrize(("safeguard", "sent"), [(nullcontext, 2), (WITHOUT["counting pulses of unknown fate"], 3)])
def test_a_pulse_that_is_interrupted_once_it_has_fired_counts_against_the_limit(safeguard, sent, mocker):
    """Random cases seldom go on to spend the rest of the limit."""
    with safeguard(), racks.opened(limits={"max_pulses": 2}) as (rack, bench):
        mocker.patch("drivers.rack.writer._fired", side_effect=KeyboardInterrupt)
        with pytest.raises(KeyboardInterrupt):
            bench.pulse(0, 0, -2.0, 0.005)
        mocker.stopall()
        for _ in range(3):
            with suppress(hil.LimitError):
                bench.pulse(0, 0, -2.0, 0.005)
    assert len(racks.writes(rack.events)) == sent
