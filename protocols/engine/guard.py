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

_LONGEST_REAL_WAIT = 1e9  # 32 years


def _finite(name: str, value: object) -> float:
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise LimitError(f"{name} = {number} is refused: give a finite number")
    return number


def _within(what: str, value: float, unit: str, key: str, limit: float | None) -> None:
    if limit is not None and abs(value) > limit:
        raise LimitError(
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
        self._allowed_read_volts = math.nan
        # A compliance set below the limit is meant to be reached, and keeps the current under it.
        limit = info.limits.max_amps
        self._max_amps = limit if limit and (info.compliance_amps or limit) >= limit else None
        self._siemens: dict[Pair, float] = {}

    def _scan(self, request: ScanRequest) -> Scan:
        pairs, volts = request
        if type(volts) is not float or volts != self._allowed_read_volts:
            volts = self._allowed_read_volts = check_read(self.info, volts)
        known = self._pairs
        if type(pairs) is not tuple:
            pairs = tuple(pairs)
        try:
            pairs = [known[pair] for pair in pairs]
        except (KeyError, TypeError):
            pairs = [self._pair(pair) for pair in pairs]
        scan = self._inner.scan(pairs, volts)
        self.reads += len(pairs)
        if self._max_amps and volts:
            for reading in scan:
                if not (reading.overflow or reading.open_path):
                    # The estimate moves only as far as the reading requires.
                    pair, (least, most) = (reading.input, reading.output), self.info.siemens_bounds(reading)
                    self._siemens[pair] = min(max(self._siemens.get(pair, 0.0), least), most)
        return scan

    def _pulse(self, request: PulseRequest) -> Pulse:
        pair = self._pair(request.pair)
        volts, seconds = check_pulse(self.info, request.volts, request.seconds)
        if not (
            request.input is pair[0]
            and request.output is pair[1]
            and request.volts is volts
            and request.seconds is seconds
        ):
            request = request._replace(input=pair[0], output=pair[1], volts=volts, seconds=seconds)  # as plain numbers
        budget = self.info.limits.max_pulses
        if budget is not None and self.pulses >= budget:
            raise LimitError(f"all {budget} pulses that limits.max_pulses allows have been sent")
        if self._max_amps:
            expected = abs(volts) * self._siemens.get(pair, 0.0)
            _within(f"at {volts:g} V, pair {pair}'s current", expected, "A", "max_amps", self._max_amps)
        self.pulses += 1
        try:
            pulse = request.on(self._inner)
        except (PulseNotSent, InputError):  # a pulse counts unless it is known not to have fired
            self.pulses -= 1
            raise
        if self._max_amps and pulse.compliance and volts:
            self._siemens[pair] = 1.01 * self._max_amps / abs(volts)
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

    def _pair(self, pair: Sequence[int]) -> Pair:
        try:
            return self._pairs[tuple(pair)]  # type: ignore[index]
        except (KeyError, TypeError):
            raise no_such_pair(self.info, pair) from None
