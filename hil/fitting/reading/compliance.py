"""Finding a source's compliance in a sweep: a current that stays the same while the voltage goes on rising."""

import math

import numpy as np

from hil.display.plain_text import engineering
from hil.fitting.reading.options import Remarks
from sim_backend.models import Floats

_LEAST_ROWS = 4
# A plateau's scatter, and the least part of its voltage that it must then span.
_PLATEAUS = ((0.002, 0.1), (0.02, 0.25))
_KNEE = 0.8, 0.93  # at this part of the plateau's first voltage, the current is under this part of it
_MOST_SLOPE = 0.01  # of the current, over the whole plateau. A diode's saturating current rises more


def compliances(volts: Floats, amps: Floats, remarks: Remarks) -> Floats:
    """For each row. Each excursion to one side of 0 V may have its own."""
    lobes = np.split(np.arange(len(volts)), np.flatnonzero(np.diff(volts >= 0)) + 1)
    found = [_plateau(np.abs(volts[rows]), np.abs(amps[rows])) for rows in lobes]
    limits = np.full(len(volts), math.inf)
    for positive, side in ((True, "positive"), (False, "negative")):
        own = [(rows, level) for rows, level in zip(lobes, found, strict=True) if (volts[rows[0]] >= 0) == positive]
        if not (levels := sorted(level for _, level in own if level)):
            continue
        for rows, level in own:
            # One that did not reach it had it too, unless it went higher.
            peak = np.nan_to_num(np.abs(amps[rows])).max()
            limits[rows] = level or next((each for each in levels if peak <= 1.03 * each), math.inf)
        listed = " to ".join(dict.fromkeys(engineering(each, "A", 2) for each in (levels[0], levels[-1])))
        remarks.note(f"at {side} voltage the current stays at {listed}, which is taken as the source's compliance")
    return limits


def _plateau(volts: Floats, amps: Floats) -> float | None:
    volts, amps = volts[np.isfinite(amps)], amps[np.isfinite(amps)]
    if len(amps) <= _LEAST_ROWS or not (top := np.sort(amps)[-_LEAST_ROWS:-1].mean()) > 0:
        return None
    for scatter, least_span in _PLATEAUS:
        flat = np.abs(amps / top - 1) <= scatter
        span = np.ptp(volts[flat]) if flat.sum() >= _LEAST_ROWS else 0.0
        # The highest voltage is on it too, which tells it from the top of a RESET.
        at_peak = np.median(amps[volts >= 0.97 * volts.max()]) > 0.95 * top
        if span > least_span * volts.max() and at_peak and _has_knee(volts / volts[flat].min(), amps / top):
            slope = np.polyfit(volts[flat], amps[flat] / top, 1)[0]
            if abs(slope * span) < _MOST_SLOPE:
                return float(np.median(amps[flat]))
    return None


def _has_knee(volts: Floats, amps: Floats) -> bool:
    """A compliance is met suddenly, and a diode's saturation gradually. Both are in parts of the plateau's start."""
    below = volts <= _KNEE[0]
    return not below.any() or bool(amps[below & (volts >= volts[below].max() - 0.05)].min() < _KNEE[1])
