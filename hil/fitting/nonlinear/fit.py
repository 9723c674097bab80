"""The nonlinear model as a candidate for one device, or for the devices of an array."""

import math
from typing import Any

import numpy as np

from hil.display.plain_text import engineering
from hil.fitting.candidate import Candidate, relative_error, rms
from hil.fitting.nonlinear import variation
from hil.fitting.nonlinear.problem import Problem
from hil.fitting.nonlinear.search import Found, best_of, still_device
from hil.fitting.nonlinear.simplest import POLISHED_ROWS, best_fit, is_conclusive, simplified
from hil.fitting.nonlinear.still import curve_misfit
from hil.fitting.nonlinear.unknowns import ASYMMETRY, INDEX, NAMES, WAYS, Scales
from hil.fitting.record import Record
from hil.fitting.sampling import sample
from sim_backend.circuit.one_device import PARAMETERS
from sim_backend.models import Floats
from sim_backend.models.nonlinear_settings import SIEMENS

_MUST_BEAT_STILL = 0.75  # a ratio of misfits, each allowing for its number of unknowns
_MOST_ERROR = 0.35
_TOO_STILL = 0.004  # a loop this thin is within what meters and warming do
_MOST_GROUPS, _POINTS_IN_GROUP = 24, 6
# Averaging cycles that switch at different voltages blurs the switch. The sharp model is taken if, with each cycle's
# own thresholds, it leaves this part of the misfit, and without them at most this much more than the blurred one.
_SHARP_GAIN, _SHARP_LOSS = 0.5, 1.3
_USUAL_MAY_LOSE = 1.1  # a ratio of misfits
_LEAST_DEVICES = 6  # to say how they differ
_ASSUMED = {"threshold_sigma": 0.15, "write_noise": 0.2}


def fit_nonlinear(record: Record) -> Candidate:
    part = Problem(sample(record, POLISHED_ROWS), Scales(record, 1))
    still = still_device(part)
    still_misfit = min(still.misfit, curve_misfit(part))
    found, blind, fixed, own, misfit = still, None, set[str](), None, still.misfit
    if record.pulsed or still_misfit > _TOO_STILL:
        found, blind = best_fit(record)
        found, own, fixed, misfit = _with_variation(found)
    points = len(part.amps)
    unknowns = len(NAMES) - len(fixed | part.scales.hidden()) + (0 if own is None else own.problem.no_factors.size)
    unexplained = misfit * math.sqrt(points / max(points - unknowns, 0.5)) / (still_misfit or 1.0)
    whole = Problem(record, found.problem.scales, found.problem.still)
    factors = variation.scanned_factors(whole, found.point, whole.no_factors) if whole.stepwise else None
    amps = whole.predicted_amps(found.point, factors)
    levels = np.arcsinh(np.array([amps, whole.amps]) / (0.02 * float(np.median(np.abs(whole.amps))) or 1e-15))
    candidate = Candidate("nonlinear", record, amps, rms(levels[0] - levels[1]), min(unexplained, 1.0), [], {})
    if found is still or unexplained > _MUST_BEAT_STILL:
        candidate.refusals.append("a device that cannot switch fits about as well, so no switching is claimed")
    elif misfit > _MOST_ERROR and candidate.error > _MOST_ERROR:
        candidate.refusals.append(f"the best fit is {candidate.error:.0%} off the measured current")
    else:
        _describe(candidate, found, own, fixed)
    if blind and not candidate.refusals:
        left_out = (record.cycles % 2 == 1)[record.seen]
        foreseen = Problem(record, blind.problem.scales).predicted_amps(blind.point)
        candidate.held_out_error = relative_error(foreseen[left_out], whole.amps[left_out])
    return candidate


def _with_variation(found: Found) -> tuple[Found, Found | None, set[str], float]:
    """The fit to report, that with each group's own thresholds, the unknowns that are fixed, and the least misfit."""
    part = sample(found.problem.record, POLISHED_ROWS, _MOST_GROUPS)
    problem = Problem(part, found.problem.scales)
    groups = len(problem.no_factors)
    if groups < 2 or len(problem.amps) < _POINTS_IN_GROUP * groups or (not problem.stepwise and is_conclusive(found)):
        found, fixed = simplified(found)
        return found, None, fixed, found.misfit
    blurred = problem.misfit(found.point)
    own = variation.with_own_thresholds(found._replace(problem=problem), set())
    if problem.stepwise:
        usual = best_of(variation.from_usual_devices(problem))[0]
        own = usual if usual.misfit < _USUAL_MAY_LOSE * own.misfit else own
    if problem.stepwise or (own.misfit < _SHARP_GAIN * blurred and problem.misfit(own.point) < _SHARP_LOSS * blurred):
        own, fixed = simplified(own)
        return Found(own.problem.misfit(own.point), own.problem, own.point), own, fixed, own.misfit
    found, fixed = simplified(found)
    problem = Problem(part, problem.scales, found.problem.still)
    return found, variation.with_own_thresholds(found._replace(problem=problem), set(NAMES)), fixed, own.misfit


def _describe(candidate: Candidate, found: Found, own: Found | None, fixed: set[str]) -> None:
    record, problem, best = candidate.record, found.problem, own or found
    scales, notes = problem.scales, candidate.notes
    values = dict(zip(PARAMETERS, scales.parameters(found.point, problem.still).tolist(), strict=True))
    values |= {name: min(max(each, SIEMENS[0]), SIEMENS[1]) for name, each in values.items() if name[:2] == "g_"}
    table: dict[str, Any] = {"preset": "analog", **record.shape._asdict(), **values}
    table["polarity"] = "normal" if scales.polarity > 0 else "reversed"
    for name in (fixed | scales.hidden()) & {*ASYMMETRY, "device_ohms"}:
        del table[name]
    candidate.undetermined = _undetermined(best, fixed)
    for way, sign in (("set", scales.polarity), ("reset", -scales.polarity)):
        if not values[f"k_{way}"]:
            peak = record.peak_volts(sign)
            table[f"v_{way}"] = peak or scales.volts
            seen = f"seen up to {sign * peak:.3g} V" if peak else "measured"
            notes.append(f"no {way.upper()} was {seen}, so the model has none")
    if "offset" not in fixed | scales.hidden():
        offset = engineering(float(found.point[INDEX["offset"]]) * scales.amps, "A", 2)
        notes.append(f"the fit takes {offset} of each current as the meter's offset, which the chip model leaves out")
    amps = best.problem.predicted_amps(best.point, best.factors)
    noise = variation.read_noise(best.problem, amps)
    meter = record.meter_noise / float(np.median(np.abs(problem.amps)) or 1.0)
    table |= {"read_noise": min(math.sqrt(max(noise**2 - meter**2, 0.0)), 1.0), "threshold_sigma": 0.0}
    spreads = {"write_noise": variation.write_noise(best.problem, amps, noise)}
    if problem.stepwise:
        table["x_start"] = _present_states(record, values)
        enough = own and len(own.problem.no_factors) >= _LEAST_DEVICES
        spreads["threshold_sigma"] = variation.threshold_sigma(best) if enough else None
        notes.append("each device is followed with its own thresholds, from one read to the next")
    elif own and (sigma := variation.threshold_sigma(own)):
        spreads["cycle_sigma"] = sigma
        notes.append(
            f"from cycle to cycle the thresholds vary by {sigma:.1%}. The error is that of the usual cycle; "
            f"with each one's own thresholds it is {relative_error(amps, best.problem.amps):.1%}"
        )
    assumed = _ASSUMED if record.pulsed else {"write_noise": 0.0}
    table |= {name: assumed[name] if each is None else min(each, 1.0) for name, each in spreads.items()}
    if problem.stepwise:  # few devices stand for all, and the trade of a threshold against its rate adds as much
        sigma = max(table["threshold_sigma"], _ASSUMED["threshold_sigma"])
        table["threshold_uncertainty"] = sigma * math.sqrt(2 / len(problem.no_factors))
    candidate.undetermined += [name for name, each in spreads.items() if each is None]
    candidate.table, candidate.conclusive = table, is_conclusive(found)


def _present_states(record: Record, values: dict[str, float]) -> tuple[float, float]:
    """The even spread that has the mean and the deviation of the array's last reads."""
    assert record.last_siemens is not None
    bend = values["b_on"] * float(np.median(np.abs(record.volts[record.seen])))
    siemens = record.last_siemens * (bend / math.sinh(bend) if bend else 1.0)
    states = np.clip((siemens - values["g_off"]) / (values["g_on"] - values["g_off"] or 1.0), 0, 1)
    middle, half = float(states.mean()), math.sqrt(3) * float(states.std())
    return max(middle - half, 0.0), min(middle + half, 1.0)


def _undetermined(found: Found, fixed: set[str]) -> list[str]:
    """Those that can move by a quarter, with the others following, and fit about as well."""
    problem, point, hidden = found.problem, found.point, found.problem.scales.hidden()
    names = [name for name in NAMES if name not in fixed | hidden]
    here, slopes = problem.residuals(point, found.factors), []
    for name in names:
        moved: Floats = point.copy()
        moved[INDEX[name]] += 1e-4
        quarter = 0.25 * max(abs(point[INDEX[name]]), 0.2) if name[:2] in ("v_", "b_", "p_") else math.log(1.25)
        slopes.append((problem.residuals(moved, found.factors) - here) / 1e-4 * quarter)
    matrix, allowed = np.column_stack(slopes), found.misfit * math.sqrt(max(25 / len(here), 0.05))
    opened = set(hidden) - {*ASYMMETRY, "device_ohms"}
    for k, name in enumerate(names):
        others = np.delete(matrix, k, axis=1)
        if np.linalg.norm(matrix[:, k] - others @ np.linalg.lstsq(others, matrix[:, k], rcond=1e-7)[0]) < allowed:
            opened.add(name)
    opened |= {"k_set", "k_reset"} if not problem.record.timed else set()
    opened |= {name for way in problem.still for name in WAYS[way]}
    return [name for name in NAMES if name in opened - {"offset", "x_start"}]
