"""Ctrl-C and termination, held back while an operation or the clean-up is under way."""

import contextlib
import signal
import sys
import threading
from types import FrameType
from typing import Any, Self

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


class Interrupts:
    """The first signal waits for `busy` to end; the second does not. Once `closing`, none is acted on.

    Every signal becomes a KeyboardInterrupt, so that the same clean-up runs for all.
    """

    def __init__(self) -> None:
        self.busy = self.pending = self.closing = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
                if not under_nohup:
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, previous in self._previous.items():
            if signal.getsignal(number) == self._handle:
                with contextlib.suppress(ValueError, TypeError):
                    signal.signal(number, previous)
        self._previous = {}

    def release(self) -> None:
        """An operation has ended and been logged."""
        self.busy = False
        if self.pending:
            self.pending = False
            raise KeyboardInterrupt

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.closing:
            return
        if not self.busy or self.pending:
            self.pending = False
            raise KeyboardInterrupt
        self.pending = True
        with contextlib.suppress(OSError, RuntimeError):  # the signal may have cut into another print
            print("Stopping after this operation. Ctrl-C again stops at once.", file=sys.stderr, flush=True)
