"""Talking to a Keithley 4200A through KXCI, which can read no setting back and remembers only its last error."""

import contextlib
import math
import re
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from drivers.bench import BenchFault
from drivers.links.visa import KxciLink, VisaSettings
from drivers.links.waiting import wait_until

ALL_DIGITS = "RS 7"  # of readings and their times
_IDENTITY = r"^\s*[A-Za-z]{2}[^,]*,[^,]*\d[^,]*,[^,]*,[^,\r\n]*"
_A_4200A = re.compile(r"KEITHLEY.*4200", re.IGNORECASE)
_ERROR_CODE = re.compile(r"\(-\d+\)")
_NO_ERROR = re.compile(r"|ACK|\+?0|.*no error.*", re.IGNORECASE)
_READING = re.compile(r"\s*(?P<letters>[A-Z]{0,3})\s*(?P<number>[+-]?\s*(?:\d+\.?\d*|\.\d+)\s*(?:[Ee][+-]?\d+)?)\s*")
_NO_COMMAND = "HIL"
_MOST_CHARACTERS = 12  # of a number
_PATIENCE = 4  # times the usual wait for a reply
_BLIND_SECONDS = 0.25  # for a reply that may not come
_INVALID_ABOVE = 1e36


class Value(NamedTuple):
    letters: str  # the status, and in user mode the SMU and the quantity
    number: float  # NaN if the instrument has none


def spelled(*numbers: float, between: str = ",") -> str:
    """Each with as many digits as KXCI takes."""
    return between.join(map(_spelled, numbers))


def _spelled(number: float) -> str:
    forms = (f"{number + 0.0:.{digits}g}" for digits in range(10, 0, -1))
    return next(each for each in forms if len(each) <= _MOST_CHARACTERS)


class Kxci:
    """The one link that all of a mainframe's cards share."""

    def __init__(self, name: str, settings: VisaSettings, timeout: float) -> None:
        self.link = KxciLink(name, settings, timeout)
        self.identity = ""
        self.cards: list[str] = []  # as `*OPT?` names them
        self._identity_may_come = False  # late, in answer to an earlier try

    def connect(self, stopping: list[str], check_identity: Callable[[str], None]) -> None:
        """Bring the link in step, and reset every card. The messages of `stopping` switch every output off."""
        if self.identity and self.link.is_open:
            with contextlib.suppress(BenchFault):
                self.link.clear_device()
                self._send_blind(stopping)
                if not self._identity_may_come:
                    self._take_over(stopping, check_identity)
                    return
        self.link.open()
        if self.identity or self._identity_may_come:
            self.link.clear_device()
        if self.identity:
            self._send_blind(stopping)
        self._take_over(stopping, check_identity)

    @contextlib.contextmanager
    def patiently(self) -> Iterator[None]:
        """While a waveform plays. It ends by itself, so a slow reply does no harm, and giving up leaves it unknown."""
        usual_seconds = self.link.timeout
        self.link.timeout = _PATIENCE * usual_seconds
        try:
            yield
        finally:
            self.link.timeout = usual_seconds

    def send(self, *messages: str) -> None:
        """Raises if any of them was refused."""
        for message in messages:
            self.send_unchecked(message)
        reply = self.ask(":ERROR:LAST:GET")
        if not _NO_ERROR.fullmatch(reply):
            raise self.fault(f"reports {reply[:160]!r} after `{' '.join(messages)[:100] or 'its last command'}`")

    def send_unchecked(self, message: str) -> None:
        """For a trigger, as a running test may refuse the question for errors. The next `send` finds any."""
        self.link.send(message)
        if self.link.is_stream and (reply := self._receive()) != "ACK":
            raise self.fault(f"answered {reply[:120]!r} to `{message[:100]}`")

    def ask(self, message: str) -> str:
        self.link.send(message)
        return self._receive()

    def value(self, field: str) -> Value:
        found = _READING.fullmatch(field)
        if not found:
            raise self.fault(f"sent {field[:60]!r} where a number belongs")
        number = float(found["number"].replace(" ", ""))
        return Value(found["letters"], number if abs(number) < _INVALID_ABOVE else math.nan)

    def whole_number(self, query: str) -> int:
        reply = self.ask(query)
        if not reply.isdecimal():
            raise self.fault(f"answered {reply[:60]!r} to `{query}`")
        return int(reply)

    def status_byte(self) -> int:
        return self.whole_number("SP") if self.link.is_stream else self.link.serial_poll()

    def wait_for_end(self, is_over: Callable[[], bool], expected_seconds: float) -> None:
        if not wait_until(is_over, 2 * expected_seconds + self.link.timeout):
            raise self.fault(f"has not ended a test that should take {expected_seconds:.3g} s")

    def fault(self, problem: str) -> BenchFault:
        return BenchFault(f"{self.link.name}: {problem}")

    def _receive(self) -> str:
        """Without the ending that KCon has been given."""
        return self.link.receive(time.monotonic() + self.link.timeout).strip().removesuffix(",")

    def _send_blind(self, messages: list[str], most_seconds: float = _BLIND_SECONDS) -> None:
        """On LAN each waits for a reply, whatever that is, as KXCI may lose a message that is sent too soon."""
        for message in messages:
            self.link.send(message)
            if self.link.is_stream:
                with contextlib.suppress(BenchFault):  # the next `_identify` skips a late one
                    self.link.receive(time.monotonic() + min(most_seconds, self.link.timeout))

    def _identify(self) -> str:
        self._identity_may_come = True
        identity = self.link.ask_until("*IDN?", _IDENTITY).strip()
        self._identity_may_come = False
        return identity

    def _take_over(self, stopping: list[str], check_identity: Callable[[str], None]) -> None:
        identity = self._identify()
        if not _A_4200A.search(identity):
            raise self.fault(f"answers as {identity!r}. Correct its model or its address in the bench file")
        check_identity(identity)
        self.identity = identity
        self._send_blind(stopping)
        self._send_blind(["*RST"], self.link.timeout)
        self._send_blind(["EM 1,0", ":ERROR:LAST:CLEAR", _NO_COMMAND])
        self._identify()
        self._require_an_error()
        self.cards = [each.strip() for each in self.ask("*OPT?").upper().split(",")]

    def _require_an_error(self) -> None:
        """Its silence about errors means something only if it reports one that was made on purpose."""
        try:
            if not _ERROR_CODE.search(self.ask(":ERROR:LAST:GET")):
                raise self.fault("does not report its errors, so no setting can be trusted")
            self.send(":ERROR:LAST:CLEAR")
        except BenchFault as fault:
            raise BenchFault(f"{fault}. It needs Clarius 1.13 or later") from fault
