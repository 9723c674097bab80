"""A source that senses its own terminal when a sense line is open does not run away, and would hide that."""

import pytest

import hil
from sim_backend.emulator.world.settings import Fault
from tests.helpers import logs, racks

SENSES = {"sense_high": racks.lettered("D", racks.INPUTS), "sense_low": racks.lettered("E", racks.OUTPUTS)}
# On this range the multimeter's shunt is a sixth of the chip.
TABLES = {
    "emulator": {"variants": ["open-sense-falls-back"]},
    "reads": {"range_amps": 1e-3, "four_wire": True},
    "wiring": racks.RACKS[racks.ALL_SOCKETS]["wiring"] | SENSES,
}


@pytest.mark.parametrize("reads_before", [0, 1])
def test_the_ammeters_shunt_never_passes_for_the_chip(reads_before):
    with racks.opened(**TABLES) as (rack, bench):
        good = [bench.read(0, 0, 0.1).amps for _ in range(reads_before)]
        rack.inject(Fault(kind="stuck-relay", channel=SENSES["sense_low"][0]))
        with pytest.raises(hil.BenchFault, match="a sense line is open"):
            bench.read(0, 0, 0.1)
    assert good == [pytest.approx(0.1 / 740, rel=0.03)] * reads_before
    assert [row[5] for row in logs.operations(bench.log)] == good


def test_check_passes_such_a_source_when_its_lines_are_whole():
    assert hil.check(racks.rack(**TABLES), emulate=True).ok
