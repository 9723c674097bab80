"""The threads that put a port on a loopback socket or a pty."""

import os
import select
import selectors
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

from sim_backend.rack.port import Conversation, Port

_HOST = "127.0.0.1"
_CHUNK = 65536
_RETRY_SECONDS = 0.005
_LAST_ROUNDS = 20


class Server(ABC):
    visa_address: str
    pyserial_address: str

    def __init__(self, port: Port) -> None:
        self._port = port
        self._stopping = False
        self._alarm, self._bell = socket.socketpair()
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
    def _release(self) -> None:
        """Close what was opened."""

    def _serve(self) -> None:
        while not self._stopping:
            self._round(wait=True)
        # A client's last words are often "output off", so what was already sent still counts.
        for _ in range(_LAST_ROUNDS):
            if not self._round(wait=False):
                break


def _patience(conversations: Iterable[Conversation]) -> float | None:
    dues = [each.next_due for each in conversations if each.next_due is not None]
    return max(min(dues) - time.monotonic(), 0.0) if dues else None


def _send_due(conversation: Conversation, write: Callable[[bytes], int]) -> None:
    if data := conversation.take_due():
        try:
            conversation.put_back(data[write(data) :], _RETRY_SECONDS)
        except BlockingIOError:
            conversation.put_back(data, _RETRY_SECONDS)
        except OSError:
            pass  # the client is gone, which the next read finds


class SocketServer(Server):
    def __init__(self, port: Port) -> None:
        super().__init__(port)
        self._listener = socket.create_server((_HOST, 0))
        self._listener.setblocking(False)
        number = self._listener.getsockname()[1]
        self.visa_address = f"TCPIP::{_HOST}::{number}::SOCKET"
        self.pyserial_address = f"socket://{_HOST}:{number}"
        self._clients: dict[socket.socket, Conversation] = {}
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._selector.register(self._alarm, selectors.EVENT_READ)

    def _round(self, wait: bool) -> bool:
        timeout = _patience(self._clients.values()) if wait else 0.0
        ready = {key.fileobj for key, _ in self._selector.select(timeout)} - {self._alarm}
        # Oldest first, so that what a client sent before it reconnected comes before what it sends after.
        for client, conversation in list(self._clients.items()):
            if client in ready:
                self._read(client, conversation)
            else:
                _send_due(conversation, client.send)
        if self._listener in ready:
            self._accept()
        return bool(ready)

    def _accept(self) -> None:
        try:
            client, _ = self._listener.accept()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError:
            return
        self._clients[client] = Conversation(self._port)
        self._selector.register(client, selectors.EVENT_READ)

    def _read(self, client: socket.socket, conversation: Conversation) -> None:
        try:
            data = client.recv(_CHUNK)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._hang_up(client)
            self._port.client_left()
            return
        for message in conversation.receive(data):
            if not conversation.answer(message):
                self._hang_up(client)
                return
            _send_due(conversation, client.send)

    def _hang_up(self, client: socket.socket) -> None:
        self._selector.unregister(client)
        del self._clients[client]
        client.close()

    def _release(self) -> None:
        for client in list(self._clients):
            self._hang_up(client)
        self._selector.close()
        self._listener.close()


class PtyServer(Server):
    """A serial line has no connection to drop: a dropped link loses the message or its reply."""

    def __init__(self, port: Port) -> None:
        import tty

        super().__init__(port)
        self._master, slave = os.openpty()
        tty.setraw(slave)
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
        try:
            data = os.read(self._master, _CHUNK)
        except BlockingIOError:
            _send_due(conversation, self._write)
            return False
        except OSError:
            data = b""
        if not data:
            self._wait_for_client(wait)
            return False
        self._heard_client = True
        for message in conversation.receive(data):
            if not conversation.answer(message):
                break
            _send_due(conversation, self._write)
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
    return PtyServer(port) if port.instrument.spec.serial and hasattr(os, "openpty") else SocketServer(port)
