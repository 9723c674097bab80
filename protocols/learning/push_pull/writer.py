"""Sending pulses inside every limit."""

import math

from drivers.bench import Bench, Pair
from protocols.learning.push_pull.settings import PushPullSettings
from protocols.toolkit.protocol import Stop

_MOST_COMPLIANCE_HITS = 5


def _three_digits(value: float) -> float:
    """Instruments can set such values, and rounding keeps a replay on another machine exact."""
    return float(f"{value:.3g}")


class Writer:
    """Pushes (raises resistance) and pulls (lowers it)."""

    def __init__(self, bench: Bench, settings: PushPullSettings) -> None:
        self._bench = bench
        self._push_sign = math.copysign(1.0, settings.write_volts)
        self._compliance_hits = 0
        self.highest_volts = settings.highest_volts(bench.info)
        self.shortest = bench.info.shortest_pulse_seconds
        self.longest = settings.longest_seconds(bench.info)

    def ceiling(self, ohms: float) -> float:
        """The highest amplitude for a pair of this resistance that stays clear of compliance."""
        return min(self.highest_volts, 0.95 * (self._bench.info.compliance_amps or math.inf) * ohms)

    def send(self, pair: Pair, push: bool, volts: float, seconds: float, ohms: float) -> float:
        """Send the nearest pulse that is allowed, and give its width."""
        volts = min(_three_digits(min(volts, self.ceiling(ohms))), self.highest_volts)
        seconds = min(max(_three_digits(seconds), self.shortest), self.longest)
        pulse = self._bench.pulse(*pair, volts * (self._push_sign if push else -self._push_sign), seconds)
        self._compliance_hits = self._compliance_hits + 1 if pulse.compliance else 0
        if self._compliance_hits >= _MOST_COMPLIANCE_HITS:
            raise Stop(
                f"writes at {volts:g} V keep reaching the current compliance. "
                "Look for a short with `hil check`, or raise the compliance if the chip can take it"
            )
        return seconds
