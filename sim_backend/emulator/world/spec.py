"""What stands in a rack, and how it is wired."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from sim_backend.emulator.world.figures import ONE_CHANNEL_2600B, SERIES_2600B, SERIES_B2900

# The lines that a source drives, and the role of an instrument that is there for each.
HELD_LINES = ("second", "third")
GATE_LINES = ("gate", "gate_off")
SOURCE_ROLES = {"source": "source", **{line: f"{line}_source" for line in (*HELD_LINES, *GATE_LINES)}}
CURRENT_LINES = ("source", "ground", "ammeter", "sense_high", "sense_low", *HELD_LINES)
LINES = (*CURRENT_LINES, *GATE_LINES)
_TWO_CHANNELS = {*SERIES_2600B, *SERIES_B2900} - {*ONE_CHANNEL_2600B, "keysight-b2901a", "keysight-b2911a"}


@dataclass(frozen=True)
class InstrumentSpec:
    model: str
    serial: bool = False  # on a pty, where there are ptys, rather than a loopback socket
    channel: str = "a"  # which SMU is wired
    baud: int = 9600
    terminals: str = "front"  # 2400, 2450: which are wired
    gpib: bool = False  # of an instrument that can be on a bus: it is not on a socket
    # Of a mainframe's cards that pulse or measure beside its source.
    pulser_channel: int | None = None
    ammeter_channel: int | None = None


@dataclass(frozen=True)
class GateSpec:
    """The chip's select transistors."""

    lines: int = 0
    layout: str = "none"  # as `chip.gates`
    off_volts: float = 0.0
    max_volts: float = math.inf


NO_GATES = GateSpec()


@dataclass(frozen=True)
class RackSpec:
    source: InstrumentSpec
    matrix: InstrumentSpec | None  # with none, `relays` are leads, and always closed
    ammeter: InstrumentSpec | None
    relays: Mapping[str, tuple[int, str]]  # channel: (chip terminal: input lines, output lines, gate lines; line)
    layout: str = "8x64"  # of a 34934A
    joins: frozenset[str] = frozenset()  # channels that carry the lines from the first card to the others
    second_source: InstrumentSpec | None = None
    third_source: InstrumentSpec | None = None
    gate_source: InstrumentSpec | None = None
    gate_off_source: InstrumentSpec | None = None
    lines: Mapping[tuple[str, str], str] = field(default_factory=dict)  # of the channels in use, by role and channel
    gates: GateSpec = NO_GATES

    def line_of(self, role: str, channel: str) -> str | None:
        """The line that a source's channel is wired to.

        A bias that the bench file does not use may still be tried on its rack. So a held line with no instrument of
        its own is on the other channel of the nearest one before it that has that free.
        """
        if (role, channel) in self.lines:
            return self.lines[role, channel]
        usual = self._usual_line(role, channel)
        return None if usual in self.lines.values() else usual

    def _usual_line(self, role: str, channel: str) -> str | None:
        free: list[str] = []  # roles
        for line in ("source", *HELD_LINES):
            own_role = SOURCE_ROLES[line]
            if own := getattr(self, own_role):
                if (own_role, own.channel) == (role, channel):
                    return line
                if own.model in _TWO_CHANNELS:
                    free.append(own_role)
            elif free:
                lender = free.pop()
                if lender == role and getattr(self, role).channel != channel:
                    return line
        return None
