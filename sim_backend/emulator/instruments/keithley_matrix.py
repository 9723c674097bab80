"""The Keithley 707B and 708B with 7174A cards, and the 3706A with 3730 or 3732 cards."""

import re
from typing import Any, NamedTuple

from sim_backend.emulator.languages.tsp import ScriptError, TspInstrument, between, boolean, one_of
from sim_backend.emulator.parts.instrument import Refused, Surroundings
from sim_backend.emulator.parts.relays import HasRelays, RelayBank, slots_in_use
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec


class Card(NamedTuple):
    name: str
    rows: str
    columns: int
    banks: str = ""  # those of a card whose channel names have a bank
    backplane: tuple[str, ...] = ()

    def channels(self, slot: str) -> list[str]:
        # Past 99, the tens of a column are a letter.
        columns = [f"{column // 10:X}{column % 10}" for column in range(1, self.columns + 1)]
        places = [bank + row + column for bank in self.banks or [""] for row in self.rows for column in columns]
        return [slot + place for place in (*places, *self.backplane)]


_7174A = Card("7174A,8x12 Low Current High Speed Matrix,01.00a", "ABCDEFGH", 12)
_3730 = Card("3730,6x16 High Density Matrix,01.40h", "123456", 16, "", tuple(f"91{row}" for row in range(1, 7)))
_3732 = [
    Card(f"3732,{layout} Reed Matrix,01.00a", rows, columns, banks, tuple(f"091{row}" for row in range(1, 9)))
    for layout, rows, columns, banks in (
        ("Quad 4x28", "1234", 28, "1234"),
        ("Dual 4x56", "1234", 56, "12"),
        ("Single 4x112", "1234", 112, "1"),
        ("Dual 8x28", "12345678", 28, "12"),
        ("Single 16x28", "ABCDEFGHIJKLMNOP", 28, "1"),
    )
]
# Each frame's slots and cards. A slot holds the first card that has all the channels wired to it.
_FRAMES = {"keithley-707b": (6, [_7174A]), "keithley-708b": (1, [_7174A]), "keithley-3706a": (6, [_3730, *_3732])}


class KeithleyMatrix(TspInstrument, HasRelays):
    firmware = "01.56a"
    dirty_messages: tuple[str, ...] = (
        "channel.connectrule=channel.MAKE_BEFORE_BREAK format.asciiprecision=2",
        "nonsense()",
    )

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        self.model_name = spec.model.removeprefix("keithley-").upper()
        super().__init__(role, spec, surroundings)
        slots, choices = _FRAMES[spec.model]
        self._slot_names = {f"slot{slot}" for slot in range(1, slots + 1)}
        cards = {slot: self._card_in(slot, choices) for slot in slots_in_use(self, slots)}
        channels = [name for slot, card in cards.items() for name in card.channels(slot)]
        self.relays = RelayBank(self, channels, choices[0].channels("1")[0])
        self._companions: dict[str, list[str]] = {}  # the backplane relays that move with a channel
        self._forbidden: set[str] = set()
        self._delays: dict[str, float] = {}

        self.function("channel.close", lambda names: self._close(names, self.relays.commanded))
        self.function("channel.exclusiveclose", self._close_only)
        self.function("channel.exclusiveslotclose", self._close_only_in_slots)
        self.function("channel.open", self._open)
        self.function("channel.reset", self._reset_channels)
        self.function("channel.getclose", self._closed)
        self.function("channel.getstate", self._states)
        self.function("channel.setforbidden", lambda names: self._forbidden.update(self._parse(names)))
        self.function("channel.clearforbidden", lambda names: self._forbidden.difference_update(self._parse(names)))
        self.function("channel.getforbidden", self._forbidden_among)
        self.function("channel.setdelay", self._set_delay)
        self.function("channel.getdelay", self._get_delays)
        if spec.model == "keithley-3706a":
            self.function("channel.setbackplane", self._set_backplane)
            self.dirty_messages = (
                *(f'channel.setbackplane("slot{slot}", "{card.channels(slot)[-1]}")' for slot, card in cards.items()),
                *self.dirty_messages,
            )
        self.constants("channel", OFF=0, ON=1, BREAK_BEFORE_MAKE=1, MAKE_BEFORE_BREAK=2, IND_CLOSED=1)
        self.stored("channel.connectrule", one_of(3), 1)
        self.stored("channel.connectsequential", one_of(2), 0)
        self.stored("comm.gpib.enable", boolean, True)
        self.stored("comm.lan.enable", boolean, True)
        self.stored("gpib.address", between(1, 30, whole=True), 16)
        self.constants("lan.status", ipaddress="127.0.0.1")
        self.function("memory.available", lambda: "90.00, 100.00, 100.00, 100.00")
        for slot in map(str, range(1, slots + 1)):
            if card := cards.get(slot):
                self.constants(f"slot.{slot}", idn=f"{card.name},{self.serial_number}", matrix=1)
                self.constants(f"slot.{slot}.rows", matrix=len(card.rows))
                self.constants(f"slot.{slot}.columns", matrix=card.columns)
                self.constants(f"slot.{slot}.interlock", state=3, override=0)
            else:
                self.constants(f"slot.{slot}", idn="Empty Slot")

    def identity(self) -> str:
        return f"KEITHLEY INSTRUMENTS INC.,MODEL {self.model_name},{self.serial_number},{self.firmware}"

    def reset(self) -> None:
        super().reset()
        self._forbidden.clear()
        self._delays.clear()
        self._companions.clear()
        self.relays.switch(())

    def _card_in(self, slot: str, choices: list[Card]) -> Card:
        wired = {name for name in (*self.rack.relays, *self.rack.joins) if name[0] == slot}
        return next((card for card in choices if wired <= set(card.channels(slot))), choices[0])

    def _with_companions(self, channels: list[str]) -> list[str]:
        return [each for name in channels for each in (name, *self._companions.get(name, ()))]

    def _set_backplane(self, names: Any, backplane: Any) -> None:
        self._companions.update(dict.fromkeys(self._parse(names), self._parse(backplane) if backplane else []))

    def _parse(self, names: Any, whole_slots: bool = True) -> list[str]:
        if not isinstance(names, str):
            raise ScriptError("a channel list in quotes is expected")
        channels: list[str] = []
        for item in map(str.strip, re.split("[,;]", names)):
            first, colon, last = item.upper().partition(":")
            if whole_slots and item == "allslots":
                channels += self.relays.channels
            elif whole_slots and item in self._slot_names:
                channels += [name for name in self.relays.channels if name[0] == item[-1]]
            elif span := self.relays.span(first.strip(), (last if colon else first).strip()):
                channels += span
            else:
                raise Refused(1115, "Parameter error: invalid specifier in channel list")
        return channels

    def _close(self, names: Any, keeping: frozenset[str]) -> None:
        channels = self._with_companions(self._parse(names, whole_slots=False))
        if self._forbidden.intersection(channels):
            raise Refused(1115, "Parameter error: forbidden channel in channel list")
        self.refuse_if_due()
        wanted, commanded = keeping.union(channels), self.relays.commanded
        if self.kept["channel.connectrule"]:
            self.relays.switch(commanded & wanted if self.kept["channel.connectrule"] == 1 else commanded | wanted)
        self.relays.switch(wanted)
        self.spend(max(self._delays.get(name, 0.0) for name in channels))

    def _close_only(self, names: Any) -> None:
        if names == "":
            self.relays.switch(())
        else:
            self._close(names, frozenset())

    def _close_only_in_slots(self, names: Any) -> None:
        slots = {name[0] for name in self._parse(names, whole_slots=False)}
        self._close(names, frozenset(name for name in self.relays.commanded if name[0] not in slots))

    def _open(self, names: Any) -> None:
        self.relays.switch(self.relays.commanded.difference(self._with_companions(self._parse(names))))

    def _reset_channels(self, names: Any) -> None:
        self._open(names)
        self._set_delay(names, 0.0)
        self._set_backplane(names, "")
        self._forbidden.difference_update(self._parse(names))

    def _closed(self, names: Any) -> str | None:
        closed = sorted(self.relays.reported.intersection(self._parse(names)))
        if not closed:
            return "" if "empty-string-for-none" in self.variants else None
        return ("," if "comma-lists" in self.variants else ";").join(closed)

    def _states(self, names: Any) -> str:
        closed = self.relays.reported
        return ",".join(str(int(name in closed)) for name in self._parse(names))

    def _forbidden_among(self, names: Any) -> str | None:
        return ",".join(sorted(self._forbidden.intersection(self._parse(names)))) or None

    def _set_delay(self, names: Any, seconds: Any) -> None:
        self._delays.update(dict.fromkeys(self._parse(names), float(between(0, 60)(seconds))))

    def _get_delays(self, names: Any) -> str:
        return ",".join(self.show(self._delays.get(name, 0.0)) for name in self._parse(names))
