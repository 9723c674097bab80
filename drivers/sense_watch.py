"""Using four wires only where the sense lines have been tested, and testing again when they may have failed."""

from drivers.bench import BenchFault, BenchInfo, Pair, Pulse, Reading
from drivers.path_tests import PathTests
from drivers.rack import Rack

_RISE = 1.1  # of a conductance. Every fault of a sense line raises it


class SenseWatch:
    def __init__(self, rack: Rack, tests: PathTests, info: BenchInfo) -> None:
        self.wanted = rack.reads.four_wire
        self._testable = rack.source.follows_setup
        self._tests, self._info = tests, info
        self._inputs: set[int] = set()
        self._outputs: set[int] = set()
        self._siemens: dict[Pair, float] = {}

    def usable(self, pair: Pair) -> bool:
        """Raises if a sense line is wrong. A pair that carries too little to test loses nothing by two wires."""
        if not self.wanted or not self._testable or (pair[0] in self._inputs and pair[1] in self._outputs):
            return self.wanted
        return self._passes(pair)

    def review(self, reading: Reading) -> None:
        pair = reading.input, reading.output
        usual = self._siemens.get(pair) or next(reversed(self._siemens.values()), 0.0)
        least, most = self._info.siemens_bounds(reading)
        if not reading.ok or (usual and least > _RISE * usual):
            self._passes(pair)
        if reading.ok and most < _RISE**2 * least:
            self._siemens[pair] = least

    def review_pulse(self, pulse: Pulse) -> None:
        pair = pulse.input, pulse.output
        usual = self._siemens.get(pair) or next(reversed(self._siemens.values()), 0.0)
        if pulse.compliance or abs(pulse.amps or 0.0) > _RISE * usual * abs(pulse.volts):
            self._passes(pair)

    def _passes(self, pair: Pair) -> bool:
        if not self._testable:
            return True
        self._inputs.discard(pair[0])
        self._outputs.discard(pair[1])
        settled, problem = self._tests.sense_lines(pair)
        if problem:
            raise BenchFault(problem)
        if settled:
            self._inputs.add(pair[0])
            self._outputs.add(pair[1])
        return settled
