"""Endurance in bursts on each kind of rack, with a fault or with kills, and everything that must hold afterwards."""

import time

import hil
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from sim_backend.emulator.world.settings import Fault
from tests.helpers import analysers, fault_runs, kill_runs, logs, racks
from tests.promises.accounting import pulse_by_pulse, writes_agree
from tests.promises.meddling import trigger_for

_READ_VOLTS = 0.2  # or less, on every one of these racks
_CYCLING = {"protocol": "endurance", "reads_per_decade": 1, "write_seconds": 0.002}
_TWO_COMPLIANCES = {"set_compliance_amps": 2e-4, "reset_compliance_amps": 1e-3}


def _on_an_smu(model):
    return analysers.with_tables(analysers.fast(), source={"model": model, "channel": None}, pulser=None)


def _bipolar_cells():
    chip = {"unformed": 0.0, "gate_read_volts": 2.5, "gate_set_volts": 2.5, "gate_reset_volts": 2.5}
    return analysers.with_tables(racks.gated("2450+2636b, bipolar", 2, 2), chip=chip)


# Each is a bench file, and keys of its stage.
CASES = {
    "2600b": lambda: (_on_an_smu("keithley-2600b"), _TWO_COMPLIANCES),
    "b2900": lambda: (_on_an_smu("keysight-b2900"), _TWO_COMPLIANCES),
    "2450": lambda: (_on_an_smu("keithley-2450"), {}),
    "2400": lambda: (_on_an_smu("keithley-2400"), {}),
    "half-select": lambda: (racks.crossbar("2612b", 2), {"set_volts": 1.3, "reset_volts": -1.5}),
    "gates": lambda: (_bipolar_cells(), {"set_volts": 1.5, "reset_volts": -1.5}),
    "4200a": lambda: (analysers.fast("4200a"), {"write_seconds": 1e-5}),
    "4200a on GPIB": lambda: (analysers.fast("4200a on GPIB"), {"write_seconds": 1e-5}),
    "b1500a": lambda: (analysers.fast("b1500a"), {}),  # which falls back to single pulses
}
# A source that is cut off under voltage leaves a read or a gate on. No driver can prevent that.
_CUTTING = ("dropped-link", "late-reply", "split-reply")


def with_a_fault(name, kind, messages_after_trigger, log, delays=False):
    """The fault strikes the source so many messages after it has started a burst, or a pulse if it makes none.

    Gives "recovered", "stopped", or "missed" if the fault had nothing to strike.
    """
    file, keys = CASES[name]()
    overrides = {"source.timeout_seconds": 1.0 if delays else fault_runs.TIMEOUT, "emulator.delays": delays}
    with emulated(load_bench(file, overrides)) as emulation:
        rack, outcome = emulation.rack, "recovered"
        fault = Fault(kind=kind.split()[0], at=messages_after_trigger, **fault_runs.KINDS[kind])
        _inject_at_a_burst(rack, fault, trigger_for(file["source"]["model"]))
        try:
            hil.run({**_CYCLING, **keys, "cycles": 14}, emulation.table, log=log)
        except hil.BenchFault:
            outcome = "stopped"
        assert not rack.output_on
        outcome = "missed" if rack.pending_faults else outcome
    _assert_accounted_for(log, rack.events, may_leave_on=fault.kind in _CUTTING)
    return outcome


def with_kills(folder, name, kills, random, cycles):
    """With delays, and each just after a long write has been noted. Gives how many writes they left unknown."""
    file, keys = CASES[name]()
    campaign, log = {**_CYCLING, **keys, "cycles": cycles}, folder / f"killed {name}.sqlite"
    with emulated(load_bench(file, {"emulator.delays": True})) as emulation:
        for _ in range(kills):
            unknown_before = _long_writes_unknown(log)
            process = kill_runs.start(folder, campaign, emulation.table, log)
            racks.until(lambda before=unknown_before: _long_writes_unknown(log) > before, process)
            time.sleep(random.uniform(0, 0.1))
            process.kill()
            process.communicate()
        assert kill_runs.kill_and_resume(folder, campaign, emulation.table, log, 0, 1, random) == 0
        assert not emulation.rack.output_on
    _assert_accounted_for(log, emulation.rack.events, may_leave_on=True)
    return _long_writes_unknown(log)


def _long_writes_unknown(log):
    """A write is so from just before it starts. Where there are no bursts, every pulse counts."""
    if not log.exists():
        return 0
    long = "point = 0 AND repeats * seconds > 0.05"
    single = "op = 'pulse' AND seq > 60 AND NOT EXISTS (SELECT 1 FROM operations WHERE op = 'burst')"
    return logs.query(log, f"SELECT count(*) FROM operations WHERE status = 'unknown' AND (({long}) OR ({single}))")[0][
        0
    ]


def _inject_at_a_burst(rack, fault, trigger):
    """That is the third write that the source is told to start, as the first cycle is read."""
    faults = rack._ports["source"].instrument.faults
    begin_message = faults.begin_message

    def beginning(message):
        if trigger in message and sum(map(_is_a_write, rack.events)) >= 2:
            faults.add(fault)
            faults.begin_message = begin_message
        begin_message(message)

    faults.begin_message = beginning


def _is_a_write(event):
    return event.event == "drive" and abs(event.volts) > 1.01 * _READ_VOLTS


def _assert_accounted_for(log, events, may_leave_on):
    levels = {volts for (volts,) in logs.query(log, "SELECT volts FROM operations")}
    writes, before_reads = [], set()
    for drive in pulse_by_pulse(each for each in events if each.event == "drive"):
        if not _is_a_write(drive):
            before_reads.add(len(writes))
        elif drive.volts in levels or 2 * drive.volts not in levels:  # one half of a write that is cut may go on alone
            writes.append(drive)
    assert writes_agree(log, writes, before_reads), "the log is not what the chip got"
    assert hil.replay(log).identical
    for hazard in racks.hazards(events):
        assert may_leave_on and hazard.event == "source-left-on", hazard
