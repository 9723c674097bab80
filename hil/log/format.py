"""The log's format. A change to anything here needs a new format, in `MIGRATIONS`."""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from operator import attrgetter
from typing import Any, NamedTuple

from drivers.bench import WRITE_OPTIONS, BurstRequest, Pattern, Pulse, PulseRequest, Reading, Scan, Segment

APPLICATION_ID = 0x48494C31  # "HIL1"


class Migration(NamedTuple):
    """What makes a format of the one before it."""

    columns: dict[str, str]  # of `operations`, with their types
    tables: str = ""


MIGRATIONS = {
    2: Migration(
        {"compliance_amps": "REAL", "point": "INTEGER"},
        """
CREATE TABLE drives (
    id INTEGER PRIMARY KEY AUTOINCREMENT, seq INTEGER, time REAL, purpose TEXT, input INTEGER, output INTEGER,
    relays TEXT, volts REAL, seconds REAL, amps REAL, status TEXT, checksum INTEGER
);""",
    ),
    3: Migration(
        {
            "gate_volts": "REAL",
            "repeats": "INTEGER",
            "pulses": "INTEGER",
            "inputs": "TEXT",
            "timed_by": "TEXT",
            "edge_seconds": "REAL",
            "source_ohms": "REAL",
        }
    ),
}
FORMAT = max(MIGRATIONS)


def columns_added_since(format: int) -> list[str]:
    return [name for number, each in MIGRATIONS.items() if number > format for name in each.columns]


def migration_from(format: int) -> str:
    """The statements that bring a log of that format up to date."""
    statements = []
    for number in range(format + 1, FORMAT + 1):
        columns, tables = MIGRATIONS[number]
        statements += [f"ALTER TABLE operations ADD COLUMN {name} {kind};" for name, kind in columns.items()]
        statements.append(tables)
    return "\n".join([*statements, f"PRAGMA user_version = {FORMAT};"])


# AUTOINCREMENT makes SQLite keep each table's highest id, which shows up rows missing from its end.
SCHEMA = f"""
PRAGMA page_size = 1024;
PRAGMA application_id = {APPLICATION_ID};
BEGIN;
CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE operations (
    seq INTEGER PRIMARY KEY AUTOINCREMENT, time REAL, stage INTEGER, step INTEGER, phase TEXT, op TEXT,
    input INTEGER, output INTEGER, volts REAL, seconds REAL, amps REAL, measured_volts REAL, resolution REAL,
    status TEXT, checksum INTEGER
);
CREATE TABLE steps (
    id INTEGER PRIMARY KEY AUTOINCREMENT, stage INTEGER, step INTEGER, seq INTEGER, error REAL, margin REAL,
    checksum INTEGER
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT, utc TEXT, seq INTEGER, kind TEXT, detail TEXT, checksum INTEGER
);
{migration_from(1)}
COMMIT;
"""
TABLES = {"operations": "seq", "steps": "id", "events": "id", "drives": "id"}

# Rows of this phase compare the chip with the log on resuming. No protocol asked for them.
RESUME_PHASE = "resume"
# A pulse's row becomes this if it is known never to have been triggered.
CANCELLED = "cancelled"
# The status of such a row, if it is a point of a sweep that stopped at compliance before it.
NOT_REACHED = "not reached"
# The operations that put a voltage on the chip.
READS = ("read", "pattern")
WRITES = ("pulse", "sweep", "burst")
DRIVING = READS + WRITES


class Operation(NamedTuple):
    """A row of `operations` but for its checksum. Only this file knows the order of the columns."""

    seq: int
    time: float  # seconds since the run began, on the bench's clock
    stage: int
    step: int
    phase: str | None
    op: str  # one of DRIVING, wait, cancelled, or the name of a stage that acts inside a simulated chip
    input: Any = None
    output: Any = None
    volts: Any = None
    seconds: Any = None
    amps: Any = None
    measured_volts: float | None = None
    resolution: float | None = None
    status: str = "ok"
    # Those of `MIGRATIONS`, in their order.
    compliance_amps: float | None = None  # a write's own
    point: int | None = None  # its place in a sweep or a burst, from 0
    gate_volts: float | None = None
    repeats: int | None = None  # how often a burst played this segment
    pulses: int | None = None  # of a burst, that began in this segment
    inputs: str | None = None  # of a pattern read, as "0 3 4"
    # On a bench that has a pulser. Its `volts` are those behind `source_ohms`, and not the device's.
    timed_by: str | None = None  # "pulser" or "source"
    edge_seconds: float | None = None
    source_ohms: float | None = None

    def __str__(self) -> str:
        return describe(**self._asdict())

    def reading(self) -> Reading:
        return Reading(
            self.input,
            self.output,
            self.volts,
            math.nan if self.amps is None else self.amps,
            self.measured_volts,
            self.resolution or 0.0,
            "compliance" in self.status,
            "overflow" in self.status,
            self.status == "open",
        )

    def pulse_request(self) -> PulseRequest:
        return PulseRequest._make(_pulse_columns(self))

    def pulse(self) -> Pulse:
        pulse = self.pulse_request().fired(self.amps, self.status == "compliance", self.status == "unknown")
        return pulse.with_measured_volts(self.measured_volts)

    def pattern_inputs(self) -> tuple[int, ...]:
        return tuple(map(int, (self.inputs or "").split()))


_pulse_columns = attrgetter(*PulseRequest._fields)


def whole_operations(rows: Iterable[Operation]) -> Iterator[list[Operation]]:
    """The rows of each burst and each pattern read together, and every other row alone."""
    together: list[Operation] = []
    for row in rows:
        goes_on = (row.op == "burst" and row.point) or (row.op == "pattern" and row.output)
        if together and not goes_on:
            yield together
            together = []
        together.append(row)
    if together:
        yield together


def burst_request(rows: Sequence[Operation]) -> BurstRequest:
    """From all the rows of one burst."""
    segments = [
        Segment(row.volts, row.seconds, **row.pulse_request().options, measure=row.amps is not None) for row in rows
    ]
    return BurstRequest(rows[0].input, rows[0].output, segments, rows[0].repeats or 1)


def inputs_text(inputs: Sequence[int]) -> str:
    return " ".join(map(str, inputs))


def pattern_rows(first: Operation, pattern: Pattern, seconds_each: float) -> list[Operation]:
    """A row for each output, from `first` on."""
    shared = first._replace(
        inputs=inputs_text(pattern.inputs),
        volts=pattern.volts,
        measured_volts=pattern.measured_volts,
        resolution=pattern.resolution or None,
    )
    rows = []
    for output, amps in enumerate(pattern.amps):
        overflow = math.isnan(amps)
        rows.append(
            shared._replace(
                seq=first.seq + output,
                time=first.time + output * seconds_each,
                output=output,
                amps=None if overflow else amps,
                status=_flags(overflow, pattern.compliance),
            )
        )
    return rows


def logged_pattern(rows: Sequence[Operation]) -> Pattern:
    """From all the rows of one pattern read."""
    first = rows[0].reading()
    amps = [math.nan if row.amps is None else row.amps for row in rows]
    return Pattern(
        rows[0].pattern_inputs(), first.volts, amps, first.measured_volts, first.resolution, first.compliance
    )


class DriveRow(NamedTuple):
    """One stretch of voltage from a rack's source."""

    id: int
    seq: int | None  # of the operation that it served, if that has a row
    time: float
    purpose: str
    input: int | None
    output: int | None
    relays: str | None
    volts: float | None
    seconds: float | None
    amps: float | None
    status: str


Row = tuple[Any, ...]  # as SQLite gives it, or takes it


def describe(
    op: str,
    input: Any = None,
    output: Any = None,
    volts: Any = None,
    seconds: Any = None,
    compliance_amps: Any = None,
    inputs: Any = None,
    repeats: Any = None,
    **others: Any,
) -> str:
    words = [op]
    if input is not None:
        words.append(f"of input {input}, output {output} at {volts} V")
    if inputs is not None:
        words.append(f"of inputs [{inputs}] at {volts} V")
    if seconds is not None:
        words.append(f"for {seconds} s")
    if repeats is not None:
        words.append(f"repeated {repeats} times")
    if compliance_amps:
        words.append(f"with a compliance of {compliance_amps} A")
    words += [f"with {name} = {others[name]}" for name in WRITE_OPTIONS if others.get(name) is not None]
    return " ".join(words)


def reading_status(reading: Reading) -> str:
    if reading.open_path:
        return "open"
    return _flags(reading.overflow, reading.compliance)


def _flags(overflow: bool, compliance: bool) -> str:
    if overflow:
        return "overflow+compliance" if compliance else "overflow"
    return "compliance" if compliance else "ok"


def pulse_status(pulse: Pulse) -> str:
    return "unknown" if pulse.unknown else "compliance" if pulse.compliance else "ok"


_AFTER_AMPS = Operation._fields.index("amps") + 1


def read_rows(first: Operation, scan: Scan, seconds_each: float) -> Sequence[Row]:
    """A row for each reading, from `first` on."""
    seq, time, stage, step, phase, volts = first.seq, first.time, first.stage, first.step, first.phase, scan.volts
    if scan.plain:  # most rows of a simulated run, so they are made as plain tuples
        ending = first[_AFTER_AMPS:]
        return [
            (seq + k, time + k * seconds_each, stage, step, phase, "read", i, o, volts, None, amps) + ending  # noqa: RUF005
            for k, ((i, o), amps) in enumerate(zip(scan.pairs, scan.amps, strict=True))
        ]
    return [
        first._replace(
            seq=seq + k,
            time=time + k * seconds_each,
            input=reading.input,
            output=reading.output,
            volts=reading.volts,
            amps=None if math.isnan(reading.amps) else reading.amps,
            measured_volts=reading.measured_volts,
            resolution=reading.resolution or None,
            status=reading_status(reading),
        )
        for k, reading in enumerate(scan)
    ]


_pack = struct.Struct("<qdqqqqddddd").pack
_NULL = -1.2345e300
_LATER = len(Operation._fields) - len(columns_added_since(1))  # where the columns of later formats begin


def operation_checksum(row: Row, salt: int) -> int:
    """A CRC-32 of an `Operation`. It finds accidents and edits; it is no signature."""
    seq, time, stage, step, phase, op, input, output, volts, seconds, amps, measured, step_amps, status = row[:_LATER]
    # Adding 0.0 turns -0.0 into 0.0, as SQLite does.
    numbers = _pack(
        seq,
        time + 0.0,
        stage,
        step,
        -1 if input is None else input,
        -1 if output is None else output,
        _NULL if volts is None else volts + 0.0,
        _NULL if seconds is None else seconds + 0.0,
        _NULL if amps is None else amps + 0.0,
        _NULL if measured is None else measured + 0.0,
        _NULL if step_amps is None else step_amps + 0.0,
    )
    return zlib.crc32(numbers + _words(phase, op, status, row[_LATER:]), salt)


@lru_cache(maxsize=256)
def _words(phase: str | None, op: str, status: str, later: Row) -> bytes:
    """A log repeats the same few. Later formats' columns count only up to the last format that has one filled."""
    counted = 0
    for migration_ends in accumulate(len(each.columns) for each in MIGRATIONS.values()):
        if any(each is not None for each in later[counted:migration_ends]):
            counted = migration_ends
    return "/".join([str(phase), op, status, *map(repr, later[:counted])]).encode()


def record_checksum(fields: Row, salt: int) -> int:
    """The same for a step, an event or a drive."""
    return zlib.crc32(ascii(fields).encode(), salt)


def salt_of(run_id: str) -> int:
    """Seeds every checksum, so that a row copied from another log does not pass."""
    return zlib.crc32(ascii(run_id).encode())
