"""What the command sets of the 2400, the 2450 and the B2900 share."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, Literal

from pydantic import Field

from drivers.command_sets.held import About, Table, Value, text
from drivers.command_sets.languages import ScpiInstrument
from drivers.command_sets.smu import Smu, SmuSettings
from drivers.roles import InstrumentSettings, Setup


class ScpiSmuSettings(SmuSettings):
    terminals: Literal["front", "rear"] = Field("front", description="2400 series and 2450: `front` or `rear`")


class ScpiSmu(Smu, ScpiInstrument):
    Settings: ClassVar[type[InstrumentSettings]] = ScpiSmuSettings
    output_name, level_name, function_name = ":OUTP", ":SOUR:VOLT", ":SOUR:FUNC"
    compliance_name: ClassVar[str]
    off_mode_name: ClassVar[str]
    off_modes = "NORM", "HIMP"  # holding 0 V, and with the output relay open
    fixed_settings: ClassVar[Table]

    def isolate(self, isolated: bool) -> None:
        self.hold({self.off_mode_name: self.off_modes[isolated]})

    def _confirmed_after(self, first: list[str], commands: str, only: Iterable[str]) -> list[str]:
        return self.confirmed("", *map(self._query, first), commands, only=only)

    def _switching_off_queries(self) -> Sequence[str]:
        return (":OUTP 0;:SOUR:VOLT 0;:OUTP?;:SOUR:VOLT?",)

    def _expect_idle(self, was_on: str) -> None:
        if self.number(was_on):
            raise self.fault("someone else has just switched its output on")

    def _stop(self) -> None:
        self.link.send(":ABOR")
        self.link.send(":OUTP OFF")

    def _reset_source(self) -> None:
        (line_hz,) = self.exchange("*RST", ":SYST:LFR?")
        self.line_hz = self.number(line_hz)
        terminals = "REAR" if self.settings.terminals == "rear" else "FRON"
        self.hold({self.function_name: "VOLT", ":ROUT:TERM": terminals, **self.fixed_settings})

    def _set_ranges(self, setup: Setup, volts: About, amps: About) -> None:
        limit = {self.compliance_name: setup.compliance_amps}
        ranges: dict[str, Value] = {":SOUR:VOLT:RANG": volts, ":SENS:CURR:RANG": amps, **limit}
        if any(self.held.get(name) != value for name, value in ranges.items()):
            self.confirmed()
            ranges |= {":SOUR:VOLT:RANG:AUTO": False, ":SENS:CURR:RANG:AUTO": False}
            # Range and compliance constrain each other; autoranging frees them while the output is off.
            self.exchange(self._commands({":SENS:CURR:RANG:AUTO": True, **limit}, self._commands(ranges)))
            self.held.update(ranges)

    def _on_commands(self) -> str:
        return f":SOUR:VOLT {text(self._volts)};:OUTP ON"

    def _arm(self) -> None:
        # The level is tried and taken back in one message, which the instrument carries out whole.
        trial = f":OUTP?;:OUTP OFF;:SOUR:VOLT {text(self._volts)};:SOUR:VOLT?;:SOUR:VOLT 0"
        was_on, level = self.confirmed("", trial)
        self._expect_idle(was_on)
        if not abs(self.number(level) - self._volts) <= self._level(self._volts).slack:
            raise self.fault(f"reports a level of {level} V instead of {self._volts:g} V")
