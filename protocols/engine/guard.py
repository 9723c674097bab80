"""The wrapper through which every protocol reaches its bench."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from drivers.bench import (
    Bench,
    Burst,
    BurstRequest,
    InputError,
    LimitError,
    Pair,
    PassingBench,
    Pattern,
    PatternRequest,
    Pulse,
    PulseNotSent,
    PulseRequest,
    Scan,
    ScanRequest,
    Sweep,
    SweepRequest,
    WriteRequest,
)
from protocols.engine.currents import Currents
from protocols.engine.limits import (
    check_bias_seconds,
    check_burst,
    check_options,
    check_pattern,
    check_pulse,
    check_pulser,
    check_read,
    check_sweep,
    check_wait,
    no_such_pair,
    pulses_in_burst,
    read_gate,
    sweep_cost,
)

_MOST_REMEMBERED = 300
_BOTH_SIGNS = 1.0, -1.0


class _AllowedPairs(NamedTuple):
    given: tuple[Pair, ...]  # kept, so that no other object gets its id
    checked: list[Pair]


class Guard(PassingBench):
    """Refuses what is past a limit or makes no sense, and counts what it lets through."""

    def __init__(self, inner: Bench) -> None:
        super().__init__(inner)
        info = self.info
        self.reads = 0
        self.pulses = 0  # a sweep is one of them, and a burst as many as it has
        self.steps = 0
        self.spent = 0  # of limits.max_pulses
        self.bias_seconds = 0.0
        self.write_joules = 0.0
        self._pairs = {(i, o): (i, o) for i in range(info.inputs) for o in range(info.outputs)}
        # What has been allowed before need not be checked again, and a protocol mostly repeats itself.
        self._allowed_read_volts = math.nan
        self._allowed_pairs: dict[int, _AllowedPairs] = {}  # by the id of what was given
        self._allowed_pulse: tuple[float, float] | None = None  # volts and seconds
        self._chip_has_options = bool(info.gates or check_options(info, {}, _BOTH_SIGNS))  # which a write gets unasked
        # A compliance set below the limit is meant to be reached, and keeps the current under it.
        limit = info.limits.max_amps
        self._currents = None
        # A select transistor saturates, so a cell's readings say nothing of what a write would draw.
        if limit and (info.compliance_amps or limit) >= limit and not info.gates:
            self._currents = Currents(info, limit)

    def _scan(self, request: ScanRequest) -> Scan:
        return request.on(self)

    def scan(self, pairs: Sequence[Pair], volts: float, gate_volts: float | None = None) -> Scan:
        """With no request made on the way, which a simulated run would notice."""
        if type(volts) is not float or volts != self._allowed_read_volts:
            volts = self._allowed_read_volts = check_read(self.info, volts)
        allowed = self._allowed_pairs.get(id(pairs))
        checked = allowed.checked.copy() if allowed else self._checked_pairs(pairs)
        if gate_volts is None and self.info.gates is None:
            scan = self._inner.scan(checked, volts)
        else:
            scan = self._inner.scan(checked, volts, read_gate(self.info, gate_volts))
        self.reads += len(scan.amps)
        if self._currents and volts:
            self._currents.note_scan(scan)
        return scan

    def _read_pattern(self, request: PatternRequest) -> Pattern:
        info = self.info
        inputs = check_pattern(info, request.inputs)
        checked = PatternRequest(inputs, check_read(info, request.volts), read_gate(info, request.gate_volts))
        pattern = checked.on(self._inner)
        self.reads += len(pattern.amps)
        return pattern

    def _pulse(self, request: PulseRequest) -> Pulse:
        request = self._checked_pulse(request)
        pulse: Pulse = self._write(request, (request,), 1, request.seconds)
        self.write_joules += pulse.joules
        if self._currents:
            self._currents.note_pulse(pulse, request.compliance_amps)
        return pulse

    def _sweep(self, request: SweepRequest) -> Sweep:
        request = self._checked_sweep(request)
        # One that stops at its compliance may never reach the levels that would draw too much.
        foreseen = () if request.stop_at_compliance else request.points
        cost = sweep_cost(self.info, request.volts)
        sweep: Sweep = self._write(request, foreseen, cost, seconds=len(request.volts) * request.seconds)
        not_reached = len(request.volts) - len(sweep)
        self.bias_seconds -= not_reached * request.seconds
        self.write_joules += sum(each.joules for each in sweep.points)
        if self._currents:
            self._currents.note_pulse(sweep.points[-1], request.compliance_amps)
        return sweep

    def _burst(self, request: BurstRequest) -> Burst:
        segments, repeats = check_burst(self.info, request.segments, request.repeats)
        request = BurstRequest(*self._pair(request.pair), segments, repeats)
        points = request.points
        cost = sum(pulses_in_burst(self.info, segments, repeats))
        # Each pulse changes what the next would draw, so only the first is foreseen.
        first = [each for each in points if abs(each.volts) > abs(self.info.gentle_volts)][:1]
        burst: Burst = self._write(request, first, cost, request.bias_seconds, pulses=cost)
        self.write_joules += repeats * sum(each.joules for each in burst.points)
        if self._currents:
            self._currents.note_pulse(burst.points[-1], points[-1].compliance_amps)
        return burst

    def _checked_pulse(self, request: PulseRequest) -> PulseRequest:
        """The same in plain numbers, with the options that it will have."""
        input, output = self._pair((request.input, request.output))
        volts, seconds = request.volts, request.seconds
        plain = type(request.input) is type(request.output) is int and type(volts) is type(seconds) is float
        if not plain or (volts, seconds) != self._allowed_pulse:
            volts, seconds = self._allowed_pulse = check_pulse(self.info, volts, seconds)
        if not plain:
            request = request._replace(input=input, output=output, volts=volts, seconds=seconds)
        options = request.options
        if options or self._chip_has_options:
            request = request._replace(**check_options(self.info, options, (volts,)))
        if self.info.pulser:
            check_pulser(self.info, volts, seconds, request.compliance_amps)
        return request

    def _checked_sweep(self, request: SweepRequest) -> SweepRequest:
        stopping = bool(request.stop_at_compliance)
        levels, seconds = check_sweep(self.info, request.volts, request.seconds, stopping)
        request = request._replace(**check_options(self.info, request.options, levels))
        input, output = self._pair(request.pair)
        return request._replace(input=input, output=output, volts=levels, seconds=seconds, stop_at_compliance=stopping)

    def _write(
        self, request: WriteRequest, foreseen: Sequence[PulseRequest], cost: int, seconds: float, pulses: int = 1
    ) -> Any:
        """`foreseen` are the points that it is sure to reach. It spends `cost` of max_pulses, and so many seconds."""
        limits = self.info.limits
        if limits.max_pulses is not None:
            self._check_budget(limits.max_pulses, cost)
        if limits.max_bias_seconds is not None:
            check_bias_seconds(self.info, self.bias_seconds + seconds)
        if self._currents:
            for point in foreseen:
                self._currents.require_within_limit(point)
        self.pulses += pulses
        self.spent += cost
        self.bias_seconds += seconds
        try:
            return request.on(self._inner)
        except (PulseNotSent, InputError):  # a write counts unless it is known not to have fired
            self.pulses -= pulses
            self.spent -= cost
            self.bias_seconds -= seconds
            raise

    def _check_budget(self, budget: int, cost: int) -> None:
        if self.spent >= budget:
            raise LimitError(f"all {budget} pulses that limits.max_pulses allows have been sent")
        if self.spent + cost > budget:
            raise LimitError(
                f"a write of {cost:,} pulses is past limits.max_pulses = {budget}, as {self.spent} have been sent"
            )

    def wait(self, seconds: float) -> None:
        self._inner.wait(check_wait(self.info, seconds))

    def end_step(self, error: float | None = None, margin: float | None = None) -> None:
        self.steps += 1
        self._inner.end_step(error, margin)

    def close(self) -> None:
        self._inner.close()

    def _checked_pairs(self, given: Sequence[Pair]) -> list[Pair]:
        pairs = tuple(given)
        try:
            checked = [self._pairs[pair] for pair in pairs]
        except (KeyError, TypeError):
            return [self._pair(pair) for pair in pairs]
        cannot_change = pairs is given
        if cannot_change and len(pairs) > 1 and len(self._allowed_pairs) < _MOST_REMEMBERED:
            self._allowed_pairs[id(pairs)] = _AllowedPairs(pairs, checked.copy())
        return checked

    def _pair(self, pair: Sequence[int]) -> Pair:
        try:
            return self._pairs[tuple(pair)]  # type: ignore[index]
        except (KeyError, TypeError):
            raise no_such_pair(self.info, pair) from None
