"""The voltages at which a sweep shows a device to SET and to RESET, as closely as its noise allows."""

import math
import statistics
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from drivers.bench import Pulse

_LEAST_FALL = 0.02  # of the peak. Less is as flat as a current in compliance
_CLEAR = 8  # times the noise: more than noise alone makes of the highest and lowest of a thousand points
_RIVAL = 3  # times the noise: a point this near the highest may truly be the highest
_MOST_DOUBT = 0.12  # of the voltage
_FEWEST_BENDS = 5  # from which to judge the noise
_AS_STEEP = 0.8  # of the steepest rise
_SUDDEN = 5  # times every rise before it
_FEWEST_RISES_BEFORE = 4
_MEDIAN_BEND = 0.6745 * math.sqrt(6)  # of three points in a row, in standard deviations of one


class Level(NamedTuple):
    """A switching voltage. Noise leaves it anywhere within `doubt_volts` of `volts`, besides the sweep's step."""

    volts: float
    doubt_volts: float


def set_level(outward: Sequence[Pulse], least_noise: float = 0.0) -> Level | None:
    """Where the current rises most, on the way out to a sweep's peak. None if noise hides that.

    `least_noise` is what is known of one point's relative noise from elsewhere.
    """
    amps = _currents(outward)
    rises = [later - earlier for earlier, later in pairwise(amps)]
    if not rises:
        return None
    if (foot := _foot_of_load_line(rises)) is not None:
        return Level(outward[foot + 1].volts, 0.0)
    steepest = rises.index(max(rises))
    noise = max(least_noise, _noise(outward[: steepest + 1]))
    # A current in compliance is the source's, and has no noise of the device's.
    spreads = [0.0 if point.compliance else noise * size for point, size in zip(outward, amps, strict=True)]
    rise_noises = [math.hypot(earlier, later) for earlier, later in pairwise(spreads)]
    if rises[steepest] <= _RIVAL * rise_noises[steepest]:
        return None
    rivals = [
        outward[k + 1]
        for k, rise in enumerate(rises)
        if rises[steepest] - rise <= _RIVAL * math.hypot(rise_noises[k], rise_noises[steepest])
    ]
    return _level(outward[steepest + 1].volts, rivals)


def reset_level(outward: Sequence[Pulse], least_noise: float = 0.0) -> Level | None:
    """Where the current peaks before its deepest fall or, if it never falls, the conductance does.

    None if noise hides that. The arguments are those of `set_level`.
    """
    amps = _currents(outward)
    siemens = [size / abs(point.volts) for point, size in zip(outward, amps, strict=True)]
    for sizes in (amps, siemens):
        peak, trough = _deepest_fall(sizes)
        if trough == peak:
            continue
        noise = max(least_noise, _noise(outward[: peak + 1]))
        fall = 1 - sizes[trough] / sizes[peak]
        if fall <= _LEAST_FALL:
            continue
        if fall <= 1 - math.exp(-_CLEAR * noise):
            return None  # whether it falls cannot be told, and so neither can which of the two to take
        return _peak_level(outward[:trough], sizes[:trough], peak, noise)
    return None


def _foot_of_load_line(rises: Sequence[float]) -> int | None:
    """Behind a resistor, an abrupt SET is a sudden turn into equal rises. This is the place of the first of them."""
    least = _AS_STEEP * max(rises)
    steep = [k for k, rise in enumerate(rises) if rise >= least > 0]
    if len(steep) < 2:
        return None
    foot = steep[0]
    # The SET may have begun partway through the step before.
    before = rises[: max(foot - 1, 0)]
    if len(before) < _FEWEST_RISES_BEFORE:
        return None
    return foot if rises[foot] > _SUDDEN * max(map(abs, before)) else None


def _currents(points: Sequence[Pulse]) -> list[float]:
    return [abs(each.amps or 0.0) for each in points]


def _deepest_fall(sizes: Sequence[float]) -> tuple[int, int]:
    """The places of a peak and of the later trough that lies furthest below it. The same twice, if there is none."""
    highest = peak = trough = 0
    for k, size in enumerate(sizes):
        if size >= sizes[highest]:
            highest = k
        elif sizes[highest] - size > sizes[peak] - sizes[trough]:
            peak = highest
            trough = k
    return peak, trough


def _peak_level(points: Sequence[Pulse], sizes: Sequence[float], peak: int, noise: float) -> Level | None:
    limited = [point for point in points[peak:] if point.compliance]
    if limited:
        return Level(limited[-1].volts, 0.0)
    least = sizes[peak] * (1 - _RIVAL * noise)
    rivals = [point for point, size in zip(points, sizes, strict=True) if size >= least]
    # A slow rise makes the highest point come early, and the last rival is already on the fall.
    return _level((points[peak].volts + rivals[-1].volts) / 2, rivals)


def _level(volts: float, rivals: Sequence[Pulse]) -> Level | None:
    doubt = max(abs(each.volts - volts) for each in rivals)
    return Level(volts, doubt) if doubt <= _MOST_DOUBT * abs(volts) else None


def _noise(before_switching: Sequence[Pulse]) -> float:
    """One point's relative noise, by how the conductance bends from point to point. 0 if there are too few."""
    clear_of_zero = before_switching[len(before_switching) // 4 :]
    logs = [math.log(abs(each.amps / each.volts)) for each in clear_of_zero if each.amps and not each.compliance]
    bends = [abs(first - 2 * middle + last) for first, middle, last in zip(logs, logs[1:], logs[2:], strict=False)]
    return statistics.median(bends) / _MEDIAN_BEND if len(bends) >= _FEWEST_BENDS else 0.0
