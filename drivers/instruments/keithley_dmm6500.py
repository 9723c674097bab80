"""Keithley DMM6500 multimeter as an ammeter, in its own SCPI command set."""

from typing import ClassVar

from drivers.command_sets.scpi_meter import ScpiMeter
from drivers.roles import MeterFacts, covering_range

# The resistance that each range puts into the circuit.
_BURDEN_OHMS = {1e-5: 10130.0, 1e-4: 1040.0, 1e-3: 131.0, 1e-2: 12.5, 0.1: 1.24, 1.0: 0.27, 3.0: 0.27}


class KeithleyDmm6500(ScpiMeter):
    identity_pattern = r"KEITHLEY.*DMM\s*6500"
    max_amps = 3.0
    zeroing_commands = ":SENS:AZER:ONCE"
    first_settings: ClassVar = {":SENS:FUNC": '"CURR:DC"'}  # after a restart it answers just as readily, in volts
    last_settings: ClassVar = {
        ":SENS:CURR:AZER": False,
        ":SENS:COUN": 1,
        ":SENS:CURR:AVER": False,
        ":SENS:CURR:REL:STAT": False,
        ":CALC:CURR:MATH:STAT": False,
        ":FORM:ASC:PREC": 0,
    }

    def on_range(self, range_amps: float) -> MeterFacts:
        scale, nplc = (covering_range(list(_BURDEN_OHMS), range_amps, "reads.range_amps"), self.reads.nplc)
        noise = 3e-6 * scale / min(nplc, 1.0) ** 0.5
        return MeterFacts(scale, 1.2 * scale, scale / 1e6, noise, _BURDEN_OHMS[scale], nplc / self.reads.line_hz)

    def _check_language(self) -> None:
        self.require_scpi()
