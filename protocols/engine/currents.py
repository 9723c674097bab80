"""The least current that a pulse would draw, by what has been measured of its pair."""

from drivers.bench import BenchInfo, Pair, Pulse, PulseRequest, Scan
from protocols.engine.limits import require_within
from protocols.toolkit.protocol import TooMuchCurrent

_PAST_LIMIT = 1.01  # times the limit: what a pair that was in compliance is taken to draw
_NEAR_LIMIT = 0.95
_ANY_VOLTS = 0.0


class Currents:
    """What is known of each pair's conductance, against `limits.max_amps`.

    An ohmic pair has one conductance. Any other is taken to conduct no less at a higher voltage of the same sign,
    and only until it is next written.
    """

    def __init__(self, info: BenchInfo, limit: float) -> None:
        self._info = info
        self._limit = limit
        self._siemens: dict[Pair, dict[float, float]] = {}  # by the voltage from which it holds

    def applies(self, compliance_amps: float | None) -> bool:
        """A write's own compliance, below the limit, is meant to be reached."""
        return compliance_amps is None or compliance_amps >= self._limit

    def require_within_limit(self, request: PulseRequest) -> None:
        if not self.applies(request.compliance_amps):
            return
        what = f"at {request.volts:g} V, pair {request.pair}'s current"
        require_within(what, self.least_amps(request), "A", "max_amps", self._limit, TooMuchCurrent)

    def least_amps(self, request: PulseRequest) -> float:
        volts = request.volts
        siemens = 0.0
        for level, known in self._siemens.get(request.pair, {}).items():
            same_sign = level * volts >= 0
            if same_sign and abs(level) <= abs(volts):
                siemens = max(siemens, known)
        return abs(volts) * siemens

    def note_scan(self, scan: Scan) -> None:
        info = self._info
        level = _ANY_VOLTS if info.ohmic else scan.volts
        may_have_written = not info.ohmic and abs(scan.volts) > abs(info.gentle_volts)
        for reading in scan:
            if reading.overflow or reading.open_path:
                continue
            known = self._siemens.setdefault((reading.input, reading.output), {})
            if may_have_written:
                known.clear()
            # The estimate moves only as far as the reading requires.
            least, most = info.siemens_bounds(reading)
            known[level] = min(max(known.get(level, 0.0), least), most)

    def note_pulse(self, pulse: Pulse, compliance_amps: float | None) -> None:
        reached_limit = pulse.compliance and self.applies(compliance_amps)
        known = self._siemens.setdefault((pulse.input, pulse.output), {})
        if not self._info.ohmic:
            known.clear()
        if not pulse.volts:
            return
        if not self._info.ohmic:
            known[pulse.volts] = self._least_amps_at_end(pulse, reached_limit) / abs(pulse.volts)
        elif reached_limit:
            known[_ANY_VOLTS] = _PAST_LIMIT * self._limit / abs(pulse.volts)

    def _least_amps_at_end(self, pulse: Pulse, reached_limit: bool) -> float:
        """A RESET may begin in compliance and end far below it."""
        ended_there = pulse.amps is None or abs(pulse.amps) >= _NEAR_LIMIT * self._limit
        if reached_limit and ended_there:
            return _PAST_LIMIT * self._limit
        return max(abs(pulse.amps or 0.0) - self._info.blur_amps, 0.0)
