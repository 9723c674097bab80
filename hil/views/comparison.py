"""The report on several logs, such as those of one chip over weeks."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import PercentFormatter

from hil.display.plots import COLOURS, draw_direction, literal, panels, with_unit
from hil.log.gist import gist, key_results
from hil.log.header import Header
from hil.log.integrity import Audit
from hil.log.reader import LogReader
from hil.log.results import ORIGINS, headline, network_note
from hil.views.figures import Plot, first_and_last_reads
from hil.views.loop_figures import logged_loops
from hil.views.map_figures import draw_maps

_MOST_DRAWN = 12  # maps, trends or loops
_MAPS_IN_ROW = 3


class Run(NamedTuple):
    name: str
    header: Header
    verdict: str
    found: str
    pulses: int
    problems: list[str]
    values: dict[tuple[str, str], float]  # by name and unit
    ohms: Any  # each pair's last
    loop: Any  # the last of an iv-loop stage


def run_of(log: LogReader) -> Run:
    header, ending, problems = log.header, log.ending() or {}, Audit(log).finished().problems
    ohms = np.full((header.bench_info["inputs"], header.bench_info["outputs"]), np.nan)
    if problems:
        return Run(log.path.name, header, "Altered log", "", 0, problems, {}, ohms, None)
    for pair, (volts, amps) in first_and_last_reads(log)[1].items():
        ohms[pair] = volts / amps if volts * amps > 0 else np.nan
    stages, values, loop = log.events("stage"), dict[tuple[str, str], float](), None
    for after, stage in zip([0, *(each.seq for each in stages)], stages, strict=False):
        protocol = stage.detail["protocol"]
        values |= {(f"{protocol}: {name}", unit): value for name, (value, unit) in key_results(stage.detail).items()}
        if protocol == "iv-loop":
            loop = next(reversed(logged_loops(log, after, stage.seq).values()), loop)
    if np.isfinite(ohms).any():
        values["median resistance at the end", "Ω"] = float(np.nanmedian(ohms))
    verdict = headline(log.status(), ending.get("learned"), ending.get("verified"), ending.get("message", ""))
    found = gist([each.detail for each in stages])
    return Run(log.path.name, header, verdict, found, log.counts()["pulses"], [], values, ohms, loop)


def comparison_plots(runs: Sequence[Run]) -> Iterator[Plot]:
    """`runs` are in the order of their dates, and each plot calls them by their number in it, from 1."""
    origins = {run.header.origin for run in runs}
    stamp = ORIGINS.get(runs[0].header.origin, "") if len(origins) == 1 else "some logs are SIMULATED or EMULATED"
    labels = [
        f"{k}: {run.header.started[:10]}" + f", {run.header.origin}" * (len(origins) > 1)
        for k, run in enumerate(runs, 1)
    ]
    yield from _trends(runs, stamp)
    arrays = {
        label: run.ohms.tolist()
        for label, run in zip(labels, runs, strict=True)
        if run.ohms.size > 1 and np.isfinite(run.ohms).any()
    }
    if arrays := dict(list(arrays.items())[-_MOST_DRAWN:]):
        figure, axes = panels(math.ceil(len(arrays) / _MAPS_IN_ROW), min(len(arrays), _MAPS_IN_ROW), stamp)
        draw_maps(axes, arrays, "resistance", "Ω")
        for spare in axes[len(arrays) :]:
            spare.set_visible(False)
        note = max(network_note(run.header.bench) for run in runs)
        yield Plot(
            "Resistance at the end of each run", f"On one colour scale, for the last {len(arrays)} logs. {note}", figure
        )
    loops = {label: run.loop for label, run in zip(labels, runs, strict=True) if run.loop is not None}
    if loops := dict(list(loops.items())[-len(COLOURS) :]):
        figure, (linear, logarithmic) = panels(1, 2, stamp)
        for label, (volts, amps) in loops.items():
            linear.plot(volts, amps, linewidth=1, label=literal(label))
            logarithmic.semilogy(volts, abs(amps), linewidth=1)
        draw_direction(logarithmic, volts, abs(amps))
        linear.legend(fontsize=8)
        for each, label in ((linear, "current"), (logarithmic, "|current|")):
            each.set_xlabel("voltage (V)")
            with_unit(each.yaxis, label, "A")
        yield Plot("The last I-V loop of each run", f"For the last {len(loops)} logs that have one.", figure)


def _trends(runs: Sequence[Run], stamp: str) -> Iterator[Plot]:
    keys = dict.fromkeys(key for run in runs for key in run.values)
    shared = [key for key in keys if sum(key in run.values for run in runs) > 1][:_MOST_DRAWN]
    if not shared:
        return
    figure, axes = panels(math.ceil(len(shared) / _MAPS_IN_ROW), min(len(shared), _MAPS_IN_ROW), stamp)
    chips = list(dict.fromkeys((run.header.chip, run.header.origin) for run in runs))
    for each, (name, unit) in zip(axes, shared, strict=False):
        for number, chip in enumerate(chips):
            own = [run for run in runs if (run.header.chip, run.header.origin) == chip and (name, unit) in run.values]
            dates = [datetime.fromisoformat(run.header.started) for run in own]
            label = literal(f" {chip[0] or 'unnamed'}, {chip[1]}")  # a legend leaves out what begins with _
            each.plot(
                dates, [run.values[name, unit] for run in own], "o-", color=COLOURS[number % len(COLOURS)], label=label
            )
        each.set_title(name, fontsize=10)
        each.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
        each.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        if unit == "%":
            each.yaxis.set_major_formatter(PercentFormatter(1))
        elif unit:
            with_unit(each.yaxis, "", unit)
    if len(chips) > 1:
        axes[0].legend(fontsize=8)
    for spare in axes[len(shared) :]:
        spare.set_visible(False)
    yield Plot(
        "Results over time",
        "Each result that at least two logs have, against the start of its run in UTC. A line joins one chip.",
        figure,
    )
