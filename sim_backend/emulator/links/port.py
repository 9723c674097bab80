"""An instrument's remote interface: bytes become messages, and faults strike them."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from sim_backend.emulator.parts.instrument import Instrument
from sim_backend.emulator.parts.relays import HasRelays
from sim_backend.emulator.world.figures import MESSAGE_SECONDS, SERIAL_BITS_A_BYTE
from sim_backend.emulator.world.settings import FaultKind

Result = TypeVar("Result")
_MOST_LINE_BYTES = 2**20
_NOISE = b"\xff\xfe?~"
_CLEAR = "\x03"  # stands in an inbox for a device clear
_CUTS: tuple[FaultKind, ...] = ("power-cycle", "dropped-link", "outage", "held-socket")
_log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    pieces: tuple[tuple[float, bytes], ...] = ()  # each with how much later it goes out
    dropped: bool = False


class Port:
    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.busy_seconds = 0.0
        self.deaf_until = 0.0  # on the monotonic clock
        self._is_source = instrument.role == "source"

    @property
    def deaf(self) -> bool:
        return time.monotonic() < self.deaf_until

    def handle(self, message: str) -> Outcome:
        instrument, timeline = self.instrument, self.instrument.timeline
        with timeline.lock:
            start = time.perf_counter()
            if instrument.settings.delays:
                timeline.wait(MESSAGE_SECONDS + self.wire_seconds(len(message) + 1))
            try:
                timeline.begin_message(self._is_source)
                try:
                    return self._handle(message)
                finally:
                    timeline.end_message(self._is_source)
            except Exception:
                _log.exception("the emulated %s failed on %r", instrument.spec.model, message)
                instrument.circuit.hazard("emulator-error")
                return Outcome()
            finally:
                self.busy_seconds += time.perf_counter() - start

    def touch(self, command: str) -> str:
        """Carry out a command from the front panel or another program, and give its reply."""
        timeline = self.instrument.timeline
        with timeline.lock:
            timeline.catch_up()
            with timeline.without_delays():
                return self.instrument.respond(command).strip()

    def wire_seconds(self, count: int) -> float:
        instrument = self.instrument
        slow = instrument.spec.serial and instrument.has_baud_rate and instrument.settings.delays
        return count * SERIAL_BITS_A_BYTE / instrument.spec.baud if slow else 0.0

    def act(self, action: Callable[[], Result]) -> Result:
        """Have the instrument do something now that is no message, such as a device clear."""
        with self.instrument.timeline.lock:
            self.instrument.timeline.catch_up()
            return action()

    def client_left(self) -> None:
        if self.instrument.is_source:
            timeline = self.instrument.timeline
            with timeline.lock:
                timeline.catch_up()
                timeline.when_idle(self.instrument.circuit.check_left_on)

    def _handle(self, message: str) -> Outcome:
        instrument, faults = self.instrument, self.instrument.faults
        faults.begin_message(message)
        if not faults.any_due:
            reply = instrument.respond(message).encode("latin-1")
            return Outcome(((0.0, reply),) if reply else ())
        if isinstance(instrument, HasRelays):
            instrument.relays.stick_named()
        while meddling := faults.take("panel"):
            instrument.respond(meddling.command)
        cut = next(filter(None, map(faults.take, _CUTS)), None)
        if cut is None:
            return self.spoil(instrument.respond(message).encode("latin-1"))
        if cut.when == "after":
            instrument.respond(message)
        if cut.kind == "power-cycle":
            if not instrument.settings.delays:
                instrument.timeline.finish_all()
            if isinstance(instrument, HasRelays):
                instrument.relays.lose_power()
            instrument.power_on()
        elif cut.kind != "dropped-link":
            self.deaf_until = time.monotonic() + (cut.seconds if cut.kind == "outage" else math.inf)
        return Outcome(dropped=True)

    def spoil(self, reply: bytes) -> Outcome:
        """As the faults that are due leave it."""
        faults = self.instrument.faults
        if not reply:
            return Outcome()
        body = reply.rstrip(b"\r\n>\0")
        if faults.take("garbage"):
            reply = _NOISE + reply[len(body) :]
        elif fault := faults.take("late-reply"):
            return Outcome(((fault.seconds, reply),))
        elif fault := faults.take("split-reply"):
            # The tail of a number is often a valid number, which is what makes this fault dangerous.
            half = (len(body) + 1) // 2
            return Outcome(((0.0, reply[:half]), (fault.seconds, reply[half:])))
        return Outcome(((0.0, reply),))


class Conversation:
    """One link's unfinished message, and its replies, which leave in order, each when it is due."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self._received = b""
        self.inbox: deque[str] = deque()
        self._outgoing: deque[tuple[float, bytes]] = deque()

    @property
    def next_due(self) -> float | None:
        return self._outgoing[0][0] if self._outgoing else None

    @property
    def breaks_in(self) -> bool:
        return any(message.strip() in (_CLEAR, self._port.instrument.break_in) for message in self.inbox)

    def receive(self, data: bytes) -> None:
        """Put the messages that these bytes complete in the inbox."""
        instrument = self._port.instrument
        if self._port.deaf:
            return
        if instrument.clear_byte and instrument.clear_byte in data:
            data = data.rpartition(instrument.clear_byte)[2]
            self.discard()
            self.inbox.append(_CLEAR)
        end = instrument.message_ends[:1]
        *lines, rest = (self._received + data.replace(instrument.message_ends[-1:], end)).split(end)
        self._received = rest[-_MOST_LINE_BYTES:]
        if not instrument.queues_messages:
            lines = lines[:1]
        self.inbox.extend(line.decode("latin-1") for line in lines if line.strip() or instrument.answers_empty_lines)

    def answer_next(self) -> bool:
        """Carry out the first message of the inbox and queue its reply. False if the link drops instead."""
        message = self.inbox.popleft()
        if message == _CLEAR:
            self._port.act(self._port.instrument.abort)
            return True
        outcome = self._port.handle(message)
        if outcome.dropped:
            self.discard()
        for lateness, data in outcome.pieces:
            start = max(time.monotonic(), self._outgoing[-1][0] if self._outgoing else 0.0)
            self._outgoing.append((start + lateness + self._port.wire_seconds(len(data)), data))
        return not outcome.dropped

    def take_due(self) -> bytes:
        data = b""
        while self._outgoing and self._outgoing[0][0] <= time.monotonic():
            data += self._outgoing.popleft()[1]
        return data

    def put_back(self, data: bytes, retry_seconds: float) -> None:
        """Keep what the link would not take yet."""
        if data:
            self._outgoing.appendleft((time.monotonic() + retry_seconds, data))

    def discard(self) -> None:
        self._received = b""
        self.inbox.clear()
        self._outgoing.clear()
