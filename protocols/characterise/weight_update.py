"""The shape of a train of potentiation or depression, by the exponential of NeuroSim (Chen, Peng and Yu, 2017).

With the pulse number p and the conductance g both scaled from 0 to 1, it is g = (1 - exp(-p / A)) / (1 - exp(-1 / A)).
A depression is taken backwards, from its last pulse to its first, so that equal shapes retrace each other.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The nonlinearity is the curve's greatest distance from the straight line, in steps of 0.07.
_PER_DEVIATION = 1 / (0.07 * math.sqrt(2))
_MOST_BEND = 300.0  # of 1 / A
_STRAIGHT = 1e-6
_ROUNDS_OF_SEARCH = 5
_TRIED_IN_A_ROUND = 41


class WeightUpdate(NamedTuple):
    nonlinearity: float
    doubt: float  # of the nonlinearity: one standard error from the cycles, and what the misfit allows
    fitted_siemens: Floats  # before the first pulse and after each
    misfit: float  # the rms distance of the mean train from the fit, as a part of its range
    variation: float | None  # σ of one pulse's change from cycle to cycle, as a part of the range


def fit_trains(siemens: Floats, read_noise: float) -> WeightUpdate:
    """`siemens` has a row for each cycle, from before the train's first pulse to after its last."""
    mean = siemens.mean(axis=0)
    bend = _best_bend(mean)
    fitted = _fitted(mean, bend)
    span = abs(mean[-1] - mean[0])
    misfit = float(np.sqrt(np.mean((mean - fitted) ** 2)) / span)

    cycles = len(siemens)
    from_cycles = 0.0
    variation = None
    if cycles > 1:
        of_each = [nonlinearity(_best_bend(train)) for train in siemens if train[-1] != train[0]]
        from_cycles = float(np.std(of_each, ddof=1)) / math.sqrt(cycles) if len(of_each) > 1 else 0.0
        variance = float(np.diff(siemens, axis=1).var(axis=0, ddof=1).mean())
        from_reads = 2 * read_noise**2  # a change is the difference of two reads
        if variance > 2 * from_reads:
            variation = math.sqrt(variance - from_reads) / span
    doubt = math.hypot(from_cycles, _PER_DEVIATION * misfit)
    return WeightUpdate(nonlinearity(bend), doubt, fitted, misfit, variation)


def nonlinearity(bend: float) -> float:
    """NeuroSim's figure for a curve with 1 / A = `bend`. It is 0 for a straight line, and near 10 for one step."""
    size = abs(bend)
    if size < _STRAIGHT:
        return 0.0
    furthest_at = -math.log(-math.expm1(-size) / size) / size
    deviation = math.expm1(-size * furthest_at) / math.expm1(-size) - furthest_at
    return math.copysign(_PER_DEVIATION * deviation, bend)


def _best_bend(train: Floats) -> float:
    """By least squares, on a grid that is made finer around its best point."""
    low, high = -math.asinh(_MOST_BEND), math.asinh(_MOST_BEND)
    for _ in range(_ROUNDS_OF_SEARCH):
        tried = np.linspace(low, high, _TRIED_IN_A_ROUND)
        squares = [np.sum((train - _fitted(train, math.sinh(each))) ** 2) for each in tried]
        best = int(np.argmin(squares))
        low, high = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
    return math.sinh(tried[best])


def _fitted(train: Floats, bend: float) -> Floats:
    """The curve through the train's two ends."""
    is_rising = train[-1] > train[0]
    pulses = np.linspace(0, 1, len(train)) if is_rising else np.linspace(1, 0, len(train))
    shape = pulses if abs(bend) < _STRAIGHT else np.expm1(-bend * pulses) / math.expm1(-bend)
    lowest, highest = sorted((float(train[0]), float(train[-1])))
    return lowest + (highest - lowest) * shape
