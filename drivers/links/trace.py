"""Every message to and from an instrument, as the DEBUG records of the logger `hil.trace`."""

import contextlib
import logging
from collections.abc import Iterator
from datetime import datetime
from typing import TextIO

SENT, RECEIVED, REMARK = ">", "<", "-"

_LOGGER = logging.getLogger("hil.trace")
# It is off whatever a script's own level, as that may go to a terminal, and going safe must never wait on one.
_LOGGER.setLevel(_LOGGER.level or logging.INFO)


def trace(instrument: str, direction: str, message: object) -> None:
    _LOGGER.debug("%s %s %a", instrument, direction, message)


class _TraceLines(logging.Handler):
    def __init__(self, file: TextIO) -> None:
        super().__init__()
        self._file = file

    def emit(self, record: logging.LogRecord) -> None:
        stamp = datetime.fromtimestamp(record.created).astimezone().isoformat(timespec="microseconds")
        with contextlib.suppress(OSError):  # a full disk must not keep the next command from its instrument
            self._file.write(f"{stamp} {record.getMessage()}\n")
            self._file.flush()


@contextlib.contextmanager
def tracing(file: TextIO) -> Iterator[None]:
    handler, level, propagate = _TraceLines(file), _LOGGER.level, _LOGGER.propagate
    _LOGGER.addHandler(handler)
    _LOGGER.setLevel(logging.DEBUG)
    _LOGGER.propagate = False
    try:
        yield
    finally:
        _LOGGER.removeHandler(handler)
        _LOGGER.setLevel(level)
        _LOGGER.propagate = propagate
