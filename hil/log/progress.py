"""Following a log as it grows. The newest rows come first, so that a view of a long log opens at once."""

import copy
import time
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

from drivers.bench import Pair
from hil.log.described import DescribedStage, described_stages
from hil.log.format import WRITES
from hil.log.header import Header
from hil.log.reader import Event, LogReader
from hil.log.usage import Usage

_HISTORY = 60
_CHUNK = 20_000


class LastRead(NamedTuple):
    seq: int
    amps: float | None  # None if it was flagged
    ohms: float | None  # also None if no current flowed


class LastWrite(NamedTuple):
    seq: int
    pair: Pair
    volts: float  # of a sweep or a burst, which may end at 0 V, the peak


class Progress:
    """Each `refresh` opens the log for a moment and lets go, so that its writer can always close it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._run_id: str | None = None

    def _begin(self, header: Header) -> None:
        """Forget everything, as the file may now be another run's."""
        self._run_id = header.run_id
        self.header = header
        self.status = "running"
        self.paused = False
        self.ending: dict[str, Any] = {}
        self.events: list[Event] = []
        self.counts = {"reads": 0, "pulses": 0, "unknown": 0, "flagged": 0}
        self.used = Usage()
        self.reads: dict[Pair, LastRead] = {}
        self.write: LastWrite | None = None
        # Of the latest operation.
        self.seq = 0
        self.seconds = 0.0
        self.phase = ""
        self.pair: Pair | None = None
        # Of the latest steps.
        self.steps = 0
        self.errors: deque[float] = deque(maxlen=_HISTORY)
        self.margin: float | None = None
        self._unread: list[tuple[int, int]] = []  # spans of rows, the newest last

    @property
    def complete(self) -> bool:
        """Whether `counts`, `used` and `reads` are those of the whole log."""
        return not self._unread

    @property
    def faults(self) -> list[str]:
        return [event.detail["message"] for event in self.events if event.kind == "fault"]

    def stages(self) -> list[DescribedStage]:
        return described_stages(self.header, self.events, self.reads)

    def working_pair(self, after: int) -> Pair | None:
        """That of the last write since this operation, as the pairs around it may have been read since."""
        if self.write and self.write.seq > after:
            return self.write.pair
        return self.pair if self.seq > after else None

    def follows(self, log: LogReader) -> bool:
        """Whether this is the log that has been read so far, and not another run's, or an earlier copy."""
        if log.header.run_id != self._run_id:
            return False
        return log.last["operations"] >= self.seq and log.last["events"] >= len(self.events)

    def copy(self) -> "Progress":
        """For another thread to look at while this one goes on."""
        made = copy.copy(self)
        made.reads = dict(self.reads)
        made.events = list(self.events)
        return made

    def refresh(self, most_seconds: float = 0.2) -> None:
        deadline = time.monotonic() + most_seconds
        with LogReader(self.path) as log:
            if not self.follows(log):
                self._begin(log.header)
            self.header = log.header  # a bench that is worked by hand gains stages as it goes
            self.status = log.status()
            self.paused = self.status == "running" and log.paused()
            self.ending = log.ending() or {}
            self.events += log.events(after=len(self.events))
            last = self._last_settled(log)
            if last > self.seq:
                self._unread.append((self.seq, last))
                self._note_latest(log, max(self.seq, last - _CHUNK), last)
                self.seq = last
            self._note_steps(log)
            while self._unread:
                self._note_rows(log, *self._next_chunk())
                if time.monotonic() > deadline:
                    break

    def _last_settled(self, log: LogReader) -> int:
        """The newest rows of a running log may be a write whose outcome has yet to come."""
        last = log.last["operations"]
        if self.status != "running":
            return last
        (settled,) = log.latest("seq", "status != 'unknown'", 0, last) or (0,)
        return int(settled)

    def _next_chunk(self) -> tuple[int, int]:
        after, until = self._unread.pop()
        if until - after <= _CHUNK:
            return after, until
        self._unread.append((after, until - _CHUNK))
        return until - _CHUNK, until

    def _note_latest(self, log: LogReader, after: int, until: int) -> None:
        if newest := log.latest("time, coalesce(phase, '')", "1", after, until):
            self.seconds, self.phase = newest
        self.pair = log.latest("input, output", "input IS NOT NULL", after, until) or self.pair
        if write := log.latest(f"seq, input, output, {log.point}", f"op IN {WRITES}", after, until):
            seq, input, output, point = write
            peak = "SELECT volts FROM operations WHERE seq BETWEEN ? AND ? ORDER BY abs(volts) DESC LIMIT 1"
            ((volts,),) = log.query(peak, (seq - point, seq))
            self.write = LastWrite(seq, (input, output), volts)

    def _note_steps(self, log: LogReader) -> None:
        after = max(self.steps, log.last["steps"] - _HISTORY)
        for error, margin in log.rows("steps", "error, margin", after=after):
            if error is not None:
                self.errors.append(error)
            if margin is not None:
                self.margin = margin
        self.steps = log.last["steps"]

    def _note_rows(self, log: LogReader, after: int, until: int) -> None:
        self.counts = {key: self.counts[key] + new for key, new in log.counts(after, until).items()}
        self.used.add(log, after, until)
        info = self.header.bench_info
        every_pair_is_known = len(self.reads) == info["inputs"] * info["outputs"]
        if every_pair_is_known and all(each.seq >= until for each in self.reads.values()):
            return
        last_of_each_pair = f"""
            SELECT input, output, max(seq), CASE WHEN status = 'ok' THEN amps END, {log.ohms} FROM operations
            WHERE seq > ? AND seq <= ? AND op = 'read' GROUP BY input, output"""
        for input, output, seq, amps, ohms in log.query(last_of_each_pair, (after, until)):
            known = self.reads.get((input, output))
            if known is None or known.seq < seq:
                self.reads[input, output] = LastRead(seq, amps, ohms)
