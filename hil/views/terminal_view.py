"""The live view in a terminal. It only reads the log, so a run's own view and `hil watch` are the same thing."""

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
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from drivers.bench import InputError
from hil.display.plain_text import duration, engineering
from hil.log.outlook import outlook
from hil.log.progress import Progress
from hil.log.results import ORIGINS
from hil.views.standing import stage_name, standing, wanted_map
from hil.views.terminal import console, say, styled, table

_REFRESH_SECONDS = 0.25
_PLAIN_LINE_SECONDS = 2.0
_LARGEST_MATRIX = 12
_BARS = "▁▂▃▄▅▆▇█"


def _counts(progress: Progress) -> str:
    counts = progress.counts
    doubtful = "".join(f"  {key} {counts[key]:,}" for key in ("flagged", "unknown") if counts[key])
    return (
        f"reads {counts['reads']:,}  pulses {counts['pulses']:,}{doubtful}{'' if progress.complete else '  (counting)'}"
    )


def _done(progress: Progress) -> str:
    done, seconds = outlook(progress)
    return "" if done is None else f"{done:.0%}" + (f", about {duration(round(seconds))} left" if seconds else "")


def plain_line(progress: Progress) -> str:
    parts = (stage_name(progress), "PAUSED" * progress.paused, *standing(progress), _counts(progress), _done(progress))
    return f"[{progress.header.origin}] {'  '.join(filter(None, parts))}"


def _window(count: int, most: int, centre: int) -> range:
    first = min(centre // most * most, max(count - most, 0))
    return range(first, min(first + most, count))


def _matrix(progress: Progress, width: int) -> Any:
    """Currents where there is a map to learn, and otherwise resistances around the active pair."""
    info, wanted = progress.header.bench_info, wanted_map(progress)
    centre = (0, 0) if wanted else progress.pair or (0, 0)
    inputs = _window(info["inputs"], _LARGEST_MATRIX, centre[0])
    outputs = _window(info["outputs"], max(1, (width - 16) // (11 if wanted else 9)), centre[1])
    largest = max((abs(each.amps) for each in progress.reads.values() if each.amps), default=1.0)
    number, _, unit = engineering(largest, "A", 12).partition(" ")
    rows = []
    for input in inputs:
        read = {o: each for o in range(info["outputs"]) if (each := progress.reads.get((input, o))) and each.amps}
        winner = max(read, key=lambda o: abs(read[o].amps or 0), default=None)
        cells = []
        for output in outputs:
            amps, ohms = read[output][1:] if output in read else (None, None)
            if wanted:
                text, right = f"{amps * float(number) / largest:#.6g}" if amps else "-", wanted[input] == output
                style = "" if output != winner else "bold green" if right else "bold red"
                cells.append(styled(f"[{text}]" if right else f"{text} ", style))
            else:
                text = engineering(ohms, "", 3).strip() if ohms else "-"
                cells.append(styled(text, "reverse" if (input, output) == progress.pair else ""))
        rows.append([f"in {input}", *cells])
    part = "" if (len(inputs), len(outputs)) == (info["inputs"], info["outputs"]) else " (part)"
    return table([(unit if wanted else "Ω") + part, *(f"out {o}{' ' * bool(wanted)}" for o in outputs)], rows)


def _bar(progress: Progress, width: int) -> list[Any]:
    if (done := outlook(progress).done) is None:
        return []
    row = Table.grid(padding=(0, 1))
    row.add_row(ProgressBar(1.0, done, width=max(min(width - 36, 50), 10)), styled(_done(progress)))
    return [row]


def panel(progress: Progress, width: int) -> Panel:
    header, wanted, width = progress.header, wanted_map(progress), min(width, 110)
    worst = max(progress.errors, default=0) or 1
    history = "".join(_BARS[round(max(error, 0) / worst * (len(_BARS) - 1))] for error in progress.errors)
    several = header.bench_info["inputs"] * header.bench_info["outputs"] > 1
    parts = [
        styled(f"{stage_name(progress)}   bench time {duration(progress.seconds)}"),
        *[styled("PAUSED, with the bench safe. `hil resume` continues", "bold yellow")] * progress.paused,
        styled("   ".join(standing(progress)), "bold"),
        *_bar(progress, width),
        styled(_counts(progress)),
        *[Text.assemble(("error ", "dim"), (history[-max(width - 12, 1) :], "cyan"))] * bool(history and wanted),
        *([Text(), _matrix(progress, width)] if several else []),
        *[styled("bold: the winner   [ ]: the output asked for", "dim")] * bool(wanted),
        *(styled(f"fault: {message}", "yellow") for message in progress.faults[-2:]),
    ]
    origin = styled(ORIGINS.get(header.origin, header.origin), "" if header.origin == "measured" else "yellow")
    return Panel(Group(*parts), title=styled(header.chip or progress.path.name), subtitle=origin, width=width)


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
                    time.monotonic() >= due or (progress.status != "running" and progress.complete)
                ):
                    due, last_line = time.monotonic() + _PLAIN_LINE_SECONDS, line
                    say(line)
                if progress.status != "running" and progress.complete and not own_run:
                    return
            stop.wait(_REFRESH_SECONDS if own_run or progress.complete else 0)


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
