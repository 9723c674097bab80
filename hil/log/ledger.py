"""This computer's note of each run's last pulse on instruments, which shows up a copy of its log that lacks some."""

import contextlib
import json
import zlib
from pathlib import Path

import platformdirs

from drivers.bench import InputError
from hil.log.reader import LogReader


class Ledger:
    """It is a safeguard on top of the log, so a computer that cannot keep it still runs."""

    def __init__(self, run_id: str, log: Path) -> None:
        name = run_id if run_id.isalnum() else str(zlib.crc32(ascii(run_id).encode()))
        self._path = platformdirs.user_state_path("hil", appauthor=False) / "runs" / f"{name}.json"
        self._log = str(log.absolute())

    def note_pulse(self, seq: int, time: float) -> None:
        with contextlib.suppress(OSError):
            if not self._path.parent.is_dir():
                self._path.parent.mkdir(parents=True)
            self._path.write_text(json.dumps({"seq": seq, "time": time, "log": self._log}), "ascii")

    def require_every_pulse(self, log: LogReader) -> None:
        try:
            noted = json.loads(self._path.read_text("ascii"))
            seq, time, original = noted["seq"], noted["time"], noted["log"]
        except (OSError, ValueError, LookupError, TypeError):
            return
        if not log.query("SELECT 1 FROM operations WHERE seq = ? AND time = ?", (seq, time)):
            raise InputError(
                f"{log.path}: lacks pulses that this run has sent, up to operation {seq}, and resuming it would send "
                f"them again. It is an earlier copy, or was copied without its -wal file. Use the log {original}"
            )
