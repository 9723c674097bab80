"""What `hil check` says of the gates of a 1T1R array."""

from collections.abc import Iterator, Mapping

from drivers.bench import Pair
from drivers.rack.instrument_bench import InstrumentBench
from hil.benches.simulation import simulated_bench
from hil.settings.bench_file import BenchFile

_MOST_LISTED = 4
_SURELY_SEEN = 2  # times the least current that the tests can see


class GateCheck:
    def __init__(self, bench: InstrumentBench, file: BenchFile) -> None:
        self._tests = bench.gate_tests
        self._lines = bench.rack.lines
        self._untested: list[int] = []
        weakest_amps = min(map(min, simulated_bench(file).true_siemens())) * abs(bench.info.read_volts)
        self._may_be_unformed = bool(getattr(file.chip, "unformed", 0))
        self._sees_every_cell = not self._may_be_unformed or weakest_amps > _SURELY_SEEN * self._tests.least_amps

    def line_problems(self) -> list[str]:
        return self._tests.line_problems()[:_MOST_LISTED]

    def switching_problems(self, on_amps: Mapping[Pair, float]) -> list[str]:
        """`on_amps` has the current of each pair that was not flagged."""
        off_amps = self._tests.off_amps(list(on_amps))
        if conducting := list(self._tests.conducting_problems(off_amps)):
            return conducting[:_MOST_LISTED]
        idle = self._tests.idle_gates(on_amps, off_amps)
        # If none of a new chip's gates switches anything, its cells may just conduct less than its model says.
        all_idle = self._may_be_unformed and len(idle) == self._lines.gate_lines
        problems = []
        for gate, (pair, *_) in idle.items():
            if not self._lines.paired and (misplaced := self._tests.misplaced(gate, pair, off_amps[pair])):
                problems.append(misplaced)
            elif self._sees_every_cell and not all_idle:
                problems.append(self._dead(gate))
            else:
                self._untested.append(gate)
        return problems[:_MOST_LISTED]

    def advice(self) -> Iterator[str]:
        if self._untested:
            yield (
                f"gates {', '.join(map(str, self._untested))} were not seen to switch a cell. They may be dead, or "
                "their cells conduct too little for the meter. Lower reads.lowest_range_amps, or check again after "
                "forming"
            )

    def _dead(self, gate: int) -> str:
        assert self._lines.gates is not None
        problem = f"gate {gate} is dead: it switches none of its cells on. Check its lead and bond"
        if self._lines.paired:
            return problem
        side = self._lines.gates.layout.removesuffix("s")
        return f"{problem}, and those of {side} {gate}, which would look the same"
