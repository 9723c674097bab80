"""The bench that answers from a log, and objects when it is asked for something else."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from drivers.bench import (
    Bench,
    BenchInfo,
    Burst,
    BurstRequest,
    Pattern,
    PatternRequest,
    Pulse,
    PulseRequest,
    RequestBench,
    Scan,
    ScanRequest,
    Sweep,
    SweepRequest,
)
from hil.benches.logbook import Logbook
from hil.log.format import CANCELLED, NOT_REACHED, RESUME_PHASE, Operation, describe, inputs_text, logged_pattern
from protocols.engine.stages import Journal, Stage, StageResult


# Neither is an Exception, so that a user's `except Exception` cannot swallow it.
class EndOfLog(BaseException):
    pass


class Diverged(BaseException):
    def __init__(self, logged: Operation, asked: str) -> None:
        self.seq = logged.seq
        super().__init__(f"the log has a {logged}, but the protocol {asked}")


def _same(logged: Any, asked: Any) -> bool:
    """Libraries on another machine may differ in the last digit."""
    both_floats = isinstance(logged, float) and isinstance(asked, float)
    return bool(logged == asked) or (both_floats and math.isclose(logged, asked, rel_tol=1e-12))


def _compare(row: Operation, op: str, **asked: Any) -> None:
    if row.op != op or not all(_same(getattr(row, name), value) for name, value in asked.items()):
        raise Diverged(row, f"asks for a {describe(op, **asked)}")


class Replayer(RequestBench, Journal):
    """At the end of the log it raises `EndOfLog` or, to resume a run, goes on with the bench from `go_live`."""

    def __init__(
        self,
        info: BenchInfo,
        rows: Iterator[Operation],
        book: Logbook | None = None,
        go_live: Callable[[], Bench] | None = None,
    ) -> None:
        self.info = info
        self.results: list[StageResult] = []
        self.live: Bench | None = None
        self._wait_began: float | None = None
        self._book, self._go_live = book, go_live
        self.take_rows(rows)

    def take_rows(self, rows: Iterator[Operation]) -> None:
        """Answer from these, from now on."""
        self._rows = (
            row for row in rows if row.phase != RESUME_PHASE and (row.op != CANCELLED or row.status == NOT_REACHED)
        )

    def _scan(self, request: ScanRequest) -> Scan:
        if self.live:
            return request.on(self.live)
        pairs, volts, gate_volts = request
        rows, plain = [], True
        for (input, output), row in zip(pairs, self._rows, strict=False):
            same_levels = row.volts == volts and row.gate_volts == gate_volts
            if row.op != "read" or row.input != input or row.output != output or not same_levels:
                _compare(row, "read", input=input, output=output, volts=volts, gate_volts=gate_volts)
            plain = plain and row.status == "ok" and row.measured_volts is None and row.resolution is None
            rows.append(row)
        if plain and len(rows) == len(pairs):
            return Scan(pairs, volts, [row.amps for row in rows])
        readings = [row.reading() for row in rows]
        if len(readings) < len(pairs):
            readings += request._replace(pairs=pairs[len(readings) :]).on(self._beyond_log())
        return Scan.of(volts, readings)

    def _read_pattern(self, request: PatternRequest) -> Pattern:
        rows = list(islice(self._rows, self.info.outputs))  # which are written together
        if not rows:
            return request.on(self._beyond_log())
        inputs = inputs_text(request.inputs)
        _compare(rows[0], "pattern", inputs=inputs, volts=request.volts, gate_volts=request.gate_volts)
        return logged_pattern(rows)

    def _pulse(self, request: PulseRequest) -> Pulse:
        row = next(self._rows, None)
        if row is None:
            return request.on(self._beyond_log())
        if row.op != "pulse" or row.pulse_request() != request:
            _compare(row, "pulse", **request._asdict())
        return row.pulse()

    def _sweep(self, request: SweepRequest) -> Sweep:
        # A sweep's rows are written together, so the log has all of them or none.
        rows = list(islice(self._rows, len(request.volts)))
        if not rows:
            return request.on(self._beyond_log())
        for point, (row, asked) in enumerate(zip(rows, request.points, strict=False)):
            skipped = row.status == NOT_REACHED and request.stop_at_compliance
            _compare(row._replace(op="sweep") if skipped else row, "sweep", point=point, **asked._asdict())
        if len(rows) < len(request.volts):
            raise Diverged(rows[-1], "asks for a longer sweep")
        return Sweep(row.pulse() for row in rows if row.status != NOT_REACHED)

    def _burst(self, request: BurstRequest) -> Burst:
        rows = list(islice(self._rows, len(request.segments)))  # which are written together
        if not rows:
            return request.on(self._beyond_log())
        for point, (row, asked) in enumerate(zip(rows, request.points, strict=False)):
            _compare(row, "burst", point=point, repeats=request.repeats, **asked._asdict())
        if len(rows) < len(request.segments):
            raise Diverged(rows[-1], "asks for a longer burst")
        return Burst((row.pulse() for row in rows), request.repeats)

    def wait(self, seconds: float) -> None:
        if row := self._next("wait", seconds=seconds):
            self._wait_began = row.time
        else:
            live = self._beyond_log()
            live.wait(seconds)
            self._wait_began = live.wait_began()

    def wait_began(self) -> float | None:
        return self._wait_began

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

    def cut_short(self, result: StageResult) -> None:
        if self._book and self.live:  # until then a resume leaves the log as it was
            self._book.cut_short(result)

    def intervene(self, index: int, stage: Stage) -> None:
        if not self._next(stage.protocol.name):
            self._beyond_log()
            assert self._book is not None
            self._book.intervene(index, stage)

    def expect_end(self, reason: str = "has ended") -> None:
        if row := next(self._rows, None):
            raise Diverged(row, reason)

    def _next(self, op: str, **asked: Any) -> Operation | None:
        row = next(self._rows, None)
        if row:
            _compare(row, op, **asked)
        return row

    def _beyond_log(self) -> Bench:
        if self._go_live is None:
            raise EndOfLog
        self.live = self.live or self._go_live()
        return self.live
