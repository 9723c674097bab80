"""Pausing or stopping a run between two operations, when another process asks."""

import time
from collections.abc import Callable

from hil.benches.interrupts import Interrupts
from hil.log.requests import Requests
from hil.log.writer import LogWriter

LOOK_SECONDS = 0.05


class Holder:
    def __init__(self, writer: LogWriter, interrupts: Interrupts, make_safe: Callable[[], None]) -> None:
        self._writer, self._interrupts, self._make_safe = writer, interrupts, make_safe
        self._requests = Requests(writer.path)
        self._due = 0.0

    def obey(self) -> None:
        """Returns once the run may go on. A stop is raised as Ctrl-C is."""
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + LOOK_SECONDS
        if self._requests.standing() == "pause":
            self._make_safe()
            # Written only now, so that a run that shows as paused is safe.
            self._interrupts.shield(self._writer.add_event, "pause", {})
            while self._requests.standing() == "pause" and not self._interrupts.closing:
                time.sleep(LOOK_SECONDS)
            if self._requests.standing() is None:
                self._interrupts.shield(self._writer.add_event, "continue", {})
        if self._requests.standing() == "stop":
            self._requests.clear()
            raise KeyboardInterrupt
