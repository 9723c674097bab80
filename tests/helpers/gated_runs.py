"""Forming and programming a 1T1R array on an emulated rack, and everything that must hold afterwards."""

import itertools
import tomllib

import numpy as np

import hil
from hil.benches.emulation import emulated
from hil.examples import EXAMPLES
from hil.settings.plan import load_bench
from protocols.characterise.common.tuning_settings import WindowSettings
from sim_backend.emulator.world.settings import Fault
from tests.helpers import fault_runs, kill_runs, logs, racks

READ_VOLTS = 0.2
# About how many each instrument gets in `with_a_fault`.
MESSAGES = {"source": 200, "gate_source": 80, "matrix": 50}
# What the failing instrument itself does if it fails under voltage. No driver can prevent these.
_UNAVOIDABLE = {
    ("dropped-link", "source"): {"source-left-on"},
    ("split-reply", "source"): {"source-left-on"},  # the gate, which stays on until the source is known to be off
    ("late-reply", "source"): {"source-left-on"},
    ("dropped-link", "gate_source"): {"source-left-on"},
    ("power-cycle", "matrix"): {"hot-switch"},
}


def four_levels(inputs, outputs):
    """The example campaign, for a smaller array."""
    campaign = tomllib.loads((EXAMPLES / "four-levels.toml").read_text("utf-8"))
    programming = campaign["stage"][1]
    programming["targets"] = [row[:outputs] for row in programming["targets"][:inputs]]
    return campaign


def true_writes(events):
    return [each for each in events if each.event == "drive" and abs(each.volts) > 1.01 * READ_VOLTS]


def log_agrees_with_truth(log, events):
    """Each true write is in the log once, with its gate, and only one marked unknown may not be true."""
    logged = logs.query(
        log, "SELECT input, output, volts, seconds, status, gate_volts FROM operations WHERE op = 'pulse'"
    )
    truth = true_writes(events)
    if not logs.accounts_for([row[:5] for row in logged], truth):
        return False
    # The same again, with the gate's voltage in place of the cell's.
    gates = [(input, output, gate_volts, seconds, status) for input, output, _, seconds, status, gate_volts in logged]
    return logs.accounts_for(gates, [each._replace(volts=each.gate_volts) for each in truth])


def watch_cells(chip):
    """Gives a list, which gets the cells whose filament each stretch of voltage moves."""
    moved, hold = [], chip.hold

    def watched(*arguments, **keywords):
        before = chip.devices().values["x"].copy()
        result = hold(*arguments, **keywords)
        if cells := np.flatnonzero(chip.devices().values["x"] != before).tolist():
            moved.append(cells)
        return result

    chip.hold = watched
    return moved


def only_written_cells_moved(moved, log, outputs):
    """Each stretch has moved one cell, and in the order in which the log has them written."""
    if any(len(cells) > 1 for cells in moved):
        return False
    written = (input * outputs + output for input, output, *_ in logs.pulses(log))
    return all(cell in written for cell, _ in itertools.groupby(cell for (cell,) in moved))


def outside_their_windows(chip, campaign, slack):
    """By the chip's true state. It goes on relaxing, so each window is widened by a part `slack`."""
    programming = campaign["stage"][1]
    windows = WindowSettings.model_validate({"windows": programming["windows"]}).windows
    true_ohms = chip.resistances_at(READ_VOLTS)
    outside = []
    for cell, (target, ohms) in enumerate(zip(np.ravel(programming["targets"]), true_ohms, strict=True)):
        least, most = next(each for each in windows if each[0] <= target <= each[1])
        if not least * (1 - slack) <= ohms <= most * (1 + slack):
            outside.append(cell)
    return outside


def from_check_to_report(folder, name, inputs, outputs):
    """Gives the result of the run."""
    campaign, log = four_levels(inputs, outputs), folder / f"{name}.sqlite"
    with emulated(load_bench(racks.gated(name, inputs, outputs))) as emulation:
        moved = watch_cells(emulation.chip)
        before = hil.check(emulation.table, log=folder / f"{name} before.sqlite")
        result = hil.run(campaign, emulation.table, log=log)
        outside = outside_their_windows(emulation.chip, campaign, slack=0.03)
        after = hil.check(emulation.table, log=folder / f"{name} after.sqlite")
    assert (before.problems, result.succeeded, outside, after.problems) == ([], True, [], [])
    assert racks.hazards(emulation.rack.events) == []
    assert log_agrees_with_truth(log, emulation.rack.events)
    assert len(moved) >= inputs * outputs and only_written_cells_moved(moved, log, outputs)
    assert hil.replay(log).identical
    assert "program-array" in hil.report(log).read_text("utf-8")
    return result


def with_kills(folder, name, kills, random):
    """Gives the number of kills, and of pulses whose fate they left unknown."""
    campaign, log = four_levels(2, 2), folder / f"killed {name}.sqlite"
    with emulated(load_bench(racks.gated(name, 2, 2))) as emulation:
        moved = watch_cells(emulation.chip)
        killed = kill_runs.kill_and_resume(folder, campaign, emulation.table, log, kills, 240 // kills, random)
        assert (emulation.rack.output_on, emulation.rack.closed) == (False, frozenset())
        assert outside_their_windows(emulation.chip, campaign, slack=0.03) == []
    events = emulation.rack.events
    assert log_agrees_with_truth(log, events) and only_written_cells_moved(moved, log, 2)
    # A kill leaves a gate on, and during a read also the read voltage.
    assert {each.event for each in racks.hazards(events)} <= {"source-left-on"}
    return killed, sum(pulse[-1] == "unknown" for pulse in logs.pulses(log))


def roles(name, kind):
    """The instruments that a kind of fault can strike."""
    if kind.startswith("stuck-relay"):
        return ["matrix"]
    if kind in ("compliance", "overflow"):
        return ["source"]
    return [role for role in MESSAGES if role in racks.gated(name)]


def with_a_fault(name, kind, role, at, log):
    """A SET, a RESET and their reads. Gives "recovered", "stopped", or "missed" if the fault had nothing to strike."""
    file = racks.gated(name, 2, 2)
    quick = {f"{table}.timeout_seconds": fault_runs.TIMEOUT for table in MESSAGES if table in file}
    with emulated(load_bench(file, {"chip.unformed": 0.0, **quick})) as emulation:
        rack, outcome = emulation.rack, "recovered"
        moved = watch_cells(emulation.chip)
        try:
            with hil.open_bench(emulation.table, log=log) as bench:
                fault = Fault(kind=kind.split()[0], role=role, at=rack.messages[role] + at, **fault_runs.KINDS[kind])
                rack.inject(fault)
                for volts in (2.4, -2.6):
                    bench.pulse(1, 0, volts, 2e-3)
                    bench.read(1, 0, READ_VOLTS)
        except hil.BenchFault:
            outcome = "stopped"
        assert not rack.output_on
        outcome = "missed" if rack.pending_faults else outcome
    assert log_agrees_with_truth(log, rack.events) and only_written_cells_moved(moved, log, 2)
    excused = _UNAVOIDABLE.get((kind.split()[0], role), set())
    assert {each.event for each in racks.hazards(rack.events)} <= excused, racks.hazards(rack.events)
    return outcome
