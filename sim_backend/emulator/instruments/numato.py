"""The Numato 32-channel USB relay board."""

import re

from sim_backend.emulator.parts.instrument import Instrument, Surroundings
from sim_backend.emulator.parts.relays import HasRelays, RelayBank
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec
from sim_backend.emulator.world.timeline import Steps

_LETTERS = "0123456789ABCDEFGHIJKLMNOPQRSTUV"
_NEW_LINE = "\n\r"


class Numato(Instrument, HasRelays):
    """It answers at once, and its contacts follow a relay time later."""

    message_ends = b"\r"
    answers_empty_lines = True
    has_baud_rate = False  # it is USB

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        channels = [str(index) for index in range(len(_LETTERS))]
        self.relays = RelayBank(self, channels, "0")
        self._names = dict(zip(_LETTERS, channels, strict=True))
        if "numato-decimal" in self.variants:
            self._names = {name.zfill(width): name for name in channels for width in (1, 2, 3)}

    def power_on(self) -> None:
        self.relays.lose_power()

    def respond(self, message: str) -> str:
        value = self._carry_out(message.split())
        if value is None and "numato-error-text" in self.variants:
            value = "-3"
        return message + _NEW_LINE + (value + _NEW_LINE if value else "") + ">"

    def _carry_out(self, words: list[str]) -> str | None:
        """The value to answer, which may be empty, or None for a bad command."""
        relays = self.relays
        match words:
            case []:
                return ""
            case ["ver"]:
                return "00000008"
            case ["id", "get"]:
                return "EMULATED"
            case ["reset"]:
                return self._switch(frozenset())
            case ["relay", "readall"]:
                bits = sum(1 << int(name) for name in relays.reported)
                return format(bits, "08X" if "numato-upper-hex" in self.variants else "08x")
            case ["relay", "writeall", mask] if re.fullmatch("[0-9a-f]{8}", mask):
                return self._switch(frozenset(name for name in relays.channels if int(mask, 16) >> int(name) & 1))
            case ["relay", "read", name] if name in self._names:
                return "on" if self._names[name] in relays.reported else "off"
            case ["relay", "on", name] if name in self._names:
                return self._switch(relays.commanded | {self._names[name]})
            case ["relay", "off", name] if name in self._names:
                return self._switch(relays.commanded - {self._names[name]})
        return None

    def _switch(self, closed: frozenset[str]) -> str | None:
        if closed - self.relays.commanded and self.faults.take("refused-setting"):
            return None
        if self.relays.command(closed):
            self.timeline.start(self._travel(closed))
        return ""

    def _travel(self, closed: frozenset[str]) -> Steps:
        yield self.relays.seconds
        self.relays.move_contacts(closed)
