"""A log, as the record of one device, of an array's devices, or of a whole network."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drivers.bench import InputError
from hil.benches.simulation import rack_effects
from hil.fitting.record import MOST_ROWS, Record
from hil.log.campaign import logged_bench
from hil.log.format import DRIVING, WRITES, Operation, whole_operations
from hil.log.integrity import Audit
from hil.log.reader import LogReader
from hil.settings.bench_file import BenchFile
from protocols.registry import BY_VERSION
from sim_backend.chips.bench import IDEAL_RACK

_MOST_DEVICE_PULSES = 300_000  # pulses times devices, which is what a network's fit takes its time from
_MOST_MEMBERS = 64
_MOST_BURST_ROWS = 2000  # segments times repeats
_PATTERNS_NOTE = "pattern reads are left out, and taken to have changed nothing"


_HARMLESS_READ = 0.15  # of the largest voltage
# The keys of [chip] that decide what a real chip is given. A forecast holds only if they stay the same.
_BENCH_KEYS = (
    "read_volts", "read_seconds", "write_volts", "write_seconds", "shortest_pulse_seconds", "series_ohms",
    "compliance_amps", "compliance_positive_amps", "compliance_negative_amps", "filamentary",
)  # fmt: skip


class _Row(NamedTuple):
    input: int
    output: int
    volts: float
    seconds: float
    amps: float
    series_ohms: float
    compliance_amps: float
    is_read: bool
    time: float


def record_of_log(log: LogReader) -> Record:
    """Of the logged [chip] table only the shape, the leads and the read time are used: the rest is a guess."""
    bench = logged_bench(log)
    shape, chip = bench.crossbars, bench.chip
    if chip.gates != "none":
        raise InputError(
            f"{log.path}: its cells have select transistors, and a fit has no model of those. Start from "
            'preset = "1t1r" and set its keys by hand, or fit a log of a device that has none'
        )
    one_by_one = shape is not None and shape.size > 1 and not shape.bulk and bench.bias.read == "ground"
    if shape is None or not (one_by_one or shape.size == 1 or (bench.bias.floating and not chip.line_ohms)):
        raise InputError(
            f"{log.path}: a fit needs one device, a plain crossbar with grounded reads, or crossbars with ideal wires "
            "and floating terminals"
        )
    rack = rack_effects(bench.rack()) if bench.rack_settings else IDEAL_RACK
    leads = chip.terminal_ohms()
    usual_compliance = log.header.info().compliance_amps or math.inf
    operations, notes = _operations(log, devices_played=0 if one_by_one else shape.size)
    rows = []
    for each in operations:
        is_read = each.op == "read"
        lead_ohms = leads[each.input] + leads[chip.inputs + each.output]
        row = _Row(
            input=each.input,
            output=each.output,
            volts=each.volts,
            seconds=(rack.read_seconds or chip.read_seconds) if is_read else each.seconds,
            amps=_amps_to_fit(each, one_device=shape.size == 1),
            series_ohms=lead_ohms + (rack.read_ohms if is_read else rack.write_ohms),
            compliance_amps=each.compliance_amps or usual_compliance,
            is_read=is_read,
            time=each.time,
        )
        if each.timed_by == "pulser":
            row = row._replace(series_ohms=row.series_ohms + (each.source_ohms or 0.0), compliance_amps=math.inf)
        rows.append(row)
    column = {name: np.array([getattr(row, name) for row in rows], dtype=float) for name in _Row._fields}
    sizes = np.abs(column["volts"])
    changes_nothing = (column["is_read"] == 1) & (sizes <= _harmless_volts(log, bench, sizes.max(initial=0)))
    record = Record(
        name=str(log.path),
        origin=log.header.origin,
        shape=shape,
        pairs=np.column_stack([column["input"], column["output"]]).astype(np.int64),
        volts=column["volts"],
        seconds=np.where(changes_nothing, 0.0, column["seconds"]),
        amps=column["amps"],
        series_ohms=column["series_ohms"],
        compliance_amps=column["compliance_amps"],
        restarts=np.zeros(len(rows), dtype=bool),
        notes=notes,
        tables=_kept_tables(log, bench),
        meter_noise=rack.noise_amps,
        clock=column["time"],
        stages=[stage for stage in log.header.stages or () if not _forms(stage)],
    )
    return _device_by_device(record) if one_by_one and rows else record


def _operations(log: LogReader, devices_played: int) -> tuple[list[Operation], list[str]]:
    """The reads and writes to fit, and notes on those left out. Each write is played on `devices_played` devices."""
    audit = Audit(log)
    forming = {k for k, stage in enumerate(log.header.stages or ()) if _forms(stage)}
    notes = ["forming is left out, so the model is of formed devices"] if forming else []
    operations: list[Operation] = []
    writes = 0
    for rows in whole_operations(audit.operations()):
        first = rows[0]
        repeats = first.repeats or 1
        if first.op in WRITES:
            writes += len(rows) * repeats
        too_slow = writes > 100 and writes * devices_played > _MOST_DEVICE_PULSES
        too_long = len(operations) >= MOST_ROWS or len(rows) * repeats > _MOST_BURST_ROWS
        changed_from_within = first.op not in (*DRIVING, "wait", "cancelled")
        if too_slow or too_long or changed_from_within:
            notes.append(f"only the operations before number {first.seq} are used")
            break
        if first.op == "pattern":
            if _PATTERNS_NOTE not in notes:
                notes.append(_PATTERNS_NOTE)
        elif first.op in DRIVING and first.stage not in forming:
            operations.extend(rows * repeats)
    if audit.problems:
        raise InputError(f"{log.path}: {audit.problems[0]}. Fit an unaltered copy")
    if unknown := log.counts()["unknown"]:
        notes.append(f"{unknown} pulses of unknown fate are taken to have fired")
    return operations, notes


def _forms(stage: Mapping[str, Any]) -> bool:
    protocol = BY_VERSION.get((stage["protocol"], stage["version"]))
    return protocol is not None and protocol.forms


def _harmless_volts(log: LogReader, bench: BenchFile, largest_volts: float) -> float:
    """Up to this a read is taken to change nothing: the run's own read voltages, or far below its largest."""
    of_stages = [stage["settings"].get("read_volts") for stage in log.header.stages or ()]
    stated = [abs(volts) for volts in (bench.chip.read_volts, *of_stages) if isinstance(volts, int | float)]
    return max(_HARMLESS_READ * largest_volts, *stated)


def _amps_to_fit(operation: Operation, one_device: bool) -> float:
    """NaN for a pulse, a burst, a bad read, and an array's sweep, whose current is also that of other devices."""
    good_read = operation.op == "read" and operation.status == "ok"
    if operation.amps is None or not (good_read or (operation.op == "sweep" and one_device)):
        return math.nan
    if operation.measured_volts and operation.measured_volts * operation.volts > 0:
        # What the voltage asked for would have drawn.
        return float(operation.amps * (operation.volts / operation.measured_volts))
    return float(operation.amps)


def _kept_tables(log: LogReader, bench: BenchFile) -> dict[str, Any]:
    """What the fitted bench file takes over from the run's."""
    tables = {key: value for key, value in log.header.bench.items() if key not in ("kind", "chip", "emulator")}
    chip = {"name": log.header.chip} | {key: getattr(bench.chip, key) for key in _BENCH_KEYS}
    chip["shorted_ohms"] = bench.info().shorted_ohms  # its default would follow the new model
    return tables | {"chip": chip}


def _device_by_device(record: Record) -> Record:
    """A device's state is taken afresh after writes to others, as they may have disturbed it."""
    devices = record.pairs[:, 0] * record.shape.outputs + record.pairs[:, 1]
    reads = record.seen & (record.seconds == 0) & (record.volts != 0)
    last_siemens = dict(zip(devices[reads].tolist(), (record.amps[reads] / record.volts[reads]).tolist(), strict=True))
    writes_so_far = np.cumsum(record.seconds > 0)
    written = list(dict.fromkeys(devices[record.seconds > 0].tolist()))
    if len(written) > _MOST_MEMBERS:
        record.notes.append(f"only the first {_MOST_MEMBERS} devices that were written are fitted")
    if written:
        rows = np.concatenate([np.flatnonzero(devices == each) for each in written[:_MOST_MEMBERS]])
        record = record.rows(rows)
        devices = devices[rows]
        writes_so_far = writes_so_far[rows]
    is_first_of_device = np.diff(devices, prepend=-1) != 0
    own_writes = np.where(record.seconds > 0, 1, 0)
    others_written = np.diff(writes_so_far, prepend=0) > own_writes
    return replace(
        record,
        members=np.cumsum(is_first_of_device) - 1,
        restarts=is_first_of_device | (others_written & record.seen),
        last_siemens=np.array(list(last_siemens.values())),
    )
