"""FLEX, the language of the Keysight B1500A: its syntax, its errors, its status byte and its two output buffers."""

import math
import re
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from sim_backend.emulator.parts.bus import BusInstrument
from sim_backend.emulator.parts.instrument import Refused, Stalled, Surroundings
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec
from sim_backend.emulator.world.timeline import Steps

_ERRORS = {
    100: "Undefined GPIB command.",
    102: "Incorrect numeric data syntax.",
    103: "Incorrect terminator position.",
    120: "Incorrect parameter value.",
    121: "Channel number must be 1 to 10.",
    150: "Command input buffer is full.",
    153: "No module for the specified channel.",
    200: "Channel output switch must be ON.",
    201: "Compliance must be set.",
    205: "DZ must be sent before RZ.",
    214: "Send MM before measurement trigger.",
    220: "Send WV or WI to set primary sweep source.",
    222: "Send PV or PI to set pulse source.",
    227: "Sweep measurement was aborted.",
}
_LONGEST_LINE = 254  # without its ending
_MOST_ERRORS = 30
_DATA_READY, _READY, _ERROR = 1, 16, 32
_COMMAND = re.compile(r"\s*(\*?[A-Za-z]+\??)\s*(.*?)\s*")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_STATUS_BITS = {"N": 0, "W": 0, "E": 128, "T": 4, "C": 8, "V": 1, "X": 2}
NO_VALUE = math.inf

# A reply, or the steps of something that takes time.
Obey = Callable[..., str | Steps | None]


def refusal(code: int) -> Refused:
    return Refused(code, _ERRORS[code])


def within(value: float, least: float, most: float) -> float:
    if not least <= value <= most:
        raise refusal(120)
    return value


def engineering(value: float, digits: int = 6) -> str:
    """With an exponent that is a multiple of three."""
    if not math.isfinite(value):
        return f"+199.{'9' * (digits - 3)}E+99"
    rounded = float(f"{value:.{digits}g}")
    exponent = 3 * math.floor(math.log10(abs(rounded)) / 3) if rounded else 0
    return f"{rounded / 10.0**exponent + 0.0:+#.{digits}g}E{exponent:+03}"


class Datum(NamedTuple):
    status: str
    channel: int
    kind: str  # I, V or T
    value: float


class _Command(NamedTuple):
    obey: Obey
    least: int  # arguments
    most: int
    is_setting: bool


class FlexInstrument(BusInstrument):
    """A line's commands run one after another, and the next line waits for them. Only `AB` does not."""

    holds_one_reply = True

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        self._commands: dict[str, _Command] = {}
        self._errors: deque[Refused] = deque()
        self._blocks: deque[list[Datum]] = deque()  # the data buffer
        self._reply = ""
        self.data_format, self.with_source_values = 1, False
        self.command("ERRX?", self._next_error, 0, 1)
        self.command("ERR?", self._four_errors, 0, 1)
        self.command("*OPC?", lambda: "1")
        self.command("*STB?", lambda: str(self.serial_poll() | _READY))
        self.command("NUB?", lambda: str(sum(map(len, self._blocks))))
        self.command("BC", self._blocks.clear)
        self.setting("FMT", self.set_format, 1, 2)

    def command(self, name: str, obey: Obey, least: int = 0, most: int = 0) -> None:
        self._commands[name] = _Command(obey, least, most, is_setting=False)

    def setting(self, name: str, obey: Obey, least: int, most: int | None = None) -> None:
        self._commands[name] = _Command(obey, least, least if most is None else most, is_setting=True)

    def power_on(self) -> None:
        self._errors.clear()

    def respond(self, message: str) -> str:
        if message.upper().startswith("AB"):
            self.abort()
            return ""
        try:
            self.wait_complete()
            self._reply = ""
            self.start(self._line(message))
            if "XE" not in message.upper():
                self.wait_complete()
        except Stalled:
            return ""
        return self._take_reply()

    def talk(self) -> str:
        """A query that followed a trigger on its line is answered before the data."""
        if self._reply or not self._blocks:
            return self._take_reply()
        block = self._blocks.popleft()
        while self._blocks and "flex-one-block" in self.variants:
            block += self._blocks.popleft()
        return ",".join(map(self._spelled, block)) + "\r\n"

    def serial_poll(self) -> int:
        data_ready = _DATA_READY if self._blocks or self._reply else 0
        return data_ready | (0 if self.running else _READY) | (_ERROR if self._errors else 0)

    def device_clear(self) -> None:
        self.abort()
        self._reply = ""
        self._blocks.clear()

    def set_format(self, data_format: float, mode: float = 0) -> None:
        if data_format not in (1, 11, 21):
            raise refusal(120)
        self.data_format, self.with_source_values = int(data_format), bool(within(mode, 0, 1))
        self._blocks.clear()

    def keep(self, data: list[Datum]) -> None:
        """Put one measurement's data in the buffer."""
        if data:
            self._blocks.append(data)

    def report(self, error: Refused) -> None:
        if len(self._errors) < _MOST_ERRORS:
            self._errors.append(error)

    def _line(self, message: str) -> Steps:
        if len(message) > _LONGEST_LINE:
            self.report(refusal(150))
            return
        for text in filter(str.strip, message.split(";")):
            try:
                outcome = self._obey(text)
                if isinstance(outcome, str):
                    self._reply = outcome + "\r\n"
                elif outcome is not None:
                    yield from outcome
            except Refused as error:
                self.report(error)
                if "flex-line-goes-on" not in self.variants:
                    return

    def _obey(self, text: str) -> str | Steps | None:
        found = _COMMAND.fullmatch(text)
        if not found or found[1].upper() not in self._commands:
            raise refusal(100)
        obey, least, most, is_setting = self._commands[found[1].upper()]
        fields = [each.strip() for each in found[2].split(",")] if found[2] else []
        if not all(map(_NUMBER.fullmatch, fields)):
            raise refusal(102)
        if not least <= len(fields) <= most:
            raise refusal(103)
        if is_setting and self.faults.take("refused-setting"):
            raise refusal(120)
        return obey(*map(float, fields))

    def _take_reply(self) -> str:
        reply, self._reply = self._reply, ""
        return reply

    def _next_error(self, number_alone: float = 0) -> str:
        code, text = (0, "No Error.") if not self._errors else self._errors.popleft().args
        return str(code) if number_alone else f'+{code},"{text}"'

    def _four_errors(self, one_alone: float = 0) -> str:
        codes = [self._errors.popleft().code if self._errors else 0 for _ in range(1 if one_alone else 4)]
        return ",".join(map(str, codes))

    def _spelled(self, datum: Datum) -> str:
        letter = chr(ord("A") + datum.channel - 1)
        if self.data_format == 21:
            kind = datum.kind.lower() if datum.status in "WE" else datum.kind
            return f"{_STATUS_BITS[datum.status]:03}{letter}{kind}{engineering(datum.value, 7)}"
        digits = 16 if self.settings.ideal else 6 if self.data_format == 1 else 7
        number = engineering(datum.value, digits)
        if not math.isfinite(datum.value) and "flex-unsigned-dummy" in self.variants:
            number = " " + number[1:]
        return f"{datum.status}{letter}{datum.kind}{number}"
