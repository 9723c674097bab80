"""Reading a log, finished or not, without changing it and without holding up its writer."""

import json
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from drivers.bench import InputError
from drivers.links.locks import try_lock
from hil.files.text import PathLike
from hil.log.format import (
    APPLICATION_ID,
    FORMAT,
    READS,
    TABLES,
    WRITES,
    DriveRow,
    Operation,
    Row,
    columns_added_since,
    salt_of,
)
from hil.log.hand_stages import BEGIN, stage_records
from hil.log.header import Header
from hil.log.writer import lock_name

_CHUNK = 20_000


class Event(NamedTuple):
    utc: str
    seq: int  # of the last operation before it
    kind: str
    detail: dict[str, Any]


class LogReader:
    """It sees the log as it was on opening: `last` has each table's highest id then."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._cleanup = ExitStack()
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def query(self, statement: str, parameters: Sequence[Any] = ()) -> list[Row]:
        try:
            return self._database.execute(statement, parameters).fetchall()
        except sqlite3.Error as error:
            raise self._unreadable(error) from None

    def chunks(
        self, table: str, columns: str = "*", where: str = "1", after: int = 0, until: int | None = None
    ) -> Iterator[list[Row]]:
        """A table in order, a little at a time, so that memory stays small and the writer is never held up."""
        key = TABLES[table]
        last = self.last[table] if until is None else until
        while after < last:
            (first,) = self.query(f"SELECT min({key}) FROM {table} WHERE {key} > ?", (after,))[0]
            if first is None:
                return
            after = min(first + _CHUNK - 1, last)
            selected = f"SELECT {columns} FROM {table} WHERE {key} BETWEEN ? AND ? AND ({where}) ORDER BY {key}"
            if rows := self.query(selected, (first, after)):
                yield rows

    def rows(self, table: str, columns: str = "*", where: str = "1", after: int = 0) -> Iterator[Row]:
        for chunk in self.chunks(table, columns, where, after):
            yield from chunk

    def latest(self, columns: str, where: str, after: int, until: int) -> Row | None:
        """Of the last such operation in a span."""
        last = f"SELECT {columns} FROM operations WHERE seq > ? AND seq <= ? AND ({where}) ORDER BY seq DESC LIMIT 1"
        return next(iter(self.query(last, (after, until))), None)

    def operations(self, where: str = "1", after: int = 0) -> Iterator[Operation]:
        return map(Operation._make, self.rows("operations", self.operation_columns, where, after))

    def drives(self) -> Iterator[DriveRow]:
        return map(DriveRow._make, self.rows("drives", ", ".join(DriveRow._fields)))

    def events(self, *kinds: str, after: int = 0) -> list[Event]:
        where = f"kind IN ({', '.join(map(repr, kinds))})" if kinds else "1"
        try:
            return [
                Event(utc, seq, kind, json.loads(detail))
                for utc, seq, kind, detail in self.rows("events", "utc, seq, kind, detail", where, after)
            ]
        except (TypeError, ValueError) as error:
            raise self._unreadable(error) from None

    def ending(self) -> dict[str, Any] | None:
        """How the run ended, unless it is going on or was cut off."""
        events = self.events("end", "resume")
        return events[-1].detail if events and events[-1].kind == "end" else None

    def status(self) -> str:
        if ending := self.ending():
            return str(ending["status"])
        lock = try_lock(lock_name(self.path))
        if lock is None:
            return "running"
        lock.release()
        # It may have ended since this reader was opened.
        last = self.query("SELECT kind FROM events ORDER BY id DESC LIMIT 1")
        return "running" if last == [("end",)] else "crashed"

    def paused(self) -> bool:
        """Whether its last word is that it holds, with the bench safe. Only a run that is running does."""
        return [event.kind for event in self.events("pause", "continue", "resume", "end")[-1:]] == ["pause"]

    def column(self, name: str) -> str:
        """The expression for a column of `operations`, which is NULL if the log's format lacks it."""
        return "NULL" if name in columns_added_since(self.format) else name

    @property
    def point(self) -> str:
        """The expression for an operation's place in its sweep or burst, which is 0 for any other."""
        return f"coalesce({self.column('point')}, 0)"

    @property
    def pulses(self) -> str:
        """The expression for how many pulses a row stands for. A sweep is one, in its first row."""
        return (
            f"CASE WHEN op = 'burst' THEN {self.column('pulses')} "
            f"WHEN op IN ('pulse', 'sweep') AND {self.point} = 0 THEN 1 ELSE 0 END"
        )

    @property
    def bias_seconds(self) -> str:
        """The expression for the time under bias that a row stands for. A burst's gaps have none."""
        return (
            f"CASE WHEN op = 'burst' AND volts != 0 THEN seconds * {self.column('repeats')} "
            "WHEN op IN ('pulse', 'sweep') THEN seconds ELSE 0 END"
        )

    @property
    def ohms(self) -> str:
        """The expression for a read's V / I, by the voltage at the chip where that was measured.

        It is NULL if the current is no more than what the rack may add, which must not pass for a resistance.
        """
        blur_amps = float(self.header.bench_info.get("blur_amps", 0))
        is_clear = f"status = 'ok' AND volts * amps > 0 AND abs(amps) > 2 * max({blur_amps!r}, coalesce(resolution, 0))"
        return f"CASE WHEN {is_clear} THEN coalesce(nullif(measured_volts, 0), volts) / amps END"

    @property
    def flagged(self) -> str:
        """The condition for a flagged operation. A sweep is meant to reach compliance, as is a pulse with its own."""
        unlimited_pulse = f"op = 'pulse' AND {self.column('compliance_amps')} IS NULL"
        return f"(op IN {READS} AND status != 'ok' OR status = 'compliance' AND {unlimited_pulse})"

    def counts(self, after: int = 0, until: int | None = None) -> dict[str, int]:
        """Reads, pulses, pulses of unknown fate and flagged operations."""
        unknown = f"CASE WHEN status = 'unknown' THEN {self.pulses} END"
        sums = f"sum(op IN {READS}), sum({self.pulses}), sum({unknown}), sum({self.flagged})"
        span = after, self.last["operations"] if until is None else until
        (row,) = self.query(f"SELECT {sums} FROM operations WHERE seq > ? AND seq <= ?", span)
        return {key: count or 0 for key, count in zip(("reads", "pulses", "unknown", "flagged"), row, strict=True)}

    def costs(self, after: int = 0) -> dict[str, Any]:
        """The time under bias and the energy of the writes, and the bench's clock at the last operation."""
        span, last = "FROM operations WHERE seq > ? AND seq <= ?", self.last["operations"]
        sums = f"total({self.bias_seconds}), total(abs(volts * amps) * {self.bias_seconds})"
        ((seconds, joules),) = self.query(f"SELECT {sums} {span} AND op IN {WRITES}", (after, last))
        clock = self.query(f"SELECT time + coalesce(seconds, 0) {span} ORDER BY seq DESC LIMIT 1", (0, last))
        return {"bias_seconds": seconds, "write_joules": joules, "bench_seconds": clock[0][0] if clock else 0.0}

    def _open(self) -> None:
        if not self.path.is_file():
            problem = "is a folder, not a log" if self.path.is_dir() else "there is no such log"
            raise InputError(f"{self.path}: {problem}. `hil list` shows the logs in a folder")
        self._connect(self.path)
        try:
            self._database.execute("PRAGMA application_id").fetchall()
        except sqlite3.OperationalError:
            # An unfinished log needs side files, which read-only media cannot take.
            self._connect(self._scratch_copy())
        except sqlite3.Error as error:
            raise self._unreadable(error) from None
        self.format = self._checked_format()
        self.operation_columns = ", ".join(map(self.column, Operation._fields))
        values: dict[str, str] = dict(self.query("SELECT key, value FROM run"))
        try:
            self.header = Header(**{each.name: json.loads(values[each.name]) for each in fields(Header)})
        except (KeyError, TypeError, ValueError) as error:
            raise self._unreadable(f"its settings cannot be read: {error}") from None
        self.salt = salt_of(self.header.run_id)
        highest = (
            "max(coalesce((SELECT seq FROM sqlite_sequence WHERE name = '{0}'), 0), "
            "coalesce((SELECT max({1}) FROM {0}), 0))"
        )
        tables = {name: key for name, key in TABLES.items() if name != "drives" or self.format > 1}
        (last,) = self.query(f"SELECT {', '.join(highest.format(*each) for each in tables.items())}")
        self.last: dict[str, int] = {"drives": 0, **dict(zip(tables, last, strict=True))}
        self.is_by_hand = not self.header.stages
        if self.is_by_hand:
            self._add_stages_by_hand()

    def _add_stages_by_hand(self) -> None:
        beginnings = [event.detail for event in self.events(BEGIN)]
        if beginnings or self.header.stages is not None:
            (last_stage,) = self.latest("stage", "1", 0, self.last["operations"]) or (0,)
            try:
                stages = stage_records(beginnings, last_stage)
            except (LookupError, TypeError) as error:
                raise self._unreadable(f"its stages cannot be read: {error}") from None
            self.header = replace(self.header, stages=stages)

    def _connect(self, path: Path) -> None:
        # as_uri gives file://server/share for a network path, and SQLite wants no server name there.
        address = path.absolute().as_uri().replace("file://", "file:////", 1).replace("file://///", "file:///", 1)
        try:
            self._database = sqlite3.connect(f"{address}?mode=ro", uri=True, timeout=10)
        except sqlite3.Error as error:
            raise InputError(f"{self.path}: cannot be opened ({error}). Check its permissions") from None
        self._cleanup.callback(self._database.close)

    def _scratch_copy(self) -> Path:
        folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
        try:
            for suffix in ("", "-wal"):
                if Path(f"{self.path}{suffix}").exists():
                    shutil.copyfile(f"{self.path}{suffix}", folder / f"log{suffix}")
        except OSError as error:
            raise InputError(f"{self.path}: cannot be opened ({error.strerror})") from None
        return folder / "log"

    def _checked_format(self) -> int:
        identity, version, page_size = (
            self.query(f"PRAGMA {name}")[0][0] for name in ("application_id", "user_version", "page_size")
        )
        if identity != APPLICATION_ID:
            raise self._not_a_log()
        if version > FORMAT:
            raise InputError(
                f"{self.path}: has log format {version}, from a newer hil; this one reads up to {FORMAT}. Upgrade hil"
            )
        # A full disk can stop a checkpoint in mid-page, and the whole page is then still in the -wal file.
        if self.path.stat().st_size % page_size and not self._whole_with_its_wal():
            raise self._unreadable("it ends in the middle of a page")
        return int(version)

    def _whole_with_its_wal(self) -> bool:
        wal = Path(f"{self.path}-wal")
        return wal.is_file() and wal.stat().st_size > 0 and self.query("PRAGMA quick_check(1)") == [("ok",)]

    def _not_a_log(self) -> InputError:
        what = "is empty, so it is not a hil log" if not self.path.stat().st_size else "is not a hil log"
        return InputError(f"{self.path}: {what}. Give the file that `hil run --log` wrote")

    def _unreadable(self, reason: object) -> InputError:
        if "not a database" in str(reason):
            return self._not_a_log()
        return InputError(
            f"{self.path}: is truncated or damaged ({reason}). It has been left as it is; "
            "copy it again from the original"
        )
