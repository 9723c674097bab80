"""The Keithley DMM6500, with only its current terminals wired."""

import math

from sim_backend.emulator.instruments.keithley_touch import Entry, TouchKeithley
from sim_backend.emulator.languages.scpi_syntax import BOOLEAN, Choice, Number, show_function, whole
from sim_backend.emulator.parts.instrument import Surroundings
from sim_backend.emulator.parts.meter import Meter
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec
from sim_backend.emulator.world.supply import Shunt


class KeithleyDmm6500(TouchKeithley):
    model_name = "DMM6500"
    languages = ("SCPI", "TSP", "SCPI2000", "SCPI34401")
    first_function = "VOLT"
    dirty_messages = (
        ":CURR:REL 1e-5;:CURR:REL:STAT ON;:CURR:AVER:TCON MOV;:CURR:AVER ON;:CURR:NPLC 10",
        ":COUN 3;:FORM:ASC:PREC 2;:FUNC 'CURR';:TRAC:TRIG",
        ":NONSENSE",
    )

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        self._meters = {
            "CURR": Meter(self, "CURR", figures.DMM6500_AMPS, 1e-5),
            "VOLT": Meter(self, "VOLT", figures.DMM6500_VOLTS, 1000),
            "RES": Meter(self, "RES", figures.OHMS, 2e8),
        }
        line_hz, amps = self.settings.line_hz, self._meters["CURR"]
        self.add_meters(self._meters, Number(0.0005, 12 if line_hz == 50 else 15, 1))
        self.setting(
            "[:SENSe1]:CURRent[:DC]:APERture",
            Number(0.0005 / line_hz, 0.24),
            lambda: amps.nplc / line_hz,
            lambda seconds: setattr(amps, "nplc", seconds * line_hz),
        )
        self.keep("[:SENSe1]:CURRent[:DC]:LINE:SYNC", BOOLEAN, False)
        self.keep("[:SENSe1]:CURRent[:DC]:DELay:AUTO", BOOLEAN, True)
        self.command(":ROUTe:TERMinals?", lambda: "FRON")
        self.command(":TRIGger:STATe?", lambda: "EMPTY;EMPTY;0")
        self.command(":SYSTem:CARD1:IDN?", lambda: "Empty Slot")
        self.keep(":ROUTe:SCAN:COUNt:SCAN", whole(0, 10**8), 1)
        self.keep(":ROUTe:SCAN:INTerval", Number(0, 1e5), 0.0)
        for timer in range(1, 5):
            self.keep(f":TRIGger:TIMer{timer}:DELay", Number(8e-6, 1e5), 1e-5)
            self.keep(f":TRIGger:TIMer{timer}:STARt:STIMulus", Choice("NONE"), "NONE")

    def shown_function(self) -> str:
        return show_function(self.function)

    def reset(self) -> None:
        super().reset()
        for meter in self._meters.values():
            meter.reset()
        self.apply()

    def apply(self) -> None:
        chosen = self._meters["CURR"].range
        ohms = math.inf if self.function != "CURR" else 0.0 if self.settings.ideal else chosen.ohms
        self.circuit.set_shunt(Shunt(ohms, chosen.nominal, figures.DAMAGE_AMPS[self.spec.model]))

    def measure_seconds(self) -> float:
        return self._meters[self.function].seconds()

    def measure(self) -> Entry:
        meter = self._meters[self.function]
        meter.follow(self._true_value, self.apply)
        return Entry(self.after_math(meter.convert(self._true_value())), self.function, self.timeline.now)

    def _true_value(self) -> float:
        if self.function == "CURR":
            return self.circuit.flow().ammeter_amps
        return 0.0 if self.function == "VOLT" else math.inf
