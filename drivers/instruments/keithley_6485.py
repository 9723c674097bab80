"""Keithley 6485 and 6487 picoammeters."""

from drivers.languages import ScpiInstrument, text
from drivers.links import VisaSettings
from drivers.roles import Ammeter, InstrumentSettings, MeterFacts, covering_range

# The rms noise of each range.
_NOISE_AMPS = {2e-9: 2e-14, 2e-8: 1e-13, 2e-7: 1e-12, 2e-6: 1e-11, 2e-5: 1e-10, 2e-4: 1e-9, 2e-3: 1e-8, 2e-2: 1e-7}


class PicoammeterSettings(InstrumentSettings, VisaSettings):
    pass


class Keithley6485(Ammeter, ScpiInstrument):
    Settings = PicoammeterSettings
    identity_pattern = r"KEITHLEY.*MODEL\s*648[57]"
    max_amps = 0.021

    def meter(self) -> MeterFacts:
        scale, nplc = (covering_range(list(_NOISE_AMPS), self.reads.range_amps, "reads.range_amps"), self.reads.nplc)
        noise = _NOISE_AMPS[scale] / min(nplc, 1.0) ** 0.5
        return MeterFacts(scale, 1.05 * scale, scale / 2e5, noise, 0.0, 3 * nplc / self.reads.line_hz)

    def measure(self) -> float:
        # With zero check on, as after a restart, it reads nearly nothing and reports no error.
        reading, zero_check = self.exchange("", ":READ?", ":SYST:ZCH?")
        self.expect("zero check", zero_check, 0)
        return self.number(reading.strip().removesuffix("A"))

    def _reset(self) -> None:
        (zero_check,) = self.exchange(
            f"*RST;:CURR:RANG:AUTO OFF;:CURR:RANG {text(self.meter().range_amps)};"
            f":CURR:NPLC {text(self.reads.nplc)};:FORM:ELEM READ;:SYST:ZCH OFF",
            ":SYST:ZCH?",
        )
        self.expect("zero check", zero_check, 0)
