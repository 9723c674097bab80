"""Fitting BMS or BCM to a log or a measurement file, and saying how far the result can be trusted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivers.bench import InputError
from hil.display.plain_text import engineering
from hil.files.text import PathLike, is_database, write_text
from hil.fitting.bench_table import bench_tables, bench_text, check_target
from hil.fitting.findings import unmodelled_behaviour
from hil.fitting.ohmic.problem import THRESHOLDS, Problem, Unknowns
from hil.fitting.ohmic.search import Search
from hil.fitting.plot import plot_fit
from hil.fitting.reading.measurement_file import FileOptions, record_of_file
from hil.fitting.record import Record, record_of_log
from hil.log.reader import LogReader
from hil.settings.validation import choose

_LEAST_POINTS = 8
_RESISTOR = 0.01
# The most of the variation that may be left unexplained, beyond noise. A network's devices all differ.
_UNEXPLAINED_IN_DEVICE, _UNEXPLAINED_IN_NETWORK = 0.2, 0.5
# With less than this unexplained by BMS, BCM is not tried.
_CONCLUSIVE, _CONCLUSIVE_IN_NETWORK = 0.01, 0.3
_BCM_MUST_GAIN = 0.7  # it has more parameters, so it is preferred only at this part of BMS's cost


@dataclass(frozen=True)
class FitResult:
    """If the model does not describe the data, `findings` says why and there is no `chip` or `bench`."""

    points: int
    described: bool
    model: str
    residual: float  # rms, of the logarithm of the current; for a network, of its changes
    unexplained: float  # the residual's part of the data's own variation
    chip: Mapping[str, Any] | None
    undetermined: Sequence[str]
    findings: Sequence[str]
    notes: Sequence[str]
    origin: str  # the log's, or "file"
    bench: str | None
    plot: str | None


def fit(
    file: PathLike,
    *,
    model: str | None = None,
    out: PathLike | None = None,
    columns: Mapping[str, object] | None = None,
    units: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    seconds: float | None = None,
    read_volts: float | None = None,
) -> FitResult:
    """Fit a device model to a log, or to a lab's own I-V or pulse file.

    With `out`, a bench file is written there and a plot beside it. The options after that settle what
    a measurement file leaves open.
    """
    target = Path(out) if out else None
    if target:
        check_target(target)
    record = _read(Path(file), FileOptions(columns or {}, units or {}, sheet, decimal, seconds, read_volts))
    models = [choose(model, THRESHOLDS, "model")] if model else list(THRESHOLDS)
    problem, search, unknowns = _best(record, models)
    residual, unexplained, findings = _judge(problem, unknowns)
    described, seed, tables, undetermined = not findings, 1, None, []
    if described:
        seed, undetermined = search.closest_seed(unknowns), _open_keys(problem, search.undetermined(unknowns))
        tables = bench_tables(problem, unknowns, seed)
    notes = list(record.notes)
    if described and (abrupt := unmodelled_behaviour(problem).abrupt):
        notes.append(f"{abrupt}. The model follows that by a high rate alone, so do not trust it for small steps")
    if not problem.single:
        notes.append(
            "this is a network, so the ranges stand for its devices as a whole; "
            "the spreads of resistance and rate are assumed"
        )
    if target and not tables and target.exists():
        notes.append(f"{target} is from an earlier fit, and says nothing of this data")
    if target:
        plot_fit(problem, problem.predicted_amps(unknowns, seed), described, target.with_suffix(".png"))
    if target and tables:
        remarks = [f"The data is {record.origin}"] * (record.origin in ("simulated", "emulated"))
        remarks += [f"Not determined by the data: {', '.join(undetermined)}"] * bool(undetermined)
        write_text(target, bench_text(tables, Path(record.name).name, remarks))
    return FitResult(
        int(record.seen.sum()),
        described,
        problem.model,
        residual,
        unexplained,
        tables and tables["chip"],
        undetermined,
        findings,
        notes,
        record.origin,
        str(target) if target and tables else None,
        str(target.with_suffix(".png")) if target else None,
    )


def _read(path: Path, options: FileOptions) -> Record:
    if is_database(path):
        if options != FileOptions():
            raise InputError(
                f"{path}: is a log, which states its own columns, units and times. Leave those options out"
            )
        with LogReader(path) as log:
            record = record_of_log(log)
    else:
        record = record_of_file(path, options)
    if (count := int((record.volts * record.amps > 0).sum())) < _LEAST_POINTS:
        raise InputError(f"{path}: has {count} usable readings, and a fit needs {_LEAST_POINTS}. Measure more")
    return record


def _best(record: Record, models: Sequence[str]) -> tuple[Problem, Search, Unknowns]:
    fits = []
    for model in models:
        problems = [Problem(record, model, polarity) for polarity in ("normal", "reversed")]
        starts = [(*(search := Search(problem)).rough(), problem, search) for problem in problems]
        least = min(start[0] for start in starts)
        for cost, unknowns, problem, search in starts:
            if cost <= 1.5 * least:
                unknowns = search.refined(unknowns)
                handicap = (1 if model == "bms" else 1 / _BCM_MUST_GAIN) * (1 if problem.polarity == "normal" else 1.02)
                fits.append((problem.cost(unknowns) * handicap, problem, search, unknowns))
        _, problem, search, unknowns = min(fits, key=lambda found: found[0])
        if _judge(problem, unknowns)[1] < (_CONCLUSIVE if problem.single else _CONCLUSIVE_IN_NETWORK):
            break
    return problem, search, unknowns


def _judge(problem: Problem, unknowns: Unknowns) -> tuple[float, float, list[str]]:
    """The residual, its part of the variation, and why the fit is refused, if it is."""
    fitted = problem.predicted_levels(unknowns)
    still = problem.predicted_levels(unknowns | {"rate": unknowns["rate"] * 1e-12})
    if problem.single:
        left, variation = fitted - problem.levels, still - problem.levels
        variation -= variation.mean()
        noise = problem.noise_in(left)
    else:
        left, variation, noise = problem.steps(fitted) - problem.changes, problem.changes, problem.noise or 0.0
    residual, spread = (math.sqrt(float(np.mean(each**2))) if len(each) else 0.0 for each in (left, variation))
    unexplained = residual / spread if spread else 1.0
    if spread <= max(2 * noise, 1e-7):
        return (
            residual,
            unexplained,
            [
                "the resistance does not change beyond the noise, so there is nothing to fit. "
                "Use larger or longer pulses"
            ],
        )
    allowed = _UNEXPLAINED_IN_DEVICE if problem.single else _UNEXPLAINED_IN_NETWORK
    behaviour = unmodelled_behaviour(problem)
    if residual <= math.hypot(allowed * spread, 1.3 * noise):
        # A model that switches at once and at 0 V can trace a diode's curve, and would predict nothing.
        return residual, unexplained, [behaviour.rectifying] if behaviour.rectifying else []
    found = list(filter(None, behaviour))
    if problem.single and spread < _RESISTOR:
        ohms = float(np.median(problem.volts[problem.amps != 0] / problem.amps[problem.amps != 0]))
        found = [f"it is a plain resistor of {engineering(ohms, 'Ω')} to within {spread:.2%}, and does not switch"]
    return residual, unexplained, [f"the best fit leaves {unexplained:.0%} of the variation unexplained", *found]


def _open_keys(problem: Problem, names: Sequence[str]) -> list[str]:
    rate = "beta" if problem.model == "bms" else "mobility"
    keys = {"floor": "r_min", "ceiling": "r_max", "rate": rate, "spread": "the spread of v_threshold"}
    found = [keys.get(name, name) for name in names]
    # Only the product of mobility, the range of resistance and time acts in BCM.
    if not problem.record.timed or (problem.model == "bcm" and {"floor", "ceiling"} & set(names)):
        found.append(rate)
    return list(dict.fromkeys(found))
