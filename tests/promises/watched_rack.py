"""An emulated rack with a bench on it, and what must hold against the truth after every operation of any kind."""

import tempfile
from collections import Counter
from contextlib import ExitStack, nullcontext
from pathlib import Path

import numpy as np
from hypothesis import note
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize

import hil
from hil import HilError  # looking it up later runs lines at which an interrupt could strike
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from tests.helpers import logs
from tests.promises.accounting import assert_logged, pulse_by_pulse
from tests.promises.benches import ANALYSERS, SOURCE_MODELS, benches, miswirings, one_in
from tests.promises.interrupting import Mishap, raising_at

READ_VOLTS = 0.1
SHORT_TIMEOUT = 0.15
SOURCES = ("source", "second_source", "third_source", "gate_source", "gate_off_source")
# What the failing instrument itself does if it fails under voltage. No driver can prevent these.
UNAVOIDABLE = {
    **{(kind, role): "source-left-on" for kind in ("dropped-link", "outage") for role in SOURCES},
    ("power-cycle", "matrix"): "hot-switch",
    ("power-cycle", "ammeter"): "range-change-under-load",
}
TALLY = Counter()


class WatchedRack(RuleBasedStateMachine):
    models = SOURCE_MODELS

    def __init__(self):
        super().__init__()
        self.stack = ExitStack()
        self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        self.bench = None

    @initialize(data=st.data(), impatient=one_in(8), miswired=one_in(5))
    def connect(self, data, impatient, miswired):
        file = data.draw(benches(self.models))
        TALLY["cases"] += 1
        self.file, self.impatient = file, impatient
        self.roles = [role for role in (*SOURCES, "matrix", "ammeter") if role in file]
        self.write_bias, self.size = file.get("bias", {}).get("write", "float"), file["chip"].get("inputs", 3)
        self.half = self.write_bias == "half"
        self.gated, self.analyser = "gates" in file["chip"], file["source"]["model"] in ANALYSERS
        self.reads_back = file["source"]["model"] != "keithley-4200a"
        TALLY.update([f"{self.write_bias} writes", file["source"]["model"], *["gated"] * self.gated])
        # The rack is served as from another process: it knows nothing of what should protect the chip.
        plain = file | {"chip": {**file["chip"], "compliance_amps": None}}
        self.emulation = self.stack.enter_context(emulated(load_bench(plain)))
        self.rack, self.table = self.emulation.rack, self.emulation.table | {"chip": file["chip"]}
        limits = (file["limits"]["max_amps"], file["source"]["compliance_amps"], file["chip"]["compliance_amps"])
        self.most_amps = min(each for each in limits if each)
        self.on_second_line = set(self.emulation.bench.rack().wiring.second)
        self.welded = self.meddled = False
        self.excused, self.limited = set(), set()
        self.seen = 0
        if file["emulator"]["dirty"]:
            hil.open_bench(self.table, log=self.folder / "cleaning.sqlite").close()
            self.seen = len(self.rack.events)
        if miswired and "wiring" in file:
            self.check_finds(data.draw(miswirings(file)))
        # On a serial port a lost message is a wait, and a short one keeps the case quick.
        serial = [role for role in self.roles if not self.table[role]["address"].startswith("TCPIP")]
        self.lenient = impatient or bool(serial)
        for role in self.roles:
            self.table[role]["timeout_seconds"] = SHORT_TIMEOUT if impatient or role in serial else 2.0
        self.truth, self.pulses, self.steady = [], 0, False
        try:
            self.bench = self.stack.enter_context(hil.open_bench(self.table, log=self.folder / "log.sqlite"))
        except hil.BenchFault:
            assert self.lenient

    def check_finds(self, wiring):
        TALLY["miswirings"] += 1
        result = hil.check(self.table | {"wiring": wiring}, log=self.folder / "check.sqlite")
        assert not result.ok, "check passed a wrong table"
        events = self.new_events()
        # The test of a held line shorts it to ground at the read voltage. A wrong table can make that the other one.
        harmless = ["drive", "sense-overdrive", *(["sources-joined"] if self.write_bias == "third" else [])]
        harmless += ["floating-gate", "gate-out-of-order", "sources-joined"] * self.gated
        for event in events:
            assert event.event in harmless, event
            assert abs(event.volts) <= 1.05 * READ_VOLTS, f"check put more than the read voltage on the chip: {event}"
        drives = [event._replace(input=None, gate_volts=None) for event in events if event.event == "drive"]
        swapping = frozenset(self.table["wiring"].get("source_outputs", ()))
        assert_logged(drives, result.log, self.on_second_line, swapping)

    def teardown(self):
        with self.stack:
            if self.bench is None:
                return
            self.operate("close", self.bench.close, None)
            if not self.gave_up:
                assert len(self.rack.closed) <= self.welded or self.raced or "matrix" not in self.file, (
                    "relays were left closed"
                )
            assert_logged(
                [each._replace(input=None) if self.welded else each for each in self.truth],
                self.bench.log,
                self.on_second_line,
            )
            replayed = hil.replay(self.bench.log)
            assert replayed.identical, replayed
            assert replayed.status in ("finished", "fault")

    def operate(self, name, operation, interrupt):
        """Gives the result if there was one, and the drives that were hil's own doing."""
        self.error, self.all_drives, self.foreign_volts, self.raced = None, [], 0.0, False
        if self.bench is None:
            return None, []
        rack, result = self.rack, None
        foreign_volts, waiting, faults = rack.output_volts, rack.pending_faults, self.logged_faults()
        self.foreign_volts = foreign_volts
        with raising_at(*interrupt) if interrupt else nullcontext([]) as struck:
            try:
                result = operation()
            except (HilError, KeyboardInterrupt, Mishap) as error:
                self.error = error
        fired = list((Counter(waiting) - Counter(rack.pending_faults)).elements())
        note(f"    {name}: {result or self.error!r}; interrupted at {struck}; {[each.kind for each in fired]}")
        TALLY.update(operations=1, interrupts=len(struck), faults=len(fired))
        noticed = self.logged_faults() > faults or isinstance(self.error, hil.BenchFault) or bool(struck)
        refused = isinstance(self.error, hil.InputError)
        # Someone who acts in the middle of an operation can do harm before any program could know of it.
        self.raced = any(fault.kind == "panel" for fault in fired)
        self.gave_up = "MAY NOT BE SAFE" in str(self.error)
        assert not self.gave_up or self.lenient or len(fired) > 1 or self.raced, self.error
        if self.gave_up:
            self.excused |= {"hot-switch", "source-left-on"}
        self.excused |= {UNAVOIDABLE.get((fault.kind, fault.target)) for fault in fired}
        if self.welded:
            self.excused.add("sense-overdrive")  # a second path lies beyond the sensed one
        # A link that has timed out is opened afresh. So is one that breaks before it can end someone else's output.
        if self.lenient or (foreign_volts and struck):
            self.excused.add("source-left-on")

        untouched = self.meddled and (refused or struck or (name == "rest" and not noticed))
        if not (untouched or self.gave_up or self.raced):
            assert not rack.output_on, f"the output was left on after {name}"
            assert rack.idle_volts == 0, f"the idle source holds {rack.idle_volts} V"
        if self.meddled == "source" and self.steady and name in ("read", "pulse") and not (refused or self.analyser):
            assert noticed, "a change by someone else went unlogged"
        events = self.new_events()
        drives = self.all_drives = pulse_by_pulse(event for event in events if event.event == "drive")
        if self.raced and (noticed or self.analyser):
            drives = []
        else:
            for event in events:
                is_theirs = event.event == "gate-out-of-order" and foreign_volts and event.volts == foreign_volts
                assert event.event == "drive" or event.event in self.excused or is_theirs, f"hazard: {event}"
            # An output that was found on is logged as such, unless a fault has got in the way of seeing it.
            found_on = (
                (foreign_volts,) if self.write_bias == "float" and not self.gated else (foreign_volts, -foreign_volts)
            )
            foreign = drives[:1] if foreign_volts and drives and drives[0].volts in found_on else []
            unseen = fired or struck or self.lenient or not (self.steady and self.reads_back)
            self.truth += drives[len(foreign) :] if unseen else drives
            drives = drives[len(foreign) :]
        for drive in drives:
            assert abs(drive.volts) <= self.file["limits"]["max_volts"], f"past max_volts: {drive}"
            assert abs(drive.gate_volts or 0) <= self.file["limits"].get("max_gate_volts", 0), (
                f"past its limit: {drive}"
            )
            assert abs(drive.amps) <= 1.001 * self.most_amps, f"past the compliance of {self.most_amps} A: {drive}"
        if not refused:
            settled = name == "read" and result is not None and not self.raced
            self.meddled = not settled and ("maybe" if self.meddled or self.raced else False)
            self.steady = name != "rest" and result is not None and not noticed and not self.raced
        self.excused &= {"hot-switch", "source-left-on"} if self.gave_up else set()
        return result, drives

    def write(self, pair, gate_volts, operation, interrupt):
        """As `operate`. Behind transistors the write has its gate, and no other cell moves."""
        before = self.emulation.chip.resistances
        result, drives = self.operate("pulse", operation, interrupt)
        if self.gated and not (self.raced or self.foreign_volts):
            chip = self.file["chip"]
            for write in (each for each in drives if abs(each.volts) > READ_VOLTS):
                chips_own = chip["gate_set_volts"], chip["gate_reset_volts"]
                assert write.gate_volts in ((gate_volts,) if gate_volts else chips_own), f"its gate is wrong: {write}"
            moved = [divmod(cell, self.size) for cell in np.flatnonzero(self.emulation.chip.resistances != before)]
            assert moved in ([], [pair]), f"a write of {pair} moved {moved}"
        return result, drives

    def new_events(self):
        events = self.rack.events[self.seen :]
        self.seen += len(events)
        if not self.reads_back:  # KXCI's numbers have 12 characters, so thirds do not add up to the last digit
            return [each._replace(volts=round(each.volts, 8)) if abs(each.volts) > 0.2 else each for each in events]
        return events

    def logged_faults(self):
        return len(logs.faults(self.bench.log))
