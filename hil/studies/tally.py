"""A wrapper that adds up what a simulated run would cost on the real rack."""

from collections.abc import Callable

from drivers.bench import (
    Burst,
    BurstRequest,
    Pattern,
    PatternRequest,
    Pulse,
    PulseRequest,
    RequestBench,
    Scan,
    ScanRequest,
    Sweep,
    SweepRequest,
)
from drivers.rack.layout import Rack
from drivers.rack.timing import Stopwatch
from sim_backend.chips.bench import SimBench

_STEPS_BETWEEN_SIGNS = 1000


class Tally(RequestBench):
    def __init__(self, inner: SimBench, rack: Rack | None, still_going: Callable[[], None] = lambda: None) -> None:
        self._still_going, self._steps = still_going, 0
        self.info, self._inner = inner.info, inner
        self._stopwatch = Stopwatch(rack) if rack else None
        self.pulses_in_compliance = 0
        self.highest_read_volts = 0.0

    @property
    def seconds(self) -> float:
        """With no rack, those of the voltages and waits alone."""
        return self._stopwatch.seconds if self._stopwatch else self._inner.clock

    def costs(self) -> dict[str, float]:
        inner = self._inner
        costs = {"relay_moves": self._stopwatch.relay_moves} if self._stopwatch else {}
        return {**costs, "seconds": self.seconds, "peak_amps": inner.peak_amps, "write_joules": inner.write_joules}

    def _scan(self, request: ScanRequest) -> Scan:
        scan = request.on(self._inner)
        self.highest_read_volts = max(self.highest_read_volts, abs(request.volts))
        if scan.ok:
            self._inner.peak_amps = max(self._inner.peak_amps, 0.0, *map(abs, scan.amps))
        if self._stopwatch:
            for pair in request.pairs:
                self._stopwatch.read(*pair)
        return scan

    def _read_pattern(self, request: PatternRequest) -> Pattern:
        pattern = request.on(self._inner)
        self.highest_read_volts = max(self.highest_read_volts, abs(request.volts))
        if pattern.ok:
            self._inner.peak_amps = max(self._inner.peak_amps, abs(sum(pattern.amps)))
        if self._stopwatch:
            self._stopwatch.read_pattern(request.inputs)
        return pattern

    def _pulse(self, request: PulseRequest) -> Pulse:
        pulse = request.on(self._inner)
        if pulse.compliance and request.compliance_amps is None:  # its own is meant to be reached
            self.pulses_in_compliance += 1
        if self._stopwatch:
            self._stopwatch.pulse(request)
        return pulse

    def _sweep(self, request: SweepRequest) -> Sweep:
        sweep = request.on(self._inner)
        meant = request.compliance_amps is not None or request.stop_at_compliance
        if any(sweep.compliance) and not meant:
            self.pulses_in_compliance += 1
        if self._stopwatch:
            self._stopwatch.pulse(request.points[0], len(sweep))
        return sweep

    def _burst(self, request: BurstRequest) -> Burst:
        burst = request.on(self._inner)
        if self._stopwatch:
            self._stopwatch.burst(request)
        return burst

    def wait(self, seconds: float) -> None:
        self._inner.wait(seconds)
        if self._stopwatch:
            self._stopwatch.wait(seconds)

    def end_step(self, error: float | None = None, margin: float | None = None) -> None:
        self._steps += 1
        if not self._steps % _STEPS_BETWEEN_SIGNS:
            self._still_going()

    def safe(self) -> None:
        self._inner.safe()
