"""The least current that a pulse would draw, by what has been measured of its pair."""

import math

from drivers.bench import BenchInfo, Pair, Pulse, PulseRequest, Scan

_PAST_LIMIT, _NEAR_LIMIT = 1.01, 0.95


class Currents:
    """An ohmic pair has one conductance. Any other is taken to conduct no less at a higher voltage of the same sign,
    and only until it is next written.
    """

    def __init__(self, info: BenchInfo, limit: float) -> None:
        self._info, self.limit = info, limit
        self._siemens: dict[Pair, dict[float, float]] = {}  # by the voltage from which it holds; 0 for any

    def applies(self, compliance_amps: float | None) -> bool:
        """A write's own compliance, below the limit, is meant to be reached."""
        return compliance_amps is None or compliance_amps >= self.limit

    def least_amps(self, request: PulseRequest) -> float:
        volts, known = request.volts, self._siemens.get(request.pair, {})
        siemens = (each for level, each in known.items() if level * volts >= 0 and abs(level) <= abs(volts))
        return abs(volts) * max(siemens, default=0.0)

    def note_scan(self, scan: Scan) -> None:
        info = self._info
        level = 0.0 if info.ohmic else scan.volts
        may_write = not info.ohmic and abs(scan.volts) > abs(info.gentle_volts)
        for reading in scan:
            if not (reading.overflow or reading.open_path):
                known = self._siemens.setdefault((reading.input, reading.output), {})
                if may_write:
                    known.clear()
                # The estimate moves only as far as the reading requires.
                least, most = info.siemens_bounds(reading)
                known[level] = min(max(known.get(level, 0.0), least), most)

    def note_pulse(self, pulse: Pulse, compliance_amps: float | None) -> None:
        pulse = pulse if self.applies(compliance_amps) else pulse._replace(compliance=False)
        known = self._siemens.setdefault((pulse.input, pulse.output), {})
        if self._info.ohmic:
            if pulse.compliance and pulse.volts:
                known[0.0] = _PAST_LIMIT * self.limit / abs(pulse.volts)
            return
        known.clear()
        # A RESET may begin in compliance and end far below it.
        amps = abs(pulse.amps) if pulse.amps is not None else math.inf if pulse.compliance else 0.0
        if pulse.volts and amps:
            at_limit = pulse.compliance and amps >= _NEAR_LIMIT * self.limit
            least = _PAST_LIMIT * self.limit if at_limit else amps - self._info.blur_amps
            known[pulse.volts] = max(least, 0.0) / abs(pulse.volts)
