"""What a key of a settings class declares besides its description: its unit, and how it may be given.

Each is a mark in the key's annotation, which `hil.settings` reads.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import Field
from pydantic.fields import FieldInfo

Mark = TypeVar("Mark")


@dataclass(frozen=True)
class Unit:
    """The SI unit of a key's plain numbers. A list's items all have it."""

    symbol: str  # "" for a ratio
    example: str  # of how to type one, for messages


@dataclass(frozen=True)
class InPlaceOf:
    """This key says in another way what `key` says, so a stage gets one of the two."""

    key: str


@dataclass(frozen=True)
class GridFile:
    """This key's table may be given as the name of a file. Resistances have a cell for each pair of the chip."""

    holds: Literal["resistances", "numbers", "labelled rows"] = "resistances"


VOLTS = Unit("V", "200 mV")
AMPS = Unit("A", "100 uA")
SECONDS = Unit("s", "5 ms")
OHMS = Unit("ohm", "10 kohm")
SIEMENS = Unit("S", "50 uS")
HERTZ = Unit("Hz", "50 Hz")
PER_VOLT = Unit("1/V", "2 /V")
RATIO = Unit("", "1 %")
NO_UNIT = Unit("", "")

Volts = Annotated[float, VOLTS]
Amps = Annotated[float, AMPS]
Seconds = Annotated[float, SECONDS]
Ohms = Annotated[float, OHMS]
Siemens = Annotated[float, SIEMENS]
Hertz = Annotated[float, HERTZ]  # also any rate, in 1/s
PerVolt = Annotated[float, PER_VOLT]
Ratio = Annotated[float, RATIO]  # which may be typed as a percentage
Number = Annotated[float, NO_UNIT]  # typed bare, as an exponent is

PositiveVolts = Annotated[Volts, Field(gt=0)]
PositiveAmps = Annotated[Amps, Field(gt=0)]
PositiveSeconds = Annotated[Seconds, Field(gt=0)]
PositiveOhms = Annotated[Ohms, Field(gt=0)]
Fraction = Annotated[Ratio, Field(ge=0, le=1)]


def declared(field: FieldInfo, kind: type[Mark]) -> Mark | None:
    """A key's mark of that kind, wherever it stands in the key's annotation."""
    return next((part for part in annotation_parts(field) if isinstance(part, kind)), None)


def annotation_parts(field: FieldInfo) -> Iterator[Any]:
    """Every type and mark in a key's annotation, the outermost first."""
    waiting = [*field.metadata, field.annotation]
    while waiting:
        part = waiting.pop(0)
        yield part
        waiting.extend(get_args(part))
