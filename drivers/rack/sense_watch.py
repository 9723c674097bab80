"""Using four wires only where the sense lines have been tested, and testing again when they may have failed."""

from drivers.bench import BenchFault, BenchInfo, Pair, Pulse, Reading
from drivers.rack.layout import Rack
from drivers.rack.probes import Probes
from drivers.rack.sense_lines import sense_line_finding

# Of a conductance. A fault of a sense line raises it, or else lowers it by the ammeter's burden.
_RISE = 1.1
_FALL = 1.05


class SenseWatch:
    """Keeps which paths have had their sense lines tested.

    A wrong sense line raises. If `problems` is made a list, it is noted there, and two wires are used.
    """

    def __init__(self, rack: Rack, probes: Probes, info: BenchInfo) -> None:
        self._rack = rack
        self._probes = probes
        self._info = info
        self.problems: list[str] | None = None
        self._passed: set[frozenset[str]] = set()
        self._siemens: dict[Pair, float] = {}

    def usable(self, pair: Pair, reading: bool) -> bool:
        """A pair that carries too little to be tested loses nothing by two wires."""
        if not self._rack.reads.four_wire or self.problems:
            return False
        return self._rack.path(pair, reading) in self._passed or self.test(pair, reading)

    def test(self, pair: Pair, reading: bool) -> bool:
        if not self._rack.source.follows_setup:
            return True
        path = self._rack.path(pair, reading)
        self._passed.discard(path)
        settled, problem = sense_line_finding(self._probes, pair, path)
        if problem:
            self._passed.clear()
            if self.problems is None:
                raise BenchFault(problem)
            self.problems.append(problem)
        elif settled:
            self._passed.add(path)
        return path in self._passed

    def review(self, reading: Reading) -> None:
        pair = reading.input, reading.output
        least, most = self._info.siemens_bounds(reading)
        usual = self._usual(pair)
        risen = least > _RISE * usual
        burden_would_show = 1 + self._rack.meter.burden_ohms * usual > _FALL
        fallen = burden_would_show and _FALL * most < usual
        if not reading.ok or risen or fallen:
            self.test(pair, reading=True)
        well_measured = reading.ok and most < 2 * least
        if well_measured:
            self._siemens[pair] = most

    def review_pulse(self, pulse: Pulse) -> None:
        pair = pulse.input, pulse.output
        usual_amps = self._usual(pair) * abs(pulse.volts)
        if pulse.compliance or abs(pulse.amps or 0.0) > _RISE * usual_amps:
            self.test(pair, reading=False)

    def _usual(self, pair: Pair) -> float:
        """A pair that has not been read is taken to be like the newest that has."""
        newest = next(reversed(self._siemens.values()), 0.0)
        return self._siemens.get(pair) or newest
