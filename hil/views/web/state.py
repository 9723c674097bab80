"""All that the page shows, worked out from the log."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from drivers.bench import InputError, Pair
from hil.display.charts import Floats, MapChart, PairMark, colour_scale, finite, grid_of
from hil.display.plain_text import amount, duration, printable
from hil.log.described import DescribedStage
from hil.log.findings import findings
from hil.log.hand_stages import BY_HAND
from hil.log.headline import headline
from hil.log.outlook import outlook
from hil.log.progress import Progress
from hil.log.reader import LogReader
from hil.log.requests import Requests
from hil.log.results import ORIGINS, network_note
from hil.log.sampling import glanced
from hil.views.stage_charts import StageCharts, history
from hil.views.standing import remarks_besides, stage_name, standing
from hil.views.web.charts import Json, for_plotly

_MOST_FAULTS = 20
_MARKS_NOTE = "▲ ▼ beyond the scale; × flagged."
_FEWEST_FOR_STRAYS = 4
_LEAST_STRAY_FACTOR = 10
_LIMITS: dict[str, tuple[str, Callable[[float], str]]] = {
    "max_pulses": ("Pulses", "{:,}".format),
    "max_bias_seconds": ("Time under bias", duration),
    "max_volts": ("Highest voltage", partial(amount, unit="V")),
    "max_read_volts": ("Highest read", partial(amount, unit="V")),
    "max_amps": ("Highest current", partial(amount, unit="A")),
    "max_pulse_seconds": ("Longest pulse", partial(amount, unit="s")),
    "max_sweep_seconds": ("Longest sweep", partial(amount, unit="s")),
    "max_gate_volts": ("Highest gate voltage", partial(amount, unit="V")),
}
_SELDOM_USED = ("max_sweep_seconds", "max_gate_volts")


class PageState:
    """The page asks for each part separately, so that a slow chart never delays the controls."""

    what_a_click_does = "Click a pair for its history."

    def __init__(self, path: Path) -> None:
        self.requests = Requests(path)
        self._progress = Progress(path)
        self._lock = threading.Lock()

    def summary(self, index: int | None = None) -> Json:
        """With the results of that stage, or of the latest."""
        if not self._progress.path.exists():
            return {"waiting": True, "name": printable(self._progress.path.name)}
        progress = self._now(most_seconds=0.2)
        header, stages = progress.header, progress.stages()
        is_running = progress.status == "running"
        done, seconds_left = outlook(progress, stages[-1])
        where = [stage_name(progress, stages[-1]), *(standing(progress, stages[-1]) if is_running else ())]
        return {
            "run": header.run_id,
            "version": f"{progress.seq}/{progress.steps}/{len(progress.events)}/{len(progress.reads)}",
            "name": printable(header.chip or progress.path.name),
            "origin": ORIGINS.get(header.origin, printable(header.origin)),
            "measured": header.origin == "measured",
            "alone": stages[-1].shape == (1, 1),
            "running": is_running,
            **self._verdict(progress, stages),
            "standing": printable(" · ".join(where)),
            "stages": [printable(each.name) for each in stages],
            "done": done,
            "left": f"about {duration(round(seconds_left))} left in this stage" if seconds_left else "",
            **_results(self._chosen(stages, index), progress.ending.get("message", "")),
            "counting": not progress.complete,
            "counts": _counts(progress),
            "limits": _limits(progress),
            "faults": _faults(progress),
            "note": _map_note(self.what_a_click_does, progress, stages[-1]),
        }

    def map(self, chosen: Pair | None) -> list[Json]:
        progress = self._now(chosen=chosen)
        stage = progress.stages()[-1]
        if stage.shape == (1, 1):
            return []
        active = progress.working_pair(stage.operations.after)
        is_at_work = progress.status == "running" and stage.name != BY_HAND and not stage.has_ended
        marks: dict[PairMark, Sequence[Pair]] = {
            "wanted": list(enumerate(stage.map or ())),
            "active": [active] if active and is_at_work else [],
            "chosen": [chosen] if chosen else [],
            "failed": [pair for pair, read in progress.reads.items() if read.amps is None],
            "over": [pair for pair, read in progress.reads.items() if read.amps is not None and read.ohms is None],
        }
        grid = grid_of(stage.shape, {pair: read.ohms for pair, read in progress.reads.items()})
        usual = _without_strays(grid, progress.header.info().short_read_ohms)
        colours = colour_scale("", "Ω", "auto", usual)
        has_strays = len(usual) < len(finite(grid))
        note = _MARKS_NOTE if has_strays or marks["failed"] or marks["over"] else ""
        return [for_plotly(MapChart("Resistance at each pair's last read", grid, colours, marks, note))]

    def stage(self, chosen: Pair | None, index: int | None) -> list[Json]:
        progress = self._now(chosen=chosen)
        with LogReader(progress.path) as log:
            charts = StageCharts(log, self._chosen(progress.stages(), index), glanced, chosen)
            return [for_plotly(chart) for chart in charts]

    def history(self, chosen: Pair | None) -> list[Json]:
        progress = self._now(chosen=chosen)
        pair = chosen or progress.working_pair(0) or (0, 0)
        with LogReader(progress.path) as log:
            return [for_plotly(history(log, glanced, pair))]

    def _chosen(self, stages: Sequence[DescribedStage], index: int | None) -> DescribedStage:
        return stages[-1] if index is None else stages[min(index, len(stages) - 1)]

    def _now(self, most_seconds: float = 0.0, chosen: Pair | None = None) -> Progress:
        with self._lock:
            self._progress.refresh(most_seconds)
            progress = self._progress.copy()
        info = progress.header.bench_info
        if chosen and (chosen[0] >= info["inputs"] or chosen[1] >= info["outputs"]):
            raise InputError("the chip has no such pair")
        return progress

    def _verdict(self, progress: Progress, stages: Sequence[DescribedStage]) -> Json:
        if progress.status != "running":
            said = headline(progress.status, progress.ending, stages)
            message = printable(said.why or said.found)
            return {"verdict": printable(said.verdict), "mood": said.mood, "message": message, "held": False}
        asked = self.requests.standing()
        is_held = progress.paused or asked == "pause"
        verdict = {"stop": "Stopping", "pause": "Pausing"}.get(asked or "", "Running")
        if progress.paused and asked in ("pause", None):
            verdict = "Paused: the bench is safe"
        return {"verdict": verdict, "mood": "flawed" if is_held else "good", "message": "", "held": is_held}


def _without_strays(grid: Floats, short_ohms: float) -> Floats:
    """An open or a shorted device would leave all the rest one colour. The first to be formed is no stray."""
    ohms = finite(grid)
    if len(ohms) < _FEWEST_FOR_STRAYS:
        return ohms
    lower_quartile, upper_quartile = np.quantile(ohms, (0.25, 0.75), method="nearest")
    factor = max((upper_quartile / lower_quartile) ** 3, _LEAST_STRAY_FACTOR)
    lowest = lower_quartile / factor
    if short_ohms:
        lowest = min(lowest, _LEAST_STRAY_FACTOR * short_ohms)
    usual: Floats = ohms[(ohms >= lowest) & (ohms <= upper_quartile * factor)]
    return usual


def _results(stage: DescribedStage, message: str) -> Json:
    rows = [[printable(part) for part in (each.label, each.text, each.detail)] for each in findings(stage).values()]
    return {
        "stage": printable(f"stage {stage.index}: {stage.name}"),
        "results": rows,
        "remarks": [printable(each) for each in remarks_besides(message, stage)],
    }


def _map_note(click: str, progress: Progress, stage: DescribedStage) -> str:
    circles = "A circle marks the output that should conduct best." if stage.map else ""
    return " ".join(filter(None, (click, circles, network_note(progress.header.bench))))


def _counts(progress: Progress) -> str:
    known = progress.counts if progress.complete or "reads" not in progress.ending else progress.ending
    counts = f"{known['reads']:,} reads, {known['pulses']:,} pulses, {duration(progress.seconds)} on the bench"
    if not progress.complete:
        return f"{counts}. Still reading the older rows"
    if progress.used.max_pulses > known["pulses"]:
        return f"{counts}. Against the limit, a sweep counts each time that it rises above the read voltage"
    return counts


def _limits(progress: Progress) -> list[dict[str, Any]]:
    rows: list[Json] = []
    for key, used in vars(progress.used).items():
        name, shown = _LIMITS[key]
        limit = progress.header.bench_info["limits"].get(key)
        if key in _SELDOM_USED and limit is None and not used:
            continue
        if limit is None:
            rows.append({"name": name, "text": f"{shown(used)}, no limit", "part": None})
        else:
            rows.append(
                {"name": name, "text": f"{shown(used)} of {shown(limit)}", "part": used / limit if limit else 1}
            )
    return rows


def _faults(progress: Progress) -> list[str]:
    counts = progress.counts
    said = {
        "unknown": "pulses that may or may not have fired",
        "flagged": "operations in compliance, over range or open",
    }
    return [
        *(f"{words.capitalize()}: {counts[key]:,}" for key, words in said.items() if counts[key]),
        *map(printable, reversed(progress.faults[-_MOST_FAULTS:])),
    ]
