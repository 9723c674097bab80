"""Gate lines, patterns and a pulser's waveforms, on the emulator's circuit alone."""

import pytest

from sim_backend.chips.bench import SimBench
from sim_backend.chips.chip import Chip
from sim_backend.emulator.world.circuit import Circuit
from sim_backend.emulator.world.network import Contact
from sim_backend.emulator.world.settings import Fault
from sim_backend.emulator.world.spec import GateSpec
from sim_backend.emulator.world.supply import Supply
from sim_backend.emulator.world.truth import Truth
from sim_backend.emulator.world.waveforms import Stretch
from sim_backend.models.presets import chip_settings

OFF = Supply()
GATE_LIMIT_AMPS = 1e-4
GATES = {"gate_read_volts": 2.5, "gate_set_volts": 1.7, "gate_reset_volts": 2.5}


def on(volts, limit_amps=1.0, **more):
    return Supply(True, volts, volts, limit_amps, **more)


class Rig:
    """A 2x2 chip on which every line reaches every terminal. Terminals 4 and 5 are its gate lines."""

    def __init__(self, layout="word-lines", off_volts=0.0, **keys):
        gates = {"gates": layout, "gate_off_volts": off_volts, **GATES} if layout else {}
        self.chip = Chip(chip_settings(preset="analog", inputs=2, bulk=0, outputs=2, read_noise=0, **gates, **keys))
        self.twin = SimBench(Chip(self.chip.settings))
        lines = ("source", "ground", "gate", "gate_off")
        relays = {f"{line}{terminal}": Contact(terminal, line, 0.0) for line in lines for terminal in range(6)}
        truth = Truth(None)
        self.events = truth.events
        spec = GateSpec(2, layout, off_volts, 3.3) if layout else GateSpec()
        self.circuit = Circuit(self.chip, relays, truth, frozenset(), spec)

    def close(self, relays):
        self.circuit.set_contacts(frozenset(relays.split()))

    def then(self, *changes):
        """Each is a line and its supply, with a millisecond between."""
        for line, supply in changes:
            self.circuit.set_supply(supply, line)
            self.circuit.elapse(1e-3)

    def read(self, gate_volts=2.5):
        self.then(("gate", on(gate_volts, GATE_LIMIT_AMPS)), ("source", on(0.2)), ("source", OFF), ("gate", OFF))
        return next(each for each in reversed(self.events) if each.event == "drive")

    @property
    def hazards(self):
        return [each.event for each in self.events if each.event != "drive"]


# The relays that select the pair (1, 0).
SELECTING = {
    "inputs": "source1 ground2 gate5 ground4",
    "outputs": "source1 ground2 gate4 ground5",
    "word-lines": "source0 ground2 gate5 ground4",
}
ONE_CELL = SELECTING["word-lines"]


@pytest.mark.parametrize("layout", SELECTING)
def test_a_cell_is_read_through_its_gate_in_each_layout(layout):
    rig, pair = Rig(layout), (1, 0)
    rig.close(SELECTING[layout])
    drive = rig.read()
    assert (drive.input, drive.output, drive.volts, drive.gate_volts) == (*pair, 0.2, 2.5)
    assert drive.amps == pytest.approx(rig.twin.read(*pair, 0.2).amps, rel=1e-6)
    assert rig.read(gate_volts=0.0).amps < 1e-3 * drive.amps
    assert not rig.hazards


def test_swapped_lines_are_recorded_from_input_to_output():
    rig = Rig()
    rig.close("ground0 source2 gate5 ground4")
    drive = rig.read()
    assert (drive.input, drive.output, drive.volts) == (1, 0, -0.2)
    assert drive.amps < 0


@pytest.mark.parametrize(
    ("layout", "relays"), [("word-lines", "source0 ground2 gate4 gate5"), (None, "source0 source1 ground2")]
)
def test_a_pattern_names_its_inputs_and_adds_their_currents(layout, relays):
    rig = Rig(layout)
    rig.close(relays)
    drive = rig.read()
    assert (drive.input, drive.inputs, drive.output) == (None, "0 1", 0)
    assert drive.amps > 1.2 * max(rig.twin.read(input, 0, 0.2).amps for input in (0, 1))


def test_a_floating_gate_keeps_its_charge_and_is_a_hazard():
    rig = Rig()
    rig.close("gate4 ground5")
    rig.then(("gate", on(2.5)))
    rig.close("ground5")
    rig.then(("gate", OFF))
    rig.close("source0 ground2 ground5")
    assert rig.read().amps == pytest.approx(rig.twin.read(0, 0, 0.2).amps, rel=1e-6)
    assert rig.hazards == ["hot-switch", "floating-gate"]


@pytest.mark.parametrize(
    "changes",
    [
        [("source", on(0.2)), ("gate", on(2.5)), ("source", OFF), ("gate", OFF)],
        [("gate", on(2.5)), ("source", on(0.2)), ("gate", OFF), ("source", OFF)],
    ],
)
def test_a_gate_that_moves_while_the_cell_is_driven_is_a_hazard(changes):
    rig = Rig()
    rig.close(ONE_CELL)
    rig.then(*changes)
    assert rig.hazards == ["gate-out-of-order"]


@pytest.mark.parametrize(("off_level", "hazards"), [(on(-1.0), []), (OFF, ["gate-out-of-order"])])
def test_the_other_gates_have_to_be_at_their_off_level_first(off_level, hazards):
    rig = Rig(off_volts=-1.0)
    rig.close("source0 ground2 gate5 gate_off4")
    rig.then(("gate_off", off_level))
    rig.read()
    assert rig.hazards == hazards


@pytest.mark.parametrize(("volts", "hazards"), [(3.3, []), (3.5, ["gate-overvoltage"]), (-3.5, ["gate-overvoltage"])])
def test_a_gate_past_its_limit_is_a_hazard_with_no_cell_driven(volts, hazards):
    rig = Rig()
    rig.close("gate5 ground4")
    rig.then(("gate", on(volts)), ("gate", OFF))
    assert rig.hazards == hazards


def test_a_dead_gate_stays_off_and_swapped_gates_select_the_other_cell():
    dead, swapped = Rig(), Rig()
    for rig, kind in ((dead, "dead-gate"), (swapped, "swapped-gates")):
        rig.circuit.damage_gate(Fault(kind=kind, gate=1))
        rig.close(ONE_CELL)
    assert (dead.read().gate_volts, dead.read().amps) == (0.0, pytest.approx(0, abs=1e-8))
    assert swapped.read()[1:3] == (0, 0)
    assert swapped.read().amps == pytest.approx(swapped.twin.read(0, 0, 0.2).amps, rel=1e-6)


@pytest.mark.parametrize(("ohms", "amps", "volts"), [(1e5, 2.5e-5, 2.5), (1e4, GATE_LIMIT_AMPS, 1.0)])
def test_a_leaky_gate_draws_current_and_sags_at_the_compliance(ohms, amps, volts):
    rig = Rig()
    rig.circuit.damage_gate(Fault(kind="leaky-gate", gate=1, ohms=ohms))
    rig.close(ONE_CELL)
    rig.then(("gate", on(2.5, GATE_LIMIT_AMPS)))
    assert rig.circuit.flow("gate")[:3] == (pytest.approx(amps), pytest.approx(volts), volts < 2.5)
    assert rig.read().gate_volts == pytest.approx(volts)


def test_a_waveform_of_many_repeats_moves_the_chip_as_its_pulses_do_and_is_counted_whole():
    whole, one_by_one = Rig(None, write_noise=0), Rig(None, write_noise=0)
    stretches = [Stretch(on(volts, series_ohms=50.0), 1e-6, 1e-7) for volts in (-2.2, 0.0)]
    before = whole.chip.resistances
    for rig in (whole, one_by_one):
        rig.close("source0 ground2")
    top, _ = whole.circuit.play("source", stretches, repeats=100)
    for _ in range(100):
        one_by_one.circuit.play("source", stretches)
        one_by_one.chip.hold(whole.twin.writes.of(0, 0, 3.0), 0.0)  # so that it skips none

    assert whole.chip.resistances[0] > 1.4 * before[0]
    assert whole.chip.resistances == pytest.approx(one_by_one.chip.resistances, rel=0.03)
    assert top.volts == pytest.approx(-2.2 - 50 * top.amps)
    (row,) = whole.events
    assert (row.volts, row.seconds, row.repeats, row.edge_seconds, row.source_ohms) == (-2.2, 1e-6, 100, 1e-7, 50)


def test_the_time_of_a_waveform_ages_the_chip_once():
    rig = Rig(None, drift=1e-2)
    rig.close("source0 ground2")
    rig.circuit.play("source", [Stretch(on(0.1), 0.5), Stretch(on(0.0), 0.5)], repeats=2)
    rig.circuit.elapse(3.0)
    rig.circuit.settle()
    rig.twin.wait(3.0)
    assert rig.chip.resistances == pytest.approx(rig.twin.chip.resistances, rel=1e-4)
