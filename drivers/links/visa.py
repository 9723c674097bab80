"""A link through VISA: a socket, a serial port, GPIB, USB or VXI-11."""

import contextlib
import re
import socket
import time
import warnings
from typing import Any

from pydantic import Field

from drivers.links.link import LONGEST_REPLY, SERIAL_PORT_CLOSED, AddressSettings, Link
from drivers.links.trace import REMARK, trace
from drivers.links.waiting import SLICE_SECONDS

# PyVISA-py keeps reading past its timeout while bytes trickle in, until it has this many.
_CHUNK = 128
_FIRST_POLL_SECONDS, _LONGEST_POLL_SECONDS = 5e-5, 2e-3
_KEITHLEY_SOCKET, _KEITHLEY_DEAD_SOCKET = 5025, 5030


class VisaSettings(AddressSettings):
    visa_library: str = Field("@py", description='PyVISA-py. `"@ivi"` is the vendor\'s VISA, which GPIB usually needs')
    dead_socket_port: int | None = Field(
        None,
        ge=1,
        le=65_535,
        description="5030 on a Keithley. If the instrument does not answer, this port is used to end all its LAN "
        "connections, those of other computers too",
    )


def resource_name(address: str) -> str:
    """VISA's name for an address, which may be a serial port as the system names it."""
    address = address.strip()
    if port := re.fullmatch(r"(?i)(?:ASRL)?COM(\d+)(::INSTR)?", address):
        return f"ASRL{port[1]}::INSTR"
    return f"ASRL{address}::INSTR" if address.startswith("/dev/") else address


def raw_socket(resource: Any) -> socket.socket | None:
    """The socket behind a VISA resource, if PyVISA-py has opened one."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    raw = getattr(session, "interface", None)
    return raw if isinstance(raw, socket.socket) else None


def send_at_once(resource: Any) -> None:
    """PyVISA-py leaves Nagle's algorithm on, which holds a command that follows another for 40 ms or more."""
    if raw := raw_socket(resource):
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class VisaLink(Link):
    _reads_end_at = "\n"

    def __init__(self, name: str, settings: VisaSettings, timeout: float) -> None:
        super().__init__(name, timeout)
        self._settings = settings
        self.address = resource_name(settings.address)
        self.is_serial = self.address.upper().startswith("ASRL")
        self._is_gpib = self.address.upper().startswith("GPIB")
        self._host_and_port = re.fullmatch(r"(?i)TCPIP\d*::(.+)::(\d+)::SOCKET", self.address)
        self._resource: Any = None
        self._milliseconds = 0
        self._socket: socket.socket | None = None

    @property
    def is_stream(self) -> bool:
        """Whether it carries only bytes, and so no device clear."""
        return self.is_serial or bool(self._host_and_port)

    @property
    def exclusive_name(self) -> str:
        """The same for every spelling of its address."""
        address = re.sub(r"^(TCPIP|GPIB|USB)0?::", r"\1::", self.address.upper())
        return address.replace("LOCALHOST", "127.0.0.1").removesuffix("::INSTR")

    def clear_device(self) -> None:
        """End whatever keeps the instrument from taking commands, if the bus can. PyVISA-py's USB cannot."""
        if self.is_open and not self.is_stream:
            with contextlib.suppress(Exception):
                self._resource.clear()
                trace(self.name, REMARK, "device clear")

    def serial_poll(self) -> int:
        """The status byte. Only for a bus."""
        try:
            status = int(self._resource.read_stb())
        except Exception as error:
            raise self._fault(f"does not answer a serial poll ({error})", self._why_silent()) from error
        trace(self.name, REMARK, f"serial poll: {status}")
        return status

    def lock_out_local(self, locked: bool) -> None:
        """GPIB's own way to lock a front panel. Only dropping its REN line for a moment ends that."""
        if self.is_open and self._is_gpib:
            from pyvisa.constants import RENLineOperation as Line

            with contextlib.suppress(Exception):
                for operation in (Line.asrt_address_llo,) if locked else (Line.deassert_gtl, Line.asrt):
                    self._resource.control_ren(operation)

    def free_socket(self, was_keithley: bool) -> None:
        """Have the instrument drop every LAN connection, as one that was never closed keeps others out.

        That would also cut off another computer, so it is done unasked only where the lost link was this one.
        """
        if not self._host_and_port:
            return
        host, port = self._host_and_port[1], self._settings.dead_socket_port
        if port is None and was_keithley and int(self._host_and_port[2]) == _KEITHLEY_SOCKET:
            port = _KEITHLEY_DEAD_SOCKET
        if port:
            with contextlib.suppress(OSError):
                socket.create_connection((host, port), min(self.timeout, 1.0)).close()
                trace(self.name, REMARK, f"used the dead-socket port {port}")

    @property
    def _reads_block(self) -> bool:
        return not (self._socket or self.is_serial)

    def _why_closed(self) -> str:
        if self.is_serial:
            return SERIAL_PORT_CLOSED
        if self._host_and_port:
            return self._why_silent()
        if self._settings.visa_library == "@py" and self._is_gpib:
            return 'Check its address. GPIB needs the VISA of the adapter\'s maker, and visa_library = "@ivi"'
        if self._settings.visa_library == "@py" and self.address.upper().startswith("USB"):
            return 'Check its address. USB needs hil\'s "usb" extra, or a vendor\'s VISA and visa_library = "@ivi"'
        return "Check its power, cable and address"

    def _why_silent(self) -> str:
        if self.is_serial:
            return (
                f"Check that it is set to RS-232 at {self._settings.baud} baud, or give its rate as `baud`; "
                "that its line ending is CR or LF; and that the cable is straight, not null-modem"
            )
        if self._host_and_port:
            return (
                "Check its power, cable and address. It may also still hold the socket of another program, or of "
                f"one that crashed: on a Keithley, dead_socket_port = {_KEITHLEY_DEAD_SOCKET} frees that"
            )
        return "Check its address, and that this is the interface chosen on its front panel"

    def _open(self) -> None:
        import pyvisa

        # The manager is shared by the whole process, so it is never closed.
        manager = pyvisa.ResourceManager(self._settings.visa_library)
        self._milliseconds = round(1000 * self.timeout)
        resource: Any = manager.open_resource(self.address, open_timeout=self._milliseconds)
        self._resource = resource
        resource.timeout = self._milliseconds
        if self.is_serial:
            resource.baud_rate = self._settings.baud
        else:
            resource.read_termination = self._reads_end_at
        # A full chunk is no cause for a warning.
        warnings.filterwarnings("ignore", "VI_SUCCESS_MAX_CNT", pyvisa.errors.VisaIOWarning)
        # PyVISA-py opens a socket, but is not left to use it: it has no deadline on a write, takes a closed
        # link for a timeout, and knows only one line ending.
        self._socket = raw_socket(resource)
        send_at_once(resource)
        if self._socket:
            self._socket.settimeout(SLICE_SECONDS)  # a write waits only if many earlier ones lie unread

    def _close(self) -> None:
        self._resource.close()

    def _write(self, line: bytes) -> None:
        self._send_bytes(line + (b"\r\n" if self.is_serial else b"\n"))

    def _send_bytes(self, data: bytes) -> None:
        if self._socket:
            self._socket.sendall(data)
        else:
            self._resource.write_raw(data)

    def _read(self, seconds: float) -> bytes:
        if self._socket:
            return self._read_socket(self._socket)
        return self._read_serial(min(seconds, SLICE_SECONDS)) if self.is_serial else self._read_bus(seconds)

    def _read_socket(self, raw: socket.socket) -> bytes:
        try:
            if received := raw.recv(4096):
                return received
        except TimeoutError:
            return b""
        raise ConnectionError("the instrument has closed the link")

    def _read_serial(self, seconds: float) -> bytes:
        """It polls, as a new timeout reconfigures the port, and USB adapters then lose the bytes on their way."""
        resource, end, poll = self._resource, time.monotonic() + seconds, _FIRST_POLL_SECONDS
        while not (count := resource.bytes_in_buffer):
            if time.monotonic() >= end:
                return b""
            time.sleep(poll)
            poll = min(1.5 * poll, _LONGEST_POLL_SECONDS)
        return bytes(resource.visalib.read(resource.session, count)[0])

    def _read_bus(self, seconds: float) -> bytes:
        return self._read_message(seconds, _CHUNK) or b""

    def _read_message(self, seconds: float, most_bytes: int) -> bytes | None:
        """None if nothing comes in time."""
        resource, milliseconds = self._resource, 20 * (1 + int(50 * seconds))
        if milliseconds != self._milliseconds:
            resource.timeout = self._milliseconds = milliseconds
        try:
            return bytes(resource.visalib.read(resource.session, most_bytes)[0])
        except Exception as error:
            if "VI_ERROR_TMO" not in str(error):
                raise
            return None


class KxciLink(VisaLink):
    """To a 4200A. A reply may be empty, and need have no line ending. NUL ends a message on LAN, and EOI on GPIB."""

    def __init__(self, name: str, settings: VisaSettings, timeout: float) -> None:
        super().__init__(name, settings, timeout)
        self._reply = re.compile(b"([^\0]*)\0")
        if self.is_stream:
            self._reads_end_at = "\0"

    def _why_silent(self) -> str:
        return (
            "Check its address, that Clarius is closed and KXCI is running, and that KCon has this link, with a "
            "string terminator as its reading delimiter and, on GPIB, EOI on"
        )

    def _write(self, line: bytes) -> None:
        self._send_bytes(line + (b"\0" if self.is_stream else b"\n"))

    def _read(self, seconds: float) -> bytes:
        if self._socket:
            return self._read_socket(self._socket)
        if self.is_stream:  # a vendor's VISA has the socket
            return self._read_bus(seconds)
        message = self._read_message(seconds, LONGEST_REPLY)
        return b"" if message is None else message.rstrip(b"\0") + b"\0"
