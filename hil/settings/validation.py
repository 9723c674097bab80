"""Checking a table against its settings class, with messages that name the file, the key and the remedy."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from drivers.bench import InputError
from hil.settings.suggestions import suggestion
from hil.settings.toml_file import MOST_PROBLEMS, fold
from hil.settings.units import key_in_si, table_class

Model = TypeVar("Model", bound=BaseModel)
_AROUND_A_MODEL_NUMBER = re.compile(r"^(keithley|keysight|agilent|tektronix)?(model)?|scs$")


class TableError(InputError):
    """Its message has a line for each of `faulty_keys`."""

    def __init__(self, file: str, prefix: str, faults: Mapping[str, str]) -> None:
        lines = []
        for key, fault in faults.items():
            where = f"{prefix}{key}".rstrip(".")
            lines.append(": ".join(part for part in (file, where, fault) if part))
        super().__init__("\n".join(lines))
        self.faults = faults
        self.faulty_keys = set(faults)

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args  # for a sweep's workers


def choose(typed: object, known: Collection[str], where: str) -> str:
    """The known name that was typed, in any letter case."""
    if isinstance(typed, str):
        for name in known:
            if typed == name or fold(typed) == fold(name):
                return name
    problem = "is missing" if typed is None else f"{typed!r} is not known"
    raise InputError(f"{where}: {problem}. {suggestion(typed or '', known)}")


def choose_model(typed: object, known: Collection[str], where: str) -> str:
    """An instrument's model, also as its front panel has it: "2602B", or "Keithley 2602B", for keithley-2602b."""
    number = _model_number(typed)
    alike = [name for name in known if _model_number(name) == number]
    return alike[0] if len(alike) == 1 else choose(typed, known, where)


def _model_number(name: object) -> str:
    squeezed = re.sub(r"[\W_]", "", fold(name))
    return _AROUND_A_MODEL_NUMBER.sub("", squeezed)


def as_table(value: object, known: Collection[str], where: str) -> dict[str, Any]:
    """The table with known keys in their own spelling, and the others as typed."""
    if not isinstance(value, Mapping):
        raise InputError(f"{where}: must be a table of keys, not {value!r:.60}")
    table: dict[str, Any] = {}
    for typed, item in value.items():
        key = typed if typed in known else next((name for name in known if fold(name) == fold(typed)), typed)
        if key in table:
            raise InputError(f"{where}: {key} is given twice. Remove one")
        table[key] = item
    return table


@cache
def _choices(model: type[BaseModel]) -> dict[str, tuple[Any, ...]]:
    fields = model.model_fields.items()
    return {key: get_args(field.annotation) for key, field in fields if get_origin(field.annotation) is Literal}


def validate(model: type[Model], value: object, file: str, prefix: str = "", also: Iterable[str] = ()) -> Model:
    """`also` has further keys to suggest for an unknown one."""
    table = as_table(value, model.model_fields, f"{file}: {prefix.rstrip('.')}")
    for key, choices in _choices(model).items():
        if isinstance(typed := table.get(key), str):
            table[key] = next((choice for choice in choices if fold(choice) == fold(typed)), typed)
    faults: dict[str, str] = {}  # by key, and "" for the table as a whole
    for key in [key for key in table if key in model.model_fields]:
        try:
            table[key] = key_in_si(model, key, table[key])
        except ValueError as error:
            faults[key] = f"{table[key]!r:.60} is refused: {error}"
    try:
        settings = model.model_validate(table)
    except ValidationError as error:
        known = [*model.model_fields, *also]
        # A misspelt key also makes a required one missing, so unknown keys come first.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        for detail in details:
            key = str(detail["loc"][0]) if detail["loc"] else ""
            if key not in faults and len(faults) < MOST_PROBLEMS:
                faults[key] = _explain_within(model, detail, known)
    if faults:
        raise TableError(file, prefix, faults)
    return settings


def _explain_within(model: type[BaseModel], detail: Mapping[str, Any], known: list[str]) -> str:
    """If the key holds a list of tables, it names the table, and the key in that."""
    location = detail["loc"]
    listed = table_class(model, str(location[0])) if len(location) > 1 and isinstance(location[1], int) else None
    if listed is None:
        return _explain(detail, known)
    key_within = location[2:3]
    explanation = _explain({**detail, "loc": location[2:]}, list(listed.model_fields))
    return ": ".join([f"table {location[1]}", *map(str, key_within), explanation])


def _explain(detail: Mapping[str, Any], known: list[str]) -> str:
    location, kind = detail["loc"], detail["type"]
    if kind == "extra_forbidden":
        return f"is not a known key. {suggestion(location[-1], known)}"
    if kind == "missing":
        return "is missing. Add it" if len(location) == 1 else f"{detail['input']!r} has too few items"
    message = str(detail["msg"]).removeprefix("Value error, ").replace("valid tuple", "list")
    message = message.replace("Input should", "it must").replace("Tuple should", "the list must")
    return f"{detail['input']!r:.60} is refused: {message}" if location else message
