"""Running stages between single operations, with each in the log as `hil.log.hand_stages` reads it."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from hil.benches.logbook import Logbook
from hil.log.hand_stages import BEGIN, BY_HAND, CUT_SHORT, STOPPING_SWEEP
from hil.log.header import stage_record
from hil.log.writer import LogFault
from protocols.engine.guard import Guard
from protocols.engine.stages import Journal, Stage, StageResult, run_stages
from protocols.toolkit.protocol import why_cut_short


class HandJournal(Journal):
    """No stage is ever resumed here, so one that is cut short has ended, and the next operation is the user's."""

    def __init__(self, book: Logbook, guard: Guard) -> None:
        self._book = book
        self._guard = guard
        self._result: StageResult | None = None
        self._begin_next()

    def run(self, stage: Stage, table: Mapping[str, Any]) -> StageResult:
        """`table` has the stage's keys as a campaign file would."""
        self.end_single_operations()
        index = self._book.stage
        spent = {"spent_pulses": self._guard.spent, "spent_bias_seconds": self._guard.bias_seconds}
        self._result = None
        try:
            self._book.writer.add_event(BEGIN, {"stage": index, "record": stage_record(stage), "table": table, **spent})
            (result,) = run_stages(self._guard, [stage], self, first=index)
        except BaseException as ender:
            with contextlib.suppress(LogFault):  # which the next operation raises
                self._book.writer.add_event(CUT_SHORT, {"stage": index})
                self._end(self._result or self._so_far(stage.protocol.name, why_cut_short(ender)))
            raise
        self._end(result)
        return result

    def end_single_operations(self) -> None:
        """Those since the last stage, if there are any, become a stage."""
        writer = self._book.writer
        if writer.last("operations") > self._last_operation or writer.steps > self._before["steps"]:
            self._end(self._so_far(BY_HAND))

    @contextlib.contextmanager
    def stopping_sweep(self) -> Iterator[None]:
        """A sweep's rows show that it was to stop at compliance only if it has."""
        writer = self._book.writer
        before = writer.last("operations")
        try:
            yield
        finally:
            with contextlib.suppress(LogFault):
                if writer.last("operations") > before:
                    writer.add_event(STOPPING_SWEEP, {"first": before + 1})

    def enter(self, stage: int, phase: str | None = None) -> None:
        self._book.enter(stage, phase)

    def finish(self, result: StageResult) -> None:
        self._result = result

    def cut_short(self, result: StageResult) -> None:
        self._result = result

    def intervene(self, index: int, stage: Stage) -> None:
        self._book.intervene(index, stage)

    def _end(self, result: StageResult) -> None:
        self._book.finish(result)
        self._begin_next()

    def _begin_next(self) -> None:
        self._book.enter(len(self._book.results))
        self._last_operation = self._book.writer.last("operations")
        self._before = self._totals()

    def _so_far(self, name: str, stopped: str = "") -> StageResult:
        spent = {key: total - self._before[key] for key, total in self._totals().items()}
        return StageResult(self._book.stage, name, stopped=stopped, **spent)

    def _totals(self) -> dict[str, Any]:
        book = self._book
        return {
            "steps": book.writer.steps,
            "reads": book.counts["reads"],
            "pulses": book.counts["pulses"],
            "bias_seconds": book.costs["bias_seconds"],
            "write_joules": book.costs["write_joules"],
        }
