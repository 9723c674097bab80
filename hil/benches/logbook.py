"""All that goes into a log besides the operations: steps, stages, and a rack's drives and faults."""

import contextlib
import logging
import math
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from drivers.rack.safe_rack import SafeRack
from hil.log.format import DriveRow
from hil.log.writer import LogFault, LogWriter
from protocols.engine.stages import Journal, Stage, StageResult


class Logbook(Journal):
    """Where a run has got to, and everything in its log but the operations.

    A resumed run passes through its logged steps and stages again, and those are not written twice.
    """

    def __init__(self, writer: LogWriter) -> None:
        self.writer = writer
        self.stage = self.step = 0
        self.phase: str | None = None
        self.results: list[StageResult] = []
        self.counts = {"reads": 0, "pulses": 0, "unknown": 0, "flagged": 0}
        self.costs: dict[str, Any] = {"bias_seconds": 0.0, "write_joules": 0.0, "bench_seconds": 0.0}
        self.act: Callable[[int, Stage], None] = super().intervene
        self._logged_steps, self._logged_stages = writer.steps, 0

    def take_up(self, logged_stages: int, counts: dict[str, int], costs: dict[str, float]) -> None:
        """Go on from what the log already has."""
        self._logged_stages, self.counts, self.costs = logged_stages, counts, costs

    def enter(self, stage: int, phase: str | None = None) -> None:
        if stage != self.stage:
            self.step = 0
        self.stage, self.phase = stage, phase

    def finish(self, result: StageResult) -> None:
        self.results.append(result)
        if len(self.results) > self._logged_stages:
            self.writer.add_event("stage", asdict(result))

    def cut_short(self, result: StageResult) -> None:
        """Its event is not a `stage`, as a resume runs the stage to its end. A log that fails is reported later."""
        self.results.append(result)
        with contextlib.suppress(LogFault):
            self.writer.add_event("unfinished", asdict(result))

    def intervene(self, index: int, stage: Stage) -> None:
        self.act(index, stage)

    def end_step(self, error: float | None, margin: float | None) -> None:
        if self._logged_steps:
            self._logged_steps -= 1
        else:
            self.writer.add_step(self.stage, self.step, _storable(error), _storable(margin))
        self.step += 1


def _storable(value: Any) -> float | None:
    return None if value is None or not math.isfinite(value) else float(value) + 0.0


class RackNotes:
    """What a rack has to add to the log besides the operations: its drives, and its faults."""

    def __init__(self, rack: SafeRack, writer: LogWriter, clock: Callable[[], float]) -> None:
        self._rack, self._writer = rack, writer
        self._earlier = writer.last("drives")  # from before a resume
        self._zero = time.perf_counter() - clock()

    def drives(self, seq: int | None) -> list[DriveRow]:
        """Those that the log lacks."""
        return [
            DriveRow(
                self._earlier + each.number,
                seq and seq + each.point,
                each.began - self._zero + self._rack.waits.skipped_seconds,
                each.purpose,
                each.input,
                each.output,
                each.relays,
                _storable(each.volts),
                _storable(each.seconds),
                _storable(each.amps),
                each.status,
            )
            for each in self._rack.drives.since(self._writer.last("drives") - self._earlier)
        ]

    def flush(self, seq: int | None) -> None:
        """Only with the rack safe, as a warning may block. If the log fails, the next operation raises that."""
        faults = self._rack.faults
        with contextlib.suppress(LogFault):
            if drives := self.drives(seq):
                self._writer.write((), drives=drives)
            for message in faults:
                self._writer.add_event("fault", {"message": message})
        told = faults[:]
        faults.clear()
        for message in told:
            logging.getLogger("hil").warning("%s", message)
