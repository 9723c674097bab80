"""An open bench as a console needs it: always logged, and heeding requests while it is idle."""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from drivers.bench import InputError
from drivers.bench.keys import VOLTS
from hil.benches.by_hand import OpenBench, connected
from hil.benches.hand_plan import checked_stage
from hil.benches.holding import Holder
from hil.benches.session import Ending, Session
from hil.benches.simulation import simulated_bench
from hil.log.hand_stages import REFUSAL
from hil.log.header import Labels
from hil.settings.bench_file import BenchFile
from hil.settings.units import in_si
from protocols.engine.guard import Guard
from protocols.engine.stages import Stage, check_demands
from protocols.toolkit.protocol import Demand


class ConsoleBench(OpenBench):
    log: Path

    def __init__(self, file: BenchFile, log: Path, labels: Labels, emulate: bool) -> None:
        _warm_up(file, emulate)
        session = Session(stages=())
        super().__init__(connected(session, file, log, labels, emulate), session, file, log)
        assert session.book and self._journal
        session.before_ending = self._journal.end_single_operations
        self.interrupts = session.interrupts
        self._writer = session.book.writer
        self._holder = Holder(self._writer, session.interrupts, self.safe)

    @property
    def operations(self) -> int:
        """How many rows the log has."""
        return self._writer.last("operations")

    def check_demands(self, demands: Iterable[Demand]) -> None:
        check_demands(demands, self.info, self._guard.spent, self._guard.bias_seconds)

    def checked_stage(self, table: Mapping[str, Any]) -> Stage:
        """It is not run."""
        return checked_stage(table, self._file, self._guard, self._last_map)

    def obey(self) -> None:
        """Hold or stop, if another process has asked for that."""
        self._holder.obey()

    def note_refusal(self, command: str, why: str) -> None:
        self.interrupts.shield(self._writer.add_event, REFUSAL, {"command": command, "message": why})

    def end(self, error: BaseException | None) -> Ending:
        self._closed = True
        return self._session.close(error)


def _warm_up(file: BenchFile, emulate: bool) -> None:
    """The parser of units and the simulator's solvers take a second to load, which the first click should not."""
    in_si("1 mV", VOLTS)
    if file.kind == "sim" and not emulate:
        scratch = Guard(simulated_bench(file))
        with contextlib.suppress(InputError):
            scratch.read(0, 0, scratch.info.read_volts)
            scratch.pulse(0, 0, scratch.info.write_volts, scratch.info.write_seconds)
