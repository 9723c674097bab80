"""Asking a run from another process to pause or to stop, by a small file beside its log.

So whoever may write to the log's folder may ask, and the run needs no connection to anything.
"""

import contextlib
from pathlib import Path
from typing import Literal

from drivers.bench import InputError
from hil.log.reader import LogReader

Request = Literal["pause", "stop"]


class Requests:
    def __init__(self, log: Path) -> None:
        self._log = log
        # A file for each, so that neither can be read half written, and to continue cannot undo a stop.
        self._files = {name: Path(f"{log.resolve()}-{name}") for name in ("stop", "pause")}

    def standing(self) -> str | None:
        for name, file in self._files.items():
            with contextlib.suppress(OSError):
                if file.exists():
                    return name
        return None

    def ask(self, request: Request) -> None:
        with LogReader(self._log) as log:
            if log.status() != "running":
                raise InputError(f"{self._log}: is not running, so there is nothing to {request}")
        try:
            self._files[request].touch()
        except OSError as error:
            raise InputError(
                f"{self._files[request]}: cannot be written ({error.strerror}). Use the account that started the run, "
                "or press Ctrl-C there"
            ) from None

    def go_on(self) -> None:
        try:
            self._files["pause"].unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"{self._files['pause']}: cannot be removed ({error.strerror}). Remove it by hand"
            ) from None

    def clear(self) -> None:
        for file in self._files.values():
            with contextlib.suppress(OSError):
                file.unlink(missing_ok=True)
