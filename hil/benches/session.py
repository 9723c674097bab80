"""A live bench with its log, and the one way in which both are closed."""

import logging
import os
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path

from drivers.bench import Bench, BenchFault, InputError, LimitError
from drivers.rack.instrument_bench import InstrumentBench
from hil.benches.awake import kept_awake
from hil.benches.emulation import emulated
from hil.benches.exits import call_on_exit, forget
from hil.benches.interrupts import Interrupts
from hil.benches.logbook import Logbook
from hil.benches.recorder import Recorder
from hil.benches.simulation import build_chip, intervene, simulated_bench
from hil.files.text import PathLike
from hil.log.header import Header, Labels, new_header
from hil.log.ledger import Ledger
from hil.log.requests import Requests
from hil.log.results import RunResult, Status, first_complaint, verdicts
from hil.log.writer import LogFault, LogWriter, create_log, refuse_existing
from hil.settings.bench_file import BenchFile
from protocols.engine.stages import Stage
from sim_backend.chips.chip import Chip

LOG_FOLDER = "hil-logs"
_OTHER_KINDS = (
    *(".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".json", ".toml"),
    *(".html", ".htm", ".png", ".svg", ".pdf", ".py"),
)
Ending = tuple[RunResult | None, BaseException | None]


def log_path(given: PathLike | None) -> Path:
    """The new log: as given, or with a name of its own if only a folder is given, or nothing."""
    if given and not (os.fspath(given).endswith(("/", os.sep)) or Path(given).is_dir()):
        return _not_named_as_another_kind(Path(given))
    return Path(given or LOG_FOLDER) / f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}.sqlite"


def _not_named_as_another_kind(log: Path) -> Path:
    if log.suffix.lower() in _OTHER_KINDS:
        raise InputError(
            f"{log}: a log is an SQLite file, so name it {log.stem}.sqlite. `hil export` makes a CSV of it afterwards"
        )
    return log


class Session:
    """Begin with `open`, or with `connect` alone for no log. End with `close`, or the program's end does."""

    def __init__(self, stages: Sequence[Stage] | None = None) -> None:
        self._stages = stages  # None if a script drives the bench, and empty at a console
        self._cleanup = ExitStack()
        self.interrupts = self._cleanup.enter_context(Interrupts())
        self.raw: Bench | None = None
        self.chip: Chip | None = None  # if it is simulated in this process
        self.book: Logbook | None = None
        self.recorder: Recorder | None = None
        self.before_ending: Callable[[], None] = lambda: None  # adds to the log, once the bench is safe
        self._bench_clock: Callable[[], float] | None = None
        self._header: Header | None = None
        self._ending: Ending | None = None
        call_on_exit(self._close_at_exit)

    def connect(self, bench: BenchFile, emulate: bool = False, chip: Chip | None = None) -> Bench:
        if bench.kind == "sim" and not emulate:
            simulated = simulated_bench(bench)
            self.raw, self.chip, self._bench_clock = simulated, simulated.chip, lambda: simulated.clock
            return simulated
        if emulate:
            self.chip = chip or build_chip(bench)
            bench = self._cleanup.enter_context(emulated(bench, chip=self.chip)).bench
        # Connecting is what makes the rack safe, so one Ctrl-C does not cut it short.
        return self.interrupts.shield(self._connect_rack, bench)

    def open(self, bench: BenchFile, path: Path, labels: Labels, emulate: bool) -> Recorder:
        """Connect, and start a new log."""
        refuse_existing(path)
        self.connect(bench, emulate)
        return self.start_log(bench, path, labels, emulate)

    def start_log(self, bench: BenchFile, path: Path, labels: Labels, emulate: bool = False) -> Recorder:
        """Of the bench that is connected."""
        assert self.raw is not None
        header = new_header(bench, self.raw.info, self._stages, labels, emulate)

        def create() -> None:
            create_log(path, header)
            self.use_log(Logbook(LogWriter(path, header.run_id)), header)

        self.interrupts.shield(create)
        return self.record()

    def use_log(self, book: Logbook, header: Header) -> None:
        self.book, self._header = book, header
        self._cleanup.callback(book.writer.close)
        requests = Requests(book.writer.path)
        requests.clear()  # one that a killed run left is not meant for this one
        self._cleanup.callback(requests.clear)

    def record(self, not_before: float = 0.0) -> Recorder:
        """Put the log around the connected bench."""
        assert self.raw and self.book and self._header
        # The wall clock is read once, so that a change to it cannot disorder the log.
        elapsed = (datetime.now(UTC) - datetime.fromisoformat(self._header.started)).total_seconds()
        zero = time.perf_counter() - max(elapsed, not_before)
        clock = self._bench_clock or (lambda: time.perf_counter() - zero)
        rack = self.raw.safety if isinstance(self.raw, InstrumentBench) else None
        campaign = bool(self._stages)
        # A chip in this process is rebuilt from whichever log is resumed.
        ledger = Ledger(self._header.run_id, self.book.writer.path) if campaign and self.chip is None else None
        self.recorder = Recorder(self.raw, self.book, clock, self.interrupts, campaign, rack, ledger)
        self.book.act = self._intervene
        return self.recorder

    def close(self, error: BaseException | None = None) -> Ending:
        """Make the bench safe, then record the ending. Any thread may, and a second call gives the same."""
        refusal = error if isinstance(error, SystemExit) else BenchFault("the bench has been closed. Open it again")
        with self.interrupts.last_turn(refusal):
            if self._ending is None:
                with self._cleanup:
                    self._ending = self._record_ending(self._made_safe(error))
                forget(self._close_at_exit)
        return self._ending

    def abandon(self) -> None:
        """Close, adding nothing to the log."""
        self.book = None
        _, error = self.close()
        if error:
            raise error

    def _connect_rack(self, bench: BenchFile) -> Bench:
        self.raw = InstrumentBench(bench.rack(), bench.info())
        self._cleanup.enter_context(kept_awake(warn=self.raw.info.origin == "measured"))
        call_on_exit(self._close_at_exit)  # ahead of PyVISA's and QCoDeS's own clean-up
        return self.raw

    def _close_at_exit(self) -> None:
        cut_off = bool(self._stages) or self.interrupts.busy
        _, error = self.close(SystemExit() if cut_off else None)  # which ends a thread with no traceback
        if isinstance(error, BenchFault):
            logging.getLogger("hil").error("%s", error)

    def _made_safe(self, error: BaseException | None) -> BaseException | None:
        """Gives the error to report. A rack that may be unsafe outranks any other."""
        error = error or (self.recorder.fault if self.recorder else None)
        try:
            if self.raw:
                self.raw.close()
        except BenchFault as fault:
            repeats = error is None or str(error) == str(fault)
            return fault if repeats else BenchFault(f"{fault} Before that: {_message(error)}")
        return error

    def _record_ending(self, error: BaseException | None) -> Ending:
        if self.book is None:
            return None, error
        if self.recorder:
            self.recorder.flush()
        with suppress(LogFault):  # which is raised again below
            self.before_ending()
        result = self._result(self.book, error)
        try:
            self.book.writer.confirm_present()
            self.book.writer.add_event("end", {k: v for k, v in asdict(result).items() if k not in ("stages", "log")})
        except LogFault as fault:
            message = str(fault) if error in (None, fault) else f"{_message(error)}. Also, {fault}"
            return replace(result, status="fault", message=message), LogFault(message)
        return result, error

    def _result(self, book: Logbook, error: BaseException | None) -> RunResult:
        assert self._header is not None
        # By hand, a stage that fails is a try like any other, and what counts is the last map that was taught.
        judged = book.results if self._stages else [each for each in book.results if each.map is not None][-1:]
        learning_stages = sum(stage.map is not None for stage in self._stages or judged)
        return RunResult(
            _status(error),
            _message(error) if error else first_complaint(judged),
            self._header.origin,
            **verdicts(judged, learning_stages),
            steps=book.writer.steps,
            reads=book.counts["reads"],
            pulses=book.counts["pulses"],
            unknown_pulses=book.counts["unknown"],
            stages=book.results,
            log=str(book.writer.path),
            **book.costs,
        )

    def _intervene(self, index: int, stage: Stage) -> None:
        assert self.chip is not None and self.recorder is not None
        intervene(self.chip, index, stage)
        self.recorder.note_intervention(stage.protocol.name)


def _status(error: BaseException | None) -> Status:
    kinds: dict[type[BaseException], Status] = {
        KeyboardInterrupt: "interrupted",
        SystemExit: "interrupted",
        LimitError: "limit",
        BenchFault: "fault",
    }
    return next((status for kind, status in kinds.items() if isinstance(error, kind)), "error" if error else "finished")


def _message(error: BaseException | None) -> str:
    return "interrupted" if _status(error) == "interrupted" else str(error) or repr(error)
