"""The wrapper through which every protocol reaches its bench."""

import math
from collections.abc import Sequence
from numbers import Real

from drivers.bench import (
    Bench,
    BenchInfo,
    InputError,
    LimitError,
    Pair,
    Pulse,
    PulseNotSent,
    PulseRequest,
    RequestBench,
    Scan,
    ScanRequest,
)
from protocols.engine.currents import Currents
from protocols.toolkit.protocol import TooMuchCurrent

_LONGEST_REAL_WAIT = 1e9  # 32 years
_MOST_REMEMBERED = 300


def _finite(name: str, value: object) -> float:
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise LimitError(f"{name} = {number} is refused: give a finite number")
    return number


def _within(
    what: str, value: float, unit: str, key: str, limit: float | None, error: type[LimitError] = LimitError
) -> None:
    if limit is not None and abs(value) > limit:
        raise error(
            f"{what} of {value:.10g} {unit} is past limits.{key} = {limit:g}. "
            "Ask for less, or raise the limit in the bench file if the chip can take it"
        )


def check_read(info: BenchInfo, volts: float) -> float:
    volts = _finite("volts", volts)
    _within("a read", volts, "V", "max_volts", info.limits.max_volts)
    _within("a read", volts, "V", "max_read_volts", info.limits.max_read_volts)
    return volts


def check_pulse(info: BenchInfo, volts: float, seconds: float) -> tuple[float, float]:
    volts, seconds = _finite("volts", volts), _finite("seconds", seconds)
    if info.pulse_refusal:
        raise LimitError(info.pulse_refusal)
    if seconds <= 0:
        raise LimitError(f"a pulse of {seconds:g} s is refused: its width must be above 0")
    _within("a pulse", volts, "V", "max_volts", info.limits.max_volts)
    _within("a pulse", seconds, "s", "max_pulse_seconds", info.limits.max_pulse_seconds)
    shortest, longest = info.shortest_pulse_seconds, info.longest_pulse_seconds or math.inf
    if not shortest <= seconds <= longest:
        raise LimitError(
            f"the source cannot make a pulse of {seconds:g} s. Choose a width from {shortest:g} s to {longest:g} s"
        )
    return volts, seconds


def check_compliance(info: BenchInfo, amps: float) -> float:
    amps = _finite("compliance_amps", amps)
    if amps <= 0:
        raise LimitError(f"a compliance of {amps:g} A is refused: give its size, above 0")
    _within("a compliance", amps, "A", "max_amps", info.limits.max_amps)
    if amps > (info.compliance_amps or math.inf):
        raise LimitError(
            f"a compliance of {amps:g} A is past the bench's own, {info.compliance_amps:g} A. "
            "Ask for less, or raise compliance_amps in the bench file if the chip can take it"
        )
    return amps


def check_wait(info: BenchInfo, seconds: float) -> float:
    seconds = _finite("seconds", seconds)
    if seconds < 0:
        raise InputError(f"cannot wait for {seconds:g} s: give 0 or more")
    if seconds > _LONGEST_REAL_WAIT and info.origin != "simulated":
        raise LimitError(f"a wait of {seconds:g} s is refused: instruments wait at most {_LONGEST_REAL_WAIT:g} s")
    return seconds


def no_such_pair(info: BenchInfo, pair: object) -> InputError:
    return InputError(
        f"there is no pair {pair!r}: inputs are 0 to {info.inputs - 1} and outputs 0 to {info.outputs - 1}"
    )


class Guard(RequestBench):
    """Refuses what is past a limit or makes no sense, and counts what it lets through."""

    def __init__(self, inner: Bench) -> None:
        self._inner = inner
        self.info = info = inner.info
        self.reads = self.pulses = self.steps = 0
        self._pairs = {(i, o): (i, o) for i in range(info.inputs) for o in range(info.outputs)}
        # What has been allowed before need not be checked again, and a protocol mostly repeats itself.
        self._allowed_read_volts = math.nan
        self._allowed_pairs: dict[int, tuple[object, list[Pair]]] = {}
        self._allowed_pulse: tuple[float, float] | None = None
        # A compliance set below the limit is meant to be reached, and keeps the current under it.
        limit = info.limits.max_amps
        self._currents = Currents(info, limit) if limit and (info.compliance_amps or limit) >= limit else None

    def _scan(self, request: ScanRequest) -> Scan:
        pairs, volts = request
        if type(volts) is not float or volts != self._allowed_read_volts:
            volts = self._allowed_read_volts = check_read(self.info, volts)
        allowed = self._allowed_pairs.get(id(pairs))
        scan = self._inner.scan(allowed[1][:] if allowed else self._checked_pairs(pairs), volts)
        self.reads += len(scan.amps)
        if self._currents and volts:
            self._currents.note_scan(scan)
        return scan

    def _pulse(self, request: PulseRequest) -> Pulse:
        pair, size = self._pair((request.input, request.output)), (request.volts, request.seconds)
        plain = type(request.input) is type(request.output) is int and type(size[0]) is type(size[1]) is float
        if not plain or size != self._allowed_pulse:
            volts, seconds = self._allowed_pulse = check_pulse(self.info, *size)
            request = (
                request if plain else request._replace(input=pair[0], output=pair[1], volts=volts, seconds=seconds)
            )
        currents = self._currents
        if request.compliance_amps is not None:
            request = request._replace(compliance_amps=(amps := check_compliance(self.info, request.compliance_amps)))
            currents = currents if currents and amps >= currents.limit else None
        budget = self.info.limits.max_pulses
        if budget is not None and self.pulses >= budget:
            raise LimitError(f"all {budget} pulses that limits.max_pulses allows have been sent")
        if currents:
            what = f"at {request.volts:g} V, pair {pair}'s current"
            _within(what, currents.least_amps(request), "A", "max_amps", currents.limit, TooMuchCurrent)
        self.pulses += 1
        try:
            pulse = request.on(self._inner)
        except (PulseNotSent, InputError):  # a pulse counts unless it is known not to have fired
            self.pulses -= 1
            raise
        if self._currents:
            self._currents.note_pulse(pulse if currents else pulse._replace(compliance=False))
        return pulse

    def wait(self, seconds: float) -> None:
        self._inner.wait(check_wait(self.info, seconds))

    def end_step(self, error: float | None = None, margin: float | None = None) -> None:
        self.steps += 1
        self._inner.end_step(error, margin)

    def safe(self) -> None:
        self._inner.safe()

    def close(self) -> None:
        self._inner.close()

    def _checked_pairs(self, given: Sequence[Pair]) -> list[Pair]:
        pairs = tuple(given)
        try:
            checked = [self._pairs[pair] for pair in pairs]
        except (KeyError, TypeError):
            return [self._pair(pair) for pair in pairs]
        if pairs is given and len(pairs) > 1 and len(self._allowed_pairs) < _MOST_REMEMBERED:
            self._allowed_pairs[id(pairs)] = pairs, checked[:]  # kept, so that no other object gets its id
        return checked

    def _pair(self, pair: Sequence[int]) -> Pair:
        try:
            return self._pairs[tuple(pair)]  # type: ignore[index]
        except (KeyError, TypeError):
            raise no_such_pair(self.info, pair) from None
