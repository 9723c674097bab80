"""Keysight 34980A mainframe with 34934A matrix modules."""

import re
from typing import Literal

from pydantic import Field

from drivers.command_sets.scpi_matrix import ScpiMatrix
from drivers.links.visa import VisaSettings
from drivers.roles import MatrixSettings


class Keysight34980ASettings(MatrixSettings, VisaSettings):
    layout: Literal["4x128", "8x64", "16x32"] = Field(
        "8x64", description="34980A: the 34934A's `4x128`, `8x64` or `16x32`"
    )


class Keysight34980A(ScpiMatrix):
    Settings = Keysight34980ASettings
    identity_pattern = r"(AGILENT|KEYSIGHT).*34980A"
    route_prefix = ":ROUT"
    relay_seconds = 0.25e-3

    def channel_name(self, typed: str) -> str:
        name = typed.strip()
        rows, columns = map(int, self.settings.layout.split("x"))
        if re.fullmatch(r"[1-8][1-8]\d\d", name) and 1 <= (int(name[1:]) - 100) % (800 // rows) <= columns:
            return name
        raise ValueError(
            f'write it as the slot, then 100 + (row - 1) * {800 // rows} + column, like "1101". '
            f"matrix.layout is {self.settings.layout}"
        )

    def open_all(self) -> None:
        self.exchange(":ROUT:OPEN:ALL ALL", "*OPC?")

    def _closed_after(self, commands: str) -> frozenset[str]:
        # A restart brings the 100 Ω back while the link may survive, so it is checked along with the relays.
        protection = [f":SYST:MOD:ROW:PROT? {slot}" for slot in self._slots()]
        listed, *modes = self.exchange(commands, f":ROUT:CLOS? (@{','.join(self.channels)})", *protection)
        closed = self._channels_with(1, listed)
        if any(mode.strip(' "') != "AUTO0" for mode in modes):
            raise self.fault(f"has its 100 Ω row protection in the path ({', '.join(modes)})")
        return closed

    def _slots(self) -> list[str]:
        return sorted({name[0] for name in self.channels})

    def _reset(self) -> None:
        self.open_all()
        for slot in self._slots():
            (module,) = self.exchange("", f":SYST:CTYP? {slot}")
            if f"34934A-{self.settings.layout}".upper() not in module.upper():
                raise self.fault(
                    f"slot {slot} holds {module!r}, not a 34934A-{self.settings.layout}. "
                    "Correct matrix.layout or the wiring"
                )
            self.exchange(f":SYST:MOD:ROW:PROT {slot},AUTO0")
