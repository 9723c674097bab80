"""How much a device's cycles, an array's devices, its writes and its reads differ."""

import math

import numpy as np

from hil.fitting.nonlinear.problem import Problem
from hil.fitting.nonlinear.search import Found, descend
from hil.fitting.nonlinear.unknowns import INDEX
from sim_backend.models import Floats

_TRIED_FACTORS = np.exp(np.linspace(-0.9, 0.9, 73))
_NORMAL_MEDIAN = 0.6745  # of the size of a normal deviate
_LEAST_STEPS = 10


def with_own_thresholds(found: Found, fixed: set[str]) -> Found:
    """With a factor on each group's thresholds. The factors' geometric mean is 1."""
    problem, point, factors = found.problem, found.point, found.problem.no_factors
    for steps in (15, 25):
        factors = scanned_factors(problem, point, factors)
        found = descend(problem, point, steps, fixed, factors)
        assert found.factors is not None
        means, point = np.exp(np.log(found.factors).mean(axis=0)), found.point.copy()
        point[[INDEX["v_set"], INDEX["v_reset"]]] *= means
        factors = found.factors / means
    return Found(found.misfit, problem, point, factors)


def from_usual_devices(problem: Problem) -> list[Found]:
    """An array's mean device is a poor start, as devices that differ look like one with no threshold."""
    found = []
    for v0 in (-3.0, -2.0):
        point = problem.scales.usual()
        point[[INDEX["g_off"], INDEX["g_on"]]] = -1.2, problem.scales.span + 1.6
        point[INDEX["v_set"] : INDEX["p_reset"] + 1] = 2 * [0.7, v0, -4.0, 1.0]
        found.append(with_own_thresholds(Found(0.0, problem, point), {"p_set", "p_reset"}))
    return found


def scanned_factors(problem: Problem, point: Floats, factors: Floats) -> Floats:
    """An abrupt switch has no slope to follow, so each factor is tried over its whole range."""
    factors = factors.copy()
    for way in (0, 1):
        options, costs = np.outer(_TRIED_FACTORS, np.ones(len(factors))), []
        options = np.vstack([factors[:, way], options])
        for option in options:
            factors[:, way] = option
            costs.append(_group_costs(problem, point, factors))
        # Among equals, the factor nearest to 1.
        best = np.argmin(np.array(costs) * (1 + 0.05 * np.abs(np.log(options))), axis=0)
        factors[:, way] = options[best, np.arange(len(factors))]
    return factors


def threshold_sigma(found: Found) -> float | None:
    """From the groups that show their thresholds, by fitting much worse with another. None if too few do."""
    assert found.factors is not None
    problem, variances = found.problem, []
    here = _group_costs(problem, found.point, found.factors)
    for way, step in enumerate(np.eye(2) * 0.2):
        lower, higher = (_group_costs(problem, found.point, found.factors * np.exp(sign * step)) for sign in (-1, 1))
        if (shown := np.minimum(lower, higher) > 1.5 * here).sum() > 1:
            variances.append(np.log(found.factors[shown, way]).var(ddof=1))
    return math.sqrt(np.mean(variances)) if variances else None


def _group_costs(problem: Problem, point: Floats, factors: Floats) -> Floats:
    squares = problem.residuals(point, factors) ** 2
    return np.bincount(problem.groups[problem.record.seen], squares, len(factors)).astype(float)


def read_noise(problem: Problem, model_amps: Floats) -> float:
    """From repeated reads or, without them, from the scatter between neighbouring residuals. It is relative."""
    record, amps = problem.record, problem.amps
    strong = np.abs(amps) > 0.2 * problem.scales.amps
    left = np.where(strong, (amps - model_amps) / np.where(strong, amps, 1), np.nan)
    scatter = np.abs(np.diff(left))
    repeated = (np.diff(np.cumsum(record.seconds > 0)[record.seen]) == 0) & (np.diff(record.volts[record.seen]) == 0)
    if (repeated := repeated & (np.diff(problem.groups[record.seen]) == 0) & strong[1:]).sum() >= _LEAST_STEPS:
        scatter = np.abs(np.diff(amps)[repeated] / amps[1:][repeated])
    scatter = scatter[np.isfinite(scatter)]
    return float(np.median(scatter)) / _NORMAL_MEDIAN / math.sqrt(2) if len(scatter) else 0.0


def write_noise(problem: Problem, model_amps: Floats, noise: float) -> float | None:
    """The scatter of steps that stand well above the read noise, about the model's. None if there are too few."""
    if problem.stepwise:
        steps, foreseen, amps = problem.changes, problem.changes + model_amps - problem.amps, problem.amps
    else:
        steps, foreseen, amps = np.diff(problem.amps), np.diff(model_amps), problem.amps[1:]
    clear = (np.abs(foreseen) > 10 * noise * np.abs(amps)) & (steps * foreseen > 0)
    if not problem.scales.pulsed or clear.sum() < _LEAST_STEPS:
        return None
    return float(np.median(np.abs(np.log(steps[clear] / foreseen[clear])))) / _NORMAL_MEDIAN
