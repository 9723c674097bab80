"""Lines of text to and from an instrument, over VISA or a serial port, with a deadline on every wait."""

import contextlib
import re
import socket
import time
import warnings
from abc import ABC, abstractmethod
from typing import Any

from pydantic import Field, PositiveInt

from drivers.bench import BenchFault, Settings

_LONGEST_REPLY = 65_536
# PyVISA-py keeps reading past its timeout while bytes trickle in, until it has this many.
_CHUNK = 128


class AddressSettings(Settings):
    address: str = Field(min_length=1)
    baud: PositiveInt = 9600


class VisaSettings(AddressSettings):
    visa_library: str = "@py"  # "" or "@ivi" for the vendor's VISA


def raw_socket(resource: Any) -> socket.socket | None:
    """The socket behind a VISA resource, if PyVISA-py has opened one."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    raw = getattr(session, "interface", None)
    return raw if isinstance(raw, socket.socket) else None


def send_at_once(resource: Any) -> None:
    """PyVISA-py leaves Nagle's algorithm on, which holds a command that follows another for 40 ms or more."""
    if raw := raw_socket(resource):
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class Link(ABC):
    """Replies end at any character of `endings`; empty ones are skipped, so CR, LF and both all work."""

    def __init__(self, name: str, timeout: float, endings: bytes = b"\r\n") -> None:
        self.name, self.timeout = name, timeout
        self._reply = re.compile(b"[%b]*([^%b]+)[%b]" % ((re.escape(endings),) * 3))
        self._pending = b""
        self.is_open = False

    def open(self) -> None:
        self.close()
        try:
            self._open()
        except Exception as error:
            raise BenchFault(f"{self.name}: cannot connect ({error}). Check its power, cable and address") from error
        self.is_open = True

    def close(self) -> None:
        if self.is_open:
            self.is_open, self._pending = False, b""
            with contextlib.suppress(Exception):
                self._close()

    def send(self, line: str) -> None:
        if not self.is_open:
            raise BenchFault(f"{self.name}: not connected")
        try:
            self._write(line.encode("ascii"))
        except Exception as error:
            raise BenchFault(f"{self.name}: cannot send ({error}). Check its power, cable and address") from error

    def receive(self, deadline: float) -> str:
        """The next whole reply. Part of one stays pending, and is never passed on alone."""
        while not (found := self._reply.match(self._pending)):
            left = deadline - time.monotonic()
            if left <= 0 or len(self._pending) > _LONGEST_REPLY:
                raise BenchFault(f"{self.name}: no complete reply in time")
            try:
                self._pending += self._read(left)
            except Exception as error:
                why = "in time" if isinstance(error, TimeoutError) or "VI_ERROR_TMO" in str(error) else f"({error})"
                raise BenchFault(f"{self.name}: no complete reply {why}") from error
        self._pending = self._pending[found.end() :]
        return found[1].decode("latin-1")

    def ask(self, line: str, extra_seconds: float = 0.0) -> str:
        self.send(line)
        return self.receive(time.monotonic() + self.timeout + extra_seconds)

    def ask_until(self, line: str, expected: str) -> str:
        """Skip replies until one matches the pattern. Those that were late are all dropped this way."""
        self.send(line)
        deadline = time.monotonic() + self.timeout
        while not (found := re.search(expected, self.receive(deadline))):
            if time.monotonic() > deadline:
                raise BenchFault(f"{self.name}: sends nothing that answers {line}")
        return found[0]

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def _write(self, line: bytes) -> None: ...

    @abstractmethod
    def _read(self, seconds: float) -> bytes:
        """Some bytes; it may raise, or give none, if none come in time."""


class VisaLink(Link):
    def __init__(self, name: str, settings: VisaSettings, timeout: float) -> None:
        super().__init__(name, timeout)
        self._settings = settings
        self.is_serial = settings.address.upper().startswith(("ASRL", "COM"))
        self._resource: Any = None
        self._milliseconds = 0
        self._socket: socket.socket | None = None

    def _open(self) -> None:
        import pyvisa

        # The manager is shared by the whole process, so it is never closed.
        manager = pyvisa.ResourceManager(self._settings.visa_library)
        self._milliseconds = round(1000 * self.timeout)
        resource: Any = manager.open_resource(self._settings.address, open_timeout=self._milliseconds)
        self._resource = resource
        resource.timeout = self._milliseconds
        if self.is_serial:
            resource.baud_rate = self._settings.baud
        else:
            resource.read_termination = "\n"
        # A full chunk is no cause for a warning.
        warnings.filterwarnings("ignore", "VI_SUCCESS_MAX_CNT", pyvisa.errors.VisaIOWarning)
        # PyVISA-py opens a socket, but is not left to use it: it has no deadline on a write, takes a closed
        # link for a timeout, and knows only one line ending.
        self._socket = raw_socket(resource)
        send_at_once(resource)

    def _close(self) -> None:
        self._resource.close()

    def _write(self, line: bytes) -> None:
        if self._socket:
            self._socket.settimeout(self.timeout)
            self._socket.sendall(line + b"\n")
        else:
            self._resource.write_raw(line + (b"\r\n" if self.is_serial else b"\n"))

    def _read(self, seconds: float) -> bytes:
        if self._socket:
            self._socket.settimeout(seconds)
            if received := self._socket.recv(4096):
                return received
            raise ConnectionError("the instrument has closed the link")
        resource, milliseconds = self._resource, 20 * (1 + int(50 * seconds))
        if milliseconds != self._milliseconds:
            resource.timeout = self._milliseconds = milliseconds
        count = max(1, resource.bytes_in_buffer) if self.is_serial else _CHUNK
        return bytes(resource.visalib.read(resource.session, count)[0])


class SerialLink(Link):
    """A serial port, or any pyserial URL. Commands end with CR."""

    def __init__(self, name: str, settings: AddressSettings, timeout: float, endings: bytes) -> None:
        super().__init__(name, timeout, endings)
        self._settings = settings
        self._port: Any = None

    def _open(self) -> None:
        import serial

        address, baud = self._settings.address, self._settings.baud
        self._port = serial.serial_for_url(address, baud, timeout=0.05, write_timeout=self.timeout)

    def _close(self) -> None:
        self._port.close()

    def _write(self, line: bytes) -> None:
        self._port.write(line + b"\r")

    def _read(self, seconds: float) -> bytes:
        return bytes(self._port.read(max(1, self._port.in_waiting)))
