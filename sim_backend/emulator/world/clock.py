"""The loopback port on which an emulated rack is told to skip a wait. No real rack has anything like it."""

import contextlib
import math
import select
import socket
import threading
from collections.abc import Callable

_LOOPBACK = "127.0.0.1"
_LONGEST_LINE = 40
_PATIENCE_SECONDS = 5.0


class ClockServer:
    """A client sends the seconds on one line, and gets a 1 once they have passed."""

    def __init__(self, skip: Callable[[float], None]) -> None:
        self._skip = skip
        self._listener = socket.create_server((_LOOPBACK, 0))
        self.port: int = self._listener.getsockname()[1]
        self._alarm, self._bell = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, name="emulated clock", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._bell.send(b"!")
        self._thread.join()
        for each in (self._listener, self._alarm, self._bell):
            each.close()

    def _serve(self) -> None:
        while self._alarm not in select.select([self._listener, self._alarm], [], [])[0]:
            with contextlib.suppress(OSError, ValueError), self._listener.accept()[0] as client:
                self._answer(client)

    def _answer(self, client: socket.socket) -> None:
        client.settimeout(_PATIENCE_SECONDS)
        with client.makefile("rb") as lines:
            seconds = float(lines.readline(_LONGEST_LINE))
        if 0 <= seconds < math.inf:
            self._skip(seconds)
            client.sendall(b"1")
