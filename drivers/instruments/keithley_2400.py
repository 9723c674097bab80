"""Keithley 2400 SourceMeter."""

import math
from typing import ClassVar

from drivers.languages import text
from drivers.roles import Sample, Setup
from drivers.scpi_smu import ScpiSmu
from drivers.smu import PULSE_NPLC, on_off

_OVER_RANGE = 1 << 0
_COMPLIANCE = 1 << 3 | 1 << 16  # the real one, and the clamp at a fixed range's full scale
_READ_DELAY = 1e-3


def _conversion_seconds(nplc: float, line_hz: float) -> float:
    return nplc / line_hz + 185e-6


class Keithley2400(ScpiSmu):
    identity_pattern = r"KEITHLEY.*MODEL\s*2400"
    compliance_command = ":SENS:CURR:PROT"
    off_mode_command = ":OUTP:SMOD"
    shortest_pulse_seconds = 0.75e-3
    longest_pulse_seconds = 9999.0
    source_offsets: ClassVar = {0.2: 600e-6, 2.0: 600e-6, 20.0: 2.4e-3, 200.0: 24e-3}
    noise_amps: ClassVar = {1e-6: 1e-12, 1e-5: 1e-11, 1e-4: 1e-10, 1e-3: 1e-9, 1e-2: 1e-8, 0.1: 1e-7, 1.0: 1e-6}
    over_range = 1.055
    counts = 1e5

    def measure(self) -> Sample:
        return self._sample(self._read(":READ?")[0])

    def fire(self) -> Sample:
        # With auto-off armed, :READ? switches on, waits, measures and switches off, all by itself.
        reading, output = self._read(":READ?", ":OUTP?", extra_seconds=self._seconds)
        self.expect("output", output, 0)
        return self._sample(reading)

    def _set_mode(self, setup: Setup, pulsing: bool) -> None:
        functions = '"VOLT","CURR"' if setup.measure_volts else '"CURR"'
        self.exchange(
            f":SENS:FUNC:CONC {on_off(setup.measure_volts)};:SENS:FUNC {functions};:FORM:ELEM VOLT,CURR,STAT;"
            f":SENS:CURR:NPLC {text(PULSE_NPLC if pulsing else setup.nplc)};:SYST:AZER:STAT {on_off(not pulsing)};"
            f":SYST:RSEN {on_off(setup.four_wire)};:SOUR:DEL {text(_READ_DELAY)};:SOUR:CLE:AUTO {on_off(pulsing)}"
        )

    def _arm(self) -> None:
        # The output is on for longer than the source delay: by the trigger latency and the measurement.
        overhead = 50e-6 + _conversion_seconds(PULSE_NPLC, self.line_hz) + 0.3e-3
        self._set_level(f";:SOUR:DEL {text(self._seconds - overhead)}")
        self.expect("auto-off", self.exchange("", ":SOUR:CLE:AUTO?")[0], 1)

    def _sample(self, reading: str) -> Sample:
        fields = [self.number(field) for field in reading.split(",")]
        if len(fields) != 3 or math.isnan(fields[2]):
            raise self.fault(f"sent the reading {reading[:80]!r} instead of volts, amps and status")
        volts, amps, status = fields[0], fields[1], int(fields[2])
        # Unless voltage is measured, its field only repeats the programmed value.
        measured = volts if self.setup.measure_volts and not math.isnan(volts) else None
        return Sample(math.nan if status & _OVER_RANGE else amps, measured, bool(status & _COMPLIANCE))

    def _reading_seconds(self, setup: Setup, line_hz: float) -> float:
        return _READ_DELAY + (3 + setup.measure_volts) * _conversion_seconds(setup.nplc, line_hz) + 1.85e-3
