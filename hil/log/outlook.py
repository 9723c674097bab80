"""How far a stage has got, for those whose length is known beforehand."""

import contextlib
import math
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, NamedTuple

from hil.log.progress import Progress


class Outlook(NamedTuple):
    done: float | None = None  # from 0 to 1
    seconds_left: float | None = None


def _steps_of_pair(protocol: str, settings: dict[str, Any]) -> int | None:
    if protocol == "pulse-train":
        return int(settings["cycles"] * settings["pulses"] * len(settings["volts"] or (1, -1)))
    if protocol == "iv-sweep":
        travel = sum(abs(end - start) for start, end in pairwise(settings["volts"]))
        return int(settings["cycles"] * (math.ceil(travel / settings["step_volts"]) + 1))
    return settings["cycles"] if protocol in ("iv-loop", "endurance") else None


def _done(progress: Progress, protocol: str, settings: dict[str, Any], seconds: float) -> float | None:
    info, steps = progress.header.bench_info, progress.steps - sum(each["steps"] for each in progress.results)
    pairs: Any = "all" if protocol == "resistance-map" else settings.get("pairs")
    count = info["inputs"] * info["outputs"] if pairs == "all" else len(pairs or (1,))
    if protocol == "retention":
        return float(seconds / (count * settings["seconds"]))
    if each := _steps_of_pair(protocol, settings):
        return float(steps / (count * each))
    if pairs and progress.pair and progress.stage == len(progress.results):
        input, output = progress.pair
        return float((input * info["outputs"] + output if pairs == "all" else pairs.index([input, output])) / count)
    return None


def _tuned(progress: Progress, settings: dict[str, Any]) -> float:
    """The share of the devices that are within tolerance."""
    targets = settings["targets"]
    errors = [read.ohms / targets[i][o] - 1 for (i, o), read in progress.reads.items() if read.ohms and targets[i][o]]
    return float(
        sum(abs(each) <= settings["tolerance"] for each in errors) / sum(bool(t) for row in targets for t in row)
    )


def outlook(progress: Progress) -> Outlook:
    """The time left assumes the pace so far, without pauses. A simulated bench's time is not the user's."""
    stages, index = progress.header.stages or (), len(progress.results)
    if progress.status != "running" or index >= len(stages):
        return Outlook()
    if stages[index]["protocol"] == "program-array":  # the last devices take far longer than the first
        return Outlook(_tuned(progress, stages[index]["settings"]))
    seconds, done = _working_seconds(progress), None
    with contextlib.suppress(ValueError):  # a resume reads other pairs first
        done = _done(progress, stages[index]["protocol"], stages[index]["settings"], seconds)
    if done is None:
        return Outlook()
    done = min(done, 1.0)
    known = progress.header.origin != "simulated" and done > 0 and seconds > 2
    return Outlook(done, float(f"{seconds * (1 - done) / done:.2g}") if known else None)


def _working_seconds(progress: Progress) -> float:
    """Of the present stage."""
    seconds, since = 0.0, None
    for event in progress.events:
        moment = datetime.fromisoformat(event.utc)
        if event.kind in ("start", "stage"):
            seconds, since = 0.0, moment
        elif event.kind in ("pause", "end") and since:
            seconds, since = seconds + (moment - since).total_seconds(), None
        elif event.kind in ("continue", "resume"):
            since = moment
    return seconds + ((datetime.now(UTC) - since).total_seconds() if since else 0.0)
