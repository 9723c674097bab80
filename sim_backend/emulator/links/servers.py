"""The threads that put a port on a loopback socket or a pty."""

import contextlib
import math
import os
import select
import selectors
import socket
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from sim_backend.emulator.links.gateway import Bus, GatewayConversation
from sim_backend.emulator.links.port import Conversation, Port
from sim_backend.emulator.parts.bus import BusInstrument

_HOST = "127.0.0.1"
_CHUNK = 65536
_RETRY_SECONDS = 0.005
_LAST_ROUNDS = 20
_IN_SPEED, _OUT_SPEED = 4, 5
_GPIB_ADDRESS = 17

AnyConversation = Conversation | GatewayConversation


class Server(ABC):
    visa_address: str
    pyserial_address: str
    dead_socket_port: int | None = None

    def __init__(self, port: Port) -> None:
        self._port = port
        self._stopping = False
        self._alarm, self._bell = socket.socketpair()
        port.instrument.broken_in = self._broken_in
        self._thread = threading.Thread(target=self._serve, name=f"emulated {port.instrument.role}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._bell.send(b"!")
        if self._thread.is_alive():
            self._thread.join()
        self._release()
        self._alarm.close()
        self._bell.close()

    @abstractmethod
    def _round(self, wait: bool) -> bool:
        """Deal with what has arrived or is due, and say whether anything had arrived."""

    @abstractmethod
    def _broken_in(self) -> bool:
        """Take in what has arrived while the instrument is busy, and say whether any of it ends the work."""

    @abstractmethod
    def _release(self) -> None:
        """Close what was opened."""

    def _serve(self) -> None:
        while not self._stopping:
            self._round(wait=True)
        # A client's last words are often "output off", so what was already sent still counts.
        for _ in range(_LAST_ROUNDS):
            if not self._round(wait=False):
                break


def _patience(conversations: Iterable[AnyConversation]) -> float | None:
    dues = [each.next_due for each in conversations if each.next_due is not None]
    return max(min(dues) - time.monotonic(), 0.0) if dues else None


def _send_due(conversation: AnyConversation, write: Callable[[bytes], int]) -> None:
    if data := conversation.take_due():
        try:
            conversation.put_back(data[write(data) :], _RETRY_SECONDS)
        except BlockingIOError:
            conversation.put_back(data, _RETRY_SECONDS)
        except OSError:
            pass  # the client is gone, which the next read finds


def _answer_all(conversation: AnyConversation, write: Callable[[bytes], int]) -> bool:
    """False if the link drops."""
    while conversation.inbox:
        if not conversation.answer_next():
            return False
        _send_due(conversation, write)
    _send_due(conversation, write)
    return True


class SocketServer(Server):
    def __init__(self, port: Port) -> None:
        super().__init__(port)
        self._listener = socket.create_server((_HOST, 0))
        self._listener.setblocking(False)
        number = self._listener.getsockname()[1]
        self.visa_address = f"TCPIP::{_HOST}::{number}::SOCKET"
        self.pyserial_address = f"socket://{_HOST}:{number}"
        self._clients: dict[socket.socket, AnyConversation] = {}
        self._gone: set[socket.socket] = set()  # what these sent before they left has yet to be carried out
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        # Keithley's dead socket termination port, which on the instruments is 5030.
        self._terminator = socket.create_server((_HOST, 0))
        self._terminator.setblocking(False)
        self.dead_socket_port = self._terminator.getsockname()[1]
        self._selector.register(self._terminator, selectors.EVENT_READ)
        self._selector.register(self._alarm, selectors.EVENT_READ)

    def _round(self, wait: bool) -> bool:
        waiting = self._gone or any(each.inbox for each in self._clients.values())
        arrived = self._take_in(_patience(self._clients.values()) if wait and not waiting else 0.0)
        # Oldest first, so that what a client sent before it reconnected comes before what it sends after.
        for client, conversation in list(self._clients.items()):
            if not _answer_all(conversation, client.send):
                self._hang_up(client)
            elif client in self._gone:
                self._hang_up(client)
                self._port.client_left()
        return arrived or bool(waiting)

    def _broken_in(self) -> bool:
        self._take_in(0.0)
        for client, conversation in self._clients.items():
            if isinstance(conversation, GatewayConversation) and (data := conversation.answer_without_the_instrument()):
                with contextlib.suppress(OSError):
                    client.send(data)
        return any(each.breaks_in for each in self._clients.values())

    def _take_in(self, timeout: float | None) -> bool:
        ready = {key.fileobj for key, _ in self._selector.select(timeout)} - {self._alarm}
        for client, conversation in self._clients.items():
            if client in ready:
                self._read(client, conversation)
        if self._terminator in ready:
            self._end_all_connections()
        elif self._listener in ready:
            self._accept()
        return bool(ready)

    def _end_all_connections(self) -> None:
        with contextlib.suppress(OSError):
            self._terminator.accept()[0].close()
        self._gone.update(self._clients)
        if self._port.deaf_until == math.inf:
            self._port.deaf_until = 0.0

    def _accept(self) -> None:
        try:
            client, _ = self._listener.accept()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError:
            return
        if self._port.deaf:
            client.close()
            return
        self._clients[client] = self._new_conversation()
        self._selector.register(client, selectors.EVENT_READ)

    def _new_conversation(self) -> AnyConversation:
        return Conversation(self._port)

    def _read(self, client: socket.socket, conversation: AnyConversation) -> None:
        try:
            data = client.recv(_CHUNK)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            conversation.receive(data)
        else:
            self._gone.add(client)

    def _hang_up(self, client: socket.socket) -> None:
        self._selector.unregister(client)
        del self._clients[client]
        self._gone.discard(client)
        client.close()

    def _release(self) -> None:
        for client in list(self._clients):
            self._hang_up(client)
        self._selector.close()
        self._listener.close()
        self._terminator.close()


class GatewayServer(SocketServer):
    """A GPIB instrument, behind a LAN gateway."""

    def __init__(self, port: Port) -> None:
        super().__init__(port)
        self._bus = Bus(port)
        self.visa_address = f"TCPIP::{_HOST},{self._listener.getsockname()[1]}::gpib0,{_GPIB_ADDRESS}::INSTR"

    def _new_conversation(self) -> AnyConversation:
        return GatewayConversation(self._bus)


class PtyServer(Server):
    """A serial line has no connection to drop: a dropped link loses the message or its reply."""

    _master: int
    _understands: Callable[[], bool]  # whether the client's baud rate is the instrument's
    _conversation: Conversation
    _heard_client: bool

    def __init__(self, port: Port) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no ptys")
        import termios
        import tty

        super().__init__(port)
        self._master, slave = os.openpty()
        tty.setraw(slave)
        modes = termios.tcgetattr(slave)
        speed = modes[_IN_SPEED] = modes[_OUT_SPEED] = getattr(termios, f"B{port.instrument.spec.baud}", 0)
        # USB has no baud rate, and a pty only the usual ones.
        checked = speed and port.instrument.has_baud_rate
        if checked:
            termios.tcsetattr(slave, termios.TCSANOW, modes)
        self._understands = lambda: not checked or termios.tcgetattr(self._master)[_OUT_SPEED] == speed
        self.pyserial_address = os.ttyname(slave)
        self.visa_address = f"ASRL{self.pyserial_address}::INSTR"
        # With no copy of the client's end open here, reads fail whenever no client has it open.
        os.close(slave)
        os.set_blocking(self._master, False)
        self._conversation = Conversation(port)
        self._heard_client = False

    def _round(self, wait: bool) -> bool:
        conversation = self._conversation
        select.select([self._master, self._alarm.fileno()], [], [], _patience([conversation]) if wait else 0.0)
        arrived = self._take_in()
        if arrived is None:
            self._wait_for_client(wait)
        else:
            _answer_all(conversation, self._write)
        return bool(arrived)

    def _broken_in(self) -> bool:
        self._take_in()
        return self._conversation.breaks_in

    def _take_in(self) -> bool | None:
        """Whether anything had arrived, or None if no client has the port open."""
        try:
            data = os.read(self._master, _CHUNK)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        if not data:
            return None
        self._heard_client = True
        if self._understands():
            self._conversation.receive(data)
        return True

    def _wait_for_client(self, wait: bool) -> None:
        if self._heard_client:
            self._heard_client = False
            self._port.client_left()
        self._conversation.take_due()  # nobody is listening
        select.select([self._alarm], [], [], _RETRY_SECONDS if wait else 0.0)

    def _write(self, data: bytes) -> int:
        return os.write(self._master, data)

    def _release(self) -> None:
        os.close(self._master)


def make_server(port: Port) -> Server:
    if isinstance(port.instrument, BusInstrument) and port.instrument.on_bus:
        return GatewayServer(port)
    return PtyServer(port) if port.instrument.spec.serial and hasattr(os, "openpty") else SocketServer(port)
