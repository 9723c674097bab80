"""SCPI's grammar: lines, headers and the kinds of parameter."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple, Protocol

from sim_backend.emulator.parts.instrument import Refused

_UNIT = re.compile(r"(:?\*[A-Za-z]+|:?[A-Za-z]\w*(?::[A-Za-z]\w*)*)(\??)(?:\s+(.*)|(\(.*))?", re.S | re.A)
_NODE = re.compile(r"(\[?):?(\*?[A-Z]+)([a-z]*)(\d*)\]?")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.A)

Header = tuple[str, ...]


class Unit(NamedTuple):
    """One command of a line. An empty header marks one that cannot be parsed."""

    header: Header
    query: bool
    arguments: tuple[str, ...]


def _split(text: str, separator: str) -> list[str]:
    """Split outside quotes and brackets."""
    parts, start, closer = [], 0, ""
    for index, character in enumerate(text):
        if closer:
            closer = "" if character == closer else closer
        elif character in "\"'(":
            closer = ")" if character == "(" else character
        elif character == separator:
            parts.append(text[start:index].strip())
            start = index + 1
    return [*parts, text[start:].strip()]


@lru_cache(maxsize=4096)
def parse_line(line: str) -> tuple[Unit, ...]:
    units: list[Unit] = []
    level: Header = ()
    for text in filter(None, _split(line, ";")):
        found = _UNIT.fullmatch(text)
        if found is None:
            return (*units, Unit((), False, ()))
        name, rest = found[1].upper(), found[3] or found[4]
        header = tuple(name.lstrip(":").split(":"))
        if "*" not in name:
            header = header if name.startswith(":") else level + header
            level = header[:-1]
        units.append(Unit(header, bool(found[2]), tuple(_split(rest, ",")) if rest else ()))
    return tuple(units)


@cache
def _nodes(pattern: str) -> tuple[tuple[bool, frozenset[str]], ...]:
    nodes = []
    for optional, short, rest, suffix in _NODE.findall(pattern):
        suffixes = ("", "1") if suffix == "1" else (suffix,)
        spellings = frozenset(word + end for word in (short, short + rest.upper()) for end in suffixes)
        nodes.append((bool(optional), spellings))
    return tuple(nodes)


def matches(pattern: str, header: Header) -> bool:
    """Whether a header spells a pattern in the manuals' style, such as `[:SENSe1]:CURRent[:DC]`."""
    position = 0
    for optional, spellings in _nodes(pattern):
        if position < len(header) and header[position] in spellings:
            position += 1
        elif not optional:
            return False
    return position == len(header)


def spells(pattern: str, word: str) -> bool:
    return matches(pattern, tuple(word.upper().split(":")))


def unquote(text: str) -> str:
    if len(text) < 2 or text[0] not in "\"'" or text[-1] != text[0]:
        raise Refused(-104, "Data type error")
    return text[1:-1]


class Kind(Protocol):
    def parse(self, text: str) -> Any: ...

    def show(self, value: Any, number: Callable[[float], str]) -> str: ...


@dataclass(frozen=True)
class Number:
    low: float
    high: float
    default: float | None = None
    whole: bool = False

    def parse(self, text: str) -> Any:
        if _NUMBER.fullmatch(text):
            value = float(text)
            if not self.low <= value <= self.high:
                raise Refused(-222, "Parameter data out of range")
        elif spells("MINimum", text):
            value = self.low
        elif spells("MAXimum", text):
            value = self.high
        elif spells("DEFault", text):
            value = max(self.low, 0) if self.default is None else self.default
        else:
            raise Refused(-104, "Data type error")
        return round(value) if self.whole else value

    def show(self, value: Any, number: Callable[[float], str]) -> str:
        return str(value) if self.whole else number(value)


def whole(low: int, high: int) -> Number:
    return Number(low, high, whole=True)


class Boolean:
    def parse(self, text: str) -> bool:
        if text.upper() in ("ON", "OFF"):
            return text.upper() == "ON"
        if _NUMBER.fullmatch(text):
            return abs(float(text)) >= 0.5
        raise Refused(-224, "Illegal parameter value")

    def show(self, value: Any, number: Callable[[float], str]) -> str:
        return "1" if value else "0"


class Choice:
    """One of some words, kept in its short form."""

    def __init__(self, *patterns: str) -> None:
        self._short = {
            spelling.upper(): short
            for pattern in patterns
            for short in [re.sub("[a-z]", "", pattern)]
            for spelling in (short, pattern)
        }

    def parse(self, text: str) -> str:
        if text.upper() not in self._short:
            raise Refused(-224, "Illegal parameter value")
        return self._short[text.upper()]

    def show(self, value: Any, number: Callable[[float], str]) -> str:
        return str(value)


class Text:
    def parse(self, text: str) -> str:
        return unquote(text)

    def show(self, value: Any, number: Callable[[float], str]) -> str:
        return f'"{value}"'


BOOLEAN = Boolean()
TEXT = Text()
FUNCTIONS = {"CURR": "CURRent[:DC]", "VOLT": "VOLTage[:DC]", "RES": "RESistance"}


def parse_function(text: str, allowed: Sequence[str] = tuple(FUNCTIONS)) -> str:
    for name in allowed:
        if spells(FUNCTIONS[name], unquote(text)):
            return name
    raise Refused(-224, "Illegal parameter value")


def show_function(name: str) -> str:
    return name if name == "RES" else f"{name}:DC"
