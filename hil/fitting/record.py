"""What was done to a chip and what was measured, whatever file it came from."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.bench import InputError
from hil.benches.simulation import rack_effects
from hil.log.campaign import logged_bench
from hil.log.integrity import Audit
from hil.log.reader import LogReader
from sim_backend.chips.bench import IDEAL_RACK
from sim_backend.models import Floats
from sim_backend.models.shapes import Shape

MOST_ROWS = 200_000
_MOST_DEVICE_PULSES = 300_000  # pulses times devices, which is what a fit's time goes with


@dataclass(frozen=True)
class Record:
    """A row for each voltage held. `amps` is the current at its end, or NaN if that is not to be fitted."""

    name: str
    origin: str
    shape: Shape
    pairs: NDArray[np.int64]
    volts: Floats
    seconds: Floats
    amps: Floats
    series_ohms: Floats
    compliance_amps: float = math.inf
    timed: bool = True  # False if the hold times are a stand-in
    notes: list[str] = field(default_factory=list)
    # The rest of the bench, for the file that the fit writes, and the rack's own noise in amps.
    tables: dict[str, Any] = field(default_factory=dict)
    meter_noise: float = 0.0

    @property
    def seen(self) -> NDArray[np.bool_]:
        return np.isfinite(self.amps)


def record_of_log(log: LogReader) -> Record:
    """Of the logged [chip] table only the shape, the leads and the read time are used: the rest is a guess."""
    audit, bench = Audit(log), logged_bench(log)
    chip, rack = bench.chip, rack_effects(bench.rack()) if bench.rack_settings else IDEAL_RACK
    shape, leads = bench.crossbars, chip.terminal_ohms()
    if shape is None or chip.line_ohms or not bench.bias.floating:
        raise InputError(f"{log.path}: only crossbars with ideal wires and floating terminals can be fitted")
    read_seconds = rack.read_seconds or chip.read_seconds
    rows: list[tuple[float, ...]] = []
    pulses, notes = 0, []
    for each in audit.operations():
        pulses += each.op == "pulse"
        too_long = len(rows) >= MOST_ROWS or (pulses > 100 and pulses * shape.size > _MOST_DEVICE_PULSES)
        if too_long or each.op in ("perturb", "shuffle", "sweep") or each.compliance_amps:
            notes.append(f"only the operations before number {each.seq} are used")
            break
        if each.op in ("read", "pulse"):
            read = each.op == "read"
            series = (
                leads[each.input] + leads[chip.inputs + each.output] + (rack.read_ohms if read else rack.write_ohms)
            )
            fitted = each.amps if read and each.status == "ok" else math.nan
            if each.measured_volts and each.measured_volts * each.volts > 0:
                fitted *= each.volts / each.measured_volts  # what the voltage asked for would have drawn
            rows.append((each.input, each.output, each.volts, read_seconds if read else each.seconds, fitted, series))
    if audit.problems:
        raise InputError(f"{log.path}: {audit.problems[0]}. Fit an unaltered copy")
    table = np.array(rows, dtype=float).reshape(-1, 6)
    volts, seconds, amps, series = (np.ascontiguousarray(column) for column in table[:, 2:].T)
    # Reads far below every write are taken to change nothing.
    seconds[np.isfinite(amps) & (np.abs(volts) <= 0.1 * np.abs(volts).max(initial=0))] = 0.0
    if unknown := log.counts()["unknown"]:
        notes.append(f"{unknown} pulses of unknown fate are taken to have fired")
    tables = {key: value for key, value in log.header.bench.items() if key not in ("kind", "chip", "emulator")}
    kept = {key: log.header.bench["chip"][key] for key in ("series_ohms", "compliance_amps", "read_seconds")}
    return Record(
        str(log.path),
        log.header.origin,
        shape,
        table[:, :2].astype(np.int64),
        volts,
        seconds,
        amps,
        series,
        log.header.info().compliance_amps or math.inf,
        notes=notes,
        tables={**tables, "chip": {"name": log.header.chip, **kept}},
        meter_noise=rack.noise_amps,
    )
