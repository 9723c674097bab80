"""Finding rows of a log that have been altered or are missing."""

import struct
from collections.abc import Iterator

from hil.log.format import Row, operation_checksum, record_checksum
from hil.log.reader import LogReader

_MOST_LISTED = 10
_ROW_NAMES = {"operations": "operation", "steps": "step record", "events": "event", "drives": "drive"}


class Audit:
    """`problems` grows as `operations` is consumed. `first_seq` is the first operation with one."""

    def __init__(self, log: LogReader) -> None:
        self._log = log
        self.problems: list[str] = []
        self.first_seq: int | None = None
        for table in ("events", "steps", "drives"):
            for _ in self._checked(table):
                pass
        values = tuple(sorted(log.query("SELECT key, value FROM run")))
        if [event.detail for event in log.events("start")] != [{"header": record_checksum(values, log.salt)}]:
            self.problems.append("the run's settings have been altered")

    def operations(self) -> Iterator[Row]:
        return self._checked("operations")

    def finished(self) -> "Audit":
        for _ in self.operations():
            pass
        return self

    def _checked(self, table: str) -> Iterator[Row]:
        salt, expected = self._log.salt, 1
        checksum = operation_checksum if table == "operations" else lambda row, salt: record_checksum(row[:-1], salt)
        for chunk in self._log.chunks(table):
            for row in chunk:
                if row[0] != expected:
                    self._missing(table, expected, row[0] - 1)
                expected = row[0] + 1
                try:
                    if checksum(row, salt) != row[-1]:
                        self._note(table, row[0], "has been altered")
                except (TypeError, ValueError, struct.error):
                    self._note(table, row[0], "has been altered")
                else:
                    yield row
        if expected <= self._log.last[table]:
            self._missing(table, expected, self._log.last[table])

    def _missing(self, table: str, first: int, last: int) -> None:
        self._note(table, first, "is missing" if first == last else f"and all up to {last} are missing")

    def _note(self, table: str, number: int, problem: str) -> None:
        if table == "operations" and self.first_seq is None:
            self.first_seq = number
        if len(self.problems) < _MOST_LISTED:
            self.problems.append(f"{_ROW_NAMES[table]} {number} {problem}")
