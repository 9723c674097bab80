"""Keithley 2450 SourceMeter, in its own SCPI command set."""

import math
from typing import ClassVar

from drivers.languages import text
from drivers.roles import Sample, Setup
from drivers.scpi_smu import ScpiSmu
from drivers.smu import NEAR_COMPLIANCE, PULSE_NPLC, on_off

_READ_DELAY = 1e-3


class Keithley2450(ScpiSmu):
    identity_pattern = r"KEITHLEY.*MODEL\s*2450"
    compliance_command = ":SOUR:VOLT:ILIM"
    off_mode_command = ":OUTP:VOLT:SMOD"
    shortest_pulse_seconds = 1e-3
    longest_pulse_seconds = 10_000.0
    source_offsets: ClassVar = {0.02: 200e-6, 0.2: 200e-6, 2.0: 300e-6, 20.0: 2.4e-3, 200.0: 24e-3}
    noise_amps: ClassVar = {
        1e-8: 5e-13, 1e-7: 5e-13, 1e-6: 5e-12, 1e-5: 4e-11, 1e-4: 4e-10, 1e-3: 5e-9, 1e-2: 4e-8, 0.1: 1e-7, 1.0: 3e-6,
    }  # fmt: skip
    over_range = 1.05
    counts = 1e6

    def measure(self) -> Sample:
        with_volts = self.setup.measure_volts
        query = ':READ? "defbuffer1",SOUR,READ' if with_volts else ":READ?"
        reading, tripped = self._read(query, ":SOUR:VOLT:ILIM:TRIP?")
        fields = [self.number(field) for field in reading.split(",")]
        if len(fields) != 1 + with_volts:
            raise self.fault(f"sent the reading {reading[:80]!r} in answer to {query}")
        volts = fields[0] if with_volts and not math.isnan(fields[0]) else None
        return Sample(fields[-1], volts, self.number(tripped) != 0)

    def fire(self) -> Sample:
        reading, output = self._read(
            ":INIT", "*WAI", ':TRAC:DATA? 1,1,"defbuffer1",READ', ":OUTP?", extra_seconds=self._seconds
        )
        self.expect("output", output, 0)
        amps = self.number(reading)
        return Sample(amps, None, abs(amps) >= NEAR_COMPLIANCE * self.setup.compliance_amps)

    def _check_language(self) -> None:
        self.require_scpi("smu.source.output = smu.OFF", ":OUTP OFF")

    def _set_mode(self, setup: Setup, pulsing: bool) -> None:
        self.exchange(
            f":SENS:CURR:NPLC {text(PULSE_NPLC if pulsing else setup.nplc)};:SENS:CURR:AZER {on_off(not pulsing)};"
            f":SOUR:VOLT:READ:BACK {on_off(setup.measure_volts)};:SENS:CURR:RSEN {on_off(setup.four_wire)};"
            f":SOUR:VOLT:DEL {text(0 if pulsing else _READ_DELAY)}"
        )

    def _arm(self) -> None:
        delay = self._seconds - PULSE_NPLC / self.line_hz
        self._set_level(
            ';:TRAC:CLE "defbuffer1";:TRIG:LOAD "Empty";:TRIG:BLOC:SOUR:STAT 1,ON;'
            f":TRIG:BLOC:DEL:CONS 2,{text(delay)};:TRIG:BLOC:MEAS 3;:TRIG:BLOC:SOUR:STAT 4,OFF"
        )

    def _reading_seconds(self, setup: Setup, line_hz: float) -> float:
        return _READ_DELAY + (3 + setup.measure_volts) * setup.nplc / line_hz
