"""Data against fit, and the residual."""

from pathlib import Path
from typing import Any

import numpy as np

from hil.display.plots import COLOURS, draw_direction, literal, panels, save, with_unit
from hil.fitting.candidate import Candidate
from hil.log.results import ORIGINS
from sim_backend.models import Floats

_MOST_POINTS = 6000
_DATA: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 4, "label": "data"}


def model_name(model: str) -> str:
    return "the nonlinear model" if model == "nonlinear" else model.upper()


def plot_fit(candidate: Candidate, path: Path) -> None:
    record, model = candidate.record, candidate.amps
    volts, amps, single = record.volts[record.seen], record.amps[record.seen], record.shape.size == 1
    source = ORIGINS.get(record.origin, Path(record.name).name) + f", device {record.device}" * bool(record.device)
    figure, (left, middle, residual) = panels(1, 3, f"data: {source}")
    verdict = "does not describe this data" if candidate.refusals else f"has an error of {candidate.error:.1%}"
    figure.suptitle(literal(f"The fit of {model_name(candidate.model)} {verdict}"))
    if not single and record.members is None:
        # A drawn chip's pairs are not the measured one's, so each starts from its own first reading.
        _, first, which = np.unique(record.pairs[record.seen], axis=0, return_index=True, return_inverse=True)
        model = model * np.divide(amps, model, out=np.ones(len(amps)), where=model != 0)[first][which.ravel()]
    shown = slice(None, None, -(-len(amps) // _MOST_POINTS))
    if single and not record.pulsed:
        _loops(left, middle, volts[shown], amps[shown], model[shown])
        residual.plot(volts[shown], (model - amps)[shown], ".", markersize=4, color=COLOURS[2])
        residual.set_xlabel("voltage (V)")
    else:
        points = np.arange(len(amps))[shown]
        left.plot(points, amps[shown], **_DATA)
        left.plot(points, model[shown], "-" if single else "_", linewidth=1, label="model")
        left.set(xlabel="reading")
        with_unit(left.yaxis, "current", "A")
        _steps(middle, candidate, model)
        residual.plot(points, (model - amps)[shown], ".", markersize=4, color=COLOURS[2])
        residual.set(xlabel="reading")
    left.legend(fontsize=8)
    residual.axhline(0, color="#444444", linewidth=0.8)
    with_unit(residual.yaxis, "model − data", "A")
    save(figure, path)


def _loops(linear: Any, logarithmic: Any, volts: Floats, amps: Floats, model: Floats) -> None:
    floor = float(np.quantile(np.abs(amps[amps != 0]), 0.01)) / 3
    sizes = [np.where(np.abs(each) > floor, np.abs(each), np.nan) for each in (amps, model)]
    logarithmic.set_yscale("log" if np.ptp(np.abs(amps)) else "linear")
    for axes, (data, fitted), label in ((linear, (amps, model), "current"), (logarithmic, sizes, "|current|")):
        axes.plot(volts, data, **_DATA)
        axes.plot(volts, fitted, linewidth=1, label="model")
        draw_direction(axes, volts, data)
        axes.set_xlabel("voltage (V)")
        with_unit(axes.yaxis, label, "A")


def _steps(axes: Any, candidate: Candidate, model: Floats) -> None:
    """The change from each read of a pair to its next, where a write lies between."""
    record = candidate.record
    volts, amps = record.volts[record.seen], record.amps[record.seen]
    kinds = np.unique(np.column_stack([record.pairs[record.seen], volts]), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(kinds, kind="stable")
    writes, parts = (np.cumsum(each)[record.seen][order] for each in (record.seconds > 0, record.restarts))
    same = (np.diff(kinds[order]) == 0) & (np.diff(writes) > 0) & (amps[order][:-1] != 0)
    same &= np.diff(parts) == 0
    before, after = order[:-1][same][:_MOST_POINTS], order[1:][same][:_MOST_POINTS]
    start = model if record.members is None else amps  # an array's devices are foreseen from their last read
    axes.axline((0, 0), slope=1, color="#444444", linewidth=0.8)
    axes.plot(100 * (amps[after] / amps[before] - 1), 100 * (model[after] - start[before]) / amps[before], ".")
    axes.set(xlabel="measured change between two reads (%)", ylabel="the model's change (%)")
