"""What stands in a rack, and how it is wired."""

from collections.abc import Mapping
from dataclasses import dataclass

LINES = ("source", "ground", "ammeter", "sense_high", "sense_low", "second")


@dataclass(frozen=True)
class InstrumentSpec:
    model: str
    serial: bool = False  # on a pty, where there are ptys, rather than a loopback socket
    channel: str = "a"  # 2600B: which SMU is wired
    baud: int = 9600
    terminals: str = "front"  # 2400, 2450: which are wired


@dataclass(frozen=True)
class RackSpec:
    source: InstrumentSpec
    matrix: InstrumentSpec | None  # with none, `relays` are leads, and always closed
    ammeter: InstrumentSpec | None
    relays: Mapping[str, tuple[int, str]]  # channel: (chip terminal, inputs first; line)
    layout: str = "8x64"  # of a 34934A
    joins: frozenset[str] = frozenset()  # channels that carry the lines from the first card to the others
    second_source: InstrumentSpec | None = None  # with none, the line "second" is on the source's other channel
