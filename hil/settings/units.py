"""Settings typed with a unit, such as "5 ms". A key's name says what it measures."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

# By a pattern for the key: the SI unit, and an example for messages.
_KINDS = {
    r"(\w+_)?volts|v0?_\w+": ("V", "200 mV"),
    r"(\w+_)?amps": ("A", "100 uA"),
    r"(\w+_)?seconds": ("s", "5 ms"),
    r"(\w+_)?ohms|r_(min|start|max)|targets": ("ohm", "10 kohm"),
    r"(\w+_)?siemens|g_(on|off|unformed)(_negative)?": ("S", "50 uS"),
    r"\w+_hz|k_(re)?set|drift": ("Hz", "50 Hz"),
    r"b_(on|off)(_negative)?": ("1/V", "2 /V"),
    r"\w*(margin|tolerance|change|window|noise|sigma|uncertainty|confidence|fraction|unformed)|stuck_\w+": ("", "1 %"),
}
_QUANTITY = re.compile(r"([-+]?(?:\d[\d.,]*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?![eE][-+]?\d)/?(?:[^\W\d_]{1,16}|%))")


@cache
def _kind(key: str) -> tuple[str, str] | None:
    return next((kind for pattern, kind in _KINDS.items() if re.fullmatch(pattern, key)), None)


@cache
def _registry() -> Any:
    import pint  # it takes half a second, which only those who type a unit should pay

    return pint.UnitRegistry()


def in_si(key: str, value: Any) -> Any:
    """The value with each quantity in it as a plain number. Raises ValueError for a wrong unit."""
    if isinstance(value, Mapping):
        return {name: in_si(str(name), item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(in_si(key, item) for item in value) if type(value) in (list, tuple) else value
    if not isinstance(value, str) or not (kind := _kind(key)):
        return value
    found = _QUANTITY.fullmatch(value.replace("\u2212", "-").strip())
    return _converted(found[1], found[2], *kind) if found else value


def _converted(number: str, unit: str, base: str, example: str) -> float:
    if "," in number or number.count(".") > 1:
        raise ValueError("write the number with a decimal point, and no other mark")
    spelt = re.sub(r"(?i)(ohms?|\u03a9)$", "ohm", unit.replace("\u2126", "\u03a9"))
    spelt = re.sub(r"^/", "1/", re.sub(r"^K(?=\w)", "k", spelt))
    wanted = f"a unit like {base}" if base else "a percentage"
    try:
        size = _registry().Quantity(1.0, spelt).m_as(base or "dimensionless") if base or unit == "%" else None
    except Exception:  # Pint has many kinds, and each means the same here
        size = None
    if size is None:
        raise ValueError(f'{unit} is not {wanted}. Write it like "{example}"; letter case matters, as in m and M')
    return float(f"{float(number) * size:.15g}")  # so that 100 uA is exactly 1e-4
