"""The Keithley 6485 and 6487 picoammeters."""

import math
from collections.abc import Mapping

from sim_backend.emulator.instruments.keithley_classic import ClassicKeithley
from sim_backend.emulator.languages.scpi_parts import add_filter, add_range
from sim_backend.emulator.languages.scpi_syntax import BOOLEAN, Number, parse_function, whole
from sim_backend.emulator.parts.instrument import Refused, Surroundings
from sim_backend.emulator.parts.meter import Meter
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec
from sim_backend.emulator.world.supply import Shunt
from sim_backend.emulator.world.timeline import Steps


class Keithley6485(ClassicKeithley):
    element_names: tuple[str, ...] = ("READing", "UNITs", "TIME", "STATus")
    first_elements = ("READ", "UNIT", "TIME", "STAT")
    dirty_messages = (
        "FORM:ELEM TIME,STAT;:TRIG:COUN 3;:AVER:TCON MOV;:AVER ON;:CURR:RANG:AUTO ON",
        "CALC2:NULL:OFFS 1e-5;:CALC2:NULL:STAT ON;:SYST:ZCH ON",
        "NONSENSE",
    )

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        self._meter = meter = Meter(self, "CURR", figures.KEITHLEY_6485, 2e-4)
        self._slowest = self.settings.line_hz / 10
        self._last_raw = math.nan
        root = "[:SENSe1][:CURRent][:DC]"
        add_range(self, root, meter, meter.scale.full_scale)
        add_filter(self, root, meter)
        self.add_integration(root, meter, Number(0.01, self._slowest, self._slowest))
        self.field(":SYSTem:AZERo[:STATe]", BOOLEAN, meter, "auto_zero")
        self.keep(f"{root}:MEDian[:STATe]", BOOLEAN, False, "median")
        self.keep(f"{root}:MEDian:RANK", whole(1, 5), 1, "median rank")
        self.keep(":TRIGger[:SEQuence1]:DELay:AUTO", BOOLEAN, False, "auto delay")
        self.keep(":SYSTem:ZCHeck[:STATe]", BOOLEAN, True, "zero check")
        self.keep(":SYSTem:ZCORrect[:STATe]", BOOLEAN, False, "zero correct")
        self.command(":SYSTem:ZCORrect:ACQuire", self._acquire_zero)
        self.keep(":CALCulate2:NULL:OFFSet", Number(-9.999999e20, 9.999999e20), 0.0, "null")
        self.keep(":CALCulate2:NULL:STATe", BOOLEAN, False, "null on")
        self.command(":CALCulate2:DATA?", self._nulled)
        self.command("[:SENSe1]:FUNCtion", self._choose_function)
        self.command("[:SENSe1]:FUNCtion?", lambda: '"CURR:DC"')
        self.command(":CONFigure[:CURRent][:DC]", self._configure)
        self.command(":CONFigure?", lambda: '"CURR:DC"')
        self.command(":MEASure[:CURRent][:DC]?", self._measure)

    def identity(self) -> str:
        fields = ("KEITHLEY INSTRUMENTS INC.", f"MODEL {self.spec.model[-4:]}", self.serial_number)
        return self.comma.join((*fields, "C01   Jun 23 2010 12:22:00/A02  /J"))

    def reset(self) -> None:
        super().reset()
        self._meter.reset()
        self._meter.nplc, self._zero = self._slowest, 0.0
        self.apply()

    def apply(self) -> None:
        chosen = self._meter.range
        ohms = 0.0 if self.settings.ideal else chosen.ohms
        if self.kept["zero check"]:
            ohms = next(ohms for least, ohms in figures.ZERO_CHECK_OHMS if chosen.nominal >= least)
        self.circuit.set_shunt(Shunt(ohms, chosen.nominal, figures.DAMAGE_AMPS[self.spec.model]))

    def take_reading(self, index: int) -> Steps:
        meter, kept = self._meter, self.kept
        taken = 2 * kept["median rank"] + 1 if kept["median"] else 1
        delay = next(seconds for least, seconds in figures.AUTO_DELAY_6485 if meter.range.nominal >= least)
        seconds = delay * kept["auto delay"] + meter.seconds() * taken
        yield seconds
        amps = noise = 0.0
        if not kept["zero check"]:
            meter.follow(lambda: self.circuit.flow().ammeter_amps, self.apply)
            flow = self.circuit.flow()
            amps = flow.ammeter_amps
            noise = figures.FEEDBACK_NOISE_VOLTS * self.circuit.siemens_at_ammeter(flow)
        amps = self._filtered(amps, seconds)
        self._last_raw = sorted(meter.convert(amps, noise) for _ in range(taken))[taken // 2]
        bits = {
            0: math.isinf(self._last_raw),
            1: meter.averaging,
            3: kept["null on"],
            9: kept["zero check"],
            10: kept["zero correct"],
        }
        self.readings.append(
            {
                "READ": self._last_raw - self._zero * kept["zero correct"],
                "TIME": self.timeline.now,
                "STAT": sum(1 << bit for bit, on in bits.items() if on),
                "VSO": kept.get("source volts", 0.0) * kept.get("source on", False),
            }
        )

    def show_reading(self, reading: Mapping[str, float]) -> list[str]:
        unit = "A" if "UNIT" in self.elements else ""
        shown = [name for name in self.elements if name != "UNIT"]
        return [self.number(reading[name]) + (unit if name == "READ" else "") for name in shown]

    def _filtered(self, amps: float, seconds: float) -> float:
        """The current that reaches the converter, so long after the trigger."""
        return amps

    def _acquire_zero(self) -> None:
        if not self.kept["zero check"]:
            raise Refused(-221, "Settings conflict")
        if not (self.readings and math.isfinite(self._last_raw)):
            raise Refused(-230, "Data corrupt or stale")
        self._zero = self._last_raw

    def _nulled(self) -> str:
        if not self.readings:
            raise Refused(-230, "Data corrupt or stale")
        offset = self.kept["null"] * self.kept["null on"]
        return ",".join(self.number(reading["READ"] - offset) for reading in self.readings)

    def _choose_function(self, text: str) -> None:
        parse_function(text, ("CURR",))

    def _configure(self) -> None:
        self._meter.autorange, self._meter.auto_zero, self._meter.nplc = True, True, self._slowest
        self.trigger_once()

    def _measure(self) -> str:
        self._configure()
        return self.read()


class Keithley6487(Keithley6485):
    """A 6485 with a voltage source, which is wired to nothing."""

    element_names = (*Keithley6485.element_names, "VSOurce")

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        root = ":SOURce1:VOLTage"
        self.keep(f"{root}[:LEVel][:IMMediate][:AMPLitude]", Number(-505, 505), 0.0, "source volts")
        self.keep(f"{root}:STATe", BOOLEAN, False, "source on")
        self.keep(f"{root}:RANGe", Number(-505, 505), 10.0)
        self.keep(f"{root}:ILIMit", Number(2.5e-5, 2.5e-2), 2.5e-2)
        self.keep("[:SENSe1][:CURRent][:DC]:DAMPing[:STATe]", BOOLEAN, True, "damping")
        self._damped_amps = 0.0

    def _filtered(self, amps: float, seconds: float) -> float:
        """The current is taken to have changed just as the reading was triggered."""
        if not self.kept["damping"]:
            return amps
        time_constant = next(each for least, each in figures.DAMPING_6487 if self._meter.range.nominal >= least)
        self._damped_amps = amps + (self._damped_amps - amps) * math.exp(-seconds / time_constant)
        return self._damped_amps
