"""Keeping users' text as text, in a terminal and in a spreadsheet."""

import re

from protocols.toolkit.wording import capitalised as capitalised
from protocols.toolkit.wording import engineering as engineering

PREFIXED_UNITS = ("V", "A", "Ω", "S", "s", "Hz", "J", "W", "C", "F")  # as in 10 µA
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """With control characters spelt out, so that none can steer the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def encodable(text: str) -> str:
    """With any bytes that the system could not decode spelt out, as other tools' files cannot hold them."""
    return text.encode(errors="backslashreplace").decode()


def spreadsheet_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def percent(value: float | None, error: float | None = None, digits: int = 3) -> str:
    if value is None:
        return "-"
    return f"{float(f'{100 * value:.{digits}g}'):,g} %" + (f" ± {100 * error:.2g} %" if error else "")


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def costs(bias_seconds: float, write_joules: float, bench_seconds: float) -> str:
    energy = f", {engineering(write_joules, 'J', 3)} in writes" if write_joules else ""
    # An emulator that skips its delays takes less time than the pulses that it stands for.
    bench = f"{duration(bench_seconds)} on the bench, " if bench_seconds >= 0.999 * bias_seconds else ""
    return f"{bench}{duration(bias_seconds)} under bias{energy}"


def amount(value: float, unit: str, digits: int = 3) -> str:
    """A result. A count is given whole, and the unit "%" is that of a fraction."""
    if unit == "%":
        return percent(value, digits=min(digits, 3))
    if unit in PREFIXED_UNITS and not (unit == "s" and abs(value) >= 1):
        return engineering(value, unit, digits)
    number = f"{value:,}" if isinstance(value, int) else f"{float(f'{value:.{digits}g}'):,.10g}"
    return f"{number} {unit}".strip()


def written(value: object, unit: str, digits: int = 3) -> str:
    """A cell of a table, whatever it holds."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return amount(value, unit, digits)
    return "-" if value is None else str(value)


def pair_name(pair: tuple[int, int]) -> str:
    return "input {}, output {}".format(*pair)
