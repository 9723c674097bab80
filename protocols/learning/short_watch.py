"""Ending a learning stage as soon as a read shows that a write has shorted a device."""

import math
from collections import Counter

from drivers.bench import Bench, Pair, PassingBench, Pulse, PulseRequest, Scan, ScanRequest
from protocols.toolkit.protocol import Stop
from protocols.toolkit.reading import REREADS


def watching_for_shorts(bench: Bench) -> Bench:
    """Inside a stacked chip no single device can be seen, and there is nothing to watch."""
    return _ShortWatch(bench) if bench.info.shorted_ohms else bench


class _ShortWatch(PassingBench):
    """It takes a read of its own only after a pulse whose current could be a short's."""

    def __init__(self, inner: Bench) -> None:
        super().__init__(inner)
        self._short_ohms = self.info.short_read_ohms
        self._working: set[Pair] = set()
        self._overflows: Counter[Pair] = Counter()  # in a row
        self._has_written = False
        self._read_volts = self.info.gentle_volts  # until the stage has read

    def _scan(self, request: ScanRequest) -> Scan:
        pairs, volts = request.pairs, request.volts
        self._read_volts = volts
        scan = request.on(self._inner)
        for pair, amps in zip(pairs, scan.amps, strict=True):
            if abs(amps) * self._short_ohms < abs(volts):
                self._working.add(pair)
                self._overflows.pop(pair, None)
            elif self._has_written and pair in self._working:
                self._stop_at(pair, overflow=math.isnan(amps))
        return scan

    def _stop_at(self, pair: Pair, overflow: bool) -> None:
        if not overflow:
            raise Stop(f"a device has been destroyed: pair {pair} is now shorted. Give a lower compliance or voltage")
        self._overflows[pair] += 1
        if self._overflows[pair] > REREADS:  # so it is no passing one
            raise Stop(f"pair {pair} now conducts too much to be read, and may be shorted")

    def _pulse(self, request: PulseRequest) -> Pulse:
        self._has_written = True
        pulse = request.on(self._inner)
        if pulse.compliance or abs(pulse.amps or 0.0) * self._short_ohms > abs(request.volts):
            self.read(*request.pair, self._read_volts)
        return pulse
