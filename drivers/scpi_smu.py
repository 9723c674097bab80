"""What the 2400's and the 2450's command sets share."""

from typing import ClassVar

from drivers.languages import ScpiInstrument, text
from drivers.roles import Setup
from drivers.smu import Smu


class ScpiSmu(Smu, ScpiInstrument):
    compliance_command: ClassVar[str]
    off_mode_command: ClassVar[str]
    most_amps = 1.05

    def off(self) -> None:
        self.expect("output", self.exchange(":OUTP OFF", ":OUTP?")[0], 0)

    def _stop(self) -> None:
        self.link.send(":ABOR")
        self.link.send(":OUTP OFF")

    def _reset_source(self) -> None:
        self._stop()
        self.off()
        # The normal off state holds 0 V. The high-impedance one would wear a relay at every read.
        commands = f'*RST;:SOUR:FUNC VOLT;:SOUR:VOLT 0;{self.off_mode_command} NORM;:SENS:FUNC "CURR"'
        output, line_hz = self.exchange(commands, ":OUTP?", ":SYST:LFR?")
        self.expect("output", output, 0)
        self.line_hz = self.number(line_hz)

    def _set_ranges(self, setup: Setup) -> None:
        # Range and compliance constrain each other; autoranging frees them while the output is off.
        limit = f"{self.compliance_command} {text(setup.compliance_amps)}"
        self.exchange(
            f":SOUR:VOLT 0;:SOUR:VOLT:RANG {text(setup.range_volts)};:SENS:CURR:RANG:AUTO ON;{limit};"
            f":SENS:CURR:RANG {text(setup.range_amps)};:SENS:CURR:RANG:AUTO OFF;{limit}"
        )

    def _set_level(self, more_commands: str = "") -> None:
        commands = f":SOUR:VOLT {text(self._volts)}{more_commands}"
        level, limit = self.exchange(commands, ":SOUR:VOLT?", f"{self.compliance_command}?")
        self._expect_settings(level, limit)

    def _expect_settings(self, level: str, limit: str) -> None:
        self.expect("compliance", limit, self.setup.compliance_amps)
        # The instrument may round to the step of its range.
        if not abs(self.number(level) - self._volts) <= 1e-4 * abs(self._volts) + 1e-4 * self.setup.range_volts:
            raise self.fault(f"reports a level of {level} V instead of {self._volts:g} V")

    def _switch_on(self) -> None:
        self._set_level()
        self.expect("output", self.exchange(":OUTP ON", ":OUTP?")[0], 1)

    def _read(self, *queries: str, extra_seconds: float = 0.0) -> list[str]:
        """Ask, and see by the compliance setting that the instrument has not restarted meanwhile."""
        *answers, level, limit = self.exchange(
            "", *queries, ":SOUR:VOLT?", f"{self.compliance_command}?", extra_seconds=extra_seconds
        )
        self._expect_settings(level, limit)
        return answers
