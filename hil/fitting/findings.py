"""What a device does that neither model can, read from the data alone."""

from typing import NamedTuple

import numpy as np

from hil.fitting.ohmic.problem import Problem

_NOTABLE = 1.5  # a ratio of conductances
_NEAR_ZERO = 0.25  # of the largest voltage


class Behaviour(NamedTuple):
    """Each is a sentence, or empty if the data does not show it."""

    rectifying: str = ""
    nonlinear: str = ""
    abrupt: str = ""


def unmodelled_behaviour(problem: Problem) -> Behaviour:
    volts, amps = problem.volts, problem.amps
    size = np.abs(volts) / np.abs(volts).max()
    usable = (volts * amps > 0) & (size > 0.05) & (np.abs(amps) < 0.99 * problem.record.compliance_amps)
    if not problem.single or usable.sum() < 10:
        return Behaviour()
    volts, size, siemens = volts[usable], size[usable], np.log(amps[usable] / volts[usable])
    found = {}
    if (ratio := _rectification(volts, size, siemens)) > _NOTABLE:
        found["rectifying"] = f"it rectifies: either side of 0 V, one direction conducts {ratio:.2g} times better"
    elif (ratio := _asymmetry(volts, size, siemens)) > _NOTABLE:
        found["rectifying"] = f"it rectifies: at a sweep's peaks, one direction conducts {ratio:.2g} times better"
    if (ratio := _nonlinearity(volts, size, siemens)) > _NOTABLE:
        found["nonlinear"] = (
            f"its current is not proportional to voltage: conductance changes {ratio:.2g}-fold towards a sweep's "
            "peak and changes back, where both models are ohmic"
        )
    neighbours = (np.sign(volts[1:]) == np.sign(volts[:-1])) & (size[1:] > 0.15) & (size[:-1] > 0.15)
    jump = np.abs(np.diff(siemens))[neighbours].max(initial=0)
    if jump > np.log(_NOTABLE) and jump > 0.3 * np.ptp(siemens):
        found["abrupt"] = f"it switches abruptly: its resistance changes {np.exp(jump):.2g}-fold between two points"
    return Behaviour(**found)


def _rectification(volts: np.ndarray, size: np.ndarray, siemens: np.ndarray) -> float:
    """Across a change of sign the state is the same, so compare the points just either side of it."""
    crossings = np.flatnonzero((np.diff(np.sign(volts)) != 0) & (np.maximum(size[1:], size[:-1]) < _NEAR_ZERO))
    ratios = np.diff(siemens)[crossings] * np.sign(volts[crossings])
    return float(np.exp(abs(np.median(ratios)))) if len(ratios) else 1.0


def _half_sweeps(volts: np.ndarray, size: np.ndarray) -> list[tuple[int, int, int]]:
    """The first, peak and last point of each excursion to one side of 0 V and back."""
    parts = np.split(np.arange(len(volts)), np.flatnonzero(np.diff(np.sign(volts))) + 1)
    found = [(part[0], part[size[part].argmax()], part[-1]) for part in parts]
    return [(first, peak, last) for first, peak, last in found if max(size[first], size[last]) < size[peak] / 2]


def _asymmetry(volts: np.ndarray, size: np.ndarray, siemens: np.ndarray) -> float:
    """The two peaks' ratio, unless it is still there on the way back to 0 V, as it is after switching."""
    sides = [[each for each in _half_sweeps(volts, size) if sign * volts[each[1]] > 0] for sign in (1, -1)]
    if not all(sides):
        return 1.0
    _, peaks, kept = np.abs(np.median(siemens[sides[0]], axis=0) - np.median(siemens[sides[1]], axis=0))
    return float(np.exp(peaks)) if peaks > kept + np.log(_NOTABLE) else 1.0


def _nonlinearity(volts: np.ndarray, size: np.ndarray, siemens: np.ndarray) -> float:
    """Within one sign a model's resistance moves one way only, so a peak cannot lie beyond both ends."""
    ratios = [
        max(siemens[peak] - siemens[[first, last]].max(), siemens[[first, last]].min() - siemens[peak])
        for first, peak, last in _half_sweeps(volts, size)
    ]
    return float(np.exp(np.median(ratios))) if ratios else 1.0
