"""The values of keys as people type them into a form: with no quotes, and a list with no brackets."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from drivers.bench.keys import Unit, annotation_parts, declared
from hil.settings.toml_file import parse_value

_ITEM = re.compile(r"""("[^"]*"|'[^']*')|([^\s\[\]{},="'][^\[\]{},="']*)(=?)""")
_TABLE = re.compile(r"[\w-]+\s*=")
_BEGINS_WITH_A_NUMBER = re.compile(r"[\[\s]*[-+]?\.?\d")
_DECIMAL_COMMA = re.compile(r"\d,\d")


def typed_table(model: type[BaseModel], typed: Mapping[str, str]) -> dict[str, Any]:
    """A key that is left empty is not given."""
    texts = {key: text.replace("\u2212", "-").strip() for key, text in typed.items()}
    return {key: _value(text, model.model_fields.get(key)) for key, text in texts.items() if text}


def _value(text: str, field: FieldInfo | None) -> Any:
    """What makes no list or table stays text, for the key's own check to take or refuse."""
    for written in _with_brackets(text, field):
        value = parse_value(_ITEM.sub(_quoted, written))
        if not isinstance(value, str):
            return value
    return parse_value(text)


def _with_brackets(text: str, field: FieldInfo | None) -> Iterator[str]:
    """The lists and tables that it may stand for, the likeliest first."""
    if text.startswith(("[", "{")):
        yield text
    if _TABLE.match(text):
        yield f"{{{text}}}"
    elif field and _is_meant_as_list(text, field):
        yield f"[{text}]"


def _is_meant_as_list(text: str, field: FieldInfo) -> bool:
    if declared(field, Unit) and _DECIMAL_COMMA.search(text):  # 1,5 may be one and a half, and not two voltages
        return False
    if not _BEGINS_WITH_A_NUMBER.match(text):
        return False
    takes_only_lists = get_origin(field.annotation) in (list, tuple)
    takes_lists = any(get_origin(part) in (list, tuple) for part in annotation_parts(field))
    return takes_only_lists or (takes_lists and "," in text)


def _quoted(item: re.Match[str]) -> str:
    in_quotes, bare, is_key = item.groups()
    if in_quotes or is_key or not isinstance(parse_value(bare), str):
        return item[0]
    return f"'{bare.strip()}'"
