"""What the ammeters that take SCPI share."""

from typing import ClassVar

from drivers.command_sets.held import Table, a_range
from drivers.command_sets.languages import ScpiInstrument
from drivers.links.visa import VisaSettings
from drivers.roles import Ammeter, InstrumentSettings


class MeterSettings(InstrumentSettings, VisaSettings):
    pass


class ScpiMeter(Ammeter, ScpiInstrument):
    Settings: ClassVar[type[InstrumentSettings]] = MeterSettings
    # Set before the range and the integration time, and after them.
    first_settings: ClassVar[Table] = {}
    last_settings: ClassVar[Table]

    def confirm_settings(self) -> None:
        self.confirmed()

    def measure(self) -> float:
        return self.number(self.confirmed("", ":READ?")[0].strip().removesuffix("A"))

    def _reset(self) -> None:
        self.exchange("*RST")
        chosen: Table = {
            ":SENS:CURR:RANG:AUTO": False,
            ":SENS:CURR:RANG": a_range(self.meter().range_amps),
            ":SENS:CURR:NPLC": self.reads.nplc,
        }
        self.hold({**self.first_settings, **chosen, **self.last_settings})
        self.confirmed()
