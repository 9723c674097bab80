"""Letting time pass on a rack. An emulated one without delays moves its clock on instead."""

import socket

from drivers.bench import BenchFault
from drivers.links.waiting import pause

_LOOPBACK = "127.0.0.1"
_TIMEOUT_SECONDS = 60.0  # a large chip takes a while to age


class Waits:
    """`clock_port` is where an emulated rack on this computer takes the seconds to skip. With none, waits are real."""

    def __init__(self, clock_port: int | None) -> None:
        self._clock_port = clock_port
        self.skipped_seconds = 0.0  # by which the rack's clock is ahead of the wall's

    @property
    def are_skipped(self) -> bool:
        return self._clock_port is not None

    def wait(self, seconds: float) -> None:
        if self._clock_port is None:
            pause(seconds)
        else:
            _skip(self._clock_port, seconds)
            self.skipped_seconds += seconds


def _skip(port: int, seconds: float) -> None:
    try:
        with socket.create_connection((_LOOPBACK, port), _TIMEOUT_SECONDS) as clock:
            clock.sendall(f"{float(seconds)!r}\n".encode())
            skipped = clock.recv(1) == b"1"
    except OSError:
        skipped = False
    if not skipped:
        raise BenchFault(
            f"the emulated rack's clock does not answer on port {port}. Use the bench file that `hil emulate` wrote, "
            "or remove emulator.clock_port to wait in real time"
        )
