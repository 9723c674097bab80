"""Ctrl-C, termination and other threads, held back while an operation or the clean-up is under way."""

import _thread
import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, Self, TypeVar

from drivers.links.waiting import ask_to_stop, withdraw

Result = TypeVar("Result")
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_PATIENCE_SECONDS = 1.0  # with another thread's operation. Windows allows a closed console five in all


class Interrupts:
    """The first signal waits for the operation to end; the second does not. Once `closing`, none is acted on.

    Every signal becomes a KeyboardInterrupt, so that the same clean-up runs for all.
    """

    def __init__(self) -> None:
        self.closing = False
        self.busy = self._pending = False
        self.aborting = False  # another thread has asked to end the present command, and no more than that
        self._previous: dict[int, Any] = {}
        self._lock = threading.RLock()
        self._operator = 0  # the thread of the last operation
        self._refusal: BaseException | None = None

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

    def reclaim(self) -> None:
        """A notebook's kernel puts Python's own handler back before every cell."""
        if self._previous and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            with contextlib.suppress(ValueError):  # only the main thread may
                signal.signal(signal.SIGINT, self._handle)

    def shield(self, operation: Callable[..., Result], *arguments: Any) -> Result:
        """Carry out one operation, with no other thread's beside it."""
        with self._lock:
            if self._refusal:
                raise self._refusal
            self._operator = threading.get_ident()
            try:
                self.busy = True
                result = operation(*arguments)
            except KeyboardInterrupt as interrupt:
                raise self._refusal or interrupt from None
            finally:
                self.busy = False
            if self._pending:
                self._pending = False
                raise KeyboardInterrupt
            return result

    @contextlib.contextmanager
    def last_turn(self, refusal: BaseException) -> Iterator[None]:
        """For the clean-up. Another thread's operation is cut short if it is long, and later ones get `refusal`."""
        self.closing, self._refusal = True, self._refusal or refusal
        self.reclaim()
        if self._lock.acquire(timeout=_PATIENCE_SECONDS):
            self._lock.release()
        elif self.busy:
            ask_to_stop(self._operator)
        with self._lock:
            withdraw(self._operator)
            yield

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.closing:
            return
        if not self.busy or self._pending:
            self._pending = False
            raise KeyboardInterrupt
        self._pending = True
        # The terminal may be blocked, and the output is perhaps on.
        with contextlib.suppress(RuntimeError):
            _thread.start_new_thread(_say_stopping, ())


def _say_stopping() -> None:
    with contextlib.suppress(OSError):
        os.write(2, b"Stopping after this operation. Ctrl-C again stops at once.\n")
