"""KXCI, the language of the Keithley 4200A: its syntax, its one remembered error and its status byte."""

import math
import re
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from sim_backend.emulator.parts.bus import BusInstrument
from sim_backend.emulator.parts.instrument import Refused, Stalled, Surroundings
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec

_ERRORS = {
    -993: "KXCI argument error.",
    -992: "KXCI command error.",
    -991: "Illegal setup error.",
    -989: "Command not valid on this page.",
    -986: "Unsupported command received.",
    -980: "Command not valid during test execution.",
    -979: "SMU not present in system.",
    -975: "Command not valid in User Mode",
    -974: "Command not valid in System Mode",
    -969: "Invalid PMU argument.",
    -967: "Invalid pulse parameter configuration.",
    -965: "Command not valid in the present pulse mode.",
    -964: "Maximum Source Voltage Reached: Requested voltage across DUT resistance exceeds max voltage available.",
    -963: "Maximum number of samples per channel exceeded.",
    -962: "Invalid segment",
    -961: "Unknown sequence",
    -959: "Start and stop values for defined segmented arb violate minimum slew rate.",
    -958: "At least 3 segments must be defined per sequence",
    -956: "Segment start value does not match previous segment stop value",
    -954: "Maximum number of segments per PMU channel exceeded",
    -951: "Cannot adjust PMU measure sample rate for SARB configuration.",
}
USER_PAGE = "US"
SYSTEM_PAGES = ("DE", "SS", "SM", "MD")
_DATA_READY, _SYNTAX_ERROR, _BUSY, _REQUEST = 1, 2, 16, 64
_ENDINGS = {"reply-cr": "\r", "reply-lf": "\n", "reply-crlf": "\r\n", "kxci-comma": ","}
_MOST_CHARACTERS = 12  # of a number

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?"
_ARGUMENT = rf"(?:{_NUMBER}|'[^']*'|PMU\d-\d)"
_COMMAND = re.compile(
    r"\s*(?:(?P<long>[*:][\w:]+\??)(?P<rest>[^;]*)"
    rf"|(?P<short>[A-Z]{{2}})\s*(?P<arguments>{_ARGUMENT}(?:\s*,\s*{_ARGUMENT})*)?)[\s;]*"
)


def refusal(code: int) -> Refused:
    return Refused(code, _ERRORS[code])


class Arguments:
    """A command's, taken one after another. `error` is the code for a wrong one."""

    def __init__(self, text: str, error: int) -> None:
        self._left = [each.strip() for each in text.split(",")] if text.strip() else []
        self._error = error

    def __len__(self) -> int:
        return len(self._left)

    def word(self) -> str:
        if not self._left:
            raise refusal(self._error)
        return self._left.pop(0).strip("'")

    def number(self, least: float, most: float) -> float:
        word = self.word()
        well_formed = re.fullmatch(_NUMBER, word) and len(word) <= _MOST_CHARACTERS
        if not (well_formed and least <= float(word) <= most):
            raise refusal(self._error)
        return float(word)

    def whole(self, least: float, most: float) -> int:
        value = self.number(least, most)
        if not value.is_integer():
            raise refusal(self._error)
        return int(value)

    def numbers(self, least: float, most: float, most_count: int) -> list[float]:
        """All that are left."""
        if not 0 < len(self) <= most_count:
            raise refusal(self._error)
        return [self.number(least, most) for _ in range(len(self))]


class _Command(NamedTuple):
    obey: Callable[[Arguments], str | None]
    pages: tuple[str, ...]  # none if it is valid on all
    is_setting: bool


class KxciInstrument(BusInstrument):
    message_ends = b"\0"

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        self._commands: dict[str, _Command] = {}
        self.queues_messages = "kxci-no-queue" not in self.variants
        self.page = USER_PAGE
        self.digits = 7
        self._last_error = ""
        self._status = 0
        self._requests_service = False
        for page in (USER_PAGE, *SYSTEM_PAGES):
            self.command(page, partial(self._turn_to, page))
        self.command("BC", lambda _: self.clear_readings())
        if self.on_bus:
            self.setting("DR", lambda given: setattr(self, "_requests_service", bool(given.whole(0, 1))))
        else:
            self.command("SP", lambda _: str(self._status_by_message()))
        if "kxci-old-clarius" not in self.variants:
            self.command(":ERROR:LAST:GET", lambda _: self._error_reply())
            self.command(":ERROR:LAST:CLEAR", lambda _: setattr(self, "_last_error", ""))

    @property
    def on_bus(self) -> bool:
        return self.spec.gpib

    @property
    @abstractmethod
    def measuring(self) -> bool: ...

    def command(self, name: str, obey: Callable[[Arguments], str | None], *pages: str) -> None:
        """One that is taken at any time."""
        self._commands[name] = _Command(obey, pages, is_setting=False)

    def setting(self, name: str, obey: Callable[[Arguments], object], *pages: str) -> None:
        """One that has no reply, and is refused while a test runs."""

        def silently(given: Arguments) -> None:
            obey(given)

        self._commands[name] = _Command(silently, pages, is_setting=True)

    def power_on(self) -> None:
        self._last_error, self._status, self._requests_service = "", 0, False

    def respond(self, message: str) -> str:
        try:
            replies = [self._obey(name, arguments) for name, arguments in _commands_of(message)]
        except Refused as error:
            return self._after_error(error)
        except Stalled:
            return ""
        if data := [each for each in replies if each is not None]:
            return self._ended(data[-1])
        return "" if self.on_bus else "ACK\0"

    def serial_poll(self) -> int:
        status, self._status = self._status, 0
        return status | (_BUSY if self.measuring else 0)

    def device_clear(self) -> None:
        self._status &= _DATA_READY

    def clear_readings(self) -> None:
        self._status &= ~_DATA_READY

    def note_data_ready(self) -> None:
        self._status |= _DATA_READY | (_REQUEST if self._requests_service else 0)

    def status_letter(self, limited: bool) -> str:
        if not limited:
            return "N"
        return "X" if "oscillation" in self.variants else "C"

    def reading(self, value: float) -> str:
        """With a space for a plus sign, and an exponent that is a multiple of three."""
        if "interlock-open" in self.variants:
            value = 0.0
        if not math.isfinite(value):
            value = 9e37
        exponent = 3 * math.floor(math.log10(abs(value)) / 3) if value else 0
        mantissa = value / 10.0**exponent
        digits = 16 if self.settings.ideal else self.digits
        if "kxci-spaced-numbers" in self.variants:
            return f"{mantissa:+#.{digits}g} E{exponent:+03}"
        return f"{mantissa: #.{digits}g}E{exponent:+03}"

    def _turn_to(self, page: str, given: Arguments) -> None:
        self.page = page

    def _obey(self, name: str, text: str) -> str | None:
        if name not in self._commands:
            raise refusal(-992)
        obey, pages, is_setting = self._commands[name]
        if pages and self.page not in pages:
            raise refusal(-975 if self.page == USER_PAGE else -974 if pages == (USER_PAGE,) else -989)
        wrong_argument = -969 if name.startswith(":PMU") else -993
        if is_setting and self.running:
            raise refusal(-980)
        if is_setting and self.faults.take("refused-setting"):
            raise refusal(wrong_argument)
        arguments = Arguments(text, wrong_argument)
        reply = obey(arguments)
        if arguments:
            raise refusal(wrong_argument)
        return reply

    def _after_error(self, error: Refused) -> str:
        """What follows a refused command on its line is dropped."""
        self._last_error = f"{error.text} ({error.code})"
        self._status |= _SYNTAX_ERROR | _REQUEST
        if self.on_bus or "kxci-error-unanswered" in self.variants:
            return ""
        return self._ended(self._last_error) if "kxci-error-answered" in self.variants else "ACK\0"

    def _error_reply(self) -> str:
        return self._last_error or ("No error. (0)" if "kxci-no-error-text" in self.variants else "")

    def _status_by_message(self) -> int:
        kept = self._status
        status = self.serial_poll()
        if "kxci-sticky-status" in self.variants:
            self._status = kept
        return status

    def _ended(self, data: str) -> str:
        chosen = [ending for variant, ending in _ENDINGS.items() if variant in self.variants]
        if self.on_bus:
            return data + (chosen[0] if chosen else "\n")
        return data + "".join(chosen[:1]) + "\0"


def _commands_of(message: str) -> Iterator[tuple[str, str]]:
    """Each one's name and arguments. A semicolon or a space parts two."""
    place = 0
    while place < len(message):
        found = _COMMAND.match(message, place)
        if not found:
            raise refusal(-992)
        yield found["long"] or found["short"], found["rest"] or found["arguments"] or ""
        place = found.end()
