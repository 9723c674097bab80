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
        self.switched: set[Pair] = set()  # the cells that their gates were seen to switch
        weakest_amps = min(map(min, simulated_bench(file).true_siemens())) * abs(bench.info.read_volts)
        self._may_be_unformed = bool(getattr(file.chip, "unformed", 0))
        self._model_is_visible = weakest_amps > _SURELY_SEEN * self._tests.least_amps

    @property
    def sees_unformed_cells(self) -> bool:
        """If no gate switches anything, the cells may just conduct less than their model says."""
        return self._model_is_visible and bool(self.switched)

    def line_problems(self) -> list[str]:
        return self._tests.line_problems()[:_MOST_LISTED]

    def switching_problems(self, on_amps: Mapping[Pair, float]) -> list[str]:
        """`on_amps` has the current of each pair that was not flagged."""
        off_amps = self._tests.off_amps(list(on_amps))
        if conducting := list(self._tests.conducting_problems(off_amps)):
            return conducting[:_MOST_LISTED]
        self.switched = {pair for pair in on_amps if self._tests.is_switched(on_amps[pair], off_amps[pair])}
        working = {self._gate_of(pair) for pair in self.switched}
        idle = {gate: pair for pair in on_amps if (gate := self._gate_of(pair)) not in working}
        problems = []
        for gate, pair in idle.items():
            if not self._lines.paired and (misplaced := self._tests.misplaced(gate, pair, off_amps[pair])):
                problems.append(misplaced)
            elif self.sees_unformed_cells or not self._may_be_unformed:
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

    def _gate_of(self, pair: Pair) -> int:
        gate = self._lines.cell(pair).gate
        assert gate is not None
        return gate

    def _dead(self, gate: int) -> str:
        assert self._lines.gates is not None
        problem = f"gate {gate} is dead: it switches none of its cells on. Check its lead and bond"
        if self._lines.paired:
            return problem
        side = self._lines.gates.layout.removesuffix("s")
        return f"{problem}, and those of {side} {gate}, which would look the same"
