"""Whether one request is within a bench's limits. Each check gives its values back as plain floats."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby, islice
from numbers import Real

from drivers.bench import BenchInfo, InputError, LimitError

MOST_SWEEP_POINTS = 2000  # that every source can hold
_LONGEST_REAL_WAIT = 1e9  # 32 years


def _finite(name: str, value: object) -> float:
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise LimitError(f"{name} = {number} is refused: give a finite number")
    return number


def require_within(
    what: str, value: float, unit: str, key: str, limit: float | None, error: type[LimitError] = LimitError
) -> None:
    if limit is not None and abs(value) > limit:
        raise error(
            f"{what} of {value:.10g} {unit} is past limits.{key} = {limit:g}. "
            "Ask for less, or raise the limit in the bench file if the chip can take it"
        )


def check_read(info: BenchInfo, volts: float) -> float:
    volts = _finite("volts", volts)
    require_within("a read", volts, "V", "max_volts", info.limits.max_volts)
    require_within("a read", volts, "V", "max_read_volts", info.limits.max_read_volts)
    return volts


def check_pulse(info: BenchInfo, volts: float, seconds: float) -> tuple[float, float]:
    volts, seconds = _finite("volts", volts), _finite("seconds", seconds)
    if info.pulse_refusal:
        raise LimitError(info.pulse_refusal)
    if seconds <= 0:
        raise LimitError(f"a pulse of {seconds:g} s is refused: its width must be above 0")
    require_within("a pulse", volts, "V", "max_volts", info.limits.max_volts)
    require_within("a pulse", seconds, "s", "max_pulse_seconds", info.limits.max_pulse_seconds)
    shortest, longest = info.shortest_pulse_seconds, info.longest_pulse_seconds or math.inf
    if not shortest <= seconds <= longest:
        raise LimitError(
            f"the source cannot make a pulse of {seconds:g} s. Choose a width from {shortest:g} s to {longest:g} s"
        )
    return volts, seconds


def check_sweep(info: BenchInfo, volts: Iterable[float], seconds: float) -> tuple[list[float], float]:
    if isinstance(volts, str | bytes) or not isinstance(volts, Iterable):
        raise InputError(f"a sweep's volts must be a list of numbers, not {volts!r:.40}")
    levels = [_finite("volts", each) for each in islice(volts, MOST_SWEEP_POINTS + 1)]
    seconds = _finite("seconds", seconds)
    if refusal := info.sweep_refusal or info.pulse_refusal:
        raise LimitError(refusal)
    if not 0 < len(levels) <= MOST_SWEEP_POINTS:
        raise LimitError(f"a sweep has from 1 to {MOST_SWEEP_POINTS:,} points. Take larger steps, or split it")
    if seconds <= 0 or seconds < info.shortest_step_seconds:
        least = f"at least {info.shortest_step_seconds:g} s" if info.shortest_step_seconds else "more than 0"
        raise LimitError(f"the source cannot make a sweep with {seconds:g} s at each level. Give {least}")
    require_within("a sweep", max(levels, key=abs), "V", "max_volts", info.limits.max_volts)
    longest = float(f"{max(lobes(info, levels), default=1) * seconds:.12g}")
    require_within("a sweep's lobe", longest, "s", "max_pulse_seconds", info.limits.max_pulse_seconds)
    if seconds > (info.longest_pulse_seconds or math.inf):
        raise LimitError(
            f"the source cannot hold a level for {seconds:g} s. Give at most {info.longest_pulse_seconds} s"
        )
    return levels, seconds


def lobes(info: BenchInfo, levels: Iterable[float]) -> list[int]:
    """The number of points in each stretch of one sign that may write. To the chip, each is one pulse."""
    signs = (math.copysign(abs(each) > abs(info.gentle_volts), each) for each in levels)
    return [len(list(points)) for sign, points in groupby(signs) if sign]


def write_compliance(info: BenchInfo, amps: float | None, levels: Sequence[float]) -> float | None:
    """The least of that asked for and the chip's own for the signs of these voltages. None for the bench's."""
    found = [] if amps is None else [check_compliance(info, amps)]
    for sign, own in ((1, info.compliance_positive_amps), (-1, info.compliance_negative_amps)):
        most = min(info.compliance_amps or math.inf, info.limits.max_amps or math.inf)
        if own and own < most and any(sign * volts > 0 for volts in levels):
            found.append(own)
    return min(found, default=None)


def check_compliance(info: BenchInfo, amps: float) -> float:
    amps = _finite("compliance_amps", amps)
    if amps <= 0:
        raise LimitError(f"a compliance of {amps:g} A is refused: give its size, above 0")
    require_within("a compliance", amps, "A", "max_amps", info.limits.max_amps)
    if amps > (info.compliance_amps or math.inf):
        raise LimitError(
            f"a compliance of {amps:g} A is past the bench's own, {info.compliance_amps:g} A. "
            "Ask for less, or raise compliance_amps in the bench file if the chip can take it"
        )
    return amps


def check_bias_seconds(info: BenchInfo, seconds: float) -> None:
    if (most := info.limits.max_bias_seconds) and seconds > most * (1 + 1e-9):
        require_within("a time under bias", seconds, "s", "max_bias_seconds", most)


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
