"""Finding the logs in a folder."""

import os
from collections.abc import Iterator
from pathlib import Path

from hil.log.format import APPLICATION_ID

_LOG_SUFFIXES = (".sqlite", ".sqlite3", ".hil")


def logs_in(folder: Path) -> Iterator[Path]:
    """With its subfolders, but for what is hidden. A file that is only named like a log is given too."""
    for parent, folders, files in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(files):
            path = Path(parent) / name
            if not name.startswith(".") and (path.suffix.lower() in _LOG_SUFFIXES or _has_log_signature(path)):
                yield path


def _has_log_signature(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(72)[68:] == APPLICATION_ID.to_bytes(4)
    except OSError:
        return False
