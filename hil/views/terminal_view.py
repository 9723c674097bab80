"""The live view. It only reads the log, so a run's own view and `hil watch` are the same thing."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.console import Group
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from drivers.bench import InputError
from hil.display.plain_text import duration, engineering, percent
from hil.log.progress import Progress
from hil.log.results import ORIGINS
from hil.views.terminal import console, say, styled, table

_REFRESH_SECONDS = 0.25
_PLAIN_LINE_SECONDS = 2.0
_LARGEST_MATRIX = 16
_BARS = "▁▂▃▄▅▆▇█"


def _stage(progress: Progress) -> tuple[str, Any]:
    """The current stage's description, and its map."""
    stages = progress.header.stages
    if not stages:
        return "driven by a script", None
    stage = stages[min(progress.stage, len(stages) - 1)]
    place = f"stage {progress.stage} (of 0 to {len(stages) - 1}): " if len(stages) > 1 else ""
    return f"{place}{stage['protocol']} {progress.phase}".strip(), stage["settings"].get("map")


def _counts(progress: Progress) -> str:
    counts = progress.counts
    doubtful = "".join(f"  {key} {counts[key]:,}" for key in ("flagged", "unknown") if counts[key])
    return f"reads {counts['reads']:,}  pulses {counts['pulses']:,}{doubtful}"


def _standing(progress: Progress) -> str:
    error = f"{progress.errors[-1]:.3g}" if progress.errors else "-"
    return f"step {progress.steps:,}  error {error}  margin {percent(progress.margin)}"


def plain_line(progress: Progress) -> str:
    return f"[{progress.header.origin}] {_stage(progress)[0]}  {_standing(progress)}  {_counts(progress)}"


def _matrix(progress: Progress, wanted: Any, width: int) -> Any:
    info = progress.header.bench_info
    inputs, outputs = min(info["inputs"], _LARGEST_MATRIX), min(info["outputs"], max(1, (width - 12) // 11))
    largest = max((abs(amps) for amps in progress.amps.values() if amps), default=1.0)
    number, _, unit = engineering(largest, "A", 12).partition(" ")
    rows = []
    for input in range(inputs):
        read = {o: amps for o in range(info["outputs"]) if (amps := progress.amps.get((input, o))) is not None}
        winner = max(read, key=lambda o: abs(read[o]), default=None)
        cells = []
        for output in range(outputs):
            right = bool(wanted) and wanted[input] == output
            text = f"{read[output] * float(number) / largest:#.6g}" if output in read else "-"
            style = "" if output != winner else "bold green" if right else "bold red" if wanted else "bold"
            cells.append(styled(f"[{text}]" if right else f"{text} ", style))
        rows.append([f"in {input}", *cells])
    part = "" if (inputs, outputs) == (info["inputs"], info["outputs"]) else " (part)"
    return table([unit + part, *(f"out {o} " for o in range(outputs))], rows)


def panel(progress: Progress, width: int) -> Panel:
    header, (stage, wanted) = progress.header, _stage(progress)
    worst = max(progress.errors, default=0) or 1
    history = "".join(_BARS[round(max(error, 0) / worst * (len(_BARS) - 1))] for error in progress.errors)
    parts = [
        styled(f"{stage}   bench time {duration(progress.seconds)}"),
        styled(_standing(progress), "bold"),
        styled(_counts(progress)),
        *([Text.assemble(("error ", "dim"), (history[-max(width - 12, 1) :], "cyan"))] if history else []),
        Text(),
        _matrix(progress, wanted, width),
        *([styled("bold: the winner   [ ]: the output asked for", "dim")] if wanted else []),
        *(styled(f"fault: {message}", "yellow") for message in progress.faults[-2:]),
    ]
    origin = styled(ORIGINS.get(header.origin, header.origin), "" if header.origin == "measured" else "yellow")
    return Panel(Group(*parts), title=styled(header.chip or progress.path.name), subtitle=origin, width=min(width, 110))


def follow(progress: Progress, stop: threading.Event, own_run: bool) -> None:
    """Show the log until it ends or, for this process's own run, until told to stop."""
    screen = console(stderr=True)
    due, last_line = 0.0, ""
    with contextlib.ExitStack() as stack:
        live = Live(console=screen, auto_refresh=False, transient=own_run, redirect_stdout=False)
        if sys.stderr.isatty():
            stack.enter_context(live)
        while not stop.is_set():
            try:
                progress.refresh()
            except InputError:
                if not own_run:  # a run's own log appears only once the bench is connected
                    raise
            else:
                if live.is_started:
                    live.update(panel(progress, screen.width), refresh=True)
                elif (line := plain_line(progress)) != last_line and (
                    time.monotonic() >= due or progress.status != "running"
                ):
                    due, last_line = time.monotonic() + _PLAIN_LINE_SECONDS, line
                    say(line)
                if progress.status != "running" and not own_run:
                    return
            stop.wait(_REFRESH_SECONDS)


@contextlib.contextmanager
def watching(log: Path) -> Iterator[None]:
    stop = threading.Event()

    def view() -> None:
        # Whatever goes wrong with the display, the run goes on.
        with contextlib.suppress(Exception):
            follow(Progress(log), stop, own_run=True)

    thread = threading.Thread(target=view, name="live view", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(timeout=5)
