"""Keithley DMM6500 multimeter as an ammeter, in its own SCPI command set."""

from drivers.languages import ScpiInstrument, text
from drivers.links import VisaSettings
from drivers.roles import Ammeter, InstrumentSettings, MeterFacts, covering_range

# The resistance that each range puts into the circuit.
_BURDEN_OHMS = {1e-5: 10130.0, 1e-4: 1040.0, 1e-3: 131.0, 1e-2: 12.5, 0.1: 1.24, 1.0: 0.27, 3.0: 0.27}


class MultimeterSettings(InstrumentSettings, VisaSettings):
    pass


class KeithleyDmm6500(Ammeter, ScpiInstrument):
    Settings = MultimeterSettings
    identity_pattern = r"KEITHLEY.*DMM\s*6500"
    max_amps = 3.0

    def meter(self) -> MeterFacts:
        scale, nplc = (covering_range(list(_BURDEN_OHMS), self.reads.range_amps, "reads.range_amps"), self.reads.nplc)
        noise = 3e-6 * scale / min(nplc, 1.0) ** 0.5
        return MeterFacts(scale, 1.2 * scale, scale / 1e6, noise, _BURDEN_OHMS[scale], 3 * nplc / self.reads.line_hz)

    def measure(self) -> float:
        # After a restart it would answer just as readily, in volts.
        reading, function = self.exchange("", ":READ?", ":SENS:FUNC?")
        if function.strip(" \"'").upper() not in ("CURR", "CURR:DC"):
            raise self.fault(f"measures {function}, not direct current")
        return self.number(reading)

    def _check_language(self) -> None:
        self.require_scpi()

    def _reset(self) -> None:
        scale = self.meter().range_amps
        (taken,) = self.exchange(
            f'*RST;:SENS:FUNC "CURR:DC";:SENS:CURR:RANG:AUTO OFF;:SENS:CURR:RANG {text(scale)};'
            f":SENS:CURR:NPLC {text(self.reads.nplc)}",
            ":SENS:CURR:RANG?",
        )
        self.expect("range", taken, scale)
