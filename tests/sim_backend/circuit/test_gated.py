"""Arrays with select transistors, against ngspice and against what the circuit must do."""

import itertools
import math

import numpy as np
import pytest

from drivers.bench import InputError
from hil.settings.device_table import save_device_table
from sim_backend.chips.netlist import netlist
from sim_backend.circuit.hookup import Hookup, Supply
from tests.helpers import cells, kinds, spice

LAYOUTS = ["inputs", "outputs", "word-lines"]
TRANSISTORS = {
    "nmos": {},
    "pmos": {
        "transistor": "pmos",
        "line_polarity": "negative",
        "gate_read_volts": -2.5,
        "gate_set_volts": -1.7,
        "gate_reset_volts": -2.5,
    },
    "bipolar": {"line_polarity": "both", "gate_off_volts": -2.7, "transistor_ohms": 0.0, "device_ohms": 500.0},
}
MIXED = {"inputs": 3, "outputs": 4, "unformed": 0.2, "x_start": (0.0, 0.8), **cells.QUIET}
FORMED = {"inputs": 3, "outputs": 4, "unformed": 0.0, "x_start": 0.04, **cells.QUIET}


def source_amps(bench, hookup, folder):
    return spice.values(netlist(bench.chip, hookup), ["i(vmeter1)"], folder)[0]


@spice.needed
@pytest.mark.parametrize(
    ("layout", "transistor", "set_line"), list(itertools.product(LAYOUTS, TRANSISTORS, ["bit", "source"]))
)
def test_currents(layout, transistor, set_line, tmp_path):
    chip = MIXED | TRANSISTORS[transistor] | {"gates": layout, "set_line": set_line}
    ideal = cells.bench(**chip)
    wired = cells.bench({"read": "ground"}, **chip, line_ohms=40.0, series_ohms=30.0, seed=2)
    for bench, writing_volts in [(ideal, 2.4), (wired, -2.6)]:
        assert bench.read(1, 2, 0.2).amps == pytest.approx(spice.read(bench, 1, 2, 0.2, tmp_path), rel=1e-6, abs=0)
        write = bench.writes.of(2, 1, writing_volts)
        assert bench.chip.point(write).amps == pytest.approx(source_amps(bench, write, tmp_path), rel=1e-6, abs=0)


@spice.needed
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("wires", [{}, {"line_ohms": 40.0, "series_ohms": 30.0}], ids=["ideal", "wires"])
def test_pattern_reads(layout, wires, tmp_path):
    bench = cells.bench(**MIXED, **wires, gates=layout)
    expected = [spice.pattern(bench, [0, 2], output, 0.2, tmp_path) for output in range(4)]
    assert bench.read_pattern([0, 2], 0.2).amps == pytest.approx(expected, rel=1e-6, abs=0)


@spice.needed
@pytest.mark.parametrize(("volts", "start"), [(2.4, 1e-4), (-2.6, 0.6)], ids=["set", "reset"])
def test_pulses(volts, start, tmp_path):
    bench = cells.bench(**FORMED | {"inputs": 2, "outputs": 1, "x_start": start})
    expected = spice.states_after(bench, 1, 0, volts, 2e-3, tmp_path)
    bench.pulse(1, 0, volts, 2e-3)
    assert abs(math.log(expected[1] / start)) > 2
    assert kinds.states(bench) == pytest.approx(expected, rel=0.01)


@spice.needed
def test_a_negative_line_opens_the_transistors_that_should_be_off(tmp_path):
    bench = cells.bench(**FORMED, gates="outputs")
    all_off = Hookup((Supply((0,), -2.6),), grounded=(3, 4, 5, 6), gate_volts=(0.0,) * 4)
    amps = bench.chip.point(all_off).amps
    assert amps < -1e-5
    assert amps == pytest.approx(source_amps(bench, all_off, tmp_path), rel=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_write_moves_its_own_cell_alone_and_its_current_has_its_sign(layout):
    bench = cells.bench(**FORMED, gates=layout, series_ohms=20.0)
    for volts in (2.4, -2.6):
        before = kinds.states(bench)
        assert bench.pulse(1, 2, volts, 1e-3).amps * volts > 0
        change = kinds.states(bench) - before
        assert np.flatnonzero(change).tolist() == [1 * 4 + 2]
        assert change.sum() * volts > 0


def test_a_pmos_cell_is_the_mirror_of_an_nmos_one():
    nmos, pmos = cells.bench(**FORMED), cells.bench(**FORMED, **TRANSISTORS["pmos"], set_line="source")
    for volts in (2.4, -2.6):
        assert pmos.pulse(0, 1, volts, 1e-6).amps == pytest.approx(nmos.pulse(0, 1, volts, 1e-6).amps, rel=1e-4)


def test_the_lower_of_the_gate_and_the_compliance_limits_a_set():
    bench = cells.bench(**FORMED)
    by_gate = bench.pulse(0, 0, 2.4, 1e-3, compliance_amps=5e-4, gate_volts=1.7)
    harder = bench.pulse(0, 0, 3.3, 1e-3, compliance_amps=5e-4, gate_volts=1.7)
    by_source = bench.pulse(0, 1, 2.4, 1e-3, compliance_amps=3e-5, gate_volts=1.7)
    assert (by_gate.compliance, by_source.compliance, by_source.amps) == (False, True, 3e-5)
    assert harder.amps == pytest.approx(by_gate.amps, rel=1e-3)
    assert cells.ohms(bench, (0, 1)) > 1.5 * cells.ohms(bench, (0, 0))


def test_a_gate_that_is_off_hides_its_cell():
    bench = cells.bench(**FORMED)
    assert bench.read(0, 0, 0.2, gate_volts=0.0).amps == 0
    assert 0 < bench.read(0, 0, 0.2, gate_volts=1.3).amps < 1e-2 * bench.read(0, 0, 0.2).amps


def test_an_operation_visits_one_cell_of_a_large_array():
    for layout in LAYOUTS:
        bench = cells.bench(inputs=128, outputs=64, gates=layout)
        assert bench.chip._solver.in_play(bench.writes.of(100, 7, -2.6)).tolist() == [100 * 64 + 7]


def random_hookup(luck, terminals, gate_lines):
    """One source with any compliance on some lines, ground on others, and any voltage on every gate."""
    holders = luck.randint(3, size=terminals)
    compliance_amps = luck.choice([math.inf, 1e-4, 1e-6])
    supply = Supply(tuple(np.flatnonzero(holders == 0)), luck.uniform(-3.3, 3.3), luck.choice([0, 50]), compliance_amps)
    leads = tuple(luck.choice([0.0, 20.0], terminals))
    gate_volts = tuple(luck.choice([0.0, 1.5, 1.7, 2.5], gate_lines))
    return Hookup((supply,), tuple(np.flatnonzero(holders == 1)), leads, None, gate_volts)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_levels_are_solved_and_what_the_source_gives_enters_the_chip(layout):
    luck = np.random.RandomState(3)
    chip = cells.bench(**MIXED, gates=layout, line_ohms=5.0, stuck_short=0.1, stuck_open=0.1).chip
    flowing = 0
    for _ in range(100):
        hookup = random_hookup(luck, chip.settings.terminals, chip.settings.lines.gate_lines)
        (supply,) = hookup.supplies
        chip.hold(hookup, 1e-3)
        point = chip.point(hookup)
        assert point.drawn[list(supply.nodes)].sum() == pytest.approx(point.amps, rel=1e-5, abs=1e-11)
        assert abs(point.amps) <= supply.compliance_amps
        flowing += abs(point.amps) > 1e-7
    assert flowing > 30


@pytest.mark.parametrize("seconds", [1e-6, 1e-2])
@pytest.mark.parametrize(("volts", "start"), [(2.4, 0.0), (-2.6, 0.8), (3.3, -1.0)], ids=["set", "reset", "forming"])
def test_a_lone_cell_that_is_rushed_ends_where_two_cells_that_are_integrated_do(volts, start, seconds):
    ends = []
    for bit_lines, source_lines in [((0,), (4,)), ((0, 1), (4, 5))]:
        chip = cells.bench(**FORMED | {"unformed": float(start < 0), "x_start": max(start, 0.0)}).chip
        high, low = (bit_lines, source_lines) if volts > 0 else (source_lines, bit_lines)
        gate_volts = (1.7 if volts > 0 else 2.5, 0.0, 0.0)
        chip.hold(Hookup((Supply(high, abs(volts)),), low, gate_volts=gate_volts), seconds)
        ends.append(chip.devices().values["x"][0])
    assert abs(ends[0] - start) > 0.5
    assert ends[0] == pytest.approx(ends[1], rel=2e-3)


def test_the_true_state_includes_the_transistor():
    bench = cells.bench(**FORMED | {"x_start": (0.1, 0.9)}, stuck_short=0.4, stuck_open=0.2)
    read = np.array([cells.ohms(bench, pair) for pair in cells.pairs(bench)])
    assert 1 / np.ravel(bench.true_siemens()) == pytest.approx(read, rel=1e-9)
    assert bench.chip.resistances_at(0.2) == pytest.approx(read, rel=1e-9)
    defects = bench.chip.defects()
    assert defects.shorted.any() and defects.stuck_open.any()
    assert ((read < bench.info.shorted_ohms) == defects.shorted).all()
    assert ((read > 1e9) == defects.stuck_open).all()


def test_a_device_table_keeps_each_cells_transistor(tmp_path):
    bench = cells.bench(**MIXED)
    save_device_table(bench.chip.devices(), tmp_path / "cells.csv")
    other = cells.bench(**MIXED, devices=str(tmp_path / "cells.csv"), seed=9, transistor_threshold_volts=0.5)
    for each in (bench, other):
        each.pulse(1, 1, 3.3, 1e-6)
    assert other.true_siemens() == bench.true_siemens()


def test_any_device_model_can_have_gates():
    levels = {"gate_read_volts": 3.0, "gate_set_volts": 1.2, "gate_reset_volts": 4.0}
    bench = kinds.bench("bms", "plain", gates="inputs", **levels)
    transistor_ohms = 1 / (1e-3 * (3.0 - 0.7))
    for volts in (1e-3, 1e-9, -1e-17):
        assert bench.read(1, 1, volts).ohms == pytest.approx(bench.chip.resistances[5] + transistor_ohms, rel=1e-4)
    assert not bench.info.ohmic


@pytest.mark.parametrize(
    ("chip", "message"),
    [
        ({"bulk": 4}, "set bulk = 0"),
        ({"write_volts": 2.0}, "must be negative"),
        ({"transistor": "pmos"}, "gate_read_volts = 2.5 V would not turn on the PMOS"),
        ({"gate_off_volts": 2.0}, "gate_set_volts = 1.7 V would not turn on the NMOS"),
        ({"transistor_gain": 0.0}, "transistor_gain must be from"),
        ({"preset": "filament", "gates": "inputs"}, "needs gate_read_volts"),
        ({"inputs": 2, "outputs": 3, "series_ohms": [1.0] * 5}, "series_ohms takes one number, or 6"),
    ],
)
def test_impossible_gates_are_refused(chip, message):
    with pytest.raises(InputError, match=message):
        cells.bench(**chip)
