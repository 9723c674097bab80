"""A stage's `vary` table: one or two of its keys, each with a list or a range of values."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from drivers.bench import InputError, Settings
from hil.settings.stage_tables import STAGE_KEYS
from hil.settings.suggestions import suggestion
from hil.settings.toml_file import fold
from hil.settings.units import key_in_si
from hil.settings.user_protocol import OpenSettings
from hil.settings.validation import as_table, choose
from protocols.engine.varying import Variant, Vary, combinations

MOST_VALUES = 10_000
_MOST_KEYS = 2
_RANGE_KEYS = ("from", "to", "step", "points", "scale")
_A_RANGE = 'a range, such as { from = 1, to = 2, step = 0.25 } or { from = 1, to = 1000, points = 4, scale = "log" }'


def read_vary(typed: object, settings: type[Settings], where: str) -> dict[str, list[Any]]:
    """Each key's values, in SI units."""
    table = as_table(typed, settings.model_fields, where)
    if not 0 < len(table) <= _MOST_KEYS:
        raise InputError(f'{where}: give one key or two, as in vary = {{ write_seconds = ["1 ms", "10 ms"] }}')
    values = {}
    for key, given in table.items():
        if fold(key) in STAGE_KEYS and key not in settings.model_fields:
            raise InputError(f"{where}.{key}: cannot be varied. Use a stage for each value")
        if key not in settings.model_fields and settings is not OpenSettings:
            raise InputError(f"{where}.{key}: is not a key of this stage. {suggestion(key, settings.model_fields)}")
        try:
            given = _in_si(settings, key, given)
        except ValueError as error:
            raise InputError(f"{where}.{key}: {given!r:.60} is refused: {error}") from None
        values[key] = _range(given, f"{where}.{key}") if isinstance(given, Mapping) else _list(given, f"{where}.{key}")
    if math.prod(map(len, values.values())) > MOST_VALUES:
        raise InputError(f"{where}: has more than {MOST_VALUES:,} combinations. Give fewer values")
    return values


def make_vary(values: Mapping[str, Sequence[Any]], validated: Callable[[Mapping[str, Any]], Settings]) -> Vary:
    """`validated` gives the stage's settings with those values in them."""
    variants = []
    for together in combinations(values):
        settings = validated(together)
        variants.append(Variant({key: getattr(settings, key) for key in together}, settings))
    return Vary(values, variants)


def _in_si(settings: type[Settings], key: str, given: Any) -> Any:
    given = given.tolist() if hasattr(given, "tolist") else list(given) if isinstance(given, range) else given
    if not isinstance(given, Mapping):
        return key_in_si(settings, key, given)
    return {name: key_in_si(settings, key, each) for name, each in given.items()}


def _list(given: Any, where: str) -> list[Any]:
    if not isinstance(given, list | tuple) or not given:
        raise InputError(f"{where}: give a list of values, or {_A_RANGE}")
    if not all(isinstance(each, str | int | float) for each in given):
        raise InputError(f"{where}: only a key that takes one number or word can be varied. Use a stage for each value")
    return list(given)


def _range(given: Mapping[str, Any], where: str) -> list[float]:
    table = as_table(given, _RANGE_KEYS, where)
    logarithmic = choose(table.pop("scale", "linear"), ("linear", "log"), f"{where}.scale") == "log"
    if table.keys() not in ({"from", "to", "step"}, {"from", "to", "points"}) or (logarithmic and "step" in table):
        raise InputError(f"{where}: give a list of values, or {_A_RANGE}")
    for name, value in table.items():
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
            raise InputError(f"{where}.{name}: {value!r:.60} is refused: give a number, with its unit if you like")
    first, last = table["from"], table["to"]
    if "step" in table:
        values = _in_steps(first, last, abs(table["step"]), where)
    else:
        values = _evenly_spaced(first, last, table["points"], logarithmic, where)
    # Without the last digits' noise, which could carry a value past a limit.
    return [float(f"{each:.10g}") for each in values]


def _in_steps(first: float, last: float, step: float, where: str) -> list[float]:
    """It never passes `last`."""
    span = abs(last - first)
    if not span < step * MOST_VALUES:
        raise InputError(f"{where}: has more than {MOST_VALUES:,} values. Give a larger step")
    steps = math.floor(float(f"{span / step:.10g}"))
    step = math.copysign(step, last - first)
    return [round(first / step + k, 10) * step + 0.0 for k in range(steps + 1)]


def _evenly_spaced(first: float, last: float, points: float, logarithmic: bool, where: str) -> list[float]:
    if points != int(points) or not 2 <= points <= MOST_VALUES:
        raise InputError(f"{where}.points: give a whole number from 2 to {MOST_VALUES:,}")
    shares = [k / (points - 1) for k in range(int(points))]
    if not logarithmic:
        return [first * (1 - share) + last * share for share in shares]
    if first * last <= 0:
        raise InputError(f"{where}: a logarithmic range cannot reach or pass 0. Give `from` and `to` one sign")
    return [first * (last / first) ** share for share in shares]
