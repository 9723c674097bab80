"""One nonlinear device under a long waveform, fast enough to be played thousands of times in a fit.

It has the equations of `models/nonlinear.py` for a formed device, and a test holds the two together.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_backend.circuit.compiled import kernel
from sim_backend.models import Floats

PARAMETERS = (
    *(f"{name}{side}" for side in ("", "_negative") for name in ("g_off", "g_on", "b_off", "b_on")),
    *(f"{name}_{way}" for way in ("set", "reset") for name in ("v", "v0", "k", "p")),
    "device_ohms",
    "x_start",
    "polarity",
)
_NEGATIVE, _SET, _RESET, _OHMS, _START, _POLARITY = 4, 8, 12, 16, 17, 18
_MOST_ROUNDS, _MOST_STEPS, _MOST_DOSE, _MOST_OVERDRIVE = 60, 400, 30.0, 200.0


class Course(NamedTuple):
    """A row for each voltage held."""

    volts: Floats
    seconds: Floats
    series_ohms: Floats
    compliance_amps: Floats
    # Where this is not -1, the state is first made that which gives the current `amps` of the row that it names.
    anchors: NDArray[np.int64]
    amps: Floats
    groups: NDArray[np.int64]  # which row of the factors on the two thresholds applies


@kernel
def _curve(b: float, volts: float) -> tuple[float, float]:
    """sinh(b v) / b, and its slope."""
    bend = min(b * volts, 40.0)
    if bend < 0.01:
        return volts * (1 + bend * bend / 6), 1 + bend * bend / 2
    grown = math.exp(bend)
    return (grown - 1 / grown) / (2 * b), (grown + 1 / grown) / 2


@kernel
def _operating_point(p: Floats, side: int, x: float, volts: float, ohms: float, limit: float) -> tuple[float, float]:
    """The sizes of the device's own voltage and of its current."""
    off, on, u = p[side] * (1 - x), p[side + 1] * x, volts
    for _ in range(_MOST_ROUNDS):
        (off_amps, off_slope), (on_amps, on_slope) = _curve(p[side + 2], u), _curve(p[side + 3], u)
        amps, slope = off * off_amps + on * on_amps, off * off_slope + on * on_slope
        lower = u - (u + ohms * amps - volts) / (1 + ohms * slope)
        if amps > limit:
            lower = min(lower, u * (limit / amps) ** (amps / (u * slope)))
        if u - lower <= 1e-7 * u:
            break
        u = lower
    return u, min(amps, limit)


@kernel
def _moved(x: float, dose: float, rising: bool, exponent: float) -> float:
    room, power = 1 - x if rising else x, 1 - exponent
    if room <= 0:
        return x
    if abs(power) < 1e-9:
        shrink = -dose
    else:
        used = power * dose / room**power
        shrink = math.log1p(-used) / power if used < 1 else -math.inf
    return min(x - room * math.expm1(shrink), 1.0) if rising else room * math.exp(shrink)


@kernel
def _held(p: Floats, x: float, volts: float, seconds: float, ohms: float, limit: float, threshold: float) -> float:
    """The state after a time. Steps are in the state, and over each the rate is taken to change exponentially."""
    rising, size = volts > 0, abs(volts)
    side, way = (0, _SET) if rising else (_NEGATIVE, _RESET)
    v0, k, exponent = p[way + 1], p[way + 2], p[way + 3]
    u, most_change, tried = _operating_point(p, side, x, size, ohms, limit)[0], max(v0, 0.02 * size), math.inf
    for _ in range(_MOST_STEPS):
        if u <= threshold or k == 0:
            break
        rate = k * math.expm1(min((u - threshold) / v0, _MOST_OVERDRIVE))
        dose = min(rate * seconds, tried)
        new_x = _moved(x, dose, rising, exponent)
        new_u = _operating_point(p, side, new_x, size, ohms, limit)[0]
        allowed = min(most_change, 0.5 * (u - threshold) + 0.01 * v0)
        if abs(new_u - u) > allowed:
            tried = min(dose, _MOST_DOSE) if exponent <= 1 else dose  # beyond that it is at its end
            tried *= max(0.02, 0.7 * allowed / abs(new_u - u))
            continue
        new_rate = k * math.expm1(min((new_u - threshold) / v0, _MOST_OVERDRIVE))
        if new_rate <= 0 or new_x == x:
            return new_x
        slowing = math.log(rate / new_rate)
        took = dose / rate * (math.expm1(slowing) / slowing if abs(slowing) > 1e-9 else 1.0)
        if took > seconds * (1 + 1e-9):
            return _moved(x, dose * math.log1p(seconds * rate * slowing / dose) / slowing, rising, exponent)
        if seconds - took <= 1e-4 * took:
            return new_x
        x, u, seconds, tried = new_x, new_u, seconds - took, 3 * dose
    return x


@kernel
def _state_for(p: Floats, volts: float, amps: float, ohms: float) -> float:
    side, u = 0 if volts >= 0 else _NEGATIVE, max(abs(volts) - ohms * abs(amps), 0.0)
    off, on = p[side] * _curve(p[side + 2], u)[0], p[side + 1] * _curve(p[side + 3], u)[0]
    return min(max((abs(amps) - off) / (on - off), 0.0), 1.0) if on != off else 0.0


@kernel
def play(p: Floats, course: Course, factors: Floats, amps: Floats, states: Floats) -> None:
    """Fills in the current and the state at the end of each row."""
    x, polarity = p[_START], p[_POLARITY]
    for row in range(course.volts.size):
        anchor = course.anchors[row]
        if anchor >= 0:
            ohms = p[_OHMS] + course.series_ohms[anchor]
            x = _state_for(p, polarity * course.volts[anchor], course.amps[anchor], ohms)
        volts, limit, group = polarity * course.volts[row], course.compliance_amps[row], course.groups[row]
        ohms = p[_OHMS] + course.series_ohms[row]
        threshold = p[_SET] * factors[group, 0] if volts > 0 else p[_RESET] * factors[group, 1]
        if course.seconds[row] > 0 and abs(volts) > threshold:
            x = _held(p, x, volts, course.seconds[row], ohms, limit, threshold)
        size = _operating_point(p, 0 if volts >= 0 else _NEGATIVE, x, abs(volts), ohms, limit)[1]
        amps[row], states[row] = math.copysign(size, course.volts[row]), x
