"""Pattern reads on a rack that has what grounded reads need, and no more."""

import numpy as np
import pytest

import hil
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from sim_backend.emulator.world.settings import Fault
from tests.helpers import logs, racks
from tests.helpers.racks import crossbar

QUIET = {"chip.read_noise": 0.0, "emulator.ideal": True}


def served(name="2612b", **overrides):
    return emulated(load_bench(crossbar(name), QUIET | overrides))


@pytest.mark.parametrize("name", ["2612b", "b2902a"])
def test_the_array_adds_the_currents_of_its_inputs(name):
    with served(name) as emulation, hil.open_bench(emulation.table) as bench:
        pattern = bench.read_pattern([2, 0], 0.2)
        nothing = bench.read_pattern([], 0.2)
    amps = 0.2 / emulation.chip.resistances_at(0.2).reshape(3, 3)
    assert pattern.ok and pattern.amps == pytest.approx(amps[0] + amps[2], rel=1e-3)
    assert np.abs(nothing.amps).max() < 1e-3 * amps.min()
    assert racks.hazards(emulation.rack.events) == racks.writes(emulation.rack.events, 0.2) == []
    drives = [each for each in logs.drives(bench.log) if each.purpose == "pattern" and each.volts]
    assert len(drives) == 6 and all(each.relays for each in drives)


def test_a_pattern_that_would_draw_too_much_is_held_to_the_limit_and_flagged():
    with served(**{"source.compliance_amps": 4e-5}) as emulation, hil.open_bench(emulation.table) as bench:
        assert bench.read_pattern([1], 0.2).ok
        assert bench.read_pattern([0, 1, 2], 0.2).compliance
    assert max(abs(each.amps) for each in emulation.rack.events) <= 4e-5 * (1 + 1e-6)


def test_an_output_whose_relay_dies_is_not_taken_for_one_with_no_current():
    with served() as emulation, hil.open_bench(emulation.table) as bench:
        bench.read_pattern([0, 1], 0.2)
        dead = emulation.bench.rack().wiring.ammeter[1]
        emulation.rack.inject(Fault(kind="stuck-relay", channel=dead))
        with pytest.raises(hil.BenchFault, match="output 1 has opened"):
            bench.read_pattern([1, 2], 0.2)


def test_an_input_whose_relay_is_dead_is_not_left_out_of_the_sum():
    dead = {"kind": "stuck-relay", "channel": "1A02"}
    with served(**{"emulator.faults": [dead]}) as emulation, hil.open_bench(emulation.table) as bench:
        assert bench.read_pattern([0, 2], 0.2).ok
        with pytest.raises(hil.BenchFault, match="source relay 1A02"):
            bench.read_pattern([0, 1], 0.2)


def test_floating_lines_cannot_make_a_pattern():
    with racks.opened() as (rack, bench), pytest.raises(hil.LimitError, match=r'bias\.read = "ground"'):
        bench.read_pattern([0, 1], 0.1)
    assert rack.events == []
