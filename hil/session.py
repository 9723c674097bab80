"""A live bench with its log, and the one way in which both are closed."""

import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.bench import Bench, BenchFault, LimitError
from drivers.instrument_bench import InstrumentBench
from hil.emulation import emulated
from hil.files.bench_file import BenchFile
from hil.interrupts import Interrupts
from hil.log.header import Labels, new_header
from hil.log.recorder import Logbook, Recorder
from hil.log.writer import LogFault, LogWriter, create_log, refuse_existing
from hil.results import RunResult, Status, first_complaint, verdicts
from hil.simulation import build_chip, intervene, simulated_bench
from protocols.engine import Stage

if TYPE_CHECKING:
    from sim_backend.chip import Chip

LOG_FOLDER = "hil-logs"


def default_log_path() -> Path:
    return Path(LOG_FOLDER) / f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}.sqlite"


class Session:
    """Begin with `open`, or with `connect` alone for no log. Always end with `close`."""

    def __init__(self) -> None:
        self._cleanup = ExitStack()
        self.interrupts = self._cleanup.enter_context(Interrupts())
        self.raw: Bench | None = None
        self.chip: Chip | None = None  # if it is simulated in this process
        self.book: Logbook | None = None
        self.recorder: Recorder | None = None
        self._bench_clock: Callable[[], float] | None = None
        self._started = self._origin = ""

    def connect(self, bench: BenchFile, emulate: bool = False, chip: "Chip | None" = None) -> Bench:
        if bench.kind == "sim" and not emulate:
            simulated = simulated_bench(bench)
            self.raw, self.chip, self._bench_clock = simulated, simulated.chip, lambda: simulated.clock
            return simulated
        if emulate:
            self.chip = chip or build_chip(bench)
            bench = self._cleanup.enter_context(emulated(bench, chip=self.chip)).bench
        # Connecting is what makes the rack safe, so one Ctrl-C does not cut it short.
        self.interrupts.busy = True
        self.raw = InstrumentBench(bench.rack(), bench.info())
        self.interrupts.release()
        return self.raw

    def open(
        self, bench: BenchFile, path: Path, stages: Sequence[Stage] | None, labels: Labels, emulate: bool
    ) -> Recorder:
        """Connect, and start a new log."""
        refuse_existing(path)
        info = self.connect(bench, emulate).info
        header = new_header(bench, info, stages, labels, emulate)
        self.interrupts.busy = True
        create_log(path, header)
        self.use_log(Logbook(LogWriter(path, header.run_id)), header.started, header.origin)
        self.interrupts.release()
        return self.record(final_faults=stages is not None)

    def use_log(self, book: Logbook, started: str, origin: str) -> None:
        self.book, self._started, self._origin = book, started, origin
        self._cleanup.callback(book.writer.close)

    def record(self, final_faults: bool, not_before: float = 0.0) -> Recorder:
        """Put the log around the connected bench."""
        assert self.raw is not None and self.book is not None
        # The wall clock is read once, so that a change to it cannot disorder the log.
        elapsed = (datetime.now(UTC) - datetime.fromisoformat(self._started)).total_seconds()
        zero = time.perf_counter() - max(elapsed, not_before)
        clock = self._bench_clock or (lambda: time.perf_counter() - zero)
        self.recorder = Recorder(self.raw, self.book, clock, self.interrupts, final_faults)
        self.book.act = self._intervene
        if isinstance(self.raw, InstrumentBench):
            self.raw.on_fault = self._note_fault
        return self.recorder

    def close(
        self, error: BaseException | None = None, stages: Sequence[Stage] = (), steps: int = 0
    ) -> tuple[RunResult | None, BaseException | None]:
        """Make the bench safe, then record the ending. A rack that may be unsafe outranks any other error."""
        self.interrupts.closing = True
        with self._cleanup:
            error = error or (self.recorder.fault if self.recorder else None)
            try:
                if self.raw:
                    self.raw.close()
            except BenchFault as fault:
                repeats = error is None or str(error) == str(fault)
                error = fault if repeats else BenchFault(f"{fault} Before that: {_message(error)}")
            if self.book is None:
                return None, error
            result = self._result(self.book, error, stages, steps)
            try:
                self.book.writer.confirm_present()
                self.book.writer.add_event(
                    "end", {k: v for k, v in asdict(result).items() if k not in ("stages", "log")}
                )
            except LogFault as fault:
                message = str(fault) if error in (None, fault) else f"{_message(error)}. Also, {fault}"
                result, error = replace(result, status="fault", message=message), LogFault(message)
            return result, error

    def abandon(self) -> None:
        """Close, adding nothing to the log."""
        self.book = None
        _, error = self.close()
        if error:
            raise error

    def _result(self, book: Logbook, error: BaseException | None, stages: Sequence[Stage], steps: int) -> RunResult:
        return RunResult(
            _status(error),
            _message(error) if error else first_complaint(book.results),
            self._origin,
            **verdicts(book.results, sum(stage.map is not None for stage in stages)),
            steps=steps,
            reads=book.counts["reads"],
            pulses=book.counts["pulses"],
            unknown_pulses=book.counts["unknown"],
            stages=book.results,
            log=str(book.writer.path),
        )

    def _intervene(self, index: int, stage: Stage) -> None:
        assert self.chip is not None and self.recorder is not None
        intervene(self.chip, index, stage)
        self.recorder.note_intervention(stage.protocol.name)

    def _note_fault(self, message: str) -> None:
        # A failing log must not get in the way of making the rack safe. The next pulse raises its fault.
        if self.book:
            with suppress(LogFault):
                self.book.fault(message)


def _status(error: BaseException | None) -> Status:
    kinds: dict[type[BaseException], Status] = {
        KeyboardInterrupt: "interrupted",
        LimitError: "limit",
        BenchFault: "fault",
    }
    return next((status for kind, status in kinds.items() if isinstance(error, kind)), "error" if error else "finished")


def _message(error: BaseException | None) -> str:
    return "interrupted" if isinstance(error, KeyboardInterrupt) else str(error) or repr(error)
