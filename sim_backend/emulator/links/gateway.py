"""GPIB, as a LAN gateway offers it: VXI-11's calls to write, read, poll and clear."""

import struct
import time
from collections import deque
from typing import NamedTuple

from sim_backend.emulator.links.port import Outcome, Port
from sim_backend.emulator.parts.bus import BusInstrument

_CREATE_LINK, _WRITE, _READ, _SERIAL_POLL, _CLEAR = 10, 11, 12, 13, 15
_NO_ERROR, _TIMEOUT = 0, 15
_END_FLAG, _TERMINATOR_FLAG = 8, 128
_COUNT_REACHED, _TERMINATOR_SEEN, _END_SEEN = 1, 2, 4
_LAST_FRAGMENT = 1 << 31
_MOST_BYTES = 2**20
_LOOK_AGAIN_SECONDS = 1e-3


class _Call(NamedTuple):
    number: int
    procedure: int
    arguments: bytes


class _Read(NamedTuple):
    call: _Call
    most_bytes: int
    terminator: bytes
    deadline: float


class _Piece(NamedTuple):
    due: float
    data: bytes
    ends_reply: bool


class Bus:
    """The instrument's end. A reply that one client leaves unread waits for the next."""

    def __init__(self, port: Port) -> None:
        assert isinstance(port.instrument, BusInstrument)
        self.port = port
        self._instrument = port.instrument
        self._received = b""
        self._replies: deque[_Piece] = deque()

    def listen(self, data: bytes, ended: bool) -> list[str]:
        """The messages that these bytes complete."""
        *lines, rest = (self._received + data + (b"\n" if ended else b"")).split(b"\n")
        self._received = rest[-_MOST_BYTES:]
        return [line.decode("latin-1").strip() for line in lines if line.strip()]

    def obey(self, message: str) -> None:
        """The bus has no connection to drop, so a dropped link loses the message or its reply."""
        outcome = self.port.handle(message)
        if outcome.dropped or (outcome.pieces and self._instrument.holds_one_reply):
            self._replies.clear()
        self._queue(outcome)

    def _queue(self, outcome: Outcome) -> None:
        due = time.monotonic()
        for count, (lateness, data) in enumerate(outcome.pieces, 1):
            due += lateness
            self._replies.append(_Piece(due, data, count == len(outcome.pieces)))

    def talk(self, most_bytes: int, terminator: bytes) -> tuple[bytes, int] | None:
        """Some bytes, and why they stop. None if there are none yet."""
        if not self._replies:
            self._queue(self.port.act(lambda: self.port.spoil(self._instrument.talk().encode("latin-1"))))
        if not self._replies or self._replies[0].due > time.monotonic():
            return None
        piece = self._replies.popleft()
        data = piece.data[:most_bytes]
        reason = _COUNT_REACHED if len(data) == most_bytes else 0
        if terminator and terminator in data:
            data, reason = data[: data.index(terminator) + 1], _TERMINATOR_SEEN
        if rest := piece.data[len(data) :]:
            self._replies.appendleft(piece._replace(data=rest))
        elif piece.ends_reply:
            reason |= _END_SEEN
        return data, reason

    def serial_poll(self) -> int:
        return self.port.act(self._instrument.serial_poll)

    def clear(self) -> None:
        self._received = b""
        self._replies.clear()
        self.port.act(self._instrument.device_clear)


class GatewayConversation:
    """One client's calls. A write is acknowledged before it is carried out, as the instrument buffers it."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self.inbox: deque[_Call | str] = deque()  # calls, and the messages that a write has brought
        self._received = self._record = self._outgoing = b""
        self._read: _Read | None = None

    @property
    def next_due(self) -> float | None:
        return time.monotonic() + _LOOK_AGAIN_SECONDS if self._read or self._outgoing else None

    @property
    def breaks_in(self) -> bool:
        return any(isinstance(each, _Call) and each.procedure == _CLEAR for each in self.inbox)

    def answer_without_the_instrument(self) -> bytes:
        """The gateway itself makes a link, so a client can connect and clear an instrument that is busy."""
        first = self.inbox[0] if self.inbox else None
        if not (isinstance(first, _Call) and first.procedure == _CREATE_LINK):
            return b""
        self.answer_next()
        data, self._outgoing = self._outgoing, b""
        return data

    def receive(self, data: bytes) -> None:
        self._received += data
        while len(self._received) >= 4:
            (mark,) = struct.unpack_from(">I", self._received)
            end = 4 + mark % _LAST_FRAGMENT
            if len(self._received) < end:
                self._received = self._received[: 2 * _MOST_BYTES]
                return
            self._record += self._received[4:end]
            self._received = self._received[end:]
            if mark >= _LAST_FRAGMENT:
                record, self._record = self._record, b""
                self.inbox.append(_parsed(record))

    def answer_next(self) -> bool:
        """False if the client does not speak VXI-11, and is hung up on."""
        work = self.inbox.popleft()
        if isinstance(work, str):
            self._bus.obey(work)
            return True
        try:
            self._answer(work)
        except struct.error:
            return False
        return True

    def take_due(self) -> bytes:
        if self._read:
            self._go_on_reading(self._read)
        data, self._outgoing = self._outgoing, b""
        return data

    def put_back(self, data: bytes, retry_seconds: float) -> None:
        self._outgoing = data + self._outgoing

    def _answer(self, call: _Call) -> None:
        bus = self._bus
        error = _TIMEOUT if bus.port.deaf else _NO_ERROR
        if call.procedure == _CREATE_LINK:
            link, abort_port = 1, 0
            self._reply(call, _NO_ERROR, link, abort_port, _MOST_BYTES)
        elif call.procedure == _WRITE:
            flags, size = struct.unpack_from(">12xII", call.arguments)
            if not error:
                messages = bus.listen(call.arguments[20 : 20 + size], ended=bool(flags & _END_FLAG))
                self.inbox.extendleft(reversed(messages))
            self._reply(call, error, 0 if error else size)
        elif call.procedure == _READ:
            size, milliseconds, flags, terminator = struct.unpack_from(">4xII4xI3xc", call.arguments)
            deadline = time.monotonic() + milliseconds / 1000
            self._read = _Read(call, size, terminator if flags & _TERMINATOR_FLAG else b"", deadline)
        elif call.procedure == _SERIAL_POLL:
            self._reply(call, error, 0 if error else bus.serial_poll())
        else:
            struct.unpack_from(">I", call.arguments)  # every other call names its link
            if call.procedure == _CLEAR and not error:
                bus.clear()
            self._reply(call, error)

    def _go_on_reading(self, read: _Read) -> None:
        said = None if self._bus.port.deaf else self._bus.talk(read.most_bytes, read.terminator)
        if said:
            data, reason = said
            self._reply(read.call, _NO_ERROR, reason, len(data), data=data)
        elif time.monotonic() >= read.deadline:
            self._reply(read.call, _TIMEOUT, 0, 0)
        else:
            return
        self._read = None

    def _reply(self, call: _Call, *numbers: int, data: bytes = b"") -> None:
        accepted = call.number, 1, 0, 0, 0, 0  # a reply, with no verifier, that succeeded
        padding = b"\0" * (-len(data) % 4)
        record = struct.pack(f">{len(accepted) + len(numbers)}I", *accepted, *numbers) + data + padding
        self._outgoing += struct.pack(">I", _LAST_FRAGMENT + len(record)) + record


def _parsed(record: bytes) -> _Call:
    """One that is too short has no arguments, which every procedure needs."""
    try:
        number, procedure = struct.unpack_from(">I16xI", record)
        place = 24
        for _ in ("credentials", "verifier"):
            (size,) = struct.unpack_from(">4xI", record, place)
            place += 8 + size + -size % 4
    except struct.error:
        return _Call(0, 0, b"")
    return _Call(number, procedure, record[place:])
