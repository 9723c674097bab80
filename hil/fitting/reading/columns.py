"""Telling from a measurement file's header which column is what, and in which unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from drivers.bench import InputError
from hil.files.grid import Cell, Grid, Row, is_numeral
from hil.settings.validation import choose

# Each role, and its SI unit. `seconds` is a pulse's width.
ROLES = {"volts": "V", "amps": "A", "time": "s", "seconds": "s", "ohms": "ohm", "read_volts": "V"}

_NAMES = {
    "read_volts": r"(v ?read|read ?v|read volt\w*)",
    "seconds": r"((pulse )?(width|duration|length)|pw|t ?pulse|seconds)",
    "volts": r"((\w+ )*(volt\w*|bias|amplitude|potential|spannung|tension)( \w+)*|(drain|source|pulse|write|set) ?v"
             r"|(smu\w* |[abc] ?)?[vu] ?(\d*|[a-z]|ds|set|src|source|meas|app\w*|pulse|write|top|te|out|in))",
    "amps": r"((\w+ )*(curr\w*|amp(ere)?s?|strom|courant)( \w+)*"
            r"|(smu\w* |[abc] ?)?i ?(\d*|[a-z]|ds|meas|read|top|te|out)|(drain|source|read) ?i)",
    "time": r"((\w+ )*(time\w*|elapsed|zeit|temps)( \w+)*|t)",
    "ohms": r"((\w+ )*resistance( \w+)*|r ?(\d*|read))",
}  # fmt: skip
_DERIVED = r"abs|\||log|ln |density|sqrt|compliance|limit|range"
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_SPELT = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k", "mega": "M", "µ": "u", "μ": "u"}
_UNITS = {"V": r"v|volts?", "A": r"a|amps?|amperes?", "s": r"s|secs?|seconds?", "ohm": r"ohms?|ω"}
_LONG_TIMES = {"min": 60.0, "h": 3600.0}
_HEADER_LINES = 4


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    role: str | None
    unit: str | None  # as written

    def __str__(self) -> str:
        return f"{self.index + 1} ({self.name})" if self.name else str(self.index + 1)


def unit_factor(unit: str, base: str) -> float | None:
    """What takes a value in this unit to SI; None if it is not a unit of that kind."""
    text = unit.strip()
    if base == "s" and text.lower() in _LONG_TIMES:
        return _LONG_TIMES[text.lower()]
    for spelt, letter in _SPELT.items():
        text = re.sub(f"(?i)^{spelt}[ -]?", letter, text)
    found = re.fullmatch(rf"(.?)\s?(?i:{_UNITS[base]})", text)
    if not found:
        return None
    # Only ohms come in millions, so for the others the prefix's letter case says nothing.
    return _PREFIXES.get(found[1] if base == "ohm" and found[1] in "MG" else found[1].lower())


def _role_of_unit(unit: str) -> str | None:
    return next((role for role, base in ROLES.items() if unit_factor(unit, base)), None)


def _name_and_unit(text: str) -> tuple[str, str | None]:
    text = re.sub(r"(\[\d+\])+$|\(\d+\)$", "", text.strip(" #%'\""))
    if found := re.fullmatch(r"(.*?)\s*[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}][\s\d]*", text):
        return found[1], found[2] or None
    found = re.fullmatch(r"(.+?)\s*(?:/|,|_| in | )\s*(\S+)", text)
    if found and _role_of_unit(found[2]) and _role_of_name(found[1]):
        return found[1], found[2]
    return text, None


def _role_of_name(name: str) -> str | None:
    words = re.sub(r"[\s._:-]+", " ", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", name)).strip().lower()
    return next((role for role, pattern in _NAMES.items() if re.fullmatch(pattern, words)), None)


def _column(index: int, texts: Sequence[str]) -> Column:
    """`texts` are its header cells, from the top down."""
    name, role, unit = texts[-1] if texts else "", None, None
    for text in texts:
        own_name, own_unit = _name_and_unit(text)
        if role and not own_unit and _role_of_unit(own_name):
            unit = own_name
        elif own_role := _role_of_name(own_name):
            name, role, unit = text, own_role, own_unit
        elif own_unit and _role_of_unit(own_unit):
            unit = own_unit
    if re.search(_DERIVED, name.lower()):
        return Column(index, name, None, unit)
    if role is None and texts and _role_of_unit(texts[-1]):
        unit = texts[-1]
    return Column(index, name, role or (_role_of_unit(unit) if unit else None), unit)


def _header_cells(row: Row, width: int) -> list[str]:
    """A header may be split by something other than what splits the data."""
    cells = [str(cell) for cell in row.cells]
    filled = [cell for cell in cells if cell]
    if len(filled) == 1 and width > 1:
        splitter = r"\s*[,;\t]\s*" if re.search(r"[,;\t]", filled[0]) else r"\s+"
        cells = re.split(splitter, filled[0].lstrip("#% "))
    elif cells[0] in ("#", "%") and len(filled) > width:
        cells = cells[1:]
    if len([cell for cell in cells if cell]) > width:
        cells = [cell.strip() for cell in re.sub(r"\0(?=[(\[{/])|(?<=/)\0", " ", "\0".join(cells)).split("\0")]
    return cells


def _is_data(cells: Sequence[Cell]) -> bool:
    return sum(map(is_numeral, cells)) >= 2


def find_columns(grid: Grid) -> tuple[list[Column], list[Row]]:
    """The columns, and the rows under their header."""
    rows = grid.rows
    starts = [
        k for k in range(min(len(rows), 2000)) if _is_data(rows[k].cells) and not (k and _is_data(rows[k - 1].cells))
    ]
    if not starts:
        raise InputError(f"{grid.path}: has no rows with two or more numbers. Give a table of voltages and currents")
    found = [(_columns_above(rows, start), rows[start:]) for start in starts[:50]]
    # Numbers in a preamble can look like data, so the first block under a telling header is taken.
    named = [each for each in found if sum(column.role is not None for column in each[0]) >= 2]
    if named:
        return named[0]
    ends = [*starts[1:], len(rows)]
    return found[max(range(len(found)), key=lambda k: ends[k] - starts[k])]


def _columns_above(rows: list[Row], start: int) -> list[Column]:
    width = max(max(k for k, cell in enumerate(row.cells) if cell != "") + 1 for row in rows[start : start + 5])
    headers: list[list[str]] = []
    for row in reversed(rows[max(0, start - _HEADER_LINES) : start]):
        cells = _header_cells(row, width)
        if _is_data(row.cells) or re.match(r"[^,;]*[:=](\s|$)", " ".join(map(str, row.cells))):
            break
        headers.insert(0, cells)
        if sum(bool(_role_of_name(_name_and_unit(cell)[0])) for cell in cells) >= 2:
            break
    return [_column(k, [cells[k] for cells in headers if k < len(cells) and cells[k]]) for k in range(width)]


def chosen_columns(columns: list[Column], given: Mapping[str, object], where: str) -> dict[str, list[Column]]:
    """The columns of each role: as the user gave them, or else as the header has them."""
    roles: dict[str, list[Column]] = {}
    for typed, value in given.items():
        role = choose(typed, ROLES, f"{where}: --columns")
        parts = value if isinstance(value, list | tuple) else str(value).split("+")
        roles[role] = [_named(columns, str(part).strip(), where) for part in parts]
    taken, stated = [column for each in roles.values() for column in each], set(roles)
    if len(set(taken)) < len(taken):
        raise InputError(f"{where}: --columns gives one column twice. Give each role its own")
    for column in columns:
        if column.role and column.role not in stated and column not in taken:
            roles.setdefault(column.role, []).append(column)
    return roles


def _named(columns: list[Column], typed: str, where: str) -> Column:
    if typed.isdecimal():
        matches = columns[int(typed) - 1 : int(typed)] if int(typed) else []
    else:
        matches = [c for c in columns if typed.casefold() in (c.name.casefold(), _name_and_unit(c.name)[0].casefold())]
    if len(matches) != 1:
        raise InputError(
            f"{where}: --columns: {typed!r} does not name one column. Give a number from: "
            f"{', '.join(map(str, columns))}"
        )
    return matches[0]
