"""Ways to take one safeguard out of the product, which show that the test of the promises can fail."""

import math
from contextlib import nullcontext, suppress
from dataclasses import replace
from unittest.mock import patch

from drivers.bench import BenchFault, BenchInfo, Level
from drivers.command_sets.languages import VisaInstrument
from drivers.command_sets.scpi_meter import ScpiMeter
from drivers.command_sets.smu import Smu
from drivers.instruments.keithley_2450 import Keithley2450
from drivers.rack.burst_writer import BurstWriter
from drivers.rack.gating import Gating
from drivers.rack.layout import Rack
from drivers.rack.path_tests import PathTests
from drivers.rack.path_watch import PathWatch
from drivers.rack.probes import Finding
from drivers.rack.safe_rack import SafeRack
from drivers.rack.sense_watch import SenseWatch
from protocols.engine.guard import Guard


def _not_confirming(kind):
    def confirmed(self, commands="", *queries, only=None, last=(), extra_seconds=0.0):
        if only:
            return VisaInstrument.confirmed(self, commands, *queries, only=only)
        return self.exchange(commands, *queries, *last, extra_seconds=extra_seconds)

    return patch.object(kind, "confirmed", confirmed)


def _level_left_after_a_pulse():
    fire = Keithley2450.fire

    def leaving(self):
        sample = fire(self)
        self.exchange(f":SOUR:VOLT {self._volts}")
        self.held[self.level_name] = self._volts
        return sample

    return patch.object(Keithley2450, "fire", leaving)


def _relays_close_on_trust():
    route = SafeRack.route

    def trusting(self, relays, *rest, **named):
        with patch.object(Smu, "confirm_off", lambda _: None) if relays else nullcontext():
            route(self, relays, *rest, **named)

    return patch.object(SafeRack, "route", trusting)


def _only_whole_pulses_count():
    write = Guard._write

    def counting(self, *arguments, **named):
        before = self.spent
        try:
            return write(self, *arguments, **named)
        except BaseException:
            self.spent = before
            raise

    return patch.object(Guard, "_write", counting)


def _no_weld_test_above_the_read_voltage():
    reviewed = PathWatch.reviewed
    return patch.object(
        PathWatch, "reviewed", lambda self, each: each if abs(each.volts) > 0.1 else reviewed(self, each)
    )


def _no_patience():
    def connect_one(self, role):
        for _ in range(6):
            with suppress(BenchFault):
                self.identities[role] = self._rack.instruments[role].connect()
                return ""
        return "gone"

    return patch.object(SafeRack, "_connect_one", connect_one)


def _chip_compliance_ignored():
    make = Rack.__init__

    def without(self, settings, chip, pairs_alike):
        make(self, settings, replace(chip, compliance_amps=None), pairs_alike)

    return patch.object(Rack, "__init__", without)


def _other_outputs_not_held():
    volts = Level.volts
    return patch.object(Level, "volts", lambda level, whole: volts(level, whole) if level.feeds_pair else 0.0)


def _burst_sent_again():
    fire = BurstWriter.fire

    def insisting(self):
        try:
            return fire(self)
        except BenchFault:
            relays, setups = self._safety.closed, self.setups(four_wire=False)
            self._safety._connect()
            self._safety.route(relays, setups, to_pulser=self.by_pulser)
            self.arm(setups)
            return fire(self)

    return patch.object(BurstWriter, "fire", insisting)


def _one_compliance_in_a_burst():
    def highest(request, bench_amps):
        return [bench_amps] * len(request.segments)

    return patch("drivers.rack.burst_writer._compliances", highest)


def _gate_at_its_read_level():
    switch_on = Gating._switch_on

    def at_read_level(self, _gate_volts, *arguments, **named):
        return switch_on(self, None, *arguments, **named)

    return patch.object(Gating, "_switch_on", at_read_level)


def _any_read_predicts(_, reading):
    return (abs(reading.amps / reading.volts),) * 2 if reading.volts else (0.0, math.inf)


WITHOUT = {
    "no reversed read above the read voltage": lambda: patch.object(BenchInfo, "may_reverse", lambda *_: True),
    "logging every drive": lambda: patch("drivers.rack.drives.DriveRecord.since", lambda *_: []),
    "confirming the output off before relays move": _relays_close_on_trust,
    "an idle level of 0 V": _level_left_after_a_pulse,
    "confirming the source's settings": lambda: _not_confirming(Smu),
    "confirming the ammeter's settings": lambda: _not_confirming(ScpiMeter),
    "the weld test at any read voltage": _no_weld_test_above_the_read_voltage,
    "the chip's compliance on the rack": _chip_compliance_ignored,
    "counting pulses of unknown fate": _only_whole_pulses_count,
    "the test of each write path": lambda: patch.object(PathTests, "write_path", lambda *_: Finding(True)),
    "the test of the sense lines": lambda: patch.object(SenseWatch, "test", lambda *_, **__: True),
    "no prediction from a read within the noise": lambda: patch.object(BenchInfo, "siemens_bounds", _any_read_predicts),
    "going safe on any exception": lambda: patch.object(SafeRack, "shielded", lambda _, operation: operation()),
    "the other outputs' level in thirds": _other_outputs_not_held,
    "never sending a burst again": _burst_sent_again,
    "each segment's compliance": _one_compliance_in_a_burst,
    "a write's own gate level": _gate_at_its_read_level,
    "waiting for a lost link": _no_patience,
    "the 2450's overhead": lambda: patch.object(Keithley2450, "_usual_overhead_seconds", lambda _: 0.2e-3),
    "the 2600B's negative zero": lambda: patch("drivers.instruments.keithley_2600b.NEGATIVE_ZERO", 0),
}
