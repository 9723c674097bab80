"""Pausing or stopping a run between two operations, when another process asks."""

import time
from collections.abc import Callable

from hil.benches.interrupts import Interrupts
from hil.log.requests import Requests
from hil.log.writer import LogWriter

LOOK_SECONDS = 0.05


class Aborted(KeyboardInterrupt):
    """Ends a command at the console as Ctrl-C ends a run. The console goes on."""


class Holder:
    def __init__(self, writer: LogWriter, interrupts: Interrupts, make_safe: Callable[[], None]) -> None:
        self._writer, self._interrupts, self._make_safe = writer, interrupts, make_safe
        self._requests = Requests(writer.path)
        self._due = 0.0

    def obey(self) -> None:
        """Returns once the run may go on. A stop is raised as Ctrl-C is."""
        if self._interrupts.aborting:
            self._interrupts.aborting = False
            raise Aborted
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + LOOK_SECONDS
        request = self._requests.standing()
        if request == "continue":  # the pause was taken back before it began
            self._requests.clear("continue")
        if request == "pause":
            request = self._pause()
        if request == "stop":
            self._requests.clear()
            raise KeyboardInterrupt

    def _pause(self) -> str | None:
        """Gives the request that ended it. Nobody can reach a run whose log has gone, so that is a fault."""
        self._make_safe()
        # Written only now, so that a run that shows as paused is safe.
        self._interrupts.shield(self._writer.add_event, "pause", {})
        while not self._interrupts.closing:
            self._interrupts.shield(self._writer.confirm_present)
            request = self._requests.standing()
            if request == "continue":
                self._requests.clear("continue")
                self._interrupts.shield(self._writer.add_event, "continue", {})
            if request in ("continue", "stop"):
                return request
            time.sleep(LOOK_SECONDS)
        return None
