"""A lab's own I-V or pulse file, as the record of one device."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivers.bench import InputError
from hil.files.grid import Grid, Row, is_numeral, read_grid
from hil.fitting.reading.columns import ROLES, Column, chosen_columns, find_columns, unit_factor
from hil.fitting.record import MOST_ROWS, Record
from hil.settings.validation import choose
from sim_backend.models import Floats
from sim_backend.models.shapes import Shape

_BLANK = re.compile(r"|-+|—|nan|n/?a|null|none|#n/a|[+-]?inf|overflow", re.IGNORECASE)
_OVERFLOW = 1e37
_PLAUSIBLE = {"volts": 1000.0, "amps": 3.0}  # more than this, with no unit given, is hardly in SI
_LEAST_PLATEAU = 5
_STAND_IN_READ_VOLTS = 1e-3


@dataclass(frozen=True)
class FileOptions:
    columns: Mapping[str, object] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    decimal: str | None = None
    seconds: float | None = None
    read_volts: float | None = None


def record_of_file(path: Path, options: FileOptions) -> Record:
    if options.seconds is not None and not 0 < options.seconds < math.inf:
        raise InputError("--seconds: give a time above 0")
    if options.read_volts is not None and not 0 < abs(options.read_volts) < math.inf:
        raise InputError("--read-volts: give a voltage other than 0")
    grid = read_grid(path, options.sheet, options.decimal)
    notes: list[str] = []
    columns, rows = find_columns(grid)
    if len(rows) > MOST_ROWS:
        raise InputError(f"{path}: has more than {MOST_ROWS:,} rows. Fit a part of it")
    if {"seq", "op", "status"} <= {column.name for column in columns}:
        raise InputError(f"{path}: is an export, which lacks the chip's shape and wiring. Fit the log itself")
    roles = chosen_columns(columns, options.columns, str(path))
    sweeps = _sweeps(grid, rows, roles, columns)
    units = {choose(role, ROLES, f"{path}: --units"): unit for role, unit in options.units.items()}
    parts = [_values(grid, rows, sweep, units, notes) for sweep in sweeps]
    values = {role: np.concatenate([part[role] for part in parts]) for role in sweeps[0]}
    if len(sweeps) > 1:
        notes.append(f"{len(sweeps)} pairs of columns are taken as sweeps of one device, from left to right")
    seconds, timed = _hold_times(values, options, notes)
    volts, count = values["volts"], len(values["volts"])
    read_volts = np.full(count, options.read_volts) if options.read_volts else values.get("read_volts")
    compliance = math.inf
    if read_volts is not None or "ohms" in values:
        read_volts = np.full(count, _STAND_IN_READ_VOLTS) if read_volts is None else read_volts
        with np.errstate(divide="ignore"):
            read = np.copysign(values["amps"] if "amps" in values else read_volts / values["ohms"], read_volts)
        notes.append("each row is taken as a pulse, followed by a read")
        volts, seconds, amps = (
            np.column_stack(each).ravel()
            for each in ((volts, read_volts), (seconds, 0 * seconds), (read * np.nan, read))
        )
    else:
        amps = _signed(volts, values["amps"], path, "seconds" in values, notes)
        compliance = _compliance(volts, amps, notes)
    zeros = np.zeros(len(volts))
    pairs = np.zeros((len(volts), 2), dtype=np.int64)
    return Record(
        str(path),
        "file",
        Shape(1, 0, 1),
        pairs,
        volts,
        seconds,
        amps,
        zeros,
        compliance,
        timed,
        list(dict.fromkeys(notes)),
    )


def _sweeps(
    grid: Grid, rows: list[Row], roles: dict[str, list[Column]], columns: list[Column]
) -> list[dict[str, Column]]:
    """The columns of each sweep, where several stand side by side."""

    def cells(column: Column) -> list[object]:
        return [row.cells[column.index] for row in rows if column.index < len(row.cells)]

    listed = ", ".join(map(str, columns))
    if "amps" in roles:
        roles.pop("ohms", None)
    result = "amps" if "amps" in roles else "ohms"
    if "volts" not in roles or result not in roles:
        units = "" if any(column.name for column in columns) else " --units amps=A"
        raise InputError(
            f"{grid.path}: it is not clear which columns are the voltage and the current, of: {listed}. "
            f"Say so, like --columns volts=1,amps=2{units}"
        )
    if len(roles["volts"]) != len(roles[result]):  # a column that only repeats another adds nothing
        roles = {role: list({str(cells(c)): c for c in reversed(each)}.values())[::-1] for role, each in roles.items()}
    count = len(roles["volts"])
    varying = count == 1 or all(len(set(filter(is_numeral, cells(c)))) > 2 for c in roles["volts"])  # type: ignore[arg-type]
    one_unit = len({name for c in roles["volts"] for name in re.findall(r"smu\w", c.name.lower())}) <= 1
    for role, each in roles.items():
        unmatched = len(each) != count and (len(each) > 1 or role == result)
        if unmatched or (role == "volts" and not (varying and one_unit)):
            rivals = max(roles["volts"], each, key=len)
            name = "volts" if rivals is roles["volts"] else role
            raise InputError(
                f"{grid.path}: the columns {', '.join(map(str, rivals))} could each be {name}. "
                f"Choose one, like --columns {name}={rivals[0].index + 1}, or join sweeps with +"
            )
    return [{role: each[min(k, len(each) - 1)] for role, each in roles.items()} for k in range(count)]


def _values(
    grid: Grid, rows: list[Row], sweep: dict[str, Column], units: Mapping[str, str], notes: list[str]
) -> dict[str, Floats]:
    needed = ["volts", "amps" if "amps" in sweep else "ohms"]

    def cell(row: Row, role: str) -> str | float:
        return row.cells[sweep[role].index] if sweep[role].index < len(row.cells) else ""

    table, incomplete = [], []
    last = max((row.line for row in rows if all(is_numeral(cell(row, role)) for role in needed)), default=0)
    for row in rows:
        numbers = {role: grid.number(cell(row, role), row.line) for role in sweep}
        if all(numbers[role] is None for role in needed) or str(row.cells[0]).startswith("#"):
            continue  # padding, a comment or a repeated header
        for role in needed:
            if numbers[role] is None and row.line < last and not _BLANK.fullmatch(str(cell(row, role))):
                raise InputError(
                    f"{grid.path}: row {row.line}: {cell(row, role)!r} in column {sweep[role]} is not a number. "
                    "Correct it, or empty the cell"
                )
        values = [math.nan if each is None or abs(each) >= _OVERFLOW else each for each in numbers.values()]
        if any(math.isnan(value) for role, value in zip(sweep, values, strict=True) if role in needed):
            incomplete.append(row.line)
        if numbers["volts"] is not None and abs(numbers["volts"]) < _OVERFLOW:
            table.append(values)
    if incomplete:
        notes.append(
            f"{len(incomplete)} rows lack a value or overflow, and are not fitted; the first is row {incomplete[0]}"
        )
    array = np.array(table).reshape(-1, len(sweep))
    return {role: _in_si(array[:, k], role, sweep[role], units, grid.path, notes) for k, role in enumerate(sweep)}


def _in_si(values: Floats, role: str, column: Column, units: Mapping[str, str], path: Path, notes: list[str]) -> Floats:
    base, unit = ROLES[role], units.get(role, column.unit)
    option = f"--units {role}={'u' if role == 'amps' else 'm'}{base} or {role}={base}"
    if unit is None:
        largest = np.abs(values[np.isfinite(values)]).max(initial=0)
        if (role == "amps" and not column.name) or largest > _PLAUSIBLE.get(role, math.inf):
            raise InputError(f"{path}: column {column} has no unit, and reaches {largest:g}. Give it, like {option}")
        notes.append(f"column {column} has no unit and is taken in {base}; --units {role}=... changes that")
        return values
    factor = unit_factor(unit, base)
    if factor is None:
        raise InputError(f"{path}: column {column}: {unit!r} is not a known unit of {role}. Give it, like {option}")
    return values * factor


def _hold_times(values: Mapping[str, Floats], options: FileOptions, notes: list[str]) -> tuple[Floats, bool]:
    count = len(values["volts"])
    if options.seconds:
        return np.full(count, options.seconds), True
    if "seconds" in values and (values["seconds"] > 0).all():
        return values["seconds"], True
    gaps = np.diff(values.get("time", np.zeros(count)), prepend=np.nan)
    pulsed = options.read_volts or values.keys() & {"ohms", "read_volts"}  # the clock is not the pulses' width
    if (gaps > 0).sum() > count / 2 and not pulsed:
        usual = np.median(gaps[gaps > 0])
        # A clock that restarts, or a pause between sweeps, is not time under voltage.
        return np.where((gaps > 0) & (gaps < 10 * usual), gaps, usual), True
    notes.append(
        "the file does not say how long each voltage was held, so 1 s stands in; --seconds gives the real time"
    )
    return np.ones(count), False


def _signed(volts: Floats, amps: Floats, path: Path, has_widths: bool, notes: list[str]) -> Floats:
    strong = np.isfinite(amps) & (np.abs(volts) > 0.2 * np.abs(volts).max(initial=0))
    agree = np.sign(volts[strong]) == np.sign(amps[strong])
    if has_widths and not (agree.all() and len(set(np.sign(volts[strong]))) == 2):
        raise InputError(
            f"{path}: has pulse widths, but not the voltage at which its currents were read. Give --read-volts"
        )
    if len(agree) and agree.mean() < 0.1:
        notes.append("the current runs against the voltage, so its sign is reversed")
        return -amps
    if not agree.all() and (amps[strong] >= 0).all():
        notes.append("the currents are magnitudes, so each takes its voltage's sign")
        return np.copysign(amps, volts)
    return amps


def _compliance(volts: Floats, amps: Floats, notes: list[str]) -> float:
    top = np.abs(amps[np.isfinite(amps)]).max(initial=0)
    flat = np.abs(volts[np.abs(amps) >= 0.998 * top])
    if len(set(flat)) < _LEAST_PLATEAU or flat.min() > 0.9 * flat.max():
        return math.inf
    notes.append(f"the current stays at {top:.3g} A for {len(flat)} rows, which is taken as the source's compliance")
    return float(top)
