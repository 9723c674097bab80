"""The bench that answers from a log, and objects when it is asked for something else."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from drivers.bench import Bench, BenchInfo, Pair, Pulse, Reading, Scan
from hil.benches.recorder import Logbook
from hil.log.format import CANCELLED, RESUME_PHASE, Operation, Row, as_pulse, as_reading, describe
from protocols.engine.stages import Journal, Stage, StageResult


# Neither is an Exception, so that a user's `except Exception` cannot swallow it.
class EndOfLog(BaseException):
    pass


class Diverged(BaseException):
    def __init__(self, logged: Row, asked: str) -> None:
        self.seq: int = logged[0]
        super().__init__(f"the log has a {Operation(*logged)}, but the protocol {asked}")


def _same(logged: Any, asked: float | None) -> bool:
    """Libraries on another machine may differ in the last digit."""
    return logged == asked or (None not in (logged, asked) and math.isclose(logged, asked or 0.0, rel_tol=1e-12))


class Replayer(Bench, Journal):
    """At the end of the log it raises `EndOfLog` or, to resume a run, goes on with the bench from `go_live`."""

    def __init__(
        self,
        info: BenchInfo,
        rows: Iterator[Row],
        book: Logbook | None = None,
        go_live: Callable[[], Bench] | None = None,
    ) -> None:
        self.info = info
        self.results: list[StageResult] = []
        self.live: Bench | None = None
        self._rows = (row for row in rows if row[4] != RESUME_PHASE and row[5] != CANCELLED)
        self._book, self._go_live = book, go_live

    def read(self, input: int, output: int, volts: float) -> Reading:
        return self.scan(((input, output),), volts)[0]

    def scan(self, pairs: Sequence[Pair], volts: float) -> Scan:
        if self.live:
            return self.live.scan(pairs, volts)
        rows, plain = [], True
        for (input, output), row in zip(pairs, self._rows, strict=False):
            if row[5:9] != ("read", input, output, volts):
                self._compare(row, "read", input, output, volts, None)
            plain = plain and row[11:14] == (None, None, "ok")
            rows.append(row)
        if plain and len(rows) == len(pairs):
            return Scan(pairs, volts, [row[10] for row in rows])
        readings = [as_reading(row) for row in rows]
        if len(readings) < len(pairs):
            readings += self._beyond_log().scan(pairs[len(readings) :], volts)
        return Scan.of(volts, readings)

    def pulse(self, input: int, output: int, volts: float, seconds: float) -> Pulse:
        row = self._next("pulse", input, output, volts, seconds)
        return as_pulse(row) if row else self._beyond_log().pulse(input, output, volts, seconds)

    def wait(self, seconds: float) -> None:
        if not self._next("wait", None, None, None, seconds):
            self._beyond_log().wait(seconds)

    def end_step(self, error: float | None = None, margin: float | None = None) -> None:
        if self._book:
            self._book.end_step(error, margin)

    def safe(self) -> None:
        if self.live:
            self.live.safe()

    def enter(self, stage: int, phase: str | None = None) -> None:
        if self._book:
            self._book.enter(stage, phase)

    def finish(self, result: StageResult) -> None:
        self.results.append(result)
        if self._book:
            self._book.finish(result)

    def intervene(self, index: int, stage: Stage) -> None:
        if not self._next(stage.protocol.name, None, None, None, None):
            self._beyond_log()
            assert self._book is not None
            self._book.intervene(index, stage)

    def expect_end(self, reason: str = "has ended") -> None:
        if row := next(self._rows, None):
            raise Diverged(row, reason)

    def _next(self, *request: Any) -> Row | None:
        row = next(self._rows, None)
        if row:
            self._compare(row, *request)
        return row

    def _compare(self, row: Row, op: str, input: Any, output: Any, volts: Any, seconds: Any) -> None:
        if row[5:10] == (op, input, output, volts, seconds):
            return
        if row[5:8] != (op, input, output) or not (_same(row[8], volts) and _same(row[9], seconds)):
            raise Diverged(row, f"asks for a {describe(op, input, output, volts, seconds)}")

    def _beyond_log(self) -> Bench:
        if self._go_live is None:
            raise EndOfLog
        self.live = self.live or self._go_live()
        return self.live
