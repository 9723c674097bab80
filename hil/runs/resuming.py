"""Continuing a run: replay to the end of its log, then the live bench."""

import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from drivers.bench import Bench, InputError
from drivers.instruments import registry
from drivers.rack.channels import SOURCE_TABLES
from hil.benches.logbook import Logbook
from hil.benches.session import Session
from hil.benches.simulation import apply_log, simulated_bench
from hil.files.text import PathLike
from hil.log.campaign import OwnProtocols, logged_bench, logged_stages
from hil.log.format import RESUME_PHASE
from hil.log.header import software_versions
from hil.log.integrity import Audit
from hil.log.ledger import Ledger
from hil.log.reader import LogReader
from hil.log.results import RESUMABLE, RunResult
from hil.log.writer import LogWriter
from hil.runs.replayer import Diverged, Replayer
from hil.runs.running import Ended, result_or_raise
from hil.runs.same_bench import require_same_bench, require_same_instruments
from hil.runs.same_chip import compare_with_log
from hil.settings.bench_file import BenchFile, is_bench_key
from hil.settings.plan import Overrides, load_bench
from hil.settings.toml_file import Given
from protocols.engine.guard import Guard
from protocols.engine.stages import StageResult, run_stages
from sim_backend.chips.bench import SimBench

_FINDINGS = {
    "changed": "the chip is not as the log left it",
    "cannot tell": "fresh reads cannot tell whether the chip is as the log left it",
}


@dataclass(frozen=True)
class ResumeOptions:
    bench: Given | None = None
    overrides: Overrides = None
    protocol: OwnProtocols = None
    accept_change: bool = False


def resume(
    log: PathLike,
    *,
    bench: Given | None = None,
    overrides: Overrides = None,
    protocol: OwnProtocols = None,
    accept_change: bool = False,
) -> RunResult:
    """Continue an interrupted run in its own log. A finished one just gives its result.

    `bench` is needed only if an address has changed. `accept_change` goes on even if fresh reads differ
    from the last logged ones, or cannot tell.
    """
    return result_or_raise(resume_log(Path(log), ResumeOptions(bench, overrides, protocol, accept_change)))


def resume_log(path: Path, options: ResumeOptions) -> Ended:
    _check_overrides(options)
    with LogReader(path) as log:
        header, ending = log.header, log.ending()
        if log.is_by_hand:
            raise InputError(f"{path}: a script or a hand drove this bench, so there is no campaign to resume")
        if problems := Audit(log).finished().problems:
            raise InputError(f"{path}: cannot be resumed: {'; '.join(problems)}. Use an unaltered copy")
        if ending and ending["status"] not in RESUMABLE:
            results = [StageResult(**event.detail) for event in log.events("stage")]
            return RunResult(**log.costs() | ending, stages=results, log=str(path)), None
        Ledger(header.run_id, path).require_every_pulse(log)
        stages, bench = logged_stages(log, options.protocol), _bench_to_use(log, options)

    writer = LogWriter(path, header.run_id)
    session, error = Session(stages), None
    book = Logbook(writer)
    session.use_log(book, header)
    handover = _Handover(session, bench, options.accept_change)
    try:
        # Read afresh, now that no other process can add to it.
        with LogReader(path) as log:
            book.take_up(len(log.events("stage")), log.counts(), log.costs())
            replayer = Replayer(header.info(), log.operations(), book, lambda: handover.go_live(log))
            try:
                run_stages(Guard(replayer), stages, replayer)
            except InputError as stop:
                replayer.expect_end(f"stops: {stop}")
                raise
            replayer.expect_end()
            if replayer.live is None:
                handover.finish_without_operations(log)
            session.interrupts.closing = True
    except Diverged as diverged:
        session.abandon()
        raise InputError(
            f"{path}: cannot be resumed: at operation {diverged.seq} {diverged}. Use the protocol that made the log"
        ) from None
    except BaseException as raised:
        session.interrupts.closing, error = True, raised
    if error and handover.refusing:
        session.abandon()
        raise error
    result, error = session.close(error)
    assert result is not None
    return result, error


def _check_overrides(options: ResumeOptions) -> None:
    for key in options.overrides or ():
        if not is_bench_key(key):
            raise InputError(f"cannot set {key}: a resumed run keeps its campaign. To change that, start a new run")
        if options.bench is None:
            raise InputError("overrides on a resume apply to a bench file: name it too")


def _bench_to_use(log: LogReader, options: ResumeOptions) -> BenchFile:
    if options.bench is None:
        _require_plain_drivers(log)
        return logged_bench(log)
    given = load_bench(options.bench, options.overrides)
    require_same_bench(logged_bench(log), given)
    return given


def _require_plain_drivers(log: LogReader) -> None:
    """A Station file or a library's path is code, and a log is not trusted to name any."""
    for role in sorted({*registry.ROLES, *SOURCE_TABLES.values()}):
        table = log.header.bench.get(role) or {}
        if table.get("model") == "qcodes" or table.get("visa_library", "") not in ("", "@py", "@ivi"):
            raise InputError(
                f"{log.path}: its {role} loads code from a file, and a log never makes hil run code. "
                "Name the bench file with --bench"
            )


class _Handover:
    """The step from the log to the live bench. While `refusing`, an error leaves the run as it was."""

    def __init__(self, session: Session, bench: BenchFile, accept_change: bool) -> None:
        self._session, self._bench, self._accept_change = session, bench, accept_change
        self.refusing = True

    def go_live(self, log: LogReader) -> Bench:
        session, header = self._session, log.header
        assert session.book is not None
        if header.origin == "simulated":
            self._rebuild_simulation(log)
        else:
            chip = None
            if header.own_emulator:  # its chip ended with its process, and the log is all that is left of it
                stand_in = simulated_bench(self._bench)
                deque(apply_log(log, stand_in), maxlen=0)
                chip = stand_in.chip
            found = session.connect(self._bench, header.own_emulator, chip).info
            require_same_instruments(header.info().instruments, found.instruments, str(log.path))
        last_time = log.query("SELECT time FROM operations ORDER BY seq DESC LIMIT 1")
        recorder = session.record(not_before=last_time[0][0] if last_time else 0.0)
        session.book.writer.add_event("resume", {"software": software_versions(), "bench": self._bench.resolved()})
        if header.origin != "simulated":
            self._compare_chip(log, recorder, session.book)
        self.refusing = False
        return recorder

    def finish_without_operations(self, log: LogReader) -> None:
        """Only the ending was lost. Even so, whatever killed the run may have left relays closed."""
        if log.header.origin != "simulated" and not log.header.own_emulator:
            self._session.connect(self._bench)
        self.refusing = False

    def _rebuild_simulation(self, log: LogReader) -> None:
        bench = self._session.connect(self._bench)
        assert isinstance(bench, SimBench)
        # Solvers agree to fewer digits than are demanded here, so a run stays with those that began it.
        bench.chip.use_solvers(int(log.header.software.get("solver", 1)))
        for logged, again in apply_log(log, bench):
            if logged.amps and not self._accept_change and not math.isclose(logged.amps, again.amps, rel_tol=1e-6):
                raise InputError(
                    f"{log.path}: the simulator no longer gives operation {logged.seq}'s current. "
                    f"Resume with hil {log.header.software.get('hil')}, or give --accept-change"
                )

    def _compare_chip(self, log: LogReader, bench: Bench, book: Logbook) -> None:
        phase, book.phase = book.phase, RESUME_PHASE
        comparison = compare_with_log(log, Guard(bench))
        book.phase = phase
        accepted = comparison.verdict == "same" or self._accept_change
        pairs = [each.as_logged() for each in comparison.pairs]
        book.writer.add_event("comparison", {"accepted": accepted, "verdict": comparison.verdict, "pairs": pairs})
        if accepted:
            return
        finding = _FINDINGS[comparison.verdict]
        book.writer.add_event("end", {"status": "interrupted", "message": f"{finding}; not resumed"})
        raise InputError(
            f"{log.path}: {finding}: {comparison.reason}. "
            "Check that it is the same chip and wiring. To go on regardless, give --accept-change"
        )
