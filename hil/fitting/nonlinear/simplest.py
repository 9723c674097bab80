"""The simplest form of the nonlinear model that fits about as well as any."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.fitting.nonlinear.problem import Problem
from hil.fitting.nonlinear.search import Found, best_of, descend, search
from hil.fitting.nonlinear.unknowns import ASYMMETRY, INDEX, NAMES, WAYS, Scales
from hil.fitting.record import Record
from hil.fitting.sampling import sample

SEARCHED_ROWS, POLISHED_ROWS = 1200, 4000
_PLAIN = frozenset({*ASYMMETRY, "device_ohms"})
_EXTRAS = (ASYMMETRY, ("device_ohms",), ("offset",), ("p_set",), ("p_reset",))
_AS_GOOD, _UNNOTICED = 1.03, 0.004  # a ratio of misfits, and a misfit
_UNDER_WEAKEST = 0.6  # a threshold, as a part of the weakest pulse
_USUAL_DOSES = (-0.5, -2.0, -4.0)  # logarithms of k times the time of a row
_LEFT_OUT = 0.25, 0.6  # the part of the points that the odd cycles must have, to be like the even ones
_WORTH_A_SECOND_SEARCH = 1.3


def is_conclusive(found: Found) -> bool:
    """Whether what is left is noise: it then changes as much from point to point as it does overall."""
    left = found.problem.residuals(found.point)
    return bool(found.misfit < 1e-3 or np.linalg.norm(np.diff(left)) > 1.2 * found.misfit)


def _searched(record: Record, scales: Sequence[Scales]) -> list[Found]:
    problems = [Problem(sample(record, SEARCHED_ROWS), each) for each in scales]
    plain = search(problems, _PLAIN)
    if problems[0].scales.pulsed or is_conclusive(plain[0]):
        return plain
    return [plain[0], *search(problems)[:3]]


def _polished(found: Sequence[Found], record: Record) -> Found:
    part = sample(record, POLISHED_ROWS)
    return best_of([descend(Problem(part, each.problem.scales), each.point, 20) for each in found[:4]])[0]


def best_fit(record: Record) -> tuple[Found, Found | None]:
    """The best fit to all of it and, where it has cycles, the best to its even cycles alone."""
    scales = [Scales(record, polarity) for polarity in (1, -1)]
    odd = record.cycles % 2 == 1
    if record.members is not None or not _LEFT_OUT[0] < odd[record.seen].mean() < _LEFT_OUT[1]:
        return _polished(_searched(record, scales), record), None
    # The state runs on through the odd cycles, unless it is taken afresh from readings anyway.
    even = record.rows(~odd) if record.restarts.any() else replace(record, amps=np.where(odd, np.nan, record.amps))
    found = _searched(even, scales)
    blind, whole = _polished(found, even), _polished(found, record)
    if whole.misfit > _WORTH_A_SECOND_SEARCH * blind.misfit and not is_conclusive(whole):
        problems = [Problem(sample(record, SEARCHED_ROWS), each) for each in scales]
        whole = _polished([whole, *search(problems)], record)
    return whole, blind


def simplified(found: Found) -> tuple[Found, set[str]]:
    """Without each part that the data does not call for. Also gives the unknowns that are thus fixed."""
    fixed, allowed, scales = set[str](), math.hypot(_AS_GOOD * found.misfit, _UNNOTICED), found.problem.scales
    for way in WAYS:
        problem = Problem(found.problem.record, scales, {*found.problem.still, way})
        if problem.misfit(found.point, found.factors) <= allowed:
            found, fixed = found._replace(problem=problem), fixed | set(WAYS[way])
    for names in _EXTRAS:
        point, which = found.point.copy(), [INDEX[name] for name in names]
        point[which] = scales.usual()[which]
        if not set(names) <= fixed | scales.hidden():
            simpler = descend(found.problem, point, 15, fixed | set(names), found.factors)
            if simpler.misfit <= allowed:
                found, fixed = simpler, fixed | set(names)
    found = _thresholds_near_the_pulses(found, fixed, allowed)
    return found if found.problem.stepwise else _highest_thresholds(found, fixed, allowed), fixed


def _thresholds_near_the_pulses(found: Found, fixed: set[str], allowed: float) -> Found:
    """If even the weakest pulses switch, any lower threshold fits, down to one at which reads would write."""
    record, scales = found.problem.record, found.problem.scales
    for way, sign, peak in zip(WAYS, (scales.polarity, -scales.polarity), scales.peaks, strict=True):
        sizes, v = sign * record.volts[record.seconds > 0], INDEX[f"v_{way}"]
        if peak and way not in found.problem.still:
            point = found.point.copy()
            point[v] = _UNDER_WEAKEST * sizes[sizes > 0].min() / peak
            if found.point[v] < point[v]:
                nearer = descend(found.problem, point, 25, fixed | {NAMES[v]}, found.factors)
                if nearer.misfit <= allowed:
                    found, fixed = nearer, fixed | {NAMES[v]}
    return found


def _highest_thresholds(found: Found, fixed: set[str], allowed: float) -> Found:
    """A low threshold with a tiny rate switches where a high one does. The high one is where a user sees it switch."""
    held = set(fixed)
    for way in [each for each in WAYS if each not in found.problem.still]:
        v, v0, k = (INDEX[name] for name in WAYS[way][:3])
        for dose in [each for each in _USUAL_DOSES if each > found.point[k]]:
            point = found.point.copy()
            point[v], point[k] = min(point[v] + np.exp(point[v0]) * (dose - point[k]), 0.98), dose
            higher = descend(found.problem, point, 15, held | {NAMES[k]}, found.factors)
            if higher.misfit <= allowed:
                found, held = higher, held | {NAMES[k]}
                break
    return found
