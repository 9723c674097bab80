"""1T1R arrays on racks: the gates' order, limit and log, swapped lines, and what happens when they fail."""

import random

import numpy as np
import pytest

import hil
from hil.benches.emulation import emulated
from hil.benches.simulation import quiet_bench
from hil.settings.plan import load_bench
from sim_backend.emulator.world.settings import Fault
from tests.helpers import gated_runs, logs, racks
from tests.helpers.racks import GATED, gated

FORMED = {"chip.unformed": 0.0, "chip.x_start": [0.1, 0.3]}
STEADY = {f"chip.{key}": 0.0 for key in ("spread_siemens", "spread_loss", "telegraph_siemens")}
NOISELESS = {f"chip.{key}": 0.0 for key in ("write_noise", "read_noise", "cycle_sigma", "reset_cycle_sigma")}
QUIET = FORMED | STEADY | NOISELESS | {"emulator.ideal": True}


def served(name="b2902a", **overrides):
    return emulated(load_bench(gated(name), QUIET | overrides))


def exercise(bench):
    """Gives every current."""
    amps = [bench.read(1, 2, 0.2).amps, bench.pulse(1, 2, 2.4, 2e-3).amps, bench.read(1, 2, 0.2).amps]
    amps += bench.read_pattern([0, 1], 0.2).amps
    amps += bench.sweep(1, 2, [-0.1, -0.3], 2e-3).amps
    return [*amps, bench.pulse(1, 2, -2.6, 2e-3).amps, bench.read(1, 2, 0.2).amps]


@pytest.mark.parametrize("name", GATED)
def test_a_rack_does_what_the_simulator_does_and_logs_its_gates(name):
    simulated = quiet_bench(load_bench(gated(name), QUIET | {"matrix.path_ohms": 0.0}))
    before = simulated.chip.resistances
    expected = exercise(simulated)
    with served(name) as emulation, hil.open_bench(emulation.table) as bench:
        assert exercise(bench) == pytest.approx(expected, rel=0.02)
    assert racks.hazards(emulation.rack.events) == logs.faults(bench.log) == []
    assert np.flatnonzero(~np.isclose(emulation.chip.resistances, before, rtol=1e-4)).tolist() == [5]

    gates = bench.info.gates
    true = [each for each in racks.writes(emulation.rack.events, 0.2) if abs(each.volts) > 1]
    assert [each[1:3] for each in true] == [(1, 2), (1, 2)]
    assert [(each.volts, each.gate_volts) for each in true] == [
        pytest.approx((2.4, gates.set_volts)),
        pytest.approx((-2.6, gates.reset_volts)),
    ]
    drives = logs.drives(bench.log)
    for pulse, event in zip([each for each in drives if each.purpose == "pulse"], true, strict=True):
        (gate,) = [each for each in drives if (each.seq, each.purpose) == (pulse.seq, "gate level")]
        assert (gate.input, gate.output, gate.volts) == (1, 2, pytest.approx(event.gate_volts))
        assert (pulse.input, pulse.output, pulse.volts) == (1, 2, pytest.approx(event.volts))
        assert pulse.amps * pulse.volts > 0 and gate.time < pulse.time and gate.seconds >= pulse.seconds


def test_a_lone_cell_needs_no_matrix():
    file = {key: table for key, table in gated(inputs=1, outputs=1).items() if key not in ("matrix", "wiring")}
    with pytest.raises(hil.InputError, match='line_polarity = "both"'):
        load_bench(file)
    with emulated(load_bench(file, QUIET | {"chip.line_polarity": "both"})) as emulation:
        assert hil.check(emulation.table).ok
        with hil.open_bench(emulation.table) as bench:
            on, off = (bench.read(0, 0, 0.2, gate_volts=each).amps for each in (None, 0.0))
    assert abs(off) < 1e-3 * on and racks.hazards(emulation.rack.events) == []


def test_a_read_with_the_gate_off_is_not_taken_for_an_open_path():
    with served() as emulation, hil.open_bench(emulation.table) as bench:
        readings = [bench.read(0, 0, 0.2, gate_volts=each) for each in (None, 0.0, None)]
    assert all(each.ok for each in readings) and abs(readings[1].amps) < 1e-3 * readings[0].amps


def test_the_gates_limit_is_obeyed():
    with served(**{"limits.max_gate_volts": 2.6}) as emulation, hil.open_bench(emulation.table) as bench:
        for operation in (bench.read, lambda *pair, **gate: bench.pulse(*pair, 1e-3, **gate)):
            with pytest.raises(hil.LimitError, match="max_gate_volts"):
                operation(0, 0, 0.2, gate_volts=2.7)
    assert emulation.rack.events == []


def test_the_tests_of_the_wiring_keep_to_the_gates_limit_too():
    with served(**{"limits.max_gate_volts": 2.0}) as emulation, hil.open_bench(emulation.table) as bench:
        bench.pulse(0, 0, 2.4, 1e-3)
    assert max(each.volts for each in logs.drives(bench.log) if each.purpose == "gate test") == 2.0
    assert racks.hazards(emulation.rack.events) == []


def test_four_wires_are_refused_on_an_array_of_transistors():
    sensed = {"reads.four_wire": True, "wiring.sense_high": "1401..1403", "wiring.sense_low": "1509..1511"}
    with pytest.raises(hil.InputError, match=r"reads\.four_wire: the sense lines of a 1T1R array"):
        load_bench(gated(), sensed).rack()


@pytest.mark.parametrize(
    ("line", "stuck", "message"),
    [
        ("gate_off", "open", "would float"),
        ("gate", "open", "could not be switched on"),
        ("gate", "welded", "gate source is in compliance"),
        ("source_outputs", "open", "does not join the source to output 1"),
        ("ground_inputs", "open", "does not lead to input 1"),
    ],
)
def test_no_pulse_is_sent_through_a_relay_that_has_failed(line, stuck, message):
    relay = gated()["wiring"][line][1]
    faults = [{"kind": "stuck-relay", "channel": relay, "stuck": stuck}]
    with served(**{"emulator.faults": faults}) as emulation, hil.open_bench(emulation.table) as bench:
        with pytest.raises(hil.BenchFault, match=message):
            bench.pulse(0, 1, -2.6, 1e-3)
        assert not emulation.rack.output_on
    assert racks.writes(emulation.rack.events, 0.2) == []
    assert [status for *_, status in logs.query(bench.log, "SELECT op, status FROM operations")] == ["not sent"]


def test_a_weld_that_shorts_a_reset_stops_the_run():
    with served() as emulation, hil.open_bench(emulation.table) as bench:
        bench.pulse(0, 1, 2.4, 1e-3)
        emulation.rack.inject(Fault(kind="stuck-relay", channel=gated()["wiring"]["source"][1], stuck="welded"))
        with pytest.raises(hil.BenchFault, match="welded shut"):
            bench.pulse(0, 1, -2.6, 1e-3)


def test_a_weld_that_joins_another_cell_is_found_by_the_next_read():
    with served("2400+2450") as emulation, hil.open_bench(emulation.table) as bench:
        bench.read(0, 0, 0.2)
        emulation.rack.inject(Fault(kind="stuck-relay", channel="2B03", stuck="welded"))
        with pytest.raises(hil.BenchFault, match="welded shut, most likely 2B03"):
            bench.read(0, 0, 0.2)


def test_a_fault_while_the_gate_comes_on_costs_no_pulse():
    with served("2400+2450") as emulation, hil.open_bench(emulation.table) as bench:
        bench.pulse(0, 0, 1.0, 5e-3)
        emulation.rack.inject(Fault(kind="garbage", role="gate_source", containing=":OUTP ON"))
        assert not bench.pulse(0, 0, 1.1, 5e-3).unknown
    assert [each.volts for each in racks.writes(emulation.rack.events, 0.2)] == pytest.approx([1.0, 1.1])
    assert len(logs.faults(bench.log)) == 1 and racks.hazards(emulation.rack.events) == []


def test_a_gate_that_someone_switches_off_makes_the_pulse_unknown():
    with served() as emulation, hil.open_bench(emulation.table) as bench:
        bench.pulse(0, 0, 1.0, 1e-3)
        emulation.rack.inject(Fault(kind="panel", containing=":INIT (@1)", command=":OUTP2 OFF"))
        assert bench.pulse(0, 0, 1.1, 1e-3).unknown
        assert not emulation.rack.output_on


@pytest.mark.parametrize(
    ("name", "command"),
    [("b2902a", ":SOUR2:VOLT 1.7;:OUTP2 ON"), ("2612b, pmos", "smub.source.levelv=1.7 smub.source.output=1")],
)
def test_a_gate_that_a_crash_left_on_is_switched_off_and_logged(name, command):
    with served(name) as emulation:
        emulation.rack.touch("source", command)
        with hil.open_bench(emulation.table) as bench:
            assert not emulation.rack.output_on
    (fault,) = logs.faults(bench.log)
    assert "the gate source" in fault and "found on at 1.7 V" in fault


def test_an_output_that_someone_puts_on_swapped_lines_is_logged_as_the_cell_saw_it():
    with served() as emulation, hil.open_bench(emulation.table) as bench:
        bench.pulse(0, 0, -1.2, 1e-3)
        emulation.rack.touch("source", ":SOUR1:VOLT 0.7;:OUTP1 ON")
        bench.read(0, 0, 0.2)
    (foreign,) = [each for each in logs.drives(bench.log) if each.purpose == "foreign"]
    assert foreign.volts == -0.7
    assert [each.volts for each in emulation.rack.events if each.event == "drive" and abs(each.volts) == 0.7] == [-0.7]


def checked(name="b2902a", formed=True, fault=None, **overrides):
    overrides = (FORMED if formed else {}) | {"emulator.faults": [fault] if fault else []} | overrides
    return hil.check(gated(name), overrides=overrides, emulate=True, log="check.sqlite")


@pytest.mark.parametrize("name", GATED)
def test_check_passes_a_sound_array(name):
    result = checked(name, **{"chip.x_start": [0.0, 1.0]})
    of_gates = [each for each in result.advice if "gate" in each or "sneak" in each]
    assert result.problems == [] and len(of_gates) == ("bipolar" in name)
    assert all("5.2 V from gate to drain" in each for each in of_gates)


@pytest.mark.parametrize(
    ("name", "formed", "fault", "message"),
    [
        ("b2902a", False, {"kind": "dead-gate", "gate": 1}, "gate 1 is dead"),
        ("2612b, pmos", True, {"kind": "dead-gate", "gate": 2}, "gate 2 is dead"),
        ("b2902a", False, {"kind": "leaky-gate", "gate": 1, "ohms": 1e6}, "gate 1 is leaky: it draws 2.5 µA"),
        ("b2902a", True, {"kind": "leaky-gate", "gate": 0}, "gate 0 is leaky or shorted"),
        ("2400+2450", True, {"kind": "swapped-gates", "gate": 0}, "gate 0 is on the wrong line"),
        ("2612b, pmos", False, {"kind": "swapped-gates", "gate": 1}, "gate 1 is on the wrong line"),
    ],
)
def test_check_finds_a_faulty_gate(name, formed, fault, message):
    result = checked(name, formed, fault)
    assert not result.ok and message in " ".join(result.problems)


def test_check_finds_gates_listed_in_another_order():
    with served() as emulation:
        wiring = emulation.table["wiring"]
        result = hil.check(emulation.table | {"wiring": wiring | {"gate": wiring["gate"][::-1]}})
    assert not result.ok and "wiring.gate" in result.problems[0]


@pytest.mark.parametrize("formed", [True, False])
def test_check_finds_the_rows_of_on_and_off_exchanged(formed):
    """A write would then go through every cell of its output but its own."""
    with served(**({"chip.unformed": 0.0, "chip.x_start": 0.5} if formed else {})) as emulation:
        wiring = emulation.table["wiring"]
        exchanged = wiring | {"gate": wiring["gate_off"], "gate_off": wiring["gate"]}
        assert not hil.check(emulation.table | {"wiring": exchanged}).ok


def test_check_finds_transistors_that_do_not_turn_off():
    result = checked(**{"chip.transistor_threshold_volts": 0.0, "chip.gate_off_volts": 0.0})
    assert "conducts with every gate off" in result.problems[0]


def test_check_sees_through_unformed_cells():
    result = checked(formed=False)
    assert result.ok and ["not formed yet, but connected" in each for each in result.advice] == [True]


def test_check_says_when_its_meter_cannot_test_the_gates():
    result = checked(formed=False, **{"reads.lowest_range_amps": 1e-4})
    assert result.ok and "gates 0, 1 were not seen to switch" in " ".join(result.advice)


@pytest.mark.parametrize(
    ("name", "without", "overrides", "message"),
    [
        ("2400+2450", "gate_source", {}, r"none for wiring.gate. Add a \[gate_source\]"),
        ("b2902a", "", {"chip.gate_off_volts": -1.0}, r"none for wiring.gate_off. Add a \[gate_off_source\]"),
        ("b2902a", "", {"wiring.gate_off": []}, "wiring.gate_off: lists 0 relays. Give 2, one per gate"),
        ("b2902a", "", {"wiring.source_outputs": []}, "needed by chip.line_polarity"),
        ("b2902a", "", {"wiring.source": "1101..1102"}, "Give 3, one per output, as the inputs are word lines"),
        ("b2902a", "", {"limits.max_gate_volts": 300}, "limits.max_gate_volts: the gate source cannot give 300 V"),
        ("b2902a", "", {"chip.gates": "rows"}, "chip.gates: .*word-lines'$"),
        ("b2902a", "", {"bias.write": "half"}, "bias.write: the transistors"),
        ("2400+2450", "", {"chip.gates": "none"}, "gate_source: the chip has no use for it"),
    ],
)
def test_a_rack_that_cannot_drive_gates_is_told_what_is_missing(name, without, overrides, message):
    file = {key: table for key, table in gated(name).items() if key != without}
    with pytest.raises(hil.InputError, match=message):
        load_bench(file, overrides)


def test_a_rack_with_gates_needs_their_limit():
    file = gated()
    del file["limits"]["max_gate_volts"]
    with pytest.raises(hil.InputError, match="needs max_gate_volts"):
        load_bench(file)


def test_an_array_goes_from_check_to_report(tmp_path):
    gated_runs.from_check_to_report(tmp_path, "b2902a", inputs=2, outputs=2)


@pytest.mark.parametrize("kind", ["garbage", "dropped-link after", "power-cycle", "stuck-relay unseen"])
def test_a_fault_leaves_log_and_truth_in_agreement(kind, tmp_path):
    choose = random.Random(kind)
    for role in gated_runs.roles("2400+2450", kind):
        at = choose.randrange(gated_runs.MESSAGES[role])
        assert gated_runs.with_a_fault("2400+2450", kind, role, at, tmp_path / f"{role}.sqlite") != "missed"
