import pytest

import hil
from tests import racks
from tests.chips import lab


@pytest.mark.parametrize("name", racks.RACKS)
def test_a_sound_rack_is_ok_and_sees_only_read_voltage(name):
    with racks.served(name) as emulation:
        result = hil.check(emulation.table)
    assert (result.ok, result.origin, result.problems) == (True, "emulated", [])
    assert result.ohms == [pytest.approx(row, rel=0.04) for row in hil.check(lab()).ohms]
    assert max(abs(event.volts) for event in emulation.rack.events) == 0.1
    assert racks.hazards(emulation.rack.events) == []


@pytest.mark.parametrize(
    ("channel", "stuck", "problem"),
    [
        ("1A02", "open", "input 1 is open"),
        ("1B06", "open", "output 2 is open"),
        ("1C05", "open", "ground relay 1C05 does not close"),
        ("1A03", "welded", "most likely 1A03"),
        ("1C04", "welded", "welded"),
        ("1B05", "welded", "welded"),
    ],
)
def test_a_relay_that_read_back_cannot_see_is_found_electrically(channel, stuck, problem):
    fault = {"kind": "stuck-relay", "channel": channel, "stuck": stuck}
    result = hil.check(racks.rack(emulator={"faults": [fault]}), emulate=True)
    assert not result.ok
    assert problem in " ".join(result.problems)


def test_a_shorted_device_is_found(cli, examples):
    printed = cli(
        "check --bench lab.toml --emulate --json --set chip.bulk=0 --set chip.stuck_short=0.15 --set chip.seed=2"
    )
    assert (printed.status, printed.json["ok"]) == (1, False)
    assert "short" in printed.json["problems"][0]


def test_it_warns_of_a_write_past_the_compliance():
    result = hil.check(racks.rack(limits={"max_amps": 1e-3}), emulate=True)
    assert result.ok
    assert "past the compliance" in result.advice[0]
