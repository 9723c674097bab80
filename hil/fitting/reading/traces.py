"""From a table's numbers to what was done to a device: voltages held in turn, and the currents measured."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hil.fitting.reading.columns import ROLES
from hil.fitting.reading.options import FileOptions, Remarks
from hil.fitting.reading.roles import Group, column_groups, note_unused_columns
from hil.fitting.reading.table import Table, cell_of
from hil.fitting.reading.values import column_values, data_rows
from hil.fitting.record import STAND_IN_READ_VOLTS
from hil.settings.validation import choose
from sim_backend.models import Floats

STAND_IN_SECONDS = 1.0
_READ_PART = 0.5  # of the smallest pulse: the most that a read between pulses may have

Values = dict[str, Floats]  # by role. The result has a column for each repeated read


@dataclass(frozen=True)
class Trace:
    """One sweep, run or train. `amps` is NaN where nothing is to be fitted."""

    volts: Floats
    seconds: Floats
    amps: Floats
    timed: bool
    pulsed: bool
    device: str = ""


def traces_of(table: Table, options: FileOptions, pulse_volts: float | None, remarks: Remarks) -> Iterator[Trace]:
    groups = column_groups(table, options, remarks)
    note_unused_columns(table, groups, remarks)
    units = {choose(role, ROLES, f"{table.grid.path}: --units"): unit for role, unit in options.units.items()}
    read = [_read_group(table, group, units, remarks) for group in groups]
    if len(read) > 1 and all("volts" in values for values, _ in read) and _fills_gaps(read[1][0]):
        read = [_row_by_row(read)]
    elif len(read) > 1:
        what = "pairs of columns are taken as sweeps" if "volts" in groups[0].roles else "columns are taken as trains"
        remarks.note(f"{len(read)} {what} of one device, from left to right")
    given = {"seconds": options.seconds, "read_volts": options.read_volts, "pulse_volts": pulse_volts}
    facts = table.facts | {fact: each for fact, each in (given | {"given_seconds": options.seconds}).items() if each}
    for (values, devices), group in zip(read, groups, strict=False):
        for device in dict.fromkeys(devices.tolist()):
            own = _complete({role: each[devices == device] for role, each in values.items()}, group.result, remarks)
            if len(own[group.result]):
                yield replace(_trace(own, group.result, facts, options, remarks), device=device or table.device)


def _read_group(table: Table, group: Group, units: Mapping[str, str], remarks: Remarks) -> tuple[Values, np.ndarray]:
    roles = dict(group.roles)
    naming = roles.pop("device", [])
    rows = data_rows(table, [*roles.get("volts", ()), *roles[group.result]], remarks)
    values: Values = {"line": np.array([row.line for row in rows], dtype=float)}
    for role, columns in roles.items():
        each = np.column_stack([column_values(table, rows, column, role, units, remarks) for column in columns])
        values[role] = each if role == group.result else each[:, 0]
    names = [",".join(str(cell_of(row, column)).removesuffix(".0") for column in naming) for row in rows]
    return values, np.array(names, dtype=object)


def _fills_gaps(values: Values) -> bool:
    """A second pair of columns that is filled only now and then has further reads, and is no sweep of its own."""
    lines = values["line"][np.isfinite(values["volts"])]
    return bool(
        len(lines) > 2 and np.median(np.diff(lines)) > 1 and len(np.unique(values["volts"].round(2))) < len(lines) / 2
    )


def _row_by_row(read: list[tuple[Values, np.ndarray]]) -> tuple[Values, np.ndarray]:
    order = np.argsort(np.concatenate([values["line"] for values, _ in read]), kind="stable")
    merged = {role: np.concatenate([values[role] for values, _ in read])[order] for role in read[0][0]}
    return merged, np.concatenate([devices for _, devices in read])[order]


def _complete(values: Values, result: str, remarks: Remarks) -> Values:
    """A row with no current still had its voltage."""
    measured, held = np.isfinite(values[result]).any(axis=1), np.isfinite(values.get("volts", values["line"]))
    last = np.flatnonzero(measured).max(initial=-1) + 1
    if len(lacking := values["line"][:last][(measured != held)[:last]]):
        remarks.note(f"rows that lack a value or overflow are not fitted: {len(lacking)}, from row {lacking[0]:.0f} on")
    return {role: each[:last][held[:last]] for role, each in values.items()}


def _trace(values: Values, result: str, facts: Mapping[str, float], options: FileOptions, remarks: Remarks) -> Trace:
    if result == "shunt_volts":
        across = values[result][:, 0]
        values, result = (
            values | {"volts": values["volts"] - across, "amps": values[result] / (options.shunt_ohms or 1)},
            "amps",
        )
    if "volts" not in values:
        return _train(values, result, facts, remarks)
    volts, amps = values["volts"], values[result][:, 0]
    reads = _reads_between_pulses(volts) if result == "amps" and "read_volts" not in values else None
    if reads is not None:
        remarks.note("the rows are taken as pulses with reads between them. Currents during the pulses are not fitted")
        seconds, timed = _widths(values, facts, remarks)
        return Trace(volts, np.where(reads | (volts == 0), 0.0, seconds), np.where(reads, amps, np.nan), timed, True)
    swept = "seconds" not in values and "read_volts" in facts and not options.read_volts and _follows(volts, amps)
    if result != "amps" or "read_volts" in values or ("read_volts" in facts and not swept):
        return _pulses_and_reads(values, result, facts, remarks)
    if "seconds" in values and not (_follows(volts, amps) and len(set(np.sign(volts[volts != 0]))) == 2):
        remarks.ask("it has pulse widths, but not the voltage at which its currents were read", "--read-volts 0.1")
    repeats = values[result].shape[1]
    seconds, timed = _hold_times(values, facts, options, remarks)
    held = np.column_stack([seconds, np.zeros((len(volts), repeats - 1))]).ravel()
    return Trace(
        np.repeat(volts, repeats),
        held,
        _signed(np.repeat(volts, repeats), values[result].ravel(), remarks),
        timed,
        False,
    )


def _follows(volts: Floats, amps: Floats) -> bool:
    """Whether the currents are those at these voltages."""
    strong = np.isfinite(amps) & (np.abs(volts) > 0.2 * np.abs(volts).max(initial=0))
    return bool((np.sign(volts[strong]) == np.sign(amps[strong])).all())


def _reads_between_pulses(volts: Floats) -> np.ndarray | None:
    """Which rows are reads, if pulses and reads at one small voltage take turns."""
    sizes = np.abs(volts)
    live = sizes > 0.005 * sizes.max(initial=0)
    if live.sum() < 6:
        return None
    reads: np.ndarray = live & (sizes < 1.05 * sizes[live].min())
    pulses = live & ~reads
    if not pulses.any() or np.median(sizes[reads]) > _READ_PART * np.median(sizes[pulses]):
        return None
    # A sweep passes its smallest level only on its way through 0 V.
    turns = np.count_nonzero(np.diff(reads[live].astype(int)) == 1)
    levels = np.count_nonzero(np.abs(np.diff(volts[pulses])) > 0.005 * sizes.max()) + 1
    return reads if turns >= 3 and turns > 0.6 * levels else None


def _train(values: Values, result: str, facts: Mapping[str, float], remarks: Remarks) -> Trace:
    lacking = {
        "pulse_volts": ("the pulses' amplitude", "--pulse-volts 1.5"),
        "seconds": ("their width", "--seconds 1e-6"),
        **({"read_volts": ("the voltage of the reads", "--read-volts 0.1")} if result == "amps" else {}),
    }
    for number, (what, option) in enumerate(each for fact, each in lacking.items() if fact not in facts):
        remarks.ask(
            f"it has no column of voltages. As reads after equal pulses, it lacks {what}" if not number else what,
            option,
        )
    volts = np.full(len(values[result]), facts.get("pulse_volts", 1.0))
    return _pulses_and_reads(values | {"volts": volts}, result, facts, remarks)


def _pulses_and_reads(values: Values, result: str, facts: Mapping[str, float], remarks: Remarks) -> Trace:
    remarks.note("each row is taken as a pulse, followed by a read")
    volts, read = values["volts"], values[result]
    read_volts = np.full(len(volts), facts.get("read_volts", STAND_IN_READ_VOLTS))
    read_volts = (
        np.where(np.isfinite(values["read_volts"]), values["read_volts"], read_volts)
        if "read_volts" in values
        else read_volts
    )
    with np.errstate(divide="ignore"):
        amps = {"amps": read, "ohms": read_volts[:, None] / read, "siemens": read_volts[:, None] * read}[result]
    amps = np.where(np.isfinite(amps), np.copysign(amps, read_volts[:, None]), np.nan)
    seconds, timed = _widths(values, facts, remarks)
    rows = (
        np.column_stack([volts, np.broadcast_to(read_volts[:, None], amps.shape)]).ravel(),
        np.column_stack([seconds, np.zeros(amps.shape)]).ravel(),
        np.column_stack([np.full(len(volts), np.nan), amps]).ravel(),
    )
    return Trace(*rows, timed, True)


def _widths(values: Values, facts: Mapping[str, float], remarks: Remarks) -> tuple[Floats, bool]:
    """A burst of equal pulses acts as one pulse of their whole width. A row of width 0 is a read."""
    count = np.nan_to_num(values.get("count", np.ones(len(values["volts"]))), nan=1.0)
    if "count" in values:
        remarks.note("a burst is taken to do what one pulse of its whole width would")
    widths = values.get("seconds")
    if widths is not None and (widths > 0).any() and "given_seconds" not in facts:
        return count * np.where(widths >= 0, widths, np.median(widths[widths > 0])), True
    if "seconds" not in facts:
        remarks.note("the file does not say how long each pulse was, so 1 s stands in; --seconds gives the real width")
    return count * facts.get("seconds", STAND_IN_SECONDS), "seconds" in facts


def _hold_times(
    values: Values, facts: Mapping[str, float], options: FileOptions, remarks: Remarks
) -> tuple[Floats, bool]:
    count = len(values["volts"])
    if options.seconds:
        return np.full(count, options.seconds), True
    if "seconds" in values or "seconds" in facts:
        return _widths(values, facts, remarks)
    clock = values.get("time", np.full(count, np.nan))
    gaps = np.diff(clock, prepend=np.nan)
    if (gaps > 0).sum() > count / 2:
        if untimed := np.count_nonzero(np.isnan(clock)):
            remarks.note(f"rows with no time are taken to have lasted as long as most: {untimed} of them")
        # A clock that restarts, or a pause between sweeps, is not time under voltage.
        usual = np.median(gaps[gaps > 0])
        return np.where((gaps > 0) & (gaps < 10 * usual), gaps, usual), True
    if "hold" in facts:
        remarks.note(
            f"each voltage is taken to be held for the file's {facts['hold']:g} s; --seconds gives another time"
        )
        return np.full(count, facts["hold"]), True
    remarks.note(
        "the file does not say how long each voltage was held, so 1 s stands in; --seconds gives the real time"
    )
    return np.full(count, STAND_IN_SECONDS), False


def _signed(volts: Floats, amps: Floats, remarks: Remarks) -> Floats:
    strong = np.isfinite(amps) & (np.abs(volts) > 0.2 * np.abs(volts).max(initial=0))
    agree = np.sign(volts[strong]) == np.sign(amps[strong])
    if not agree.all() and (amps[strong] >= 0).all():
        remarks.note("the currents are magnitudes, so each takes its voltage's sign")
        return np.copysign(amps, volts)
    if len(agree) and np.average(agree, weights=np.abs(amps[strong]) + 1e-300) < 0.1:
        remarks.note("the current runs against the voltage, so its sign is reversed")
        return -amps
    return amps
