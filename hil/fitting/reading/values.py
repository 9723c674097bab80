"""The numbers of a table's columns, in SI units. No row is left out without a note."""

import math
import re
from collections.abc import Mapping

import numpy as np

from drivers.bench import InputError
from hil.files.grid import Cell, Row, is_numeral
from hil.fitting.reading.columns import ROLES, Column, unit_factor
from hil.fitting.reading.options import Remarks
from hil.fitting.reading.table import CLOCK, WITH_UNIT, Table, cell_of, has_number, is_blank
from sim_backend.models import Floats

_OVERFLOW = 1e37
_SUMMARY = re.compile(r"(?i)(min|max)(imum)?|mean|average|avg|median|st(an)?d\.? ?(dev\w*)?|sd|cv|sum|total|count")
# More than the first is hardly in SI if no unit is given. More than the second is no device's, whatever is given.
_PLAUSIBLE = {"volts": (100.0, 1100.0), "shunt_volts": (100.0, 1100.0), "amps": (3.0, 11.0), "siemens": (1.0, 100.0)}


def data_rows(table: Table, used: list[Column], remarks: Remarks) -> list[Row]:
    """Without comments, repeated headers, the preambles above those, and summaries."""
    names, kept, left_out = {column.name for column in used} - {""}, list[Row](), list[Row]()
    labelled = sum(not (is_numeral(row.cells[0]) or is_blank(row.cells[0])) for row in table.rows) > len(table.rows) / 2
    doubtful: list[Row] = []  # they have words where numbers belong, and may yet prove to be a preamble
    for row in table.rows:
        first, cells = row.cells[0], [cell_of(row, column) for column in used]
        has_label = not (labelled or is_numeral(first) or is_blank(first))
        if names and names <= set(map(str, cells)):
            left_out, doubtful = left_out + doubtful, []
        elif not (any(map(has_number, cells)) or _looks_like_data(row, cells, len(table.columns))) or (
            str(first).startswith(("#", "%")) and not is_blank(first)
        ):
            continue
        elif any(_SUMMARY.fullmatch(str(cell)) for cell in row.cells) or (
            has_label and min(column.index for column in used)
        ):
            left_out.append(row)
        elif not all(has_number(cell) or is_blank(cell) for cell in cells):
            doubtful.append(row)
        elif doubtful:
            column = next(c for c in used if not (has_number(cell := cell_of(doubtful[0], c)) or is_blank(cell)))
            raise InputError(
                f"{table.grid.path}: row {doubtful[0].line}: {cell_of(doubtful[0], column)!r} in column {column} is "
                "not a number. Correct it, or empty the cell"
            )
        else:
            kept.append(row)
    if left_out := left_out + doubtful:
        remarks.note(
            f"rows of a summary or of settings are not taken as data: {len(left_out)}, from row "
            f"{left_out[0].line} ({str(left_out[0].cells[0])[:20]!r}) on"
        )
    return kept


def _looks_like_data(row: Row, used: list[Cell], width: int) -> bool:
    return len(row.cells) >= width and all(re.match(r"\W?\d", str(cell)) for cell in used)


def column_values(
    table: Table, rows: list[Row], column: Column, role: str, units: Mapping[str, str], remarks: Remarks
) -> Floats:
    """NaN where there is no value, or an overflow."""
    base, plain, own = ROLES[role], np.full(len(rows), np.nan), np.full(len(rows), np.nan)
    for k, row in enumerate(rows):
        if (number := table.grid.number(cell := cell_of(row, column), row.line)) is not None:
            plain[k] = number if abs(number) < _OVERFLOW else math.nan
        elif (found := WITH_UNIT.fullmatch(str(cell))) and (factor := unit_factor(found[2], base)):
            own[k] = (math.nan if (number := table.grid.number(found[1], row.line)) is None else number) * factor
        elif role == "time" and (found := CLOCK.fullmatch(str(cell))):
            day, hours, minutes, seconds = (float((each or "0").replace(",", ".")) for each in found.groups()[2:])
            own[k] = ((day * 24 + hours) * 60 + minutes) * 60 + seconds
    if base and np.isfinite(plain).any():
        plain *= _factor(float(np.nanmax(np.abs(plain))), column, role, units.get(role, column.unit), remarks)
    return np.where(np.isnan(own), plain, own)


def _factor(largest: float, column: Column, role: str, unit: str | None, remarks: Remarks) -> float:
    base, (usual, most) = ROLES[role], _PLAUSIBLE.get(role, (math.inf, math.inf))
    likely = (
        base
        if largest <= usual / 3
        else "mV"
        if base == "V"
        else f"{'m' if largest < 10 else 'u' if largest < 2e4 else 'n'}{base}"
    )
    factor = 1.0 if unit is None else unit_factor(unit, base)
    if factor is None:
        remarks.ask_unit(f"column {column}: {unit!r} is not a known unit of {role}", role, likely)
    elif unit is None and (largest > usual or (role == "amps" and not column.name)):
        remarks.ask_unit(f"column {column} has no unit, and reaches {largest:g}", role, likely)
    elif largest * factor > most:
        remarks.ask_unit(
            f"column {column} would reach {largest * factor:g} {base}, which no device takes", role, likely
        )
    elif unit is None:
        remarks.note(f"no unit is given for {role}, so {base} is assumed; --units {role}=... changes that")
    elif largest * factor > usual / 3:
        remarks.note(f"column {column} reaches {largest * factor:g} {base}, which is a lot: check its unit")
    return factor or 1.0
