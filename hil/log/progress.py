"""Following a log as it grows, reading only what is new."""

from collections import deque
from pathlib import Path

from drivers.bench import Pair
from hil.log.header import Header
from hil.log.reader import LogReader

_HISTORY = 60


class Progress:
    """Each `refresh` opens the log for a moment and lets go, so that its writer can always close it."""

    header: Header

    def __init__(self, path: Path) -> None:
        self.path = path
        self.status = "running"
        self.counts = {"reads": 0, "pulses": 0, "unknown": 0, "flagged": 0}
        self.seconds, self.stage, self.steps, self.phase = 0.0, 0, 0, ""
        self.amps: dict[Pair, float | None] = {}  # each pair's last reading; None if it was flagged
        self.errors: deque[float] = deque(maxlen=_HISTORY)
        self.margin: float | None = None
        self.faults: list[str] = []
        self.message = ""
        self._seq = self._event = 0

    def refresh(self) -> None:
        with LogReader(self.path) as log:
            self.header, self.status, last = log.header, log.status(), log.last["operations"]
            # The newest row may be a pulse whose outcome has yet to be written.
            settled = last
            if self.status == "running" and log.query(
                "SELECT 1 FROM operations WHERE seq = ? AND status = 'unknown'", (last,)
            ):
                settled = log.last["operations"] = last - 1
            self.counts = {key: self.counts[key] + new for key, new in log.counts(self._seq).items()}
            pairs = self.header.bench_info["inputs"] * self.header.bench_info["outputs"]
            recent = max(self._seq, settled - max(2000, 4 * pairs))
            for time, stage, phase, op, input, output, amps, status in log.rows(
                "operations", "time, stage, phase, op, input, output, amps, status", after=recent
            ):
                self.seconds, self.stage, self.phase = time, stage, phase or ""
                if op == "read":
                    self.amps[input, output] = amps if status == "ok" else None
            for error, margin in log.rows(
                "steps", "error, margin", after=max(self.steps, log.last["steps"] - _HISTORY)
            ):
                self.errors.extend(() if error is None else (error,))
                self.margin = self.margin if margin is None else margin
            self.faults += [event.detail["message"] for event in log.events("fault", after=self._event)]
            self.message = (log.ending() or {}).get("message", "")
            self._seq, self.steps, self._event = settled, log.last["steps"], log.last["events"]
