"""The Keysight 34980A with 34934A high-density matrix modules."""

from drivers.bench import InputError
from sim_backend.emulator.languages.scpi import ScpiInstrument
from sim_backend.emulator.languages.scpi_syntax import Choice, whole
from sim_backend.emulator.parts.instrument import Refused, Surroundings
from sim_backend.emulator.parts.relays import HasRelays, RelayBank, slots_in_use
from sim_backend.emulator.world.figures import ROW_PROTECTION_OHMS
from sim_backend.emulator.world.settings import Role
from sim_backend.emulator.world.spec import InstrumentSpec

_LAYOUTS = {"4x128": (4, 128), "8x64": (8, 64), "16x32": (16, 32)}
_SLOTS = 8
_PROTECTION = Choice("AUTO100", "AUTO0", "FIXed", "ISOlated")


class Keysight34980A(ScpiInstrument, HasRelays):
    error_depth = 20
    no_error = '+0,"No error"'

    def __init__(self, role: Role, spec: InstrumentSpec, surroundings: Surroundings) -> None:
        super().__init__(role, spec, surroundings)
        if self.rack.layout not in _LAYOUTS:
            raise InputError(f"a 34934A has no layout {self.rack.layout!r}: choose from {', '.join(_LAYOUTS)}")
        rows, columns = _LAYOUTS[self.rack.layout]
        self._maker = "Keysight Technologies" if "keysight-name" in self.variants else "Agilent Technologies"
        self._slots = slots_in_use(self, _SLOTS)
        places = [100 + row * 800 // rows + column for row in range(rows) for column in range(1, columns + 1)]
        self.relays = RelayBank(self, [f"{slot}{place}" for slot in self._slots for place in places], "1101")
        self._protection: dict[str, str] = {}
        self.dirty_messages = (*(f"SYST:MOD:ROW:PROT {slot},FIX" for slot in self._slots), "NONSENSE")

        self.command(":SYSTem:ERRor[:NEXT]?", self.next_error)
        self.command(":SYSTem:VERSion?", lambda: "1994.0")
        self.command(":SYSTem:LFRequency?", lambda: f"{self.settings.line_hz:+d}")
        self.command(":SYSTem:PRESet", self.reset)
        self.command(":SYSTem:CPON", self._reset_cards)
        self.command(":SYSTem:CTYPe?", self._card_type)
        self.command(":SYSTem:MODule:TERMinal:TYPE?", self._terminal_type)
        self.command(":SYSTem:MODule:ROW:PROTection", self._set_protection)
        self.command(":SYSTem:MODule:ROW:PROTection?", lambda slot: self._protection[self._card(slot)])
        self.command(":ABORt", self.abort)
        self.command(":ROUTe:CLOSe", self._close)
        self.command(":ROUTe:CLOSe:EXCLusive", self._close_only_in_slots)
        self.command(":ROUTe:CLOSe?", lambda names: self._states(names, closed=True))
        self.command(":ROUTe:OPEN", self._open)
        self.command(":ROUTe:OPEN?", lambda names: self._states(names, closed=False))
        self.command(":ROUTe:OPEN:ALL", self._open_all)
        # Switching is over before the next command is taken, so there is never anything to wait for.
        self.command(":ROUTe:MODule:WAIT", lambda slot: None)
        self.command(":ROUTe:MODule:WAIT?", lambda slot: "1")
        self.command(":ROUTe:MODule:BUSY?", lambda slot="ANY": "0")

    def identity(self) -> str:
        return f"{self._maker},34980A,{self.serial_number},2.51-2.43-2.07-1.05"

    def reset(self) -> None:
        super().reset()
        self._reset_cards("ALL")

    def _card(self, text: str) -> str:
        slot = str(whole(1, _SLOTS).parse(text))
        if slot not in self._slots:
            raise Refused(110, "Slot number out of range")
        return slot

    def _cards(self, text: str) -> list[str]:
        return self._slots if text.upper() == "ALL" else [self._card(text)]

    def _reset_cards(self, text: str) -> None:
        self._open_all(text)
        for slot in self._cards(text):
            self._protect(slot, "AUTO100")

    def _card_type(self, text: str) -> str:
        card = f"34934A-{self.rack.layout},{self.serial_number},1.00"
        answer = f"{self._maker},{card if str(whole(1, _SLOTS).parse(text)) in self._slots else '0,0,0'}"
        return f'"{answer}"' if "quoted-card-type" in self.variants else answer

    def _terminal_type(self, text: str) -> str:
        self._card(text)
        return self.rack.layout

    def _set_protection(self, text: str, mode: str) -> None:
        slot, chosen = self._card(text), _PROTECTION.parse(mode)
        self.refuse_if_due()
        self._protect(slot, chosen)

    def _protect(self, slot: str, mode: str) -> None:
        self._protection[slot] = mode
        wired = [name for name in self.rack.relays if name[0] == slot]
        self.circuit.set_added_ohms(dict.fromkeys(wired, ROW_PROTECTION_OHMS[mode]))

    def _parse(self, names: str) -> list[str]:
        if not (names.startswith("(@") and names.endswith(")")):
            raise Refused(-102, "Syntax error")
        channels: list[str] = []
        for item in names[2:-1].split(","):
            first, colon, last = item.partition(":")
            span = self.relays.span(first.strip(), (last if colon else first).strip())
            if span is None:
                if item.strip()[:1] not in self._slots:
                    raise Refused(111, "Channel list: slot number out of range")
                raise Refused(112, "Channel list: channel number out of range")
            channels += span
        return channels

    def _close(self, names: str) -> None:
        channels = self._parse(names)
        self.refuse_if_due()
        self.relays.switch(self.relays.commanded.union(channels))

    def _close_only_in_slots(self, names: str) -> None:
        channels = self._parse(names)
        self.refuse_if_due()
        slots = {name[0] for name in channels}
        self.relays.switch(name for name in self.relays.commanded if name[0] not in slots or name in channels)
        self.relays.switch(self.relays.commanded.union(channels))

    def _open(self, names: str) -> None:
        self.relays.switch(self.relays.commanded.difference(self._parse(names)))

    def _open_all(self, text: str = "ALL") -> None:
        slots = self._cards(text)
        self.relays.switch(name for name in self.relays.commanded if name[0] not in slots)

    def _states(self, names: str, closed: bool) -> str:
        reported = self.relays.reported
        return ",".join("1" if (name in reported) == closed else "0" for name in self._parse(names))
