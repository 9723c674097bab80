"""Talking to a Keysight B1500A in its FLEX commands, which are not SCPI."""

import contextlib
import math
import re
import time
from collections.abc import Callable
from typing import NamedTuple, Self

from drivers.bench import BenchFault
from drivers.links.visa import VisaLink, VisaSettings
from drivers.links.waiting import wait_until

LONGEST_LINE = 254  # without its ending
_IDENTITY = r"^\s*[A-Za-z]{2}[^,;\"]*,[^,;\"]*\d[^,;\"]*,[^,]*,.*"
_NO_ERROR = re.compile(r'\s*\+?0\s*,\s*"[^"]*"\s*')
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?"
_DATUM = re.compile(r"(?P<status>[A-Z ])(?P<channel>[A-Z])(?P<kind>[IVT])(?P<number>[+ -]?\d{1,3}\.\d{3,}E[+-]\d\d)")
_SETTING = re.compile(rf"\s*(?P<name>[A-Z]+)\s*(?P<numbers>(?:{_NUMBER}\s*,?\s*)*)")
_ROUNDING = 1e-3
_LEVEL_STEP_VOLTS = 5e-3  # on the highest range
_INVALID_ABOVE = 1e99
_MOST_QUEUED_ERRORS = 31
_DATA_READY, _READY, _ERROR = 1, 16, 32
_ABORTED_SWEEP = "227"


class Datum(NamedTuple):
    status: str
    channel: int
    kind: str  # I, V, or T for a time
    number: float  # NaN if it is over the range, or was never measured


class Volts(float):
    """A level, which reads back rounded to the step of its range."""

    def __new__(cls, volts: float) -> Self:
        """To the same decimal place on every channel, so that the shares of a bias add up."""
        return super().__new__(cls, round(volts, 7))


class Command:
    def __init__(self, name: str, *numbers: float) -> None:
        self.name = name
        self.numbers = numbers

    def __str__(self) -> str:
        """It chops further digits off, and does not round."""
        return f"{self.name} {','.join(f'{each + 0.0:.8G}' for each in self.numbers)}"

    def is_read_back_as(self, found: "Command") -> bool:
        """That may have further numbers, for the arguments that were left out."""
        is_alike = self.name == found.name and len(found.numbers) >= len(self.numbers)
        return is_alike and all(map(_agrees, self.numbers, found.numbers))


def line(*commands: Command | str) -> str:
    return ";".join(map(str, commands))


class Flex:
    """The one link that all of a mainframe's modules share."""

    def __init__(self, name: str, settings: VisaSettings, timeout: float) -> None:
        self.link = VisaLink(name, settings, timeout)
        self._identity = ""
        self._has_tried = False

    def connect(self, check_identity: Callable[[str], None]) -> str:
        """Bring the link in step, and give the identity. Once that is known, every output first goes to 0 V."""
        if self.link.is_stream:  # which has no serial poll and no device clear
            raise self.fault("takes these commands only on GPIB. Give an address like GPIB0::17::INSTR")
        if self._identity and self.link.is_open:
            with contextlib.suppress(BenchFault):
                return self._take_over(check_identity)
        self.link.open()
        return self._take_over(check_identity)

    def send(self, *lines: str) -> None:
        """Raises if any command was refused."""
        for each in lines:
            self.link.send(each)
        if not _NO_ERROR.fullmatch(reply := self.link.ask("ERRX?")):
            raise self.fault(f"reports {reply[:160]!r} after `{';'.join(lines)[:100]}`")

    def settings(self, group: int) -> list[Command]:
        """The commands that would set a group of settings as they are."""
        reply = self.link.ask(f"*LRN? {group}")
        commands = [_SETTING.fullmatch(each) for each in reply.split(";")]
        if not all(commands):
            raise self.fault(f"answered {reply[:120]!r} to `*LRN? {group}`")
        return [Command(each["name"], *map(float, re.findall(_NUMBER, each["numbers"]))) for each in commands if each]

    def confirm(self, group: int, *commands: Command) -> None:
        """Raises unless the group reads back with each of these commands."""
        settings = self.settings(group)
        for command in commands:
            if not any(map(command.is_read_back_as, settings)):
                listed = " and ".join(str(each) for each in settings if each.name == command.name) or "no such setting"
                raise self.fault(f"has {listed}, not {command}. Someone else has changed it, or it has restarted")

    def data(self, count: int) -> list[Datum]:
        """So many values from its data buffer, which may hold them in several blocks."""
        fields: list[str] = []
        while len(fields) < count:
            fields += self.link.receive(time.monotonic() + self.link.timeout).strip(",").split(",")
        found = [_DATUM.fullmatch(each) for each in fields]
        if len(fields) > count or not all(found):
            raise self.fault(f"sent {','.join(fields)[:80]!r} where {count} values belong")
        return [_datum(each) for each in found if each]

    def results(self, expected_seconds: float, may_abort: bool) -> list[Datum]:
        """Wait for a measurement's end, and give all its data. It polls, as a query could not be broken in on."""

        def is_over() -> bool:
            status = self.link.serial_poll()
            return bool(status & _READY and status & (_DATA_READY | _ERROR))

        if not wait_until(is_over, 2 * expected_seconds + self.link.timeout):
            raise self.fault(f"has not ended a measurement that should take {expected_seconds:.3g} s")
        reply = self.link.ask("ERRX?")
        if not _NO_ERROR.fullmatch(reply) and not (may_abort and reply.lstrip(" +").startswith(_ABORTED_SWEEP)):
            raise self.fault(f"reports {reply[:160]!r} after a measurement")
        count = self.link.ask("NUB?").strip(" +")
        if not count.isdecimal():
            raise self.fault(f"answered {count[:60]!r} to `NUB?`")
        return self.data(int(count))

    def forget_errors(self) -> None:
        """It has no `*CLS`."""
        for _ in range(_MOST_QUEUED_ERRORS):
            if _NO_ERROR.fullmatch(self.link.ask("ERRX?")):
                return
        raise self.fault("goes on reporting errors")

    def fault(self, problem: str) -> BenchFault:
        return BenchFault(f"{self.link.name}: {problem}")

    def _take_over(self, check_identity: Callable[[str], None]) -> str:
        if self._has_tried:  # it drops waiting replies, and ends whatever keeps a command from being taken
            self.link.clear_device()
        self._has_tried = True
        if self._identity:
            self.link.send("DZ")
        identity = self.link.ask_until("*IDN?", _IDENTITY).strip()
        if "B1500" not in identity.upper():
            raise self.fault(f"answers as {identity!r}. Correct its model or its address in the bench file")
        check_identity(identity)
        self._identity = identity
        return identity


def _agrees(wanted: float, given: float) -> bool:
    return math.isclose(wanted, given, rel_tol=_ROUNDING, abs_tol=_LEVEL_STEP_VOLTS if type(wanted) is Volts else 0.0)


def _datum(found: re.Match[str]) -> Datum:
    number = float(found["number"])
    is_valid = abs(number) < _INVALID_ABOVE and (found["status"] != "V" or found["kind"] == "T")
    return Datum(found["status"], ord(found["channel"]) - ord("A") + 1, found["kind"], number if is_valid else math.nan)
