"""The record of what really happened to the chip."""

import csv
from pathlib import Path
from typing import NamedTuple

from drivers.bench import InputError

HAZARDS = {
    "hot-switch": "a wired relay moved while the source was on at a level other than zero",
    "ammeter-overload": "the ammeter carried a current that could damage it",
    "range-change-under-load": "a range changed with the output on and a path through the chip closed",
    "source-left-on": "a level other than zero was still on when the client left or the rack stopped",
    "sense-overdrive": "open or misplaced sense leads made the source put more than its level on the chip",
    "sources-joined": "closed relays put two sources on one terminal",
    "floating-gate": "a gate line was left floating while the chip was driven",
    "gate-out-of-order": "the chip was driven while a gate's level changed, or before the other gates were held off",
    "gate-overvoltage": "a gate line got more than `limits.max_gate_volts`",
    "emulator-error": "the emulator itself failed on a message, so the record may be incomplete",
}


class Event(NamedTuple):
    event: str  # "drive", or the name of a hazard
    input: int | None
    output: int | None
    volts: float | None
    seconds: float | None
    amps: float | None
    inputs: str = ""  # of a pattern, whose `input` is None
    gate_volts: float | None = None
    repeats: int = 1  # of a pulser's waveform, whose rows are those of its last repeat
    edge_seconds: float = 0.0
    source_ohms: float = 0.0  # that `volts` is behind


class Truth:
    """Events go to a file if there is one, and only otherwise to `events`."""

    def __init__(self, path: Path | None) -> None:
        self.events: list[Event] = []
        self._file = None
        if path is not None:
            try:
                self._file = path.open("w", newline="", encoding="utf-8", buffering=1)
            except OSError as error:
                raise InputError(f"cannot write the truth file {path}: {error.strerror}") from None
            self._writer = csv.writer(self._file, lineterminator="\n")
            self._writer.writerow(Event._fields)

    def record(self, event: Event) -> None:
        if self._file is None:
            self.events.append(event)
        elif not self._file.closed:
            self._writer.writerow(event)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
