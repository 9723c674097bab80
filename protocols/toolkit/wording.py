"""Numbers as messages and views write them."""

import re

_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}


def engineering(value: float, unit: str, digits: int = 4) -> str:
    """With an SI prefix, such as "4.7 kΩ"."""
    rounded = float(f"{value:.{digits}g}")  # first, so that 999.99 MΩ is 1 GΩ
    if not abs(rounded) >= min(_PREFIXES.values()):  # also NaN
        return f"{value:.{digits}g} {unit}"
    prefix, size = prefix_of(rounded)
    return f"{rounded / size:.{max(digits, 4)}g} {prefix}{unit}"


def prefix_of(value: float) -> tuple[str, float]:
    """The largest SI prefix that leaves at least 1, or else the smallest, with its size."""
    fitting = [each for each in _PREFIXES.items() if abs(value) >= each[1]]
    return fitting[0] if fitting else list(_PREFIXES.items())[-1]


def counted(count: int, noun: str) -> str:
    """Such as "1 device" and "2 devices"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def capitalised(text: str) -> str:
    """The rest stays as it is, as it may hold "HRS" or "mV". So does a Greek letter, which is a symbol."""
    return re.sub(r"^\|?[a-z]", lambda first: first[0].upper(), text)
