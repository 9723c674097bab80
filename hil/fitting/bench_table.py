"""The bench file that a fit writes: its [chip] table, with settings to read and write by."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from drivers.bench import BenchInfo, InputError
from hil.display.plain_text import printable
from hil.files.text import refuse_to_replace_another_kind
from hil.fitting.record import STAND_IN_READ_VOLTS, Record
from hil.settings.bench_file import resolve_bench
from hil.settings.toml_file import Document, without_nones
from sim_backend.chips.chip import Chip
from sim_backend.models.presets import chip_settings

HEADING = "# Written by hil fit"
# What one suggested write should change a pair's resistance by.
_DEVICE_CHANGE, _NETWORK_CHANGE = 0.02, 0.003
_PAST_THRESHOLD = 4 / 3


def _rounded(value: Any, digits: int = 4) -> Any:
    if isinstance(value, tuple):
        return [_rounded(each) for each in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def bench_tables(record: Record, table: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The whole bench file, and notes on it."""
    chip = {
        key: _rounded(value, 2 if key.endswith(("noise", "sigma", "uncertainty")) else 4)
        for key, value in table.items()
    }
    chip |= {"shortest_pulse_seconds": 0.0} if "g_on" in chip else {}
    chip |= _compliances(record) | {key: kept for key, kept in record.tables.get("chip", {}).items() if kept}
    limits = {"max_volts": _rounded(float(np.abs(record.volts).max()))}
    tables = without_nones({"kind": "sim", "limits": limits, **record.tables, "chip": chip})
    info = resolve_bench(Document(record.name, Path.cwd(), tables)).info()
    raising = -1 if chip["polarity"] == "normal" else 1
    sign, notes = raising if record.peak_volts(raising) else -raising, []
    if sign != raising:
        notes.append(
            "no voltage of the sign that raises resistance was measured, so write_volts lowers it, "
            "and the learning rules cannot use this file"
        )
    volts, seconds = (_nonlinear_write if "g_on" in chip else _ohmic_write)(record, tables["chip"], sign)
    if sign * chip.get("write_volts", 0) > 0:
        volts, seconds = chip["write_volts"], chip["write_seconds"]
        beyond = f", and is above the {record.peak_volts(sign):.3g} V that was measured"
        notes.append("write_volts is the run's own" + beyond * (abs(volts) > record.peak_volts(sign)))
    seconds = min(max(_rounded(seconds, 2), info.shortest_pulse_seconds), info.limits.max_pulse_seconds or math.inf)
    tables["chip"] |= {
        "read_volts": _read_volts(record, tables["chip"], info),
        "write_volts": volts,
        "write_seconds": seconds,
    }
    tables["chip"].setdefault("read_seconds", min(seconds, 1e-3))
    return {"kind": "sim", "chip": tables.pop("chip"), **{key: each for key, each in tables.items() if each}}, notes


def _compliances(record: Record) -> dict[str, float]:
    """For each polarity, the highest under which it was written."""
    found = {}
    for sign, side in ((1, "positive"), (-1, "negative")):
        limits = record.compliance_amps[(sign * record.volts > 0) & (record.seconds > 0)]
        limits = limits[limits < record.bench_compliance_amps]
        if len(limits):
            found[f"compliance_{side}_amps"] = _rounded(float(limits.max()), 3)
    return found


def _measured_level(record: Record, sign: int, size: float) -> float:
    """The next amplitude, from this size up, that the data has already put on the chip."""
    levels = np.unique(sign * record.volts[(sign * record.volts > 0) & (record.seconds > 0)])
    level = float(levels[min(int(np.searchsorted(levels, size * (1 - 1e-9))), len(levels) - 1)])
    return sign * min(float(_rounded(level)), float(_rounded(levels[-1])))


def _ohmic_write(record: Record, chip: Mapping[str, Any], sign: int) -> tuple[float, float]:
    size = _rounded(_PAST_THRESHOLD * record.shape.in_series * _threshold(chip), 2)
    single = record.shape.size == 1
    volts = _measured_level(record, sign, size) if single else sign * min(size, record.peak_volts(sign))
    model, trial = Chip(chip_settings(**chip)), 0.01 * float(np.median(record.seconds[record.seconds > 0]))
    before = model.solve(0, record.shape.inputs)[0]
    model.drive(0, record.shape.inputs, volts, trial)
    change = abs(model.solve(0, record.shape.inputs)[0] / before - 1)
    seconds = trial * ((_DEVICE_CHANGE if single else _NETWORK_CHANGE) / change if change else 100)
    return volts, min(seconds, float(record.seconds.max()))


def _nonlinear_write(record: Record, chip: Mapping[str, Any], sign: int) -> tuple[float, float]:
    """At the usual time of the data itself, as the model knows no other."""
    way = "set" if (sign > 0) == (chip["polarity"] == "normal") else "reset"
    seconds = float(np.median(record.seconds[(record.seconds > 0) & (sign * record.volts > 0)]))
    dose = chip[f"k_{way}"] * seconds
    over = chip[f"v0_{way}"] * math.log1p(_DEVICE_CHANGE / dose) if dose else 0.0
    return _measured_level(record, sign, chip[f"v_{way}"] + over), seconds


def _threshold(chip: Mapping[str, Any]) -> float:
    keys = [key for key in ("v_threshold", "v_th1", "v_set", "v_reset") if key in chip]
    return min(float(np.mean(chip[key])) for key in keys)


def _read_volts(record: Record, chip: Mapping[str, Any], info: BenchInfo) -> float:
    """The data's own, if it has reads. Otherwise well under the thresholds, at a sign that was measured."""
    reads = record.volts[record.seen & (record.seconds == 0) & (np.abs(record.volts) > STAND_IN_READ_VOLTS)]
    if "g_on" in chip and len(reads):
        levels, counts = np.unique(reads.round(3), return_counts=True)
        return float(max(levels[counts >= 0.9 * counts.max()]))
    model = Chip(chip_settings(**chip))
    size = _rounded(max(model.threshold_volts, _threshold(chip) / 4) / 5, 1)
    return float(min(size, info.limits.max_read_volts or math.inf)) * (1 if record.volts.max() > 0 else -1)


def bench_text(tables: dict[str, Any], source: str, remarks: Sequence[str]) -> str:
    lines = [f"{HEADING} from {source}.", "# For a real run, copy the [chip] table into your own bench file."]
    lines += [f"# {remark[0].upper()}{remark[1:]}." for remark in remarks]
    return "".join(f"{' '.join(printable(line).split())}\n" for line in lines) + tomlkit.dumps(tables)


def check_target(path: Path) -> None:
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: end the fitted bench file's name with .toml")
    refuse_to_replace_another_kind(path, HEADING)
