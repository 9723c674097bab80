"""The one parser of numbers that are typed with a unit, such as "5 ms"."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from pydantic import BaseModel

from drivers.bench import keys
from drivers.bench.keys import Unit, annotation_parts, declared

_QUANTITY = re.compile(r"([-+]?(?:\d[\d.,]*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?![eE][-+]?\d)/?(?:[^\W\d_]{1,16}|%))")
_PREFIXES = ("p", "n", "u", "\u00b5", "\u03bc", "m", "k", "K", "M", "G")
# A bare m may be minutes, or SPICE's and a hasty typist's mega.
_NO_BARE_MILLI = (keys.SECONDS, keys.OHMS)
# For users' own settings classes, whose keys need not declare a unit.
_UNITS_BY_NAME = {
    r"(\w+_)?volts|v0?_\w+": keys.VOLTS,
    r"(\w+_)?amps": keys.AMPS,
    r"(\w+_)?seconds": keys.SECONDS,
    r"(\w+_)?ohms|r_(min|start|max)|targets": keys.OHMS,
    r"(\w+_)?siemens|g_(on|off|unformed)(_negative)?": keys.SIEMENS,
    r"\w+_hz|k_(re)?set|drift": keys.HERTZ,
    r"b_(on|off)(_negative)?": keys.PER_VOLT,
    r"\w*(margin|tolerance|change|window|noise|sigma|uncertainty|confidence|fraction|unformed)|stuck_\w+": keys.RATIO,
}


def in_si(value: Any, unit: Unit) -> Any:
    """A quantity as a plain number, and any other value as it is. Raises ValueError for a wrong unit."""
    if not isinstance(value, str):
        return value
    quantity = _QUANTITY.fullmatch(value.replace("\u2212", "-").strip())
    if quantity is None:
        return value
    number, typed_unit = quantity.groups()
    if "," in number or number.count(".") > 1:
        raise ValueError("write the number with a decimal point, and no other mark")
    in_base_units = float(number) * _size(typed_unit, unit)
    return float(f"{in_base_units:.15g}")  # so that 100 uA is exactly 1e-4


def key_in_si(model: type[BaseModel] | None, key: str, value: Any) -> Any:
    """A key's value, read in the key's unit. The tables within it are read likewise."""
    meaning = _meaning(model, key)
    if meaning.keeps_text:
        return value
    if isinstance(value, Mapping):
        return {name: key_in_si(meaning.table, str(name), item) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(key_in_si(model, key, item) for item in value)
    return in_si(value, meaning.unit) if meaning.unit else value


def table_class(model: type[BaseModel], key: str) -> type[BaseModel] | None:
    """That of the tables which the key holds, if it holds any."""
    return _meaning(model, key).table


class _Meaning(NamedTuple):
    unit: Unit | None = None
    table: type[BaseModel] | None = None  # the class of the tables that the key holds
    keeps_text: bool = False


@cache
def _meaning(model: type[BaseModel] | None, key: str) -> _Meaning:
    field = model.model_fields.get(key) if model else None
    if field is None:
        return _Meaning(_guessed_unit(key))
    if unit := declared(field, Unit):
        return _Meaning(unit)
    parts = list(annotation_parts(field))
    if any(part is str or part is Any for part in parts):
        return _Meaning(keeps_text=True)
    tables = (part for part in parts if isinstance(part, type) and issubclass(part, BaseModel))
    return _Meaning(_guessed_unit(key), next(tables, None))


def _guessed_unit(key: str) -> Unit | None:
    return next((unit for pattern, unit in _UNITS_BY_NAME.items() if re.fullmatch(pattern, key)), None)


def _size(typed: str, unit: Unit) -> float:
    """Of one typed unit, in the key's unit."""
    if unit == keys.NO_UNIT:
        raise ValueError("it has no unit. Write the number alone")
    if unit == keys.RATIO:
        if typed != "%":
            raise ValueError(f'{typed} is not a percentage. Write it like "{unit.example}"')
        return 0.01
    registry = _registry()
    try:
        return float(registry.Quantity(1.0, _as_pint_spells(typed, unit)).m_as(unit.symbol))
    except Exception:  # Pint has many kinds, and each means the same here
        advice = f'Write it like "{unit.example}"; letter case matters, as in m and M'
        raise ValueError(f"{typed} is not a unit like {unit.symbol}. {advice}") from None


def _as_pint_spells(typed: str, unit: Unit) -> str:
    in_doubt = unit == keys.PER_VOLT or (typed == "m" and unit in _NO_BARE_MILLI)
    if typed in _PREFIXES and not in_doubt:
        typed += unit.symbol
    spelt = re.sub(r"(?i)(ohms?|\u03a9|\u2126)$", "ohm", typed)
    spelt = re.sub(r"^K(?=\w)", "k", spelt)
    return re.sub(r"^/", "1/", spelt)


@cache
def _registry() -> Any:
    import pint  # it takes half a second, which only those who type a unit should pay

    return pint.UnitRegistry()
