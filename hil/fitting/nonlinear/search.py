"""Finding the unknowns that fit best. Effort is counted in steps and not in seconds, so a fit always ends alike."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from hil.fitting.nonlinear.problem import Problem
from hil.fitting.nonlinear.unknowns import INDEX, LEAST, MOST, NAMES, UNKNOWNS
from sim_backend.models import Floats

_STEP = 1e-4  # of an unknown, for its slope
# The pull towards usual values, as a part of the misfit for each unit that an unknown is away. It settles what the
# data leaves open, and moves nothing else.
_PULL, _FACTOR_PULL = 0.01, 0.1
_DRAWS = 150
_ROUNDS = ((12, 7), (5, 15), (2, 40))  # how many of the best go on, and for how many steps


class Found(NamedTuple):
    misfit: float
    problem: Problem
    point: Floats
    factors: Floats | None = None


def descend(
    problem: Problem, point: Floats, steps: int, fixed: Collection[str] = (), factors: Floats | None = None
) -> Found:
    """The nearest minimum. With `factors`, each group's thresholds are fitted too."""
    hidden = problem.scales.hidden()
    free = np.array([k for k, name in enumerate(NAMES) if name not in fixed and name not in hidden], dtype=int)
    count, extra = len(free), 0 if factors is None else factors.size
    pulls = problem.misfit(point, factors) * np.append(np.full(count, _PULL), np.full(extra, _FACTOR_PULL))
    usual = np.append(problem.scales.usual()[free], np.zeros(extra))

    def unpacked(values: Floats) -> tuple[Floats, Floats | None]:
        moved = point.copy()
        moved[free] = values[:count]
        return moved, np.exp(values[count:]).reshape(-1, 2) if extra else None

    def slopes(values: Floats) -> Floats:
        here = problem.residuals(*unpacked(values))
        columns = np.zeros((len(here), len(values)))

        def slope(which: object) -> Floats:
            moved = values.copy()
            moved[which] += _STEP  # type: ignore[call-overload]
            return (problem.residuals(*unpacked(moved)) - here) / _STEP

        for k in range(count):
            columns[:, k] = slope(k)
        # A group's factor acts on its own rows and the next group's, so every other group's is moved at once.
        groups, rows = problem.groups[problem.record.seen], np.arange(len(here))
        for first in range(min(extra, 4)):
            owners = np.maximum(groups - (groups - first // 2) % 2, first // 2)
            columns[rows, count + 2 * owners + first % 2] = slope(slice(count + first, None, 4))
        return np.vstack([columns, np.diag(pulls)])

    least, most = np.append(LEAST[free], np.full(extra, -1.0)), np.append(MOST[free], np.ones(extra))
    start = np.append(point[free], () if factors is None else np.log(factors.ravel()))
    found = least_squares(
        lambda values: np.append(problem.residuals(*unpacked(values)), pulls * (values - usual)),
        np.clip(start, least + 1e-3, most - 1e-3),
        slopes,
        (least, most),
        ftol=3e-4,
        xtol=1e-7,
        gtol=None,
        max_nfev=steps,
    )
    point, factors = unpacked(found.x)
    return Found(problem.misfit(point, factors), problem, point, factors)


def _drawn(problem: Problem, still: Floats, luck: np.random.Generator) -> Floats:
    """A point from which to start. `still` is the best device that cannot switch."""
    scales = problem.scales
    point: Floats = np.array([luck.uniform(*each.starts) for each in UNKNOWNS.values()])
    point[INDEX["g_on"]] += scales.span * luck.uniform(0.5, 1.0)
    if not scales.pulsed and luck.random() < 0.5:
        below = luck.uniform(0.2, 1.5)
        point[:8] = still[:8]
        point[:2] = still[0] - below, below + luck.uniform(0.2, 1.5)
        point[[3, 5, 7]] = still[[2, 4, 6]]
    # Its rate is such that all the writing together would just move the state.
    for first, sign in ((INDEX["v_set"], scales.polarity), (INDEX["v_reset"], -scales.polarity)):
        if peak := problem.record.peak_volts(sign):
            over = np.maximum(sign * problem.record.volts / peak - point[first], 0) / math.exp(point[first + 1])
            dose = float(np.expm1(over) @ problem.record.seconds) / scales.seconds / len(problem.no_factors)
            point[first + 2] = luck.uniform(-1.5, 3.0) - math.log(dose or 1.0)
    hidden = [INDEX[name] for name in scales.hidden()]
    point[hidden] = scales.usual()[hidden]
    return point.clip(LEAST, MOST)


def still_device(problem: Problem) -> Found:
    """The best fit with a state that cannot move."""
    still = Problem(problem.record, problem.scales, ("set", "reset"))
    free = ("g_off", "b_off", "g_off_negative", "b_off_negative", "device_ohms", "offset")
    found = []
    for bend in (0.5, 5.0):
        point = problem.scales.usual()
        point[[INDEX["g_off"], INDEX["x_start"]]] = 0.0
        if not problem.scales.pulsed:
            point[INDEX["b_off"]] = bend
        found.append(descend(still, point, 40, set(NAMES) - set(free)))
    return best_of(found)[0]


def best_of(found: Sequence[Found], count: int = 1) -> list[Found]:
    return sorted(found, key=lambda each: each.misfit if math.isfinite(each.misfit) else math.inf)[:count]


def search(problems: Sequence[Problem], fixed: Collection[str] = (), seed: int = 1) -> list[Found]:
    """From many starts, for each polarity. The best go on for longer."""
    luck, found = np.random.default_rng(seed), []
    for problem in problems:
        still = still_device(problem).point
        points = [_drawn(problem, still, luck) for _ in range(_DRAWS)]
        for point in points:
            point[[INDEX[name] for name in fixed]] = problem.scales.usual()[[INDEX[name] for name in fixed]]
        found += best_of([Found(problem.misfit(each), problem, each) for each in points], _ROUNDS[0][0])
    for count, steps in _ROUNDS:
        found = [descend(each.problem, each.point, steps, fixed) for each in best_of(found, count * len(problems))]
    return best_of(found, len(found))
