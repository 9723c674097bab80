"""Finding rows of a log that have been altered or are missing."""

import struct
from collections.abc import Iterator
from functools import partial

from hil.log.format import Operation, Row, operation_checksum, record_checksum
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

    def operations(self) -> Iterator[Operation]:
        return map(partial(tuple.__new__, Operation), self._checked("operations"))

    def finished(self) -> "Audit":
        for _ in self.operations():
            pass
        return self

    def _checked(self, table: str) -> Iterator[Row]:
        """Every table has its number first and its checksum last. The rows are given without that."""
        salt, expected = self._log.salt, 1
        checksum = operation_checksum if table == "operations" else record_checksum
        columns = f"{self._log.operation_columns}, checksum" if table == "operations" else "*"
        for chunk in self._log.chunks(table, columns):
            for stored in chunk:
                number, row, stored_checksum = stored[0], stored[:-1], stored[-1]
                if number != expected:
                    self._missing(table, expected, number - 1)
                expected = number + 1
                try:
                    if checksum(row, salt) != stored_checksum:
                        self._note(table, number, "has been altered")
                except (TypeError, ValueError, struct.error):
                    self._note(table, number, "has been altered")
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
