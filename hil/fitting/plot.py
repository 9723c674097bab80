"""Data against fit, and the residual."""

from pathlib import Path

import numpy as np

from hil.display.plots import COLOURS, literal, panels, save
from hil.fitting.ohmic.problem import Problem
from hil.log.results import ORIGINS
from sim_backend.models import Floats


def plot_fit(problem: Problem, amps: Floats, described: bool, path: Path) -> None:
    record, fitted = problem.record, problem.level(amps)
    figure, (direct, course, residual) = panels(1, 3, f"data: {ORIGINS.get(record.origin, Path(record.name).name)}")
    label = f"{problem.model.upper()} fit"
    figure.suptitle(literal(label if described else f"The best {label} does not describe this data"))
    if problem.single and len(set(problem.volts.tolist())) > 3:
        direct.plot(problem.volts, problem.amps, ".", markersize=4, label="data")
        direct.plot(problem.volts, amps, linewidth=1, label=label)
        direct.set(xlabel="voltage (V)", ylabel="current (A)")
    else:
        direct.axline((0, 0), slope=1, color="#444444", linewidth=0.8, label="a perfect fit")
        direct.plot(100 * problem.changes, 100 * problem.steps(fitted), ".", label="between two reads of a pair")
        direct.set(xlabel="measured change of current (%)", ylabel="fitted change (%)")
    direct.legend(fontsize=8)
    usable = problem.volts * problem.amps > 0
    points, difference = np.flatnonzero(usable), fitted - problem.levels
    if not problem.single:
        # A drawn chip's pairs are not the measured one's, so each starts from its own first reading.
        _, first, which = np.unique(problem.pairs, axis=0, return_index=True, return_inverse=True)
        offsets = difference[first][which.ravel()]
        amps, difference = amps * np.exp(-offsets), difference - offsets
    ohms = problem.volts[usable] / problem.amps[usable]
    course.plot(points, ohms, ".", markersize=4, label="data")
    course.plot(points, problem.volts[usable] / amps[usable], "-" if problem.single else "_", linewidth=1, label=label)
    wide = len(ohms) and ohms.max() > 10 * ohms.min()
    course.set(xlabel="point", ylabel="resistance (Ω)", yscale="log" if wide else "linear")
    course.legend(fontsize=8)
    residual.axhline(0, color="#444444", linewidth=0.8)
    residual.plot(100 * difference, ".", markersize=4, color=COLOURS[2])
    residual.set(xlabel="point", ylabel="residual, 100 ln(fit / data)")
    save(figure, path)
