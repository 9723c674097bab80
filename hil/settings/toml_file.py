"""Settings as they come from a TOML file or a dict, before they are checked."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from drivers.bench import InputError
from hil.files.text import PathLike, decode, read_bytes

Given = PathLike | Mapping[str, Any]

_MOST_MEGABYTES = 4
_LONG_TEXT = 100_000  # characters, which are not parsed again for each mistake
MOST_KEY_PARTS = 32
MOST_PROBLEMS = 30  # that one message names
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_ENDLESS_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{MOST_KEY_PARTS}}}", re.MULTILINE)
_UNKNOWN_CODE_PAGE = "has accented text in an unknown code page. Save it as UTF-8"
_HINTS = (
    (r"^\s*```", "Remove the lines of backticks, which were copied with it"),
    (r"[“”‘’„]", "Use straight quotes"),  # noqa: RUF001
    (r'"[^"]*\\', "Write a Windows path in 'single quotes', or with forward slashes"),
    (r"(?i)^\s*(model|address|preset|name)\s*=\s*\w", 'Put text in "quotes"'),
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point"),
    (r"=\s*[-+]?\.\d", "Write a 0 before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case"),
    (r"=\s*[-+]?[\d.]+(e-?\d+)?\s*[a-zA-Zµ%Ω]", 'Put a number with its unit in quotes, like "5 ms"'),
    (r"=\s*[A-Za-z]", 'Put text in "quotes"'),
)


@dataclass(frozen=True)
class Document:
    name: str  # for messages
    folder: Path  # where its relative paths start
    table: dict[str, Any]

    def path(self, typed: str) -> Path:
        if re.search(r"[\0-\x1f]", typed):
            raise InputError(f"{self.name}: the path {typed!r} has a \\ that TOML took for an escape. Write it with /")
        return self.folder / Path(typed.replace("\\", "/")).expanduser()


def fold(key: object) -> str:
    """Keys and names are the same whatever their letter case or width, and with - or _."""
    return _folded(str(key))


@lru_cache(maxsize=1024)  # a sweep reads the same keys for every chip
def _folded(key: str) -> str:
    return unicodedata.normalize("NFKC", key).strip().lower().replace("-", "_")


def spelling_in(table: Mapping[str, Any], key: str) -> str:
    """The key as the table spells it, if it has it."""
    return next((known for known in table if fold(known) == fold(key)), key)


def read_document(given: Given, kind: str) -> Document:
    if isinstance(given, Mapping):
        return Document(kind, Path.cwd(), dict(given))
    path = Path(given)
    text, guessed = decode(read_bytes(path, _MOST_MEGABYTES), path)
    try:
        table = _parse(text, path)
    except tomllib.TOMLDecodeError:
        table = _retry_with_plain_spaces(text, path, guessed)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply to be a {kind} file") from None
    # Windows' European code pages all have µ in the same place.
    if guessed and not re.sub(r"(?<=\d) ?µ", "", json.dumps(table, ensure_ascii=False, default=str)).isascii():
        raise InputError(f"{path}: {_UNKNOWN_CODE_PAGE}")
    return Document(str(path), path.absolute().parent, table)


def _parse(text: str, name: object) -> dict[str, Any]:
    # The parser's time grows with the square of a key's parts.
    if _ENDLESS_KEY.search(text):
        raise InputError(f"{name}: has a key of more than {MOST_KEY_PARTS} dotted parts. No setting has more than 4")
    return tomllib.loads(text)


def _retry_with_plain_spaces(text: str, path: Path, guessed_code_page: bool) -> dict[str, Any]:
    """Text pasted from a web page or a PDF has other spaces and minus signs."""
    plain = text.translate({0xA0: " ", 0x202F: " ", 0x200B: "", 0x2212: "-"})
    try:
        return _parse(plain, path)
    except tomllib.TOMLDecodeError:
        mistakes = list(islice(_bad_lines(plain), MOST_PROBLEMS if len(text) < _LONG_TEXT else 1))
    messages = []
    for line, reason in mistakes:
        if guessed_code_page and re.search(r"[^\0-\x7f]\\", line):  # in Shift JIS, a letter's second byte may be a \
            raise InputError(f"{path}: {_UNKNOWN_CODE_PAGE}")
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "Correct that line")
        messages.append(f"{path}: is not valid TOML: {reason}: `{line.strip()[:80]}`. {hint}")
    raise InputError("\n".join(messages))


def _bad_lines(text: str) -> Iterator[tuple[str, str]]:
    """The parser stops at the first, so each is taken out in turn, for as long as the rest can do without it."""
    lines = text.split("\n")
    while True:
        try:
            tomllib.loads("\n".join(lines))
            return
        except RecursionError:
            return
        except tomllib.TOMLDecodeError as error:
            reason = str(error)
        number = re.search(r"line (\d+)", reason)
        index = int(number[1]) - 1 if number else "\n".join(lines).rstrip().count("\n")
        line = lines[index]
        yield line, reason
        is_whole_setting = re.match(r"\s*[\w.-]+\s*=", line) and line.count("[") == line.count("]")
        if not is_whole_setting or "Unclosed" in reason:
            return
        lines[index] = ""


def parse_value(typed: str) -> Any:
    """A value typed on the command line: TOML if it is that, and otherwise text."""
    try:
        return _parse(f"value = {typed}", "--set")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return typed.strip()


def without_nones(value: Any) -> Any:
    """TOML has no null."""
    if isinstance(value, dict):
        return {key: without_nones(item) for key, item in value.items() if item is not None}
    return [without_nones(item) for item in value] if isinstance(value, list) else value
