"""Appending to a log, so that what has been committed outlives the process."""

import contextlib
import json
import os
import secrets
import sqlite3
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from drivers.bench import BenchFault, InputError
from drivers.locks import try_lock
from hil.log.format import SCHEMA, TABLES, Row, operation_checksum, record_checksum, salt_of
from hil.log.header import Header, utc_now

_INSERT_OPERATION = f"INSERT OR REPLACE INTO operations VALUES ({','.join('?' * 15)})"
_INSERT_STEP = "INSERT INTO steps VALUES (?,?,?,?,?,?,?)"
_INSERT_EVENT = "INSERT INTO events VALUES (?,?,?,?,?,?)"
_SEAL_SECONDS = 3.0


class LogFault(BenchFault):
    """The log cannot be written, so nothing more may be done to the chip."""


def lock_name(path: Path) -> str:
    return f"log {os.path.normcase(path.resolve())}"


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: exists, and a log is never overwritten. Choose another name, or use `hil resume`")
    if os.path.lexists(f"{path}-wal"):
        raise InputError(
            f"{path}-wal: is left from an earlier log of that name, and may hold its last rows. "
            "Put it back beside that log, or choose another name"
        )


def create_log(path: Path, header: Header) -> None:
    """The file appears whole or not at all, and never in place of another."""
    refuse_existing(path)
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.new")
    values = sorted((key, json.dumps(value)) for key, value in vars(header).items())
    salt = salt_of(header.run_id)
    start = (1, header.started, 0, "start", json.dumps({"header": record_checksum(tuple(values), salt)}))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.closing(sqlite3.connect(scratch)) as database:
            database.executescript(f"PRAGMA journal_mode = MEMORY; {SCHEMA}")
            with database:
                database.executemany("INSERT INTO run VALUES (?, ?)", values)
                database.execute(_INSERT_EVENT, (*start, record_checksum(start, salt)))
            # Set now, as switching later writes a journal, and a kill just then would leave the log needing repair.
            database.execute("PRAGMA journal_mode = WAL")
        try:
            os.link(scratch, path)
        except OSError:  # some file systems have no links
            refuse_existing(path)
            scratch.rename(path)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path}: cannot be created ({error}). Choose a folder that you can write to") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


class LogWriter:
    """The one writer of a log. `seq` is the last operation's number."""

    def __init__(self, path: Path, run_id: str) -> None:
        self.path, self._salt = path, salt_of(run_id)
        self._absolute = str(path.absolute())
        self._steps: list[Row] = []
        self._failure: LogFault | None = None
        lock = try_lock(lock_name(path), seconds=1.0)
        if lock is None:
            raise InputError(f"{path}: is still being written by a run. Follow it with `hil watch`, or stop it first")
        self._lock = lock
        try:
            if not os.access(path, os.W_OK):
                raise PermissionError("it is read-only")
            self._database = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            self._database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            self._database.execute("PRAGMA wal_autocheckpoint = 8000")
            last = [self._database.execute(f"SELECT max({key}) FROM {table}") for table, key in TABLES.items()]
            self.seq, self.steps, self._events = (cursor.fetchone()[0] or 0 for cursor in last)
            self._inode = path.stat().st_ino
        except (OSError, sqlite3.Error) as error:
            lock.release()
            raise InputError(
                f"{path}: cannot be written ({error}). Copy it to a folder that you can write to"
            ) from None

    def write(self, rows: Sequence[Row], sync: bool = False) -> None:
        """Commit operations that lack only their checksums. With `sync` they also outlive a power cut."""
        salt = self._salt
        self._commit(_INSERT_OPERATION, [(*row, operation_checksum(row, salt)) for row in rows], sync)
        if rows:
            self.seq = rows[-1][0]

    def add_step(self, stage: int, step: int, error: float | None, margin: float | None) -> None:
        """It goes with the next commit; a replay can work it out again if it is lost."""
        self.steps += 1
        fields = (self.steps, stage, step, self.seq, error, margin)
        self._steps.append((*fields, record_checksum(fields, self._salt)))

    def add_event(self, kind: str, detail: Mapping[str, Any]) -> None:
        fields = (self._events + 1, utc_now(), self.seq, kind, json.dumps(detail))
        self._commit(_INSERT_EVENT, [(*fields, record_checksum(fields, self._salt))], kind == "end")
        self._events += 1

    def checkpoint(self) -> None:
        """Bring the main file up to date, in case it is ever copied without its -wal file."""
        try:
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        except sqlite3.Error as error:
            raise self._fail(str(error)) from error

    def confirm_present(self) -> None:
        """On Linux and macOS, writing to a deleted file goes on without any error."""
        if self._failure:
            raise self._failure
        try:
            present = os.stat(self._absolute).st_ino == self._inode  # noqa: PTH116 - it is before every pulse
        except OSError:
            present = False
        if not present:
            raise self._fail(f"it has been moved or deleted{self._rescue()}")

    def close(self) -> None:
        """Leave one self-contained file. Readers can only delay that, as they let go within moments."""
        deadline = time.monotonic() + _SEAL_SECONDS
        try:
            with contextlib.suppress(sqlite3.Error):
                self._database.executescript("PRAGMA busy_timeout = 1000; PRAGMA wal_checkpoint(TRUNCATE);")
            while not self._failure and time.monotonic() < deadline:
                with contextlib.suppress(sqlite3.Error):
                    # MEMORY leaves WAL mode without a journal file, which a kill could leave behind.
                    self._database.execute("PRAGMA journal_mode = MEMORY").fetchall()
                    break
                time.sleep(0.02)
            self._database.close()
        finally:
            self._lock.release()

    def _commit(self, statement: str, rows: list[Row], sync: bool) -> None:
        if self._failure:
            raise self._failure
        database = self._database
        try:
            if database.in_transaction:  # a second Ctrl-C cut the last one short
                database.execute("ROLLBACK")
            if sync:
                database.execute("PRAGMA synchronous = FULL")
            if len(rows) == 1 and not self._steps:
                database.execute(statement, rows[0])
            else:
                database.execute("BEGIN")
                database.executemany(statement, rows)
                if self._steps:
                    database.executemany(_INSERT_STEP, self._steps)
                database.execute("COMMIT")
                self._steps = []
            if sync:
                database.execute("PRAGMA synchronous = NORMAL")
        except sqlite3.Error as error:
            raise self._fail(str(error)) from error

    def _fail(self, reason: str) -> LogFault:
        self._failure = LogFault(f"{self.path}: the log cannot be written: {reason}. No further pulse is sent")
        return self._failure

    def _rescue(self) -> str:
        """The open file can still be read, so its rows need not be lost with its name."""
        try:
            copy = Path(tempfile.mkdtemp(prefix="hil-rescued-")) / self.path.name
            with contextlib.closing(sqlite3.connect(copy)) as target:
                self._database.backup(target)
        except (OSError, sqlite3.Error):
            return ""
        return f"; a copy of it has been saved as {copy}"
