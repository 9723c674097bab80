"""The plot that belongs to each kind of characterisation stage."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from hil.display.plots import COLOURS, panels
from hil.log.reader import LogReader
from hil.log.results import is_map, network_note
from hil.views.figures import Plot, label_count, matrix_plot
from hil.views.thinning import thinned, thinning_note

MOST_STAGE_PLOTS = 24


class _StageData:
    """A stage's reads, each with the last pulse before it."""

    def __init__(self, log: LogReader, index: int, after: int, until: int, result: Mapping[str, Any]) -> None:
        self.settings, self.results = (log.header.stages or [])[index]["settings"], result.get("results", {})
        where = f"seq <= {until} AND stage = {index} AND phase IS NULL AND status = 'ok' AND op ="
        columns = "seq, time, step, CASE WHEN measured_volts THEN measured_volts ELSE volts END, amps"
        reads, self.stride = thinned(log, "operations", columns, f"{where} 'read'", after)
        self.seq, self.time, self.step, self.volts, self.amps = reads.T
        latest = (
            "SELECT volts, amps, step FROM operations WHERE seq < ? AND seq > ? AND op = 'pulse' ORDER BY "
            "seq DESC LIMIT 1"
        )
        found, floor, last = [], after, (None, None, -1)
        for seq in self.seq.tolist():
            last, floor = next(iter(log.query(latest, (seq, floor))), last), seq
            found.append(last)
        self.pulse_volts, self.pulse_amps, pulse_step = np.array(found, dtype=float).reshape(-1, 3).T
        self.count = pulse_step + 1
        with np.errstate(divide="ignore", invalid="ignore"):
            self.ohms = np.where(self.volts != 0, self.volts / self.amps, np.nan)


def _resistance_map(data: _StageData, axes: list[Any]) -> None:
    if "ohms" in data.results:
        matrix_plot(axes[0], data.results["ohms"], "resistance (Ω)")


def _iv_sweep(data: _StageData, axes: list[Any]) -> None:
    pulsed = data.settings["mode"] == "pulsed"
    repeats = data.settings["repeats"]
    # The reads before and after a staircase are not part of it.
    part = slice(None) if pulsed or data.stride > 1 else slice(repeats, -repeats if data.results else None)
    volts, amps = (data.pulse_volts, data.pulse_amps) if pulsed else (data.volts, data.amps)
    axes[0].plot(volts[part], amps[part], ".-", linewidth=1)
    axes[0].set(xlabel="voltage (V)", ylabel="current (A)")
    axes[1].plot(volts[part], data.ohms[part], ".-", linewidth=1)
    axes[1].set(xlabel="voltage (V)", ylabel="resistance after the pulse (Ω)" if pulsed else "V / I (Ω)")


def _threshold(data: _StageData, axes: list[Any]) -> None:
    axes[0].plot(np.nan_to_num(data.pulse_volts), data.ohms, ".")
    axes[0].set(xlabel="pulse amplitude (V)", ylabel="resistance (Ω)")
    if found := data.results.get("threshold_volts"):
        axes[0].axvline(found, color=COLOURS[1], linestyle="--", label=f"first change at {found:.3g} V")
        axes[0].legend(fontsize=8)


def _by_polarity(x_label: str) -> Callable[[_StageData, list[Any]], None]:
    def draw(data: _StageData, axes: list[Any]) -> None:
        for chosen, label in ((data.pulse_volts < 0, "negative"), (data.pulse_volts > 0, "positive")):
            axes[0].plot(data.count[chosen], data.ohms[chosen], ".", label=f"after a {label} pulse")
        if target := data.settings.get("target_ohms"):
            axes[0].axhline(target, color=COLOURS[2], linestyle="--", label="target")
        axes[0].set_ylabel("resistance (Ω)")
        label_count(axes[0], x_label)
        axes[0].legend(fontsize=8)

    return draw


def _form(data: _StageData, axes: list[Any]) -> None:
    # Before forming the meter shows only its own offset, which must not pass for a resistance.
    axes[0].semilogy(np.nan_to_num(data.pulse_volts), np.abs(data.amps), ".-", linewidth=1)
    axes[0].set(xlabel="pulse amplitude (V)", ylabel="|read current| after the pulse (A)")
    if found := data.results.get("forming_volts"):
        axes[0].axvline(found, color=COLOURS[1], linestyle="--", label=f"formed at {found:.3g} V")
        axes[0].legend(fontsize=8)


def _maps(results: Mapping[str, Any], stamp: str) -> Any:
    """A map of the array for each result of a stage on many pairs."""
    maps = {name: each for name, each in results.items() if is_map(each) and np.isfinite(np.array(each, float)).any()}
    if not maps:
        return None
    figure, axes = panels(math.ceil(len(maps) / 2), min(len(maps), 2), stamp)
    inputs, outputs = np.array([each["pair"] for each in results["failed"]], int).reshape(-1, 2).T
    for panel, (name, values) in zip(axes, maps.items(), strict=False):
        unit = " (Ω)" if "ohms" in name else " (V)" if "volts" in name else ""
        grid = np.array(values, float)
        grid[inputs, outputs] = np.nan  # or one dead device would take the whole colour scale
        matrix_plot(panel, grid.tolist(), name.replace("_", " ") + unit)
        panel.plot(outputs, inputs, "x", color=COLOURS[1], markersize=4)
    for panel in axes[len(maps) :]:
        panel.set_visible(False)
    return figure


def _retention(data: _StageData, axes: list[Any]) -> None:
    later = slice(data.settings["repeats"] if data.stride == 1 else 1, None)
    times = (data.time - data.time[:1].sum())[later]
    axes[0].plot(times, data.ohms[later], ".-", linewidth=1)
    logarithmic = data.settings["spacing"] == "log" and len(times) and times[-1] > 30 * times[0] > 0
    axes[0].set(xlabel="time (s)", ylabel="resistance (Ω)", xscale="log" if logarithmic else "linear")


_DRAWINGS = {
    "resistance-map": _resistance_map,
    "form": _form,
    "iv-sweep": _iv_sweep,
    "threshold": _threshold,
    "pulse-train": _by_polarity("pulse"),
    "program": _by_polarity("pulse"),
    "endurance": _by_polarity("cycle"),
    "retention": _retention,
}


def is_characterisation(protocol: str) -> bool:
    return protocol in _DRAWINGS or protocol == "program-array"


def stage_plots(log: LogReader, stamp: str) -> Iterator[Plot]:
    ended, after, drawn = log.events("stage"), 0, 0
    for index, stage in enumerate((log.header.stages or [])[: len(ended) + 1]):
        until, result = (ended[index].seq, ended[index].detail) if index < len(ended) else (log.last["operations"], {})
        name = stage["protocol"]
        if is_characterisation(name) and (stage["settings"].get("pairs") or name not in _DRAWINGS):
            results = result.get("results", {})
            if drawn < MOST_STAGE_PLOTS and (figure := _maps(results, stamp)):
                failed = (
                    f" A cross marks a pair that failed ({len(results['failed'])} in all)." if results["failed"] else ""
                )
                drawn += 1
                yield Plot(f"Stage {index}: {name}", network_note(log.header.bench) + failed, figure)
        elif name in _DRAWINGS and until > after and drawn < MOST_STAGE_PLOTS:
            data = _StageData(log, index, after, until, result)
            figure, axes = panels(1, 2 if name == "iv-sweep" else 1, stamp)
            _DRAWINGS[name](data, axes)
            pair = " of input {}, output {}".format(*data.settings["pair"]) if "pair" in data.settings else ""
            caption = network_note(log.header.bench) + thinning_note(data.stride, "reads")
            drawn += 1
            yield Plot(f"Stage {index}: {name}{pair}", caption, figure)
        after = until
