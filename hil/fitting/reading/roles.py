"""Which of a table's columns belong together: sweeps side by side, repeated reads, or bare trains of reads."""

import re
from typing import NamedTuple

import numpy as np

from hil.files.grid import Row
from hil.fitting.reading.columns import RESULTS, Column, chosen_columns
from hil.fitting.reading.options import FileOptions, Remarks
from hil.fitting.reading.table import Table, cell_of
from sim_backend.models import Floats

_RETURN_PART = 0.01  # of the driven terminal's voltage, under which another is taken as grounded
_COUNTER = re.compile(r"(?i)index|item|point|reading|pulse ?(number|no|index|#)?|n|#|cycle|x")


class Group(NamedTuple):
    """The columns of one sweep or train. A role has several only for repeated reads."""

    roles: dict[str, list[Column]]
    result: str


def column_groups(table: Table, options: FileOptions, remarks: Remarks) -> list[Group]:
    """If it has to ask, it goes on with its own advice, so that further questions come up too."""
    where, listed = str(table.grid.path), ", ".join(map(str, table.columns[:12]))
    roles = chosen_columns(table.columns, options.columns, where)
    given = {each.lower().replace("-", "_") for each in options.columns}
    if "volts" not in given and len(roles.get("volts", ())) > 1:
        _drop_return_channels(table, roles, remarks)
    _find_shunt(table, roles, options, remarks)
    result = "shunt_volts" if "shunt_volts" in roles else next((each for each in RESULTS if each in given), None)
    result = result or next((each for each in RESULTS if each in roles), None)
    if "volts" not in roles and (options.pulse_volts or "pulse_volts" in table.facts or not _could_be_sweep(table)):
        taken = [column for each in roles.values() for column in each]
        bare = roles[result] if result else [c for c in table.columns if c not in taken and not _counts_rows(table, c)]
        if bare:
            return [Group({result or "amps": [each]}, result or "amps") for each in bare]
    if "volts" not in roles or result is None:
        roles, result = _guessed_sweep(table, roles), result or "amps"
        advice = ",".join(f"{role}={roles[role][0].index + 1}" for role in ("volts", result, "time") if role in roles)
        remarks.ask(
            f"it is not clear which columns are the voltage and the current, of: {listed}", f"--columns {advice}"
        )
        if result not in roles or "volts" not in roles:
            return []
    roles = {role: each for role, each in roles.items() if role not in RESULTS or role == result}
    return _side_by_side(table, roles, result, given, options, remarks)


def note_unused_columns(table: Table, groups: list[Group], remarks: Remarks) -> None:
    used = {column.index for group in groups for each in group.roles.values() for column in each}
    unused = [str(each) for each in table.columns if each.index not in used and not _counts_rows(table, each)]
    if unused:
        remarks.note(f"these columns are not used: {', '.join(unused[:8])}{' and more' * (len(unused) > 8)}")


def _numbers(table: Table, column: Column, rows: list[Row] | None = None) -> Floats:
    cells = ((cell_of(row, column), row.line) for row in rows or table.rows[:5000])
    found = np.array([table.grid.number(*each) for each in cells], dtype=float)
    return np.compress(np.abs(found) < 1e37, found)


def _size(table: Table, column: Column) -> float:
    return float(np.quantile(np.abs(found), 0.95)) if len(found := _numbers(table, column)) else 0.0


def _counts_rows(table: Table, column: Column) -> bool:
    steps = np.diff(found := _numbers(table, column))
    return not len(found) or bool(_COUNTER.fullmatch(column.name)) or bool(len(steps) and (steps == 1).all())


def _evenness(table: Table, column: Column) -> float:
    """Near 1 for a staircase."""
    steps = np.abs(np.diff(_numbers(table, column)))
    usual = np.median(steps) if len(steps) else 0.0
    return float(np.mean(np.abs(steps - usual) <= 0.02 * usual)) if usual else 0.0


def _could_be_sweep(table: Table) -> bool:
    """Trains of reads keep their sign, and stay away from 0."""
    for column in table.columns:
        if not len(found := _numbers(table, column)) or column.role == "time" or _counts_rows(table, column):
            continue
        unnamed = len(table.columns) < 4 and not column.name
        if found.min() * found.max() <= 0 or (
            unnamed and _evenness(table, column) > 0.9 and np.abs(found).max() > 0.05
        ):
            return True
    return False


def _guessed_sweep(table: Table, roles: dict[str, list[Column]]) -> dict[str, list[Column]]:
    taken = [column for each in roles.values() for column in each]
    free = [c for c in table.columns if c not in taken and len(_numbers(table, c)) and not _counts_rows(table, c)]
    roles = dict(roles)
    rising = [column for column in free if (np.diff(_numbers(table, column)) > 0).all()]
    if rising and len(free) > 2 - len(roles.keys() & {"volts", *RESULTS}) and "time" not in roles:
        roles["time"] = [free.pop(free.index(rising[0]))]
    if free and "volts" not in roles:
        roles["volts"] = [free.pop(free.index(max(free, key=lambda column: round(_evenness(table, column), 1))))]
    if free and not roles.keys() & set(RESULTS):
        roles["amps"] = free[:1]
    return roles


def _drop_return_channels(table: Table, roles: dict[str, list[Column]], remarks: Remarks) -> None:
    volts, amps = roles["volts"], roles.get("amps", [])
    largest = max(_size(table, column) for column in volts)
    grounded = [
        k
        for k, column in enumerate(volts)
        if len(_numbers(table, column)) and _size(table, column) < _RETURN_PART * largest
    ]
    if grounded and amps:
        remarks.note(
            f"column {volts[grounded[0]]} stays at 0 V, so it is taken as the grounded return and not as a sweep"
        )
        roles["volts"] = [column for k, column in enumerate(volts) if k not in grounded]
        if len(amps) == len(volts):
            roles["amps"] = [column for k, column in enumerate(amps) if k not in grounded]


def _find_shunt(table: Table, roles: dict[str, list[Column]], options: FileOptions, remarks: Remarks) -> None:
    """Of two voltages and no current, the smaller is that across a resistor in series."""
    if len(roles.get("volts", ())) == 2 and not roles.keys() & {"shunt_volts", *RESULTS}:
        smaller, larger = sorted(roles["volts"], key=lambda column: _size(table, column))
        roles["volts"], roles["shunt_volts"] = [larger], [smaller]
        remarks.note(
            f"column {larger} is taken as across the device and a resistor, and {smaller} as across the resistor"
        )
    if "shunt_volts" in roles and not options.shunt_ohms:
        remarks.ask("it has two voltages and no current, so the series resistor's value is needed", "--shunt-ohms 1000")


def _side_by_side(
    table: Table, roles: dict[str, list[Column]], result: str, given: set[str], options: FileOptions, remarks: Remarks
) -> list[Group]:
    if len(roles["volts"]) != len(roles[result]):  # a column that only repeats another adds nothing
        roles = {
            role: list({_numbers(table, c).tobytes(): c for c in reversed(each)}.values())[::-1]
            for role, each in roles.items()
        }
    count = len(roles["volts"])
    repeated = count == 1 and (result in given or "read_volts" in roles or options.read_volts)
    if count == 1 and len(roles[result]) == 2 and not repeated:
        one, other = (_numbers(table, column) for column in roles[result])
        if len(one) == len(other) and np.abs(one + other).sum() < 0.1 * np.abs(one).sum():
            remarks.note(f"column {roles[result].pop()} is the same current on its way back, and is left out")
    one_unit = (
        "volts" in given or len({name for c in roles["volts"] for name in re.findall(r"smu\w", c.name.lower())}) <= 1
    )
    for role, each in list(roles.items()):
        matched = (
            len(each) == count
            or (len(each) == 1 and role != result)
            or role == "device"
            or (role == result and repeated)
        )
        if not matched or not one_unit:
            name = "volts" if len(each) <= count else role
            rivals = roles[name]
            if name == "time":
                remarks.note(f"of the columns {', '.join(map(str, rivals))}, the first is taken as the time")
                roles[name] = rivals[:1]
                continue
            both = f",{result}={roles[result][0].index + 1}" if name == "volts" and len(roles[result]) > 1 else ""
            remarks.ask(
                f"the columns {', '.join(map(str, rivals))} could each be {name}",
                f"--columns {name}={rivals[0].index + 1}{both}",
            )
            return [Group({role: each if role == "device" else each[:1] for role, each in roles.items()}, result)]
    whole = ("device", result) if repeated else ("device",)
    return [
        Group({role: each if role in whole else [each[min(k, len(each) - 1)]] for role, each in roles.items()}, result)
        for k in range(count)
    ]
