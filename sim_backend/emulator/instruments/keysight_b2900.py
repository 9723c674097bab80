"""The Keysight B2900 series. With no model named, it is a B2902A."""

import math
from collections.abc import Generator
from functools import partial
from typing import Any

from sim_backend.emulator.languages.scpi import ScpiInstrument
from sim_backend.emulator.languages.scpi_parts import MOST_LIST_POINTS, add_list
from sim_backend.emulator.languages.scpi_syntax import BOOLEAN, FUNCTIONS, Choice, Kind, Number, parse_function, whole
from sim_backend.emulator.parts.instrument import Refused, Surroundings
from sim_backend.emulator.parts.meter import Meter
from sim_backend.emulator.parts.source_unit import Quantity, SourceUnit
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec
from sim_backend.emulator.world.timeline import Steps

_ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus", "SOURce")
_ORDER = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")
_CURRENT_SOURCE, _COMPLIANCE, _RANGE_OVERFLOW = 1, 2, 1 << 13
_IDLE_BITS = {1: 1 << 1 | 1 << 4, 2: 1 << 7 | 1 << 10}


class KeysightB2900(ScpiInstrument):
    error_depth = 30
    no_error = '+0,"No error"'

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        self._model = spec.model.removeprefix("keysight-").upper().replace("B2900", "B2902A")
        wired = 1 + "ab".index(spec.channel)
        self._channels = {n: Channel(self, n) for n in range(1, 1 + int(self._model[4]))}
        self.unit = self._channels[wired].unit
        self.elements: tuple[str, ...] = _ORDER
        self.dirty_messages = (
            f":SENS{wired}:CURR:PROT 0.1;:SENS{wired}:CURR:NPLC 10;:TRIG{wired}:ALL:COUN 3;:FORM:ELEM:SENS TIME",
            f":SOUR{wired}:FUNC:TRIG:CONT ON;:SOUR{wired}:VOLT 0.02;:OUTP{wired} ON",
            ":NONSENSE",
        )

        self.command(":SYSTem:ERRor[:NEXT]?", self.next_error)
        self.keep(":SYSTem:LFRequency", whole(50, 60), self.settings.line_hz)
        self.keep(":FORMat[:DATA]", Choice("ASCii"), "ASC")
        self.command(":FORMat:ELEMents:SENSe", self._choose_elements)
        self.command(":FORMat:ELEMents:SENSe?", lambda: ",".join(self.elements))
        self.command(":STATus:OPERation:CONDition?", self._condition)
        self.command(":ABORt[:ALL]", self._abort)
        self.command(":INITiate[:IMMediate][:ALL]", partial(self._initiate, True))
        self.command(":INITiate[:IMMediate]:ACQuire", partial(self._initiate, False))
        self.command(":FETCh[:SCALar]?", partial(self._fetch, -1))
        self.command(":FETCh:ARRay?", partial(self._fetch, 0))
        self.command(":MEASure?", self._measure)

    def identity(self) -> str:
        maker = "Keysight Technologies" if "keysight-name" in self.variants else "Agilent Technologies"
        return f"{maker},{self._model},{self.serial_number},3.4.2011.5100"

    def reset(self) -> None:
        super().reset()
        self.elements = _ORDER
        for channel in self._channels.values():
            channel.reset()

    def apply(self) -> None:
        for channel in self._channels.values():
            channel.apply()

    def abort(self, channel: object = None) -> None:
        for number, each in self._channels.items():
            if channel in (None, number) and self.runs(number):
                super().abort(number)
                each.unit.sweep_to(None)

    def _abort(self, channels: str = "(@1)") -> None:
        for number in self._all_named(channels):
            self.abort(number)

    def _all_named(self, text: str) -> list[int]:
        numbers = {"(@1)": [1], "(@2)": [2], "(@1,2)": [1, 2]}.get(text.replace(" ", ""))
        if not numbers or numbers[-1] not in self._channels:
            raise Refused(-224, "Illegal parameter value")
        return numbers

    def _named(self, text: str) -> int:
        number, *others = self._all_named(text)
        if others:
            raise Refused(-224, "Illegal parameter value")
        return number

    def _choose_elements(self, first: str, *others: str) -> None:
        chosen = [Choice(*_ELEMENTS).parse(name) for name in (first, *others)]
        self.refuse_if_due()
        self.elements = tuple(name for name in _ORDER if name in chosen)

    def _condition(self) -> str:
        return str(sum(bits for n, bits in _IDLE_BITS.items() if not self.runs(n)))

    def _initiate(self, sourcing: bool, channels: str = "(@1)") -> None:
        for number in self._all_named(channels):
            self.start(self._channels[number].run(sourcing), number)

    def _measure(self, channels: str = "(@1)") -> str:
        self._channels[self._named(channels)].switch(True)
        self._initiate(False, channels)
        return self._fetch(-1, channels)

    def _fetch(self, first: int, channels: str = "(@1)") -> str:
        self.wait_complete()
        readings = self._channels[self._named(channels)].readings[first:] or [dict.fromkeys(_ORDER, math.nan)]
        return ",".join(self.number(reading[name]) for reading in readings for name in self.elements)


class Channel:
    def __init__(self, owner: KeysightB2900, number: int) -> None:
        self._owner, self._number = owner, number
        self.unit = SourceUnit(
            owner, figures.SERIES_B2900[owner.spec.model], first_limits=(2.0, 1e-4), channel="ab"[number - 1]
        )
        self._meter = self.unit.meters["CURR"]  # its integration holds for both quantities
        self.readings: list[dict[str, float]] = []
        self._functions: set[str] = set()
        self._levels = [0.0]
        self._add_source(f":SOURce{number}")
        self._add_sense(f":SENSe{number}")
        self._add_output(f":OUTPut{number}")
        self._add_trigger(f":TRIGger{number}")

    def reset(self) -> None:
        self.unit.reset()
        self.unit.open_relay()
        self._meter.auto_zero = self._meter.drifts = False
        self._levels[:] = [0.0]
        self.readings, self._functions = [], {"VOLT", "CURR"}
        self.apply()

    def apply(self) -> None:
        for quantity in self.unit.quantities.values():
            quantity.off_mode = "NORM" if self._kept("off mode") == "ZERO" else "HIMP"  # its own NORM opens the relay
        self.unit.apply()

    def switch(self, on: bool) -> None:
        if on:
            self._owner.spend(self.unit.relay_seconds)
        self.unit.switch(on)

    def run(self, sourcing: bool) -> Steps:
        sourced, usual_range = self.unit.sourced, self.unit.sourced.range
        if sourcing and self._kept("mode") == "LIST" and self._kept("sweep ranging") != "FIX":
            sourced.range = sourced.scale.holding(max(map(abs, self._levels)))
        try:
            yield from self._trigger_model(sourcing)
        finally:
            sourced.range = usual_range

    def _trigger_model(self, sourcing: bool) -> Steps:
        unit, self.readings = self.unit, []
        if self._kept("automatic on") and not unit.output:
            yield unit.relay_seconds
            unit.switch(True)
        count, listed = self._kept("TRAN count" if sourcing else "ACQ count"), self._kept("mode") == "LIST"
        levels = self._levels[:] if listed else [self._kept("peak")]
        for index in range(count):
            until_read = self._kept("ACQ delay") + unit.auto_delay * self._kept("sense wait") + self._meter.seconds()
            if not sourcing:
                yield until_read
                self._read()
                continue
            pulsed = self._kept("shape") == "PULS"
            rise = self._kept("TRAN delay") + pulsed * self._kept("pulse delay")
            fall = rise + self._kept("width") if pulsed else max(rise, until_read)
            if until_read < rise:
                self._read()
            yield rise
            unit.sweep_to(levels[index % len(levels)] if unit.function == "VOLT" else 0.0)
            # A reading waits for the end of the pulse, so that the chip gets the pulse in one piece.
            tripped = yield from self._hold_level(fall - rise)
            if tripped and "readings-after-trip" not in self._owner.variants:
                unit.sweep_to(None)
                break
            if rise <= until_read <= fall:
                self._read()
            last = index == count - 1
            if pulsed or (last and not self._kept("hold last")):
                unit.sweep_to(None)
            if until_read > fall:
                yield until_read - fall
                self._read()
            if not last and self._kept("TRAN source") == "TIM":
                yield max(self._kept("TRAN timer") - max(fall, until_read), 0.0)
        if self._kept("automatic off"):
            unit.switch(False)

    def _hold_level(self, seconds: float) -> Generator[float, None, bool]:
        """True if the protection switches the output off, which it does before anything is measured."""
        if not self._kept("protection"):
            yield seconds
            return False
        yield figures.PROTECTION_SECONDS_B2900 if self.unit.limited() else seconds
        if not self.unit.limited():
            return False
        self.unit.open_relay()
        return True

    def _read(self) -> None:
        unit, sample = self.unit, self.unit.sample()
        values = {name: sample.of(name) if name in self._functions else math.nan for name in FUNCTIONS}
        overflow = any(map(math.isinf, values.values()))
        status = _CURRENT_SOURCE * (unit.function == "CURR") | _COMPLIANCE * sample.limited | _RANGE_OVERFLOW * overflow
        self.readings.append(values | {"TIME": self._owner.timeline.now, "STAT": status, "SOUR": unit.level})
        if sample.limited and self._kept("protection"):
            unit.open_relay()

    def _kept(self, key: str) -> Any:
        return self._owner.kept[f"{self._number} {key}"]

    def _keep(self, pattern: str, kind: Kind, default: object, key: str) -> None:
        self._owner.keep(pattern, kind, default, f"{self._number} {key}")

    def _add_source(self, root: str) -> None:
        owner, unit = self._owner, self.unit
        owner.setting(f"{root}:FUNCtion:MODE", Choice("VOLTage", "CURRent"), lambda: unit.function, unit.set_function)
        for function, node in (("VOLT", "VOLTage"), ("CURR", "CURRent")):
            quantity = unit.quantities[function]
            span, level = Number(-quantity.scale.most, quantity.scale.most), partial(unit.set_level, function)
            pattern = f"{root}:{node}[:LEVel][:IMMediate][:AMPLitude]"
            owner.setting(pattern, span, partial(getattr, quantity, "level"), level, zero_is_safe=True)
            owner.setting(f"{root}:{node}:RANGe", span, partial(_nominal, quantity), quantity.fix_range)
            owner.field(f"{root}:{node}:RANGe:AUTO", BOOLEAN, quantity, "autorange")
        volts, key = unit.quantities["VOLT"], f"{self._number} peak"

        def set_peak(level: float) -> None:
            volts.check(level)
            owner.kept[key] = level

        owner.kept_defaults[key] = 0.0
        span = Number(-volts.scale.most, volts.scale.most)
        owner.setting(f"{root}:VOLTage[:LEVel]:TRIGgered", span, lambda: owner.kept[key], set_peak, zero_is_safe=True)
        self._keep(f"{root}:VOLTage:MODE", Choice("FIXed", "LIST"), "FIX", "mode")
        add_list(owner, f"{root}:LIST:VOLTage", span, self._levels, MOST_LIST_POINTS)
        self._keep(f"{root}:SWEep:RANGing", Choice("BEST", "AUTO", "FIXed"), "BEST", "sweep ranging")
        self._keep(f"{root}:FUNCtion[:SHAPe]", Choice("DC", "PULSe"), "DC", "shape")
        self._keep(f"{root}:FUNCtion:TRIGgered:CONTinuous", BOOLEAN, False, "hold last")
        self._keep(f"{root}:PULSe:WIDTh", Number(5e-5, 1e5), 5e-5, "width")
        self._keep(f"{root}:PULSe:DELay", Number(0, 99999.9), 0.0, "pulse delay")
        self._keep(f"{root}:WAIT[:STATe]", BOOLEAN, True, "source wait")

    def _add_sense(self, root: str) -> None:
        owner, unit, meter = self._owner, self.unit, self._meter
        amps = unit.quantities["CURR"]

        def fix_range(value: float) -> None:
            if meter.scale.holding(value) > meter.scale.holding(amps.limit):
                raise Refused(-221, "Settings conflict")
            meter.fix_range(value)

        owner.setting(f"{root}:CURRent[:DC]:RANGe[:UPPer]", Number(0, 3.03), partial(_nominal, meter), fix_range)
        owner.field(f"{root}:CURRent[:DC]:RANGe:AUTO", BOOLEAN, meter, "autorange")
        owner.field(f"{root}:CURRent[:DC]:NPLCycles", Number(4e-4, 100), meter, "nplc")
        self._add_compliances(f"{root}:CURRent[:DC]:PROTection[:LEVel]")
        owner.command(f"{root}:CURRent[:DC]:PROTection:TRIPped?", lambda: str(int(unit.tripped())))
        owner.field(f"{root}:REMote", BOOLEAN, unit, "remote_sense")
        owner.command(f"{root}:FUNCtion[:ON]", lambda *names: self._functions.update(map(parse_function, names)))
        owner.command(
            f"{root}:FUNCtion:OFF", lambda *names: self._functions.difference_update(map(parse_function, names))
        )
        owner.command(
            f"{root}:FUNCtion:OFF?",
            lambda: ",".join(f'"{name}"' for name in FUNCTIONS if name not in self._functions) or '""',
        )
        self._keep(f"{root}:WAIT[:STATe]", BOOLEAN, True, "sense wait")

    def _add_compliances(self, root: str) -> None:
        owner, unit, amps = self._owner, self.unit, self.unit.quantities["CURR"]
        span = Number(1e-9, 3.03)

        def negative() -> float:
            return unit.negative_limit_amps or amps.limit

        def set_each(positive_amps: float, negative_amps: float) -> None:
            amps.limit, unit.negative_limit_amps = positive_amps, negative_amps

        owner.setting(root, span, lambda: amps.limit, lambda both: set_each(both, both))
        if "one-compliance" not in owner.variants:
            owner.setting(f"{root}:POSitive", span, lambda: amps.limit, lambda limit: set_each(limit, negative()))
            owner.setting(f"{root}:NEGative", span, negative, lambda limit: set_each(amps.limit, limit))

    def _add_output(self, root: str) -> None:
        self._owner.setting(f"{root}[:STATe]", BOOLEAN, lambda: self.unit.output, self.switch, zero_is_safe=True)
        self._keep(f"{root}:OFF:MODE", Choice("NORMal", "HIZ", "ZERO"), "NORM", "off mode")
        self._keep(f"{root}:ON:AUTO", BOOLEAN, True, "automatic on")
        self._keep(f"{root}:OFF:AUTO", BOOLEAN, False, "automatic off")
        self._keep(f"{root}:PROTection[:STATe]", BOOLEAN, False, "protection")
        self._keep(f"{root}:LOW", Choice("FLOat", "GROund"), "GRO", "low")

    def _add_trigger(self, root: str) -> None:
        owner = self._owner
        settings: dict[str, tuple[str, Kind, object]] = {
            "count": ("COUNt", whole(1, 100_000), 1),
            "delay": ("DELay", Number(0, 1e5), 0.0),
            "source": ("SOURce", Choice("AINT", "TIMer"), "AINT"),
            "timer": ("TIMer", Number(2e-5, 1e5), 2e-5),
        }
        for key, (node, kind, default) in settings.items():
            for layer, name in ((":TRANsient", "TRAN"), (":ACQuire", "ACQ")):
                self._keep(f"{root}{layer}:{node}", kind, default, f"{name} {key}")
            owner.command(f"{root}[:ALL]:{node}", partial(self._set_both_layers, key, kind))

    def _set_both_layers(self, key: str, kind: Kind, text: str) -> None:
        self._owner.kept.update({f"{self._number} {name} {key}": kind.parse(text) for name in ("TRAN", "ACQ")})


def _nominal(ranged: Quantity | Meter) -> float:
    return ranged.range.nominal
