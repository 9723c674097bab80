"""What a device does that neither model can, read from the data alone."""

from collections.abc import Iterator

import numpy as np

from hil.fitting.problem import Problem

_NOTABLE = 1.5  # a ratio of conductances


def unmodelled_behaviour(problem: Problem) -> Iterator[str]:
    volts, amps = problem.volts, problem.amps
    size = np.abs(volts) / np.abs(volts).max()
    usable = (volts * amps > 0) & (size > 0.05) & (np.abs(amps) < 0.99 * problem.record.compliance_amps)
    if not problem.single or usable.sum() < 10:
        return
    volts, size, siemens = volts[usable], size[usable], np.log(amps[usable] / volts[usable])
    if (ratio := _rectification(volts, siemens)) > _NOTABLE:
        yield f"it rectifies: either side of 0 V one direction carries {ratio:.2g} times the other's current"
    if (ratio := _nonlinearity(volts, size, siemens)) > _NOTABLE:
        yield (
            f"its current is not proportional to voltage: conductance changes {ratio:.2g}-fold towards a sweep's "
            "peak and changes back, where both models are ohmic"
        )
    neighbours = (np.sign(volts[1:]) == np.sign(volts[:-1])) & (size[1:] > 0.15) & (size[:-1] > 0.15)
    jump = np.abs(np.diff(siemens))[neighbours].max(initial=0)
    if jump > np.log(_NOTABLE) and jump > 0.3 * np.ptp(siemens):
        yield f"it switches abruptly: its resistance changes {np.exp(jump):.2g}-fold from one point to the next"


def _rectification(volts: np.ndarray, siemens: np.ndarray) -> float:
    """Across a change of sign the state is the same, so compare the points just either side of it."""
    ratios = []
    for k in np.flatnonzero(np.diff(np.sign(volts))).tolist():
        reach = min(4, k + 1, len(volts) - k - 1)
        ratios.append(
            (siemens[k + 1 : k + 1 + reach].mean() - siemens[k + 1 - reach : k + 1].mean()) * np.sign(volts[k])
        )
    return float(np.exp(abs(np.median(ratios)))) if ratios else 1.0


def _nonlinearity(volts: np.ndarray, size: np.ndarray, siemens: np.ndarray) -> float:
    """Within one sign a model's resistance moves one way only, so a peak cannot lie beyond both ends."""
    ratios = []
    for part in np.split(np.arange(len(volts)), np.flatnonzero(np.diff(np.sign(volts))) + 1):
        peak, ends = part[size[part].argmax()], part[[0, -1]]
        if size[ends].max() < size[peak] / 2:
            ratios.append(max(siemens[peak] - siemens[ends].max(), siemens[ends].min() - siemens[peak]))
    return float(np.exp(np.median(ratios))) if ratios else 1.0
