"""A log, as the record of one device, of an array's devices, or of a whole network."""

import math
from dataclasses import replace

import numpy as np

from drivers.bench import InputError
from hil.benches.simulation import rack_effects
from hil.fitting.record import MOST_ROWS, Record
from hil.log.campaign import logged_bench
from hil.log.format import DRIVING
from hil.log.integrity import Audit
from hil.log.reader import LogReader
from sim_backend.chips.bench import IDEAL_RACK

_MOST_DEVICE_PULSES = 300_000  # pulses times devices, which is what a network's fit takes its time from
_MOST_MEMBERS = 64


def record_of_log(log: LogReader) -> Record:
    """Of the logged [chip] table only the shape, the leads and the read time are used: the rest is a guess."""
    audit, bench = Audit(log), logged_bench(log)
    chip, rack = bench.chip, rack_effects(bench.rack()) if bench.rack_settings else IDEAL_RACK
    shape, leads = bench.crossbars, chip.terminal_ohms()
    one_by_one = shape is not None and shape.size > 1 and not shape.bulk and bench.bias.read == "ground"
    if shape is None or not (one_by_one or shape.size == 1 or (bench.bias.floating and not chip.line_ohms)):
        raise InputError(
            f"{log.path}: a fit needs one device, a plain crossbar with grounded reads, or crossbars with ideal wires "
            "and floating terminals"
        )
    read_seconds, usual_amps = rack.read_seconds or chip.read_seconds, log.header.info().compliance_amps or math.inf
    forming = {k for k, stage in enumerate(log.header.stages or ()) if stage["protocol"] == "form"}
    rows: list[tuple[float, ...]] = []
    pulses, notes = 0, ["forming is left out, so the model is of formed devices"] * bool(forming)
    for each in audit.operations():
        pulses += each.op in ("pulse", "sweep")
        too_long = not one_by_one and pulses > 100 and pulses * shape.size > _MOST_DEVICE_PULSES
        if too_long or len(rows) >= MOST_ROWS or each.op in ("perturb", "shuffle"):
            notes.append(f"only the operations before number {each.seq} are used")
            break
        if each.op in DRIVING and each.stage not in forming:
            read = each.op == "read"
            series = (
                leads[each.input] + leads[chip.inputs + each.output] + (rack.read_ohms if read else rack.write_ohms)
            )
            # In an array, a write's current is also that of other devices.
            good = each.status == "ok" if read else each.op == "sweep" and shape.size == 1 and each.amps is not None
            fitted = each.amps if good else math.nan
            if each.measured_volts and each.measured_volts * each.volts > 0:
                fitted *= each.volts / each.measured_volts  # what the voltage asked for would have drawn
            held = read_seconds if read else each.seconds
            rows.append(
                (each.input, each.output, each.volts, held, fitted, series, each.compliance_amps or usual_amps, read)
            )
    if audit.problems:
        raise InputError(f"{log.path}: {audit.problems[0]}. Fit an unaltered copy")
    table = np.array(rows, dtype=float).reshape(-1, 8)
    volts, seconds, amps, series, limits, reads = (np.ascontiguousarray(column) for column in table[:, 2:].T)
    # Reads far below every write are taken to change nothing.
    seconds[(reads == 1) & (np.abs(volts) <= 0.15 * np.abs(volts).max(initial=0))] = 0.0
    if unknown := log.counts()["unknown"]:
        notes.append(f"{unknown} pulses of unknown fate are taken to have fired")
    tables = {key: value for key, value in log.header.bench.items() if key not in ("kind", "chip", "emulator")}
    kept = ("series_ohms", "compliance_amps", "read_seconds", "shortest_pulse_seconds")
    tables["chip"] = {"name": log.header.chip, **{key: getattr(chip, key) for key in kept}}
    if one_by_one:  # protocols scale their pulses from these, so a forecast holds only if they stay the same
        tables["chip"] |= {"write_volts": chip.write_volts, "write_seconds": chip.write_seconds}
    pairs, restarts = table[:, :2].astype(np.int64), np.zeros(len(volts), dtype=bool)
    record = Record(str(log.path), log.header.origin, shape, pairs, volts, seconds, amps, series, limits, restarts)
    record = replace(record, notes=notes, tables=tables, meter_noise=rack.noise_amps, bench_compliance_amps=usual_amps)
    return _device_by_device(record) if one_by_one and len(volts) else record


def _device_by_device(record: Record) -> Record:
    """A device's state is taken afresh after writes to others, as they may have disturbed it."""
    numbers = record.pairs[:, 0] * record.shape.outputs + record.pairs[:, 1]
    reads = record.seen & (record.seconds == 0) & (record.volts != 0)
    last = dict(
        zip(numbers[reads].tolist(), (record.amps / np.where(reads, record.volts, 1))[reads].tolist(), strict=True)
    )
    writes = record.seconds > 0
    written, all_writes = list(dict.fromkeys(numbers[writes].tolist())), np.cumsum(writes)
    if len(written) > _MOST_MEMBERS:
        record.notes.append(f"only the first {_MOST_MEMBERS} devices that were written are fitted")
    if written:
        rows = np.concatenate([np.flatnonzero(numbers == each) for each in written[:_MOST_MEMBERS]])
        record, numbers, all_writes = record.rows(rows), numbers[rows], all_writes[rows]
    members = np.cumsum(np.diff(numbers, prepend=numbers[:1]) != 0)
    others_written = np.diff(all_writes, prepend=0) > (record.seconds > 0)
    restarts = (np.diff(members, prepend=-1) != 0) | (others_written & record.seen)
    return replace(record, members=members, restarts=restarts, last_siemens=np.array(list(last.values())))
