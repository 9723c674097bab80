"""Keeping a second process away from something in use. The system drops a lock when its process dies."""

import hashlib
import tempfile
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout


def try_lock(name: str, seconds: float = 0.0) -> BaseFileLock | None:
    """The lock, to be released by the caller, or None if it is held elsewhere."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:24]
    lock = FileLock(Path(tempfile.gettempdir()) / f"hil-{digest}.lock", mode=0o666, thread_local=False)
    try:
        lock.acquire(timeout=seconds)
    except (Timeout, PermissionError):
        return None
    return lock
