"""The wrapper that logs every operation of any bench before its result goes back to the protocol."""

import contextlib
import time
from collections.abc import Callable, Sequence
from typing import Any

from drivers.bench import (
    Bench,
    BenchFault,
    Burst,
    BurstRequest,
    LimitError,
    Pattern,
    PatternRequest,
    Pulse,
    PulseNotSent,
    PulseRequest,
    RequestBench,
    Scan,
    ScanRequest,
    Sweep,
    SweepRequest,
    WriteRequest,
    pulser_times_burst,
)
from drivers.rack.safe_rack import SafeRack
from hil.benches.holding import LOOK_SECONDS, Holder
from hil.benches.interrupts import Interrupts
from hil.benches.logbook import Logbook, RackNotes
from hil.log.format import CANCELLED, NOT_REACHED, DriveRow, Operation, pattern_rows, pulse_status, read_rows
from hil.log.ledger import Ledger
from hil.log.writer import LogFault
from protocols.engine.limits import pulses_in_burst

_SYNC_SECONDS = 1.0


class Recorder(RequestBench):
    """`clock` gives the seconds since the run began. `rack` is None for a simulated bench.

    With `final_faults`, the first fault is raised again for every later request: a protocol that caught
    it and went on could not be replayed.
    """

    def __init__(
        self,
        inner: Bench,
        book: Logbook,
        clock: Callable[[], float],
        interrupts: Interrupts,
        final_faults: bool,
        rack: SafeRack | None,
        ledger: Ledger | None,
    ) -> None:
        self.info = inner.info
        self._inner, self._book, self._writer, self._clock = inner, book, book.writer, clock
        if rack:
            self._clock = lambda: clock() + rack.waits.skipped_seconds
        self._waits_at_once = rack is None or rack.waits.are_skipped
        self._interrupts, self._final_faults, self._ledger = interrupts, final_faults, ledger
        self._simulated = rack is None
        self._notes = RackNotes(rack, book.writer, clock) if rack else None
        self._synced = time.monotonic()
        self._holder = Holder(book.writer, interrupts, lambda: self._unheld(inner.safe))
        self._wait_began: float | None = None
        self.fault: BenchFault | None = None

    def _scan(self, request: ScanRequest) -> Scan:
        if self._simulated:
            return self._guarded(self._logged_scan, request)  # type: ignore[no-any-return]
        # One at a time, so that each reading has its own time and none is lost to a later fault.
        singles = (request._replace(pairs=(pair,)) for pair in request.pairs)
        return Scan.of(request.volts, [self._guarded(self._logged_scan, each)[0] for each in singles])

    def _read_pattern(self, request: PatternRequest) -> Pattern:
        return self._guarded(self._logged_pattern, request)  # type: ignore[no-any-return]

    def _burst(self, request: BurstRequest) -> Burst:
        return self._guarded(self._logged_burst, request)  # type: ignore[no-any-return]

    def _pulse(self, request: PulseRequest) -> Pulse:
        return self._guarded(self._logged_pulse, request)  # type: ignore[no-any-return]

    def _sweep(self, request: SweepRequest) -> Sweep:
        return self._guarded(self._logged_sweep, request)  # type: ignore[no-any-return]

    def wait(self, seconds: float) -> None:
        # Only going safe holds Ctrl-C back; the wait itself may be hours.
        self._guarded(self._inner.safe)
        began = self._wait_began = self._clock()
        if self._waits_at_once:
            self._unheld(self._inner.wait, seconds)
        else:  # in slices, so that a pause or a stop need not wait for its end
            while True:
                self._inner.wait(min(max(began + seconds - self._clock(), 0.0), LOOK_SECONDS))
                if self._clock() >= began + seconds:
                    break
                self._holder.obey()
        self._unheld(self._writer.write, [self._row(began, "wait", seconds=seconds)])

    def wait_began(self) -> float | None:
        return self._wait_began

    def note_intervention(self, name: str) -> None:
        self._unheld(self._writer.write, [self._row(self._clock(), name)])

    def end_step(self, error: float | None = None, margin: float | None = None) -> None:
        self._book.end_step(error, margin)

    def safe(self) -> None:
        if not self._interrupts.closing:
            self._interrupts.shield(self._inner.safe)
            self.flush()

    def flush(self) -> None:
        """Log what the rack has done outside any operation."""
        self._book.costs["bench_seconds"] = self._clock()
        if self._notes:
            self._notes.flush(None)

    def _guarded(self, operation: Callable[..., Any], *arguments: Any) -> Any:
        self._holder.obey()
        return self._unheld(operation, *arguments)

    def _unheld(self, operation: Callable[..., Any], *arguments: Any) -> Any:
        if self.fault:
            raise self.fault
        try:
            if self._simulated:
                return self._interrupts.shield(operation, *arguments)
            self._interrupts.reclaim()
            return self._interrupts.shield(self._with_notes, operation, *arguments)
        except BenchFault as fault:
            if self._final_faults:
                self.fault = fault
            raise

    def _with_notes(self, operation: Callable[..., Any], *arguments: Any) -> Any:
        if not self._notes:
            return operation(*arguments)
        self._notes.flush(None)
        self._writer.raise_if_failed()
        before = self._writer.last("operations")
        try:
            return operation(*arguments)
        finally:
            with contextlib.suppress(LogFault):
                self._notes.flush(before + 1 if self._writer.last("operations") > before else None)

    def _drives(self, seq: int) -> Sequence[DriveRow]:
        return self._notes.drives(seq) if self._notes else ()

    def _logged_scan(self, request: ScanRequest) -> Scan:
        book, began = self._book, self._clock()
        scan = request.on(self._inner)
        if not request.pairs:
            return scan
        first = self._row(began, "read", gate_volts=request.gate_volts)
        rows = read_rows(first, scan, (self._clock() - began) / len(request.pairs))
        self._writer.write(rows, not self._simulated and self._sync_is_due(), self._drives(first.seq))
        book.counts["reads"] += len(rows)
        if not scan.ok:
            book.counts["flagged"] += sum(not reading.ok for reading in scan)
        return scan

    def _logged_pattern(self, request: PatternRequest) -> Pattern:
        began = self._clock()
        pattern = request.on(self._inner)
        first = self._row(began, "pattern", gate_volts=request.gate_volts)
        rows = pattern_rows(first, pattern, (self._clock() - began) / len(pattern.amps))
        self._writer.write(rows, not self._simulated and self._sync_is_due(), self._drives(first.seq))
        self._book.counts["reads"] += len(rows)
        self._book.counts["flagged"] += sum(row.status != "ok" for row in rows)
        return pattern

    def _logged_pulse(self, request: PulseRequest) -> Pulse:
        timing = self._timing(self.info.pulser is not None and self.info.pulser.takes(request.seconds))
        intent = self._row(self._clock(), "pulse", **request._asdict(), **timing, status="unknown")
        pulse: Pulse = self._after_intent(request, [intent], pulses=1, bias_seconds=request.seconds)
        self._add_costs(pulse.seconds, pulse.joules)
        if pulse.compliance and request.compliance_amps is None:  # its own is meant to be reached
            self._book.counts["flagged"] += 1
        done = _with_outcome(intent, pulse)
        self._writer.write([done], not self._simulated, self._drives(intent.seq))
        return pulse

    def _logged_sweep(self, request: SweepRequest) -> Sweep:
        first = self._row(self._clock(), "sweep", **self._timing(by_pulser=False), status="unknown")
        intents = [
            first._replace(seq=first.seq + k, time=first.time + k * request.seconds, point=k, **each._asdict())
            for k, each in enumerate(request.points)
        ]
        sweep: Sweep = self._after_intent(request, intents, pulses=1, bias_seconds=len(intents) * request.seconds)
        for point in sweep.points:
            self._add_costs(point.seconds, point.joules)
        # Each point has its share of the time that passed, so that times stay in order with those that follow.
        each_seconds = (self._clock() - first.time) / len(sweep)
        done = [row._replace(time=first.time + min(k, len(sweep)) * each_seconds) for k, row in enumerate(intents)]
        for k, row in enumerate(done):
            if k < len(sweep):
                done[k] = _with_outcome(row, sweep.points[k])
            else:
                done[k] = row._replace(op=CANCELLED, status=NOT_REACHED)
        self._writer.write(done, not self._simulated, self._drives(first.seq))
        return sweep

    def _logged_burst(self, request: BurstRequest) -> Burst:
        """Every row has the time at which the burst began."""
        timing = self._timing(pulser_times_burst(self.info, request.segments))
        first = self._row(self._clock(), "burst", **timing, repeats=request.repeats, status="unknown")
        pulses = pulses_in_burst(self.info, request.segments, request.repeats)
        intents = [
            first._replace(seq=first.seq + k, point=k, pulses=pulses[k], **each._asdict())
            for k, each in enumerate(request.points)
        ]
        burst: Burst = self._after_intent(request, intents, sum(pulses), request.bias_seconds)
        self._add_costs(request.bias_seconds, burst.repeats * sum(each.joules for each in burst.points))
        done = [_with_outcome(row, point) for row, point in zip(intents, burst.points, strict=True)]
        self._writer.write(done, not self._simulated, self._drives(first.seq))
        return burst

    def _timing(self, by_pulser: bool) -> dict[str, Any]:
        """The columns that say what times a write, on a bench that has a pulser."""
        pulser = self.info.pulser
        if pulser is None:
            return {}
        if not by_pulser:
            return {"timed_by": "source"}
        return {
            "timed_by": "pulser",
            "edge_seconds": float(pulser.edge_seconds),
            "source_ohms": float(pulser.source_ohms),
        }

    def _after_intent(self, request: WriteRequest, intents: list[Operation], pulses: int, bias_seconds: float) -> Any:
        """Carry out a write once its rows are on disk, and count its pulses."""
        writer, counts = self._writer, self._book.counts
        writer.confirm_present()
        # A simulated chip dies with the process and is rebuilt from the log, so it needs no record of intent.
        if not self._simulated:
            writer.write(intents, sync=True)
            if self._ledger:
                self._ledger.note_pulse(intents[0].seq, intents[0].time)
            writer.checkpoint()
        try:
            result = request.on(self._inner)
        except (PulseNotSent, LimitError):
            writer.write([each._replace(op=CANCELLED, status="not sent") for each in intents], sync=True)
            raise
        except BaseException:
            if not self._simulated:
                counts["pulses"] += pulses
                counts["unknown"] += pulses
                self._add_costs(bias_seconds, 0.0)
            raise
        counts["pulses"] += pulses
        if result.unknown:
            counts["unknown"] += pulses
        return result

    def _add_costs(self, bias_seconds: float, joules: float) -> None:
        costs = self._book.costs
        costs["bias_seconds"] += bias_seconds
        costs["write_joules"] += joules

    def _row(self, began: float, op: str, **columns: Any) -> Operation:
        book = self._book
        return Operation(self._writer.last("operations") + 1, began, book.stage, book.step, book.phase, op, **columns)

    def _sync_is_due(self) -> bool:
        now = time.monotonic()
        if now - self._synced < _SYNC_SECONDS:
            return False
        self._synced = now
        return True


def _with_outcome(intent: Operation, pulse: Pulse) -> Operation:
    return intent._replace(amps=pulse.amps, measured_volts=pulse.measured_volts, status=pulse_status(pulse))
