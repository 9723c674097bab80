"""The plot that belongs to each kind of characterisation stage."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.display.plots import COLOURS, draw_direction, panels, with_unit
from hil.log.reader import LogReader
from hil.log.results import network_note
from hil.views.figures import Plot, label_count
from hil.views.loop_figures import MOST_CYCLES, draw_distributions, draw_loops, every_cycle, logged_loops
from hil.views.map_figures import draw_maps, programming_maps, result_maps
from hil.views.thinning import thinned, thinning_note

MOST_STAGE_PLOTS = 24
_WIDE_SPAN = 10  # of resistances, from which their axis is logarithmic


class _StageData:
    """A stage's reads, each with the last pulse before it."""

    def __init__(self, log: LogReader, index: int, after: int, until: int, result: Mapping[str, Any]) -> None:
        self.settings, self.results = (log.header.stages or [])[index]["settings"], result.get("results", {})
        self.span = log, after, until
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


def _resistance(axes: Any, label: str = "resistance") -> None:
    low, high = axes.dataLim.intervaly
    if low > 0 and high > _WIDE_SPAN * low:
        axes.set_yscale("log")
    with_unit(axes.yaxis, label, "Ω")


def _resistance_map(data: _StageData, stamp: str) -> Figure:
    figure, axes = panels(1, 1, stamp)
    if "ohms" in data.results:
        draw_maps(axes, {"": data.results["ohms"]}, "resistance", "Ω")
    return figure


def _iv_loop(data: _StageData, stamp: str) -> Figure:
    values = every_cycle(data.results)
    several = len(values.get("low_ohms", ())) > 1
    figure, axes = panels(1 + several, 2, stamp)
    draw_loops(axes[0], axes[1], logged_loops(*data.span))
    if several:
        draw_distributions(axes[2], axes[3], values)
    return figure


def _iv_sweep(data: _StageData, stamp: str) -> Figure:
    figure, (currents, resistances) = panels(1, 2, stamp)
    pulsed, repeats = data.settings["mode"] == "pulsed", data.settings["repeats"]
    # The reads before and after a staircase are not part of it.
    part = slice(None) if pulsed or data.stride > 1 else slice(repeats, -repeats if data.results else None)
    volts, amps = (each[part] for each in ((data.pulse_volts, data.pulse_amps) if pulsed else (data.volts, data.amps)))
    currents.plot(volts, np.where(volts != 0, abs(amps), np.nan), ".-", linewidth=1)
    if np.any(abs(amps[volts != 0]) > 0):
        currents.set_yscale("log")
    with_unit(currents.yaxis, "|current|", "A")
    resistances.plot(volts, data.ohms[part], ".-", linewidth=1)
    _resistance(resistances, "resistance after the pulse" if pulsed else "V / I")
    for axes, values in ((currents, abs(amps)), (resistances, data.ohms[part])):
        axes.set_xlabel("voltage (V)")
        if data.stride == 1:
            once = np.flatnonzero(np.isfinite(volts) & (np.diff(volts, prepend=np.inf) != 0))
            draw_direction(axes, volts[once], values[once])
    return figure


def _ramp(data: _StageData, stamp: str) -> Figure:
    """Forming, or the search for a threshold."""
    figure, (axes,) = panels(1, 1, stamp)
    if forming := "formed_ohms" in data.settings:
        # Before forming the meter may show only its own offset, which must not pass for a resistance.
        axes.semilogy(np.nan_to_num(data.pulse_volts), np.abs(data.amps), ".-", linewidth=1)
        with_unit(axes.yaxis, "|read current| after the pulse", "A")
    else:
        axes.plot(np.nan_to_num(data.pulse_volts), data.ohms, ".")
        _resistance(axes)
    axes.set_xlabel("pulse amplitude (V)")
    if found := data.results.get("forming_volts" if forming else "threshold_volts"):
        label = f"{'formed' if forming else 'first change'} at {found:.3g} V"
        axes.axvline(found, color=COLOURS[1], linestyle="--", label=label)
        axes.legend(fontsize=8)
    return figure


def _response(data: _StageData, stamp: str) -> Figure:
    """The resistance after each pulse, above the pulse's amplitude."""
    figure, (ohms, volts) = panels(2, 1, stamp, heights=(1.0, 0.4))
    volts.sharex(ohms)
    for chosen, label in ((data.pulse_volts < 0, "negative"), (data.pulse_volts > 0, "positive")):
        (line,) = ohms.plot(data.count[chosen], data.ohms[chosen], ".", label=f"after a {label} pulse")
        volts.vlines(data.count[chosen], 0, data.pulse_volts[chosen], line.get_color(), linewidth=1)
    if target := data.settings.get("target_ohms"):
        ohms.axhline(target, color=COLOURS[2], linestyle="--", label="target")
    _resistance(ohms)
    ohms.legend(fontsize=8)
    ohms.tick_params(labelbottom=False)
    volts.set_ylabel("pulse (V)")
    label_count(volts, "cycle" if "min_window" in data.settings else "pulse")
    return figure


def _retention(data: _StageData, stamp: str) -> Figure:
    figure, (axes,) = panels(1, 1, stamp)
    later = slice(data.settings["repeats"] if data.stride == 1 else 1, None)
    times = (data.time - data.time[:1].sum())[later]
    axes.plot(times, data.ohms[later], ".-", linewidth=1)
    logarithmic = data.settings["spacing"] == "log" and len(times) and times[-1] > 30 * times[0] > 0
    axes.set(xlabel="time (s)", xscale="log" if logarithmic else "linear")
    _resistance(axes)
    return figure


_DRAWINGS = {
    "resistance-map": _resistance_map,
    "iv-loop": _iv_loop,
    "iv-sweep": _iv_sweep,
    **dict.fromkeys(("form", "threshold"), _ramp),
    **dict.fromkeys(("pulse-train", "program", "endurance"), _response),
    "retention": _retention,
}


def is_characterisation(protocol: str) -> bool:
    return protocol in _DRAWINGS or protocol == "program-array"


def _array_plots(
    title: str, settings: Mapping[str, Any], results: Mapping[str, Any], note: str, stamp: str
) -> Iterator[Plot]:
    targets = settings.get("targets")
    if figure := programming_maps(targets, results, stamp) if targets else result_maps(results, stamp):
        failed = f" A cross marks a pair that failed ({len(results['failed'])} in all)." if results["failed"] else ""
        yield Plot(title, note + failed, figure)
    if values := every_cycle(results):
        figure, (volts, ohms) = panels(1, 2, stamp)
        draw_distributions(volts, ohms, values)
        yield Plot(f"{title}, distributions", "Over all cycles of all pairs.", figure)


def stage_plots(log: LogReader, stamp: str) -> Iterator[Plot]:
    ended, after, drawn, note = log.events("stage"), 0, 0, network_note(log.header.bench)
    for index, stage in enumerate((log.header.stages or [])[: len(ended) + 1]):
        until, result = (ended[index].seq, ended[index].detail) if index < len(ended) else (log.last["operations"], {})
        name, settings = stage["protocol"], stage["settings"]
        if is_characterisation(name) and until > after and (drawn := drawn + 1) <= MOST_STAGE_PLOTS:
            if settings.get("pairs") or name not in _DRAWINGS:
                yield from _array_plots(f"Stage {index}: {name}", settings, result.get("results", {}), note, stamp)
            else:
                data = _StageData(log, index, after, until, result)
                pair = " of input {}, output {}".format(*settings["pair"]) if "pair" in settings else ""
                caption = note + thinning_note(data.stride, "reads") * (name != "resistance-map")
                if name == "iv-loop":
                    caption = f"{note} Arrows show the direction. At most {MOST_CYCLES} cycles are drawn."
                yield Plot(f"Stage {index}: {name}{pair}", caption, _DRAWINGS[name](data, stamp))
        after = until
