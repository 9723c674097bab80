"""The log's format. A change to anything here needs a new format number, and a migration."""

import math
import struct
import zlib
from typing import Any, NamedTuple

from drivers.bench import Pulse, Reading

FORMAT = 2
APPLICATION_ID = 0x48494C31  # "HIL1"

# All that format 1 lacks.
DRIVES_TABLE = """
CREATE TABLE drives (
    id INTEGER PRIMARY KEY AUTOINCREMENT, seq INTEGER, time REAL, purpose TEXT, input INTEGER, output INTEGER,
    relays TEXT, volts REAL, seconds REAL, amps REAL, status TEXT, checksum INTEGER
);"""
# AUTOINCREMENT makes SQLite keep each table's highest id, which shows up rows missing from its end.
SCHEMA = f"""
PRAGMA page_size = 1024;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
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
);{DRIVES_TABLE}
COMMIT;
"""
TABLES = {"operations": "seq", "steps": "id", "events": "id", "drives": "id"}

# Rows of this phase compare the chip with the log on resuming. No protocol asked for them.
RESUME_PHASE = "resume"
# A pulse's row becomes this if it is known never to have been triggered.
CANCELLED = "cancelled"


class Operation(NamedTuple):
    seq: int
    time: float  # seconds since the run began, on the bench's clock
    stage: int
    step: int
    phase: str | None
    op: str  # read, pulse, wait, cancelled, or the name of a stage that acts inside a simulated chip
    input: int | None
    output: int | None
    volts: float | None
    seconds: float | None
    amps: float | None
    measured_volts: float | None
    resolution: float | None
    status: str
    checksum: int

    def __str__(self) -> str:
        return describe(self.op, self.input, self.output, self.volts, self.seconds)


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


Row = tuple[Any, ...]  # an Operation's fields, as SQLite gives them


def describe(op: str, input: Any, output: Any, volts: Any, seconds: Any) -> str:
    pair = "" if input is None else f" of input {input}, output {output} at {volts} V"
    return f"{op}{pair}{'' if seconds is None else f' for {seconds} s'}"


def reading_status(reading: Reading) -> str:
    if reading.open_path:
        return "open"
    if reading.overflow:
        return "overflow+compliance" if reading.compliance else "overflow"
    return "compliance" if reading.compliance else "ok"


def reading_fields(reading: Reading) -> Row:
    """A read's row, from `input` to `status`."""
    input, output, volts, amps, measured_volts, resolution = reading[:6]
    stored_amps = None if math.isnan(amps) else amps
    return input, output, volts, None, stored_amps, measured_volts, resolution or None, reading_status(reading)


def pulse_status(pulse: Pulse) -> str:
    return "unknown" if pulse.unknown else "compliance" if pulse.compliance else "ok"


def as_reading(row: Row) -> Reading:
    _, _, _, _, _, _, input, output, volts, _, amps, measured_volts, resolution, status, _ = row
    amps = math.nan if amps is None else amps
    return Reading(
        input,
        output,
        volts,
        amps,
        measured_volts,
        resolution or 0.0,
        "compliance" in status,
        "overflow" in status,
        status == "open",
    )


def as_pulse(row: Row) -> Pulse:
    _, _, _, _, _, _, input, output, volts, seconds, amps, _, _, status, _ = row
    return Pulse(input, output, volts, seconds, amps, status == "compliance", status == "unknown")


_pack = struct.Struct("<qdqqqqddddd").pack
_NULL = -1.2345e300


def operation_checksum(row: Row, salt: int) -> int:
    """A CRC-32 of all but the last field. It finds accidents and edits; it is no signature."""
    seq, time, stage, step, phase, op, input, output, volts, seconds, amps, measured, resolution, status = row[:14]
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
        _NULL if resolution is None else resolution + 0.0,
    )
    return zlib.crc32(numbers + f"{phase}/{op}/{status}".encode(), salt)


def record_checksum(fields: Row, salt: int) -> int:
    """The same for a step, an event or a drive."""
    return zlib.crc32(ascii(fields).encode(), salt)


def salt_of(run_id: str) -> int:
    """Seeds every checksum, so that a row copied from another log does not pass."""
    return zlib.crc32(ascii(run_id).encode())
