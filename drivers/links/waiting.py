"""Waiting in a way that Ctrl-C can end on every system, and that another thread can end too."""

import threading
import time
from collections.abc import Callable

# Windows does not deliver Ctrl-C while a socket is being waited on, so no single wait is longer than this.
SLICE_SECONDS = 0.05
_FIRST_POLL_SECONDS, _LONGEST_POLL_SECONDS = 5e-4, 0.02

_asked: set[int] = set()


def ask_to_stop(thread: int) -> None:
    """That thread gets one KeyboardInterrupt, the next time that it waits for an instrument."""
    _asked.add(thread)


def withdraw(thread: int) -> None:
    _asked.discard(thread)


def stop_if_asked() -> None:
    if _asked and (thread := threading.get_ident()) in _asked:
        withdraw(thread)
        raise KeyboardInterrupt


def pause(seconds: float) -> None:
    end = time.perf_counter() + seconds
    while (left := end - time.perf_counter()) > 0:
        stop_if_asked()
        time.sleep(min(left, SLICE_SECONDS))


def wait_until(condition: Callable[[], bool], most_seconds: float) -> bool:
    """Ask ever less often. False if the time runs out first."""
    deadline = time.monotonic() + most_seconds
    poll_seconds = _FIRST_POLL_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            return False
        pause(poll_seconds)
        poll_seconds = min(2 * poll_seconds, _LONGEST_POLL_SECONDS)
    return True
