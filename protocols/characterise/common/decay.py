"""Fitting an exponential decay, and telling whether the data show one."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.characterise.common.resistance import SURE
from protocols.toolkit.wording import engineering

Floats = NDArray[np.floating[Any]]

LEAST_TIMES = 4  # different ones, as a decay has three parameters
_LEAST_POINTS = 6
_LEAST_POINTS_FOR_STATE = 15
_SEARCHED = 10  # times shorter than the finest spacing, and longer than the whole span
_SEEN = 2  # the same for a time constant that the data can be said to show
_GRID, _ZOOMS = 25, 5
MOST_ERROR = 0.5  # of a time constant that is given
_FEW_POINTS = 2  # which often show less scatter than there is
_CURVE_POINTS = 60
_ROUNDING = 1e-9


class Decay(NamedTuple):
    """amplitude exp(−t / seconds) + offset. The errors are relative standard errors."""

    seconds: float
    seconds_error: float
    amplitude: float
    amplitude_error: float
    offset: float
    residuals: Floats

    def at(self, times: Floats) -> Floats:
        values: Floats = self.amplitude * np.exp(-times / self.seconds) + self.offset
        return values

    def curve(self, times: Sequence[float]) -> tuple[list[float], list[float]]:
        """Over the span of these times, to be drawn."""
        dense = np.geomspace(min(times), max(times), _CURVE_POINTS)
        return dense.tolist(), self.at(dense).tolist()


class NoDecay(Exception):
    """Its message completes "No time constant is given, as ..."."""


def fit_decay(times: Sequence[float], values: Sequence[float], states: Sequence[float] | None = None) -> Decay:
    """By least squares. Raises `NoDecay` if noise could have made it, or the times do not span it.

    The amplitude and the offset may change in proportion to `states`, and are then given at the middle one.
    """
    t, y = np.array(times), np.array(values)
    distinct = np.unique(t)
    if len(distinct) < LEAST_TIMES or len(t) < _LEAST_POINTS:
        raise NoDecay(f"that takes {_LEAST_POINTS} points, at {LEAST_TIMES} different times")
    factors = _factors(len(t), states)
    since_first = t - distinct[0]
    finest, span = float(distinct[1] - distinct[0]), float(distinct[-1] - distinct[0])

    seconds = _best_time_constant(since_first, y, factors, finest / _SEARCHED, span * _SEARCHED)
    shape = np.exp(-since_first / seconds)
    columns = _columns(shape, factors)
    weights, residuals = _least_squares(columns, y)
    freedom = len(t) - columns.shape[1] - 1
    variance = max(float(residuals @ residuals) / freedom, (_ROUNDING * float(np.abs(y).max())) ** 2)
    _, flat_residuals = _least_squares(factors, y)
    explained = float(flat_residuals @ flat_residuals - residuals @ residuals)
    if explained <= SURE**2 * variance * (1 + SURE / freedom) ** 2:
        raise NoDecay("no decay stands out from the scatter")
    if seconds < finest / _SEEN:
        raise NoDecay(f"the decay is over within {engineering(float(distinct[1]), 's', 2)}. Use shorter times")
    if seconds > span * _SEEN:
        raise NoDecay(f"the decay has hardly begun by {engineering(float(distinct[-1]), 's', 2)}. Use longer times")

    amplitudes = factors @ weights[: factors.shape[1]]
    by_log_seconds = amplitudes * shape * t / seconds  # with the amplitude at 0 s held
    errors = _standard_errors(np.column_stack([columns, by_log_seconds]), residuals) * (1 + _FEW_POINTS / freedom)
    if errors[-1] > MOST_ERROR:
        raise NoDecay("the scatter leaves it uncertain by more than half. Take more points")
    amplitude = float(weights[0]) * math.exp(min(distinct[0] / seconds, 50))
    offset = float(weights[factors.shape[1]])
    return Decay(seconds, float(errors[-1]), amplitude, float(errors[0] / abs(weights[0])), offset, residuals)


def decay_results(decay: Decay | None, seconds_name: str, amplitude_name: str) -> dict[str, Any]:
    if decay is None:
        return {seconds_name: None, amplitude_name: None}
    return {
        seconds_name: decay.seconds,
        f"{seconds_name}_error": decay.seconds_error,
        amplitude_name: decay.amplitude,
        f"{amplitude_name}_error": decay.amplitude_error,
    }


def _factors(count: int, states: Sequence[float] | None) -> Floats:
    """A column of ones and, if there are points enough to allow for it, one of the states about their middle."""
    if states is None or count < _LEAST_POINTS_FOR_STATE or not np.ptp(states):
        return np.ones((count, 1))
    return np.column_stack([np.ones(count), (np.array(states) - np.median(states)) / np.ptp(states)])


def _columns(shape: Floats, factors: Floats) -> Floats:
    return np.hstack([shape[:, np.newaxis] * factors, factors])


def _least_squares(columns: Floats, values: Floats) -> tuple[Floats, Floats]:
    weights = np.linalg.lstsq(columns, values, rcond=None)[0]
    return weights, values - columns @ weights


def _best_time_constant(times: Floats, values: Floats, factors: Floats, shortest: float, longest: float) -> float:
    """All else is linear, so a search in this one parameter needs no first guess."""

    def misfit(seconds: float) -> float:
        _, residuals = _least_squares(_columns(np.exp(-times / seconds), factors), values)
        return float(residuals @ residuals)

    for _ in range(_ZOOMS):
        grid = np.geomspace(shortest, longest, _GRID).tolist()
        best = int(np.argmin([misfit(seconds) for seconds in grid]))
        shortest, longest = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
    return float(grid[best])


def _standard_errors(slopes: Floats, residuals: Floats) -> Floats:
    """Each point counts with its own scatter (the HC3 estimate), as a large change scatters more than a small one."""
    sizes = np.linalg.norm(slopes, axis=0)
    inverse = np.linalg.pinv(slopes / sizes)
    leverage = np.einsum("ij,ji->i", slopes / sizes, inverse)
    left_out = residuals / np.maximum(1 - leverage, 0.05)
    errors: Floats = np.sqrt(inverse**2 @ left_out**2) / sizes
    return errors
