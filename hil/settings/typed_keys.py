"""The values of keys as people type them into a form: with no quotes, and a list with no brackets."""

import re
from collections.abc import Mapping
from typing import Any, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from drivers.bench.keys import Unit, annotation_parts, declared
from hil.settings.toml_file import parse_value

_ITEM = re.compile(r"""("[^"]*"|'[^']*')|([^\s\[\]{},="'][^\[\]{},="']*)(=?)""")
_DECIMAL_COMMA = re.compile(r"\d,\d")


def typed_table(model: type[BaseModel], typed: Mapping[str, str]) -> dict[str, Any]:
    """A key that is left empty is not given."""
    texts = {key: text.replace("\u2212", "-").strip() for key, text in typed.items()}
    return {key: _value(text, model.model_fields.get(key)) for key, text in texts.items() if text}


def _value(text: str, field: FieldInfo | None) -> Any:
    if not text.startswith(("[", "{")) and field and _is_meant_as_list(text, field):
        text = f"[{text}]"
    elif "=" in text and not text.startswith(("[", "{", '"', "'")):
        text = f"{{{text}}}"
    if not text.startswith(("[", "{")):
        return parse_value(text)
    value = parse_value(_ITEM.sub(_quoted, text))
    return text if isinstance(value, str) else value


def _is_meant_as_list(text: str, field: FieldInfo) -> bool:
    """ "1,5" may be one and a half, so it is never taken for two voltages."""
    if declared(field, Unit) and _DECIMAL_COMMA.search(text):
        return False
    takes_only_lists = get_origin(field.annotation) in (list, tuple)
    takes_lists = any(get_origin(part) in (list, tuple) for part in annotation_parts(field))
    is_number = re.match(r"[-+.]?\d", text) is not None
    return (takes_lists and "," in text) or (takes_only_lists and is_number)


def _quoted(item: re.Match[str]) -> str:
    in_quotes, bare, is_key = item.groups()
    if in_quotes or is_key or not isinstance(parse_value(bare), str):
        return item[0]
    return f"'{bare.strip()}'"
