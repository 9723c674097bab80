"""What a device does, read from the data alone."""

from typing import NamedTuple

import numpy as np

from hil.display.plain_text import engineering
from hil.fitting.candidate import relative_error, rms
from hil.fitting.record import Record
from sim_backend.models import Floats
from sim_backend.models.base import Flags

_NOTABLE, _STRONG = 1.5, 2.0  # ratios of conductances
_RESISTOR = 0.01  # an error
_NOISE = 1.15  # of the rms current, from one point to the next. White noise has √2


class Behaviour(NamedTuple):
    """Each is a sentence, or empty if the data does not show it."""

    inert: str = ""  # a resistor, or noise
    rectifying: str = ""
    nonlinear: str = ""
    abrupt: str = ""


def behaviour_of(record: Record) -> Behaviour:
    if record.shape.size > 1:
        return Behaviour()
    volts, amps, limits = (each[record.seen] for each in (record.volts, record.amps, record.compliance_amps))
    limited, top = np.abs(amps) >= 0.97 * limits, float(np.abs(volts).max())
    amps = amps - (0.0 if record.pulsed else _offset(volts, amps))
    usable = (volts * amps > 0) & (np.abs(volts) > 0.05 * top)
    if usable.sum() < 10:
        return Behaviour()
    if not record.pulsed and rms(np.diff(amps)) > _NOISE * rms(amps):
        return Behaviour("its current is only noise. Check the contacts and the meter's range")
    siemens = float(volts @ amps / (volts @ volts))
    if (error := relative_error(siemens * volts, amps)) < _RESISTOR:
        if np.ptp(volts) < 0.1 * top:
            return Behaviour(f"it stays at {engineering(1 / siemens, 'Ω')} to within {error:.2%}")
        return Behaviour(
            f"it is a plain resistor of {engineering(1 / siemens, 'Ω')} to within {error:.2%}, and does not switch"
        )
    found, parts = {}, np.cumsum(record.restarts)[record.seen][usable]
    volts, amps, limited = volts[usable], amps[usable], limited[usable]
    if not record.pulsed and (ratio := _rectification(volts, amps, limited))[0] > _STRONG:
        side = "positive" if ratio[1] > 0 else "negative"
        found["rectifying"] = (
            f"it rectifies: at ±{abs(ratio[1]):.2g} V it conducts {_times(ratio[0])} times better at {side} voltage"
        )
    if (bend := _nonlinearity(volts[~limited], amps[~limited])) > _NOTABLE:
        found["nonlinear"] = (
            f"its current is not proportional to voltage: conductance changes {_times(bend)}-fold towards a sweep's "
            "peak and changes back"
        )
    if (jump := _jump(volts, amps, parts)) > _STRONG:
        found["abrupt"] = f"it switches abruptly: its resistance changes {_times(jump)}-fold between two points"
    return Behaviour(**found)


def _times(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,.10g}"


def _offset(volts: Floats, amps: Floats) -> float:
    """The current at 0 V: as read there, or else from the readings on either side."""
    top = np.abs(volts).max()
    if (at_zero := np.abs(volts) < 2e-3 * top).any():
        return float(np.median(amps[at_zero]))
    k = np.flatnonzero((volts[1:] * volts[:-1] < 0) & (np.abs(np.diff(volts)) < 0.15 * top))
    between = amps[k] - volts[k] * (amps[k + 1] - amps[k]) / (volts[k + 1] - volts[k])
    # Across a diode's knee a straight line says nothing, but an offset is no more than the smaller side shows.
    bounded = np.clip(between, -np.minimum(np.abs(amps[k]), np.abs(amps[k + 1])) / 2, None)
    bounded = np.minimum(bounded, np.minimum(np.abs(amps[k]), np.abs(amps[k + 1])) / 2)
    return float(np.median(bounded)) if len(k) else 0.0


def _envelope(volts: Floats, amps: Floats, limited: Flags, level: float) -> tuple[float, float] | None:
    """The least and the most conductance with which a sweep passed a voltage."""
    distance = np.abs(volts / level - 1)
    near = distance <= distance.min(initial=1) + 0.01
    if distance.min(initial=1) > 0.25 or limited[near].any():
        return None
    low, high = np.quantile(amps[near] / volts[near], (0.1, 0.9) if near.sum() > 10 else (0, 1))
    return float(low), float(high)


def _rectification(volts: Floats, amps: Floats, limited: Flags) -> tuple[float, float]:
    """The ratio, and the voltage that conducts better. Switching moves one envelope; a rectifier has both apart."""
    peak, best = min(volts.max(initial=0), -volts.min(initial=0)), (1.0, 0.0)
    for level in (0.25 * peak, 0.5 * peak, peak) if peak else ():
        plus, minus = _envelope(volts, amps, limited, level), _envelope(volts, amps, limited, -level)
        if not (plus and minus):
            break
        ratios = np.log(np.array(plus) / minus)
        ratio = float(np.exp(np.abs(ratios).min())) if ratios.prod() > 0 else 1.0
        best = max(best, (ratio, float(np.copysign(level, ratios[0]))))
        # At the peaks of an open loop the device is in two different states.
        if level > 0.3 * peak and max(plus[1] / plus[0], minus[1] / minus[0]) > _NOTABLE:
            break
    return best


def _nonlinearity(volts: Floats, amps: Floats) -> float:
    """Within one sign an ohmic model's resistance moves one way only, so a peak cannot lie beyond both ends."""
    size, siemens, ratios = np.abs(volts), np.log(amps / volts), []
    for rows in np.split(np.arange(len(volts)), np.flatnonzero(np.diff(np.sign(volts))) + 1):
        if len(rows) and size[(ends := rows[[0, -1]])].max() < size[(peak := rows[size[rows].argmax()])] / 2:
            ratios.append(max(siemens[peak] - siemens[ends].max(), siemens[ends].min() - siemens[peak]))
    return float(np.exp(np.median(ratios))) if ratios else 1.0


def _jump(volts: Floats, amps: Floats, parts: np.ndarray) -> float:
    """The largest change between neighbours that stands out from those around it, and from the noise near 0 A."""
    steps, size = np.abs(np.diff(np.log(amps / volts))), np.abs(amps)
    around = np.convolve(steps, [1, 1, 0, 0, 0, 1, 1], "same")[: len(steps)] / 4
    near = (np.abs(np.diff(volts)) < 0.3 * np.abs(volts[1:])) & (np.diff(parts) == 0)
    clear = np.maximum(size[1:], size[:-1]) > 0.03 * size.max()
    return float(np.exp(steps[near & clear & (steps > 3 * around)].max(initial=0)))
