"""The charts that belong to each kind of stage, and to one pair's history."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from drivers.bench import Pair
from hil.log.progress import OHMS, Progress
from hil.log.reader import LogReader
from hil.views.web.charts import GREEN, ORANGE, Chart, axis, chart, numbers, trace
from hil.views.web.rows import sampled

_MOST_SWEEP_POINTS, _MOST_CYCLES = 8000, 30
_SEARCHED_FOR_SWEEPS = 500_000  # rows, from a stage's end


class Part(NamedTuple):
    """The rows of one stage or of the whole log, and the pair to show."""

    log: LogReader
    after: int
    until: int
    pair: Pair

    @property
    def where(self) -> str:
        return "input = {:d} AND output = {:d}".format(*self.pair)

    def titled(self, title: str, whole: bool = True) -> str:
        info = self.log.header.bench_info
        pair = ": input {}, output {}".format(*self.pair) if info["inputs"] * info["outputs"] > 1 else ""
        return title + pair + " (a sample of the points)" * (not whole)


def response(part: Part, title: str, target: float | None = None) -> Chart:
    """The resistance at each read, above the amplitude of each write."""
    point = "NULL" if part.log.format == 1 else "point"
    columns = (
        f"CASE WHEN op = 'read' THEN {OHMS} END",
        "CASE WHEN op != 'read' THEN volts END",
        f"coalesce({point}, 0)",
    )
    where = f"{part.where} AND op = 'read'"
    (read_seq, ohms), all_reads = sampled(part.log, "operations", columns[:1], where, part.after, part.until)
    where = f"{part.where} AND op IN ('pulse', 'sweep')"
    (seq, volts, points), all_writes = sampled(part.log, "operations", columns[1:], where, part.after, part.until)
    if all_writes:  # so they can be counted
        counts = np.append(0, np.cumsum(points == 0))
        read_x, write_x, label = (
            counts[np.searchsorted(seq, read_seq)],
            counts[1:],
            "pulses and sweeps" if points.any() else "pulses",
        )
    else:
        read_x, write_x, label = read_seq, seq, "operation"
    traces = [
        trace(read_x, ohms),
        trace(write_x, volts, colour=ORANGE, yaxis="y2", marker={"size": 5 if len(seq) < 200 else 2, "color": ORANGE}),
    ]
    if target and len(read_x):
        traces.append(trace([0, max(read_x[-1], 1)], [target] * 2, "lines", GREEN))
    x = axis(label) | {"anchor": "y2"} | ({"dtick": 1} if write_x.max(initial=0) < 5 else {})
    y, below = (
        axis("resistance", "Ω", ohms) | {"domain": [0.34, 1]},
        axis("write", "V") | {"domain": [0, 0.26], "rangemode": "tozero"},
    )
    return chart(part.titled(title, all_reads and all_writes), traces, x, y, yaxis2=below)


def _currents(part: Part, loops: list[tuple[Any, Any]], whole: bool) -> list[Chart]:
    """Older cycles are paler."""
    colours = [f"rgba(0,114,178,{0.15 + 0.5 * (k + 1) / len(loops):.2f})" for k in range(len(loops) - 1)] + [ORANGE]
    linear = [trace(volts, amps, "lines", colour) for (volts, amps), colour in zip(loops, colours, strict=False)]
    sizes = [
        each | {"y": [abs(y) if y and x else None for x, y in zip(each["x"], each["y"], strict=True)]}
        for each in linear
    ]
    known = [y for each in sizes for y in each["y"]]
    return [
        chart(part.titled("I-V", whole), linear, axis("voltage", "V"), axis("current", "A")),
        chart(
            "The latest cycle is orange" * (len(loops) > 1),
            sizes,
            axis("voltage", "V"),
            axis("|current|", "A", known, True),
        ),
    ]


def _loops(part: Part) -> list[Chart]:
    rows = part.log.query(
        f"SELECT step, volts, amps FROM operations WHERE seq > ? AND seq <= ? AND op = 'sweep' AND {part.where} "
        f"AND amps IS NOT NULL ORDER BY seq DESC LIMIT {_MOST_SWEEP_POINTS}",
        (max(part.after, part.until - _SEARCHED_FOR_SWEEPS), part.until),
    )
    steps, volts, amps = np.array(rows[::-1], dtype=float).reshape(-1, 3).T
    cycles = np.unique(steps)
    shown = cycles[len(rows) == _MOST_SWEEP_POINTS and len(cycles) > 1 :][-_MOST_CYCLES:]
    return _currents(part, [(volts[steps == each], amps[steps == each]) for each in shown], len(shown) == len(cycles))


def _staircase(part: Part, mode: str) -> list[Chart]:
    where = f"{part.where} AND op = '{'pulse' if mode == 'pulsed' else 'read'}' AND status = 'ok'"
    (_, volts, amps), whole = sampled(part.log, "operations", ("volts", "amps"), where, part.after, part.until)
    return _currents(part, [(volts, amps)], whole)


def _retention(part: Part) -> list[Chart]:
    where = f"{part.where} AND op = 'read'"
    (_, times, ohms), whole = sampled(part.log, "operations", ("time", OHMS), where, part.after, part.until)
    points = trace(times - times[:1].sum(), ohms, "lines+markers")
    return [chart(part.titled("Retention", whole), [points], axis("time", "s"), axis("resistance", "Ω", ohms))]


def _steps(progress: Progress, part: Part, index: int) -> Any:
    counts = [each["steps"] for each in progress.results]
    first = sum(counts[:index])
    last = first + counts[index] if index < len(counts) else part.log.last["steps"]
    return sampled(part.log, "steps", ("step + 1", "error", "margin"), "1", first, last)[0][1:]


def _learning(progress: Progress, part: Part, index: int) -> list[Chart]:
    steps, errors, margins = _steps(progress, part, index)
    mode = "lines+markers" if len(steps) < 100 else "lines"
    wrong = chart(
        "Inputs that are wrong", [trace(steps, errors, mode)], axis("step"), axis("error") | {"rangemode": "tozero"}
    )
    margin = chart("Margin of the worst input", [trace(steps, margins, mode, GREEN)], axis("step"), axis("margin", "%"))
    return [margin, wrong] if np.isfinite(margins).any() else [wrong]


def _tuning(progress: Progress, part: Part, index: int, targets: Any) -> list[Chart]:
    ended = progress.results[index]["results"].get("ohms") if index < len(progress.results) else None
    found = {pair: ended[pair[0]][pair[1]] if ended else read.ohms for pair, read in progress.reads.items()}
    tuned = [(targets[i][o], ohms / targets[i][o] - 1) for (i, o), ohms in found.items() if ohms and targets[i][o]]
    wanted, errors = np.array(tuned).reshape(-1, 2).T
    passes, means, _ = _steps(progress, part, index)
    each = chart(
        "Tuning error of each device", [trace(wanted, errors)], axis("target", "Ω", wanted), axis("error", "%")
    )
    x, y = axis("pass") | {"dtick": 1}, axis("mean error", "%") | {"rangemode": "tozero"}
    mean = chart("Mean error after each pass", [trace(passes, means, "lines+markers", GREEN)], x, y)
    return [each, mean] if len(passes) else [each]


def _distribution(progress: Progress, index: int) -> list[Chart]:
    ended = progress.results[index]["results"]["ohms"] if index < len(progress.results) else None
    found = [each for row in ended for each in row] if ended else [read.ohms for read in progress.reads.values()]
    ohms = sorted(filter(None, numbers(found)))
    shares = (np.arange(len(ohms)) + 0.5) / max(len(ohms), 1)
    points = trace(ohms, shares, "lines+markers" if len(ohms) < 500 else "lines")
    return [chart("Distribution of resistances", [points], axis("resistance", "Ω", ohms), axis("share of pairs", "%"))]


def stage_charts(progress: Progress, part: Part, index: int, stage: Mapping[str, Any]) -> list[Chart]:
    protocol, settings = stage["protocol"], stage["settings"]
    if settings.get("map"):
        return _learning(progress, part, index)
    drawings: dict[str, Callable[[], list[Chart]]] = {
        "iv-loop": lambda: _loops(part),
        "iv-sweep": lambda: _staircase(part, settings["mode"]),
        "retention": lambda: _retention(part),
        "program-array": lambda: _tuning(progress, part, index, settings["targets"]),
        "resistance-map": lambda: _distribution(progress, index),
    }
    if protocol in drawings:
        return drawings[protocol]()
    return [response(part, "Response to pulses", settings.get("target_ohms") if protocol == "program" else None)]
