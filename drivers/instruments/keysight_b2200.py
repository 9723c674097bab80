"""Keysight B2200A and B2201A switch matrices, in the automatic configuration, where all cards act as card 0."""

import re
from collections.abc import Sequence

from pydantic import Field

from drivers.command_sets.held import agrees
from drivers.command_sets.languages import ScpiInstrument
from drivers.links.visa import VisaSettings
from drivers.roles import Matrix, MatrixSettings

# Each of these, set otherwise, adds or drops connections by itself.
_MODES: dict[str, str | bool] = {":CONN:RULE": "FREE", ":BIAS": False, ":AGND": False, ":COUP": False}


class KeysightB2200Settings(MatrixSettings, VisaSettings):
    # Nothing confirms that it answers only once the relays have settled.
    settle_seconds: float = Field(0.03, ge=0, le=60, description="A further wait after relays move")


class KeysightB2200(Matrix, ScpiInstrument):
    Settings = KeysightB2200Settings
    identity_pattern = r"(AGILENT|KEYSIGHT).*B220[01]A"
    relay_seconds = 10e-3

    def channel_name(self, typed: str) -> str:
        name = typed.strip().zfill(5)
        if re.fullmatch("0[0-9]{4}", name) and 1 <= int(name[1:3]) <= 14 and 1 <= int(name[3:]) <= 48:
            return name
        raise ValueError('write it as 100 * input + output, like "101" or "1448"')

    def switch(self, opening: Sequence[str], closing: Sequence[str]) -> None:
        self.switch_then_read_back(opening, closing)

    def switch_then_read_back(self, opening: Sequence[str], closing: Sequence[str]) -> frozenset[str]:
        moves = (("OPEN", opening), ("CLOS", closing))
        closed = self._closed_after(";".join(f":{verb} (@{','.join(names)});*WAI" for verb, names in moves if names))
        self.settle()
        return closed

    def open_all(self) -> None:
        self.exchange(":OPEN:CARD ALL", "*OPC?")

    def closed(self) -> frozenset[str]:
        return self._closed_after("")

    def _closed_after(self, commands: str) -> frozenset[str]:
        listed, *modes = self.exchange(
            commands, f":OPEN? (@{','.join(self.channels)})", *(f"{name}? 0" for name in _MODES)
        )
        states = [self.number(state) for state in listed.split(",")]
        if len(states) != len(self.channels) or not set(states) <= {0, 1}:
            raise self.fault(f"sent {listed[:80]!r} where the states of {len(self.channels)} relays belong")
        for (name, wanted), mode in zip(_MODES.items(), modes, strict=True):
            if not agrees(wanted, mode):
                raise self.fault(f"{name} is {mode[:40]}, which alters connections. Someone else has changed it")
        return frozenset(name for name, is_open in zip(self.channels, states, strict=True) if not is_open)

    def _reset(self) -> None:
        self.exchange(";".join(f"{name} 0,{wanted or 'OFF'}" for name, wanted in _MODES.items()))
        self.open_all()
