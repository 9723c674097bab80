"""The bench file that a fit writes: its [chip] table, with settings to read and write by."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from drivers.bench import InputError
from hil.display.plain_text import printable
from hil.files.text import refuse_to_replace_another_kind
from hil.fitting.ohmic.problem import Problem, Unknowns
from hil.settings.bench_file import resolve_bench
from hil.settings.toml_file import Document, without_nones
from sim_backend.chips.chip import Chip
from sim_backend.models.presets import chip_settings

HEADING = "# Written by hil fit"
# What one suggested write should change a pair's resistance by.
_DEVICE_CHANGE, _NETWORK_CHANGE = 0.02, 0.003


def _rounded(value: Any, digits: int = 4) -> Any:
    if isinstance(value, tuple):
        return [_rounded(each) for each in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def bench_tables(problem: Problem, unknowns: Unknowns, seed: int) -> dict[str, Any]:
    record = problem.record
    chip = {key: _rounded(value) for key, value in problem.table(unknowns).items()}
    chip |= {"seed": seed, "euler_steps": 0} | {
        key: kept for key, kept in record.tables.get("chip", {}).items() if kept
    }
    if problem.noise:
        meter = record.meter_noise / float(np.median(np.abs(problem.amps)))
        chip["read_noise"] = min(_rounded(math.sqrt(max(problem.noise**2 - meter**2, 0.0)), 2), 1.0)
    tables = without_nones({"kind": "sim", **record.tables, "chip": chip})
    info = resolve_bench(Document(record.name, Path.cwd(), tables)).info()
    model = Chip(chip_settings(**tables["chip"]))
    threshold = unknowns.get("v_threshold") or unknowns["v_th1"]
    # Never more than the data has already put on the chip.
    volts = min(_rounded(4 / 3 * record.shape.in_series * threshold, 2), float(np.abs(record.volts).max()))
    volts *= -1 if problem.polarity == "normal" else 1
    trial = 0.01 * float(np.median(record.seconds[record.seconds > 0]))
    before = model.solve(0, record.shape.inputs)[0]
    model.drive(0, record.shape.inputs, volts, trial)
    change = abs(model.solve(0, record.shape.inputs)[0] / before - 1)
    seconds = trial * ((_DEVICE_CHANGE if problem.single else _NETWORK_CHANGE) / change if change else 100)
    seconds = min(max(_rounded(seconds, 2), info.shortest_pulse_seconds), info.limits.max_pulse_seconds or math.inf)
    read_volts = min(_rounded(max(model.threshold_volts, threshold / 4) / 5, 1), info.limits.max_read_volts or math.inf)
    tables["chip"] |= {"read_volts": read_volts, "write_volts": volts, "write_seconds": seconds}
    tables["chip"].setdefault("read_seconds", min(seconds, 1e-3))
    return {"kind": "sim", "chip": tables.pop("chip"), **{key: table for key, table in tables.items() if table}}


def bench_text(tables: dict[str, Any], source: str, remarks: Sequence[str]) -> str:
    lines = [f"{HEADING} from {source}.", "# For a real run, copy the [chip] table into your own bench file."]
    lines += [f"# {remark}." for remark in remarks]
    return "".join(f"{' '.join(printable(line).split())}\n" for line in lines) + tomlkit.dumps(tables)


def check_target(path: Path) -> None:
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: end the fitted bench file's name with .toml")
    refuse_to_replace_another_kind(path, HEADING)
