"""Replaying a bench that was worked by hand: its stages decide again, and its single operations pass the limits."""

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import Any

from drivers.bench import InputError
from hil.log.campaign import OwnProtocols, logged_stage
from hil.log.format import Operation
from hil.log.hand_campaign import requests_in, stopping_sweeps
from hil.log.hand_stages import BEGIN, CUT_SHORT
from hil.log.reader import LogReader
from hil.runs.replayer import Diverged, EndOfLog, Replayer
from protocols.engine.guard import Guard
from protocols.engine.stages import StageResult, run_stages


class HandReplay:
    """One guard sees it all, as what it knows of a pair decides whether it refuses a later write."""

    def __init__(self, log: LogReader, own_protocols: OwnProtocols) -> None:
        self._log = log
        self._own_protocols = own_protocols
        self._bench = Replayer(log.header.info(), iter(()))
        self._guard = Guard(self._bench)
        self._beginnings = {event.detail["stage"]: event.detail for event in log.events(BEGIN)}
        self._endings = {event.detail["stage"]: event.detail for event in log.events("stage")}
        self._cut_short = {event.detail["stage"] for event in log.events(CUT_SHORT)}
        self._stopping_sweeps = stopping_sweeps(log)
        # Of the stages that ran to their end.
        self.logged: list[dict[str, Any]] = []
        self.replayed: list[StageResult] = []

    def difference(self, rows: Iterator[Operation]) -> str:
        """Empty if there is none. One at a certain operation is raised as `Diverged`."""
        for index, own_rows in groupby(rows, attrgetter("stage")):
            if index not in self._beginnings:
                self._single_operations(own_rows)
            elif difference := self._stage(index, own_rows):
                return f"stage {index}: {difference}"
        return ""

    def _single_operations(self, rows: Iterator[Operation]) -> None:
        for request, own_rows in requests_in(rows, self._stopping_sweeps):
            self._bench.take_rows(iter(own_rows))
            try:
                if isinstance(request, float):
                    self._guard.wait(request)
                else:
                    request.on(self._guard)
            except InputError as refusal:
                raise Diverged(own_rows[0], f"is refused it: {refusal}") from None

    def _stage(self, index: int, rows: Iterator[Operation]) -> str:
        stage = logged_stage(self._log, index, self._own_protocols)
        is_whole = index in self._endings and index not in self._cut_short
        # The run's guard has also counted any write that was interrupted before it was sent.
        self._guard.spent = self._beginnings[index]["spent_pulses"]
        self._guard.bias_seconds = self._beginnings[index]["spent_bias_seconds"]
        self._bench.take_rows(rows)
        try:
            (result,) = run_stages(self._guard, [stage], self._bench, first=index)
        except EndOfLog:
            self._guard.spent, self._guard.bias_seconds = 0, 0.0  # it has counted what was never sent
            return "the log ends, but the protocol asks for more" if is_whole else ""
        except InputError as error:
            self._bench.expect_end(f"stops: {error}")
            return f"it ran to its end, but the protocol stops: {error}" if is_whole else ""
        self._bench.expect_end()
        if is_whole:
            self.logged.append(self._endings[index])
            self.replayed.append(result)
        return ""
