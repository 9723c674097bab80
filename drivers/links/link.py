"""Lines of text to and from an instrument, with a deadline on every wait and a likely cause for every failure."""

import contextlib
import re
import time
from abc import ABC, abstractmethod
from typing import Any

from pydantic import Field, PositiveInt

from drivers.bench import BenchFault, Settings
from drivers.links.trace import RECEIVED, REMARK, SENT, trace
from drivers.links.waiting import SLICE_SECONDS, pause, stop_if_asked

LONGEST_REPLY = 262_144


class AddressSettings(Settings):
    address: str = Field(
        min_length=1,
        description="A VISA resource, such as `GPIB0::24::INSTR`, or a serial port, such as `COM3` or `/dev/ttyUSB0`."
        " See [links](instruments.md#links)",
    )
    baud: PositiveInt = Field(9600, description="The speed of a serial port")


class Link(ABC):
    """Replies end at any character of `endings`; empty ones are skipped, so CR, LF and both all work."""

    def __init__(self, name: str, timeout: float, endings: bytes = b"\r\n") -> None:
        self.name, self.timeout = name, timeout
        self._reply = re.compile(b"[%b]*([^%b]+)[%b]" % ((re.escape(endings),) * 3))
        self._pending = b""
        self._has_answered = False
        self.is_open = False

    def open(self) -> None:
        self.close()
        try:
            self._open()
        except Exception as error:
            reason = " ".join(str(error).split())[:200]
            raise self._fault(f"cannot connect ({reason})", self._why_closed()) from error
        self.is_open = True
        trace(self.name, REMARK, "opened")

    def close(self) -> None:
        if self.is_open:
            self.is_open, self._pending = False, b""
            with contextlib.suppress(Exception):
                self._close()
            trace(self.name, REMARK, "closed")

    def send(self, line: str) -> None:
        if not self.is_open:
            raise BenchFault(f"{self.name}: not connected")
        try:
            self._write(line.encode("ascii"))
        except Exception as error:
            raise self._fault(f"cannot send ({error})", self._why_closed()) from error
        trace(self.name, SENT, line)

    def receive(self, deadline: float) -> str:
        """The next whole reply. Part of one stays pending, and is never passed on alone."""
        while not (found := self._reply.match(self._pending)):
            stop_if_asked()
            left = deadline - time.monotonic()
            if left <= 0 or len(self._pending) > LONGEST_REPLY:
                part = f", only {self._pending.strip()[:40]!r} with no line ending" if self._pending.strip() else ""
                raise self._fault(f"no complete reply in time{part}", self._why_silent())
            try:
                received = self._read(left)
            except Exception as error:
                raise self._fault(f"no complete reply ({error})", self._why_closed()) from error
            if received:
                self._pending += received
                trace(self.name, RECEIVED, received.decode("latin-1"))
        self._pending = self._pending[found.end() :]
        return found[1].decode("latin-1")

    def ask(self, line: str, extra_seconds: float = 0.0) -> str:
        self.send(line)
        deadline = time.monotonic() + self.timeout + extra_seconds
        if self._reads_block:
            pause(extra_seconds)
        return self.receive(deadline)

    def ask_until(self, line: str, expected: str) -> str:
        """Skip replies until one matches the pattern. Those that were late are all dropped this way."""
        self.send(line)
        deadline = time.monotonic() + self.timeout
        while not (found := re.search(expected, self.receive(deadline))):
            if time.monotonic() > deadline:
                raise self._fault(f"sends nothing that answers {line}", self._why_silent())
        self._has_answered = True
        return found[0]

    @property
    def _reads_block(self) -> bool:
        """Whether Ctrl-C has to wait for a read."""
        return False

    def _fault(self, problem: str, likely_cause: str) -> BenchFault:
        trace(self.name, REMARK, problem)
        # Once it has answered, its address and line settings are known to be right.
        return BenchFault(
            f"{self.name}: {problem}. {'Check its power and cable' if self._has_answered else likely_cause}"
        )

    @abstractmethod
    def _why_closed(self) -> str: ...

    @abstractmethod
    def _why_silent(self) -> str: ...

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def _write(self, line: bytes) -> None: ...

    @abstractmethod
    def _read(self, seconds: float) -> bytes:
        """Some bytes, or none if none come within `seconds` or a moment."""


SERIAL_PORT_CLOSED = "Check the port's name in its address, and that no other program has the port open"


class SerialLink(Link):
    """A serial port, or any pyserial URL. Commands end with CR."""

    def __init__(self, name: str, settings: AddressSettings, timeout: float, endings: bytes) -> None:
        super().__init__(name, timeout, endings)
        self._settings = settings
        self._port: Any = None

    def _why_closed(self) -> str:
        return SERIAL_PORT_CLOSED

    def _why_silent(self) -> str:
        return f"Check that its address is the right port, and its baud rate {self._settings.baud}"

    def _open(self) -> None:
        import serial

        address, baud = self._settings.address, self._settings.baud
        self._port = serial.serial_for_url(address, baud, timeout=SLICE_SECONDS, write_timeout=self.timeout)

    def _close(self) -> None:
        self._port.close()

    def _write(self, line: bytes) -> None:
        self._port.write(line + b"\r")

    def _read(self, seconds: float) -> bytes:
        return bytes(self._port.read(max(1, self._port.in_waiting)))
