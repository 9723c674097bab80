"""What the 2450 and DMM6500 share: command sets, the event log, buffers and measure settings."""

import math
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from sim_backend.emulator.languages.scpi import ScpiInstrument
from sim_backend.emulator.languages.scpi_parts import add_filter, add_range
from sim_backend.emulator.languages.scpi_syntax import (
    BOOLEAN,
    FUNCTIONS,
    TEXT,
    Choice,
    Number,
    Unit,
    parse_function,
    show_function,
    unquote,
    whole,
)
from sim_backend.emulator.parts.instrument import Refused, Surroundings
from sim_backend.emulator.parts.meter import Meter
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec

FIRST_BUFFER = '"defbuffer1"'
_DEFAULT_BUFFERS = ("defbuffer1", "defbuffer2")
_BUFFER_SIZE = whole(0, 6_875_000)
_DEFAULT_CAPACITY = 100_000
_ELEMENTS = Choice("READing", "SOURce", "RELative", "SEConds", "STATus", "SOURSTATus", "UNIT", "SOURUNIT")
_UNITS = {"CURR": "Amp DC", "VOLT": "Volt DC", "RES": "Ohm"}


class Entry(NamedTuple):
    reading: float
    function: str
    seconds: float
    source: float = math.nan
    source_function: str = "VOLT"
    source_status: int = 0


class TouchKeithley(ScpiInstrument):
    error_depth = 1000
    no_error = '0,"No error;0;0 0"'
    model_name: str
    languages: tuple[str, ...]  # SCPI, TSP, then the legacy ones
    first_function: str

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        chosen = 1 if "language-tsp" in self.variants else 2 if "language-legacy" in self.variants else 0
        self._language = self._next_language = self.languages[chosen]
        self.function = self.first_function
        self._buffers: dict[str, deque[Entry]] = {}

        self.setting("*LANG", Choice(*self.languages), lambda: self._language, self._choose_language)
        self.command(":SYSTem:ERRor[:NEXT]?", self.next_error)
        self.command(":SYSTem:ERRor:COUNt?", lambda: str(len(self.errors)))
        self.command(":SYSTem:ERRor:CODE[:NEXT]?", lambda: self.next_error().split(",")[0])
        self.command(":SYSTem:CLEar", lambda: self.errors.clear())
        self.command(":STATus:CLEar", self.clear_status)
        self.command(":SYSTem:LFRequency?", lambda: str(self.settings.line_hz))
        self.command(":SYSTem:BEEPer[:IMMediate]", lambda hertz, seconds: None)
        for pattern in (":STATus:PRESet", ":DISPlay:CLEar"):
            self.command(pattern, lambda: None)
        lights = Choice("ON100", "ON75", "ON50", "ON25", "OFF", "BLACkout")
        self.keep(":DISPlay:LIGHt:STATe", lights, "ON50")
        self.keep(":DISPlay:USER1:TEXT[:DATA]", TEXT, "")
        self.keep(":DISPlay:USER2:TEXT[:DATA]", TEXT, "")
        self.keep(":FORMat[:DATA]", Choice("ASCii"), "ASC")
        self.keep(":FORMat:ASCii:PRECision", whole(0, 16), 0, "precision")
        self.keep("[:SENSe1]:COUNt", whole(1, 300_000), 1, "count")
        self.command("[:SENSe1]:FUNCtion[:ON]", self._choose_function)
        self.command("[:SENSe1]:FUNCtion[:ON]?", self.shown_function)
        self.command(":ABORt", lambda: self.abort())
        self.command(":READ?", self._read)
        self.command(":MEASure?", self._read)
        self.command(":FETCh?", self._fetch)
        self.command(":TRACe:TRIGger", self._take)
        self.command(":TRACe:MAKE", self._make_buffer)
        self.command(":TRACe:DELete", self._delete_buffer)
        self.command(":TRACe:POINts", self._resize_buffer)
        self.command(":TRACe:POINts?", lambda name=FIRST_BUFFER: str(self.buffer(name).maxlen))
        self.command(":TRACe:CLEar", lambda name=FIRST_BUFFER: self.buffer(name).clear())
        self.command(":TRACe:ACTual?", lambda name=FIRST_BUFFER: str(len(self.buffer(name))))
        self.command(":TRACe:ACTual:STARt?", lambda name=FIRST_BUFFER: str(min(len(self.buffer(name)), 1)))
        self.command(":TRACe:ACTual:END?", lambda name=FIRST_BUFFER: str(len(self.buffer(name))))
        self.command(":TRACe:DATA?", self._data)

    @abstractmethod
    def measure_seconds(self) -> float:
        """How long one reading takes."""

    @abstractmethod
    def measure(self) -> Entry:
        """A reading of the present function, now."""

    def after_math(self, reading: float) -> float:
        """The default math function gives the percentage by which a reading is above 1."""
        return 100 * (reading - 1) if self.kept[f"{self.function} math"] else reading

    def shown_function(self) -> str:
        return f'"{show_function(self.function)}"'

    def identity(self) -> str:
        return f"KEITHLEY INSTRUMENTS,MODEL {self.model_name},{self.serial_number},1.7.12b"

    def reset(self) -> None:
        super().reset()
        self.function = self.first_function
        self._buffers = {name: deque(maxlen=_DEFAULT_CAPACITY) for name in _DEFAULT_BUFFERS}

    def power_on(self) -> None:
        super().power_on()
        self._language = self._next_language

    def leave_dirty(self) -> None:
        language, self._language = self._language, "SCPI"
        super().leave_dirty()
        self._language = language

    def execute(self, unit: Unit) -> str | None:
        # Of the other command sets, only the common commands are emulated.
        if self._language != "SCPI" and not (unit.header and unit.header[0].startswith("*")):
            raise Refused(*((-285, "TSP Syntax error") if self._language == "TSP" else (-113, "Undefined header")))
        return super().execute(unit)

    def number(self, value: float) -> str:
        if not math.isfinite(value):
            return f"{self.overflow:g}"
        digits = 17 if self.settings.ideal else self.kept["precision"] or 7
        return f"{value:.{digits - 1}E}"

    def show_error(self, code: int, text: str) -> str:
        return f'{code},"{text};1;{time.strftime("%Y/%m/%d %H:%M:%S")}.000"'

    def add_meters(self, meters: Mapping[str, Meter], nplc: Number) -> None:
        self.command("[:SENSe1]:AZERo:ONCE", lambda: meters[self.function].zero_once())
        for function, meter in meters.items():
            root = f"[:SENSe1]:{FUNCTIONS[function]}"
            add_range(self, root, meter, fix=partial(self.fix_range, meter))
            add_filter(self, root, meter)
            self.field(f"{root}:NPLCycles", nplc, meter, "nplc")
            self.field(f"{root}:AZERo[:STATe]", BOOLEAN, meter, "auto_zero")
            self.field(f"{root}:RELative", Number(-meter.scale.most, meter.scale.most), meter, "relative_value")
            self.field(f"{root}:RELative:STATe", BOOLEAN, meter, "relative")
            self.command(f"{root}:RELative:ACQuire", partial(self._acquire_relative, meter))
            self.command(f":MEASure:{FUNCTIONS[function]}?", partial(self._measure_function, function))
            self.keep(f":CALCulate1:{FUNCTIONS[function]}:MATH:STATe", BOOLEAN, False, f"{function} math")
            self.keep(f":DISPlay:{FUNCTIONS[function]}:DIGits", whole(3, 6), 6)
            for user in range(1, 6):
                self.keep(f"{root}:DELay:USER{user}", Number(0, 1e4), 0.0)

    def fix_range(self, meter: Meter, value: float) -> None:
        meter.fix_range(value)

    def buffer(self, quoted_name: str) -> deque[Entry]:
        if unquote(quoted_name) not in self._buffers:
            raise Refused(-224, "Illegal parameter value")
        return self._buffers[unquote(quoted_name)]

    def _choose_language(self, language: str) -> None:
        self._next_language = language

    def _choose_function(self, text: str) -> None:
        function = parse_function(text)
        self.refuse_if_due()
        self.function = function

    def _acquire_relative(self, meter: Meter) -> None:
        was_on, meter.relative = meter.relative, False
        meter.relative_value, meter.relative = self.measure().reading, was_on

    def _take(self, name: str = FIRST_BUFFER) -> None:
        buffer = self.buffer(name)
        if self.running:
            raise Refused(-221, "Settings conflict")
        for _ in range(self.kept["count"]):
            self.spend(self.measure_seconds())
            buffer.append(self.measure())

    def _read(self, name: str = FIRST_BUFFER, *elements: str) -> str:
        for element in elements:
            _ELEMENTS.parse(element)
        self._take(name)
        return self._fetch(name, *elements)

    def _measure_function(self, function: str, name: str = FIRST_BUFFER, *elements: str) -> str:
        self.function = function
        self.apply()
        return self._read(name, *elements)

    def _fetch(self, name: str = FIRST_BUFFER, *elements: str) -> str:
        buffer = self.buffer(name)
        if not buffer:
            raise Refused(-230, "Data corrupt or stale")
        return self._show(buffer[-1], buffer[0], elements)

    def _data(self, first: str, last: str, name: str = FIRST_BUFFER, *elements: str) -> str:
        buffer = self.buffer(name)
        start = whole(1, len(buffer)).parse(first)
        stop = whole(start, len(buffer)).parse(last)
        return ",".join(self._show(buffer[index], buffer[0], elements) for index in range(start - 1, stop))

    def _show(self, entry: Entry, first: Entry, elements: tuple[str, ...]) -> str:
        if not elements:
            return self.number(entry.reading)
        shown = {
            "READ": self.number(entry.reading),
            "SOUR": self.number(entry.source),
            "REL": f"{entry.seconds - first.seconds:.6f}",
            "SEC": str(int(entry.seconds)),
            "STAT": "8" if self.kept.get("terminals", "FRON") == "FRON" else "0",
            "SOURSTAT": str(entry.source_status),
            "UNIT": _UNITS[entry.function],
            "SOURUNIT": _UNITS[entry.source_function],
        }
        return ",".join(shown[_ELEMENTS.parse(element)] for element in elements)

    def _make_buffer(self, name: str, size: str, style: str = "") -> None:
        if unquote(name) in self._buffers:
            raise Refused(1115, "Parameter error: the buffer exists")
        self._buffers[unquote(name)] = deque(maxlen=_BUFFER_SIZE.parse(size) or _DEFAULT_CAPACITY)

    def _delete_buffer(self, name: str) -> None:
        self.buffer(name)
        if unquote(name) in _DEFAULT_BUFFERS:
            raise Refused(-224, "Illegal parameter value")
        del self._buffers[unquote(name)]

    def _resize_buffer(self, size: str, name: str = FIRST_BUFFER) -> None:
        self.buffer(name)
        self._buffers[unquote(name)] = deque(maxlen=_BUFFER_SIZE.parse(size) or _DEFAULT_CAPACITY)
