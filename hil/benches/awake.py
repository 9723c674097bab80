"""Keeping the computer from sleeping while it drives a rack."""

import contextlib
import logging
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def kept_awake(warn: bool) -> Iterator[None]:
    """It has a thread of its own, as a bench may be closed by another thread than opened it."""
    over = threading.Event()

    def keep_awake() -> None:
        try:
            from wakepy import keep

            with keep.running(on_fail="error"):
                over.wait()
        except Exception:  # the run goes on, whatever the system says
            if warn and not over.is_set():
                logging.getLogger("hil").warning("this computer cannot be kept awake. Switch off its sleep for the run")

    threading.Thread(target=keep_awake, name="keep awake", daemon=True).start()
    try:
        yield
    finally:
        over.set()
