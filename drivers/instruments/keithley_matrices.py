"""Keithley 707B, 708B and 3706A switch matrices, which share their TSP commands."""

import re
from collections.abc import Sequence
from typing import ClassVar

from drivers.command_sets.languages import TspInstrument
from drivers.links.visa import VisaSettings
from drivers.roles import Matrix, MatrixSettings


class TspMatrixSettings(MatrixSettings, VisaSettings):
    pass


class _TspMatrix(Matrix, TspInstrument):
    Settings = TspMatrixSettings
    channel_pattern: ClassVar[str]
    channel_example: ClassVar[str]

    def channel_name(self, typed: str) -> str:
        name = typed.strip().upper()
        if not re.fullmatch(self.channel_pattern, name):
            raise ValueError(f"write it as {self.channel_example}")
        return name

    def switch(self, opening: Sequence[str], closing: Sequence[str]) -> None:
        self.switch_then_read_back(opening, closing)

    def switch_then_read_back(self, opening: Sequence[str], closing: Sequence[str]) -> frozenset[str]:
        # Each call returns only once its relays have settled.
        moves = (("open", opening), ("close", closing))
        closed = self._closed_after(" ".join(f'channel.{verb}("{",".join(names)}")' for verb, names in moves if names))
        self.settle()
        return closed

    def open_all(self) -> None:
        self.exchange('channel.open("allslots")')

    def closed(self) -> frozenset[str]:
        return self._closed_after("")

    def _closed_after(self, commands: str) -> frozenset[str]:
        (listed,) = self.exchange(commands, 'channel.getclose("allslots") or "nil"')
        names = frozenset(filter(None, re.split(r"[;,()\s]+", listed.strip()))) - {"nil"}
        if not all(re.fullmatch(r"\d[\dA-Z]\w{2,3}", name) for name in names):
            raise self.fault(f"sent {listed[:80]!r} where a list of channels belongs")
        return names

    def _reset(self) -> None:
        # The reset ends labels, paired poles and tied backplane relays, but also the user's list of forbidden channels.
        self.open_all()
        self.exchange(
            'hil_forbidden=channel.getforbidden("allslots") channel.reset("allslots") '
            'if hil_forbidden and hil_forbidden~="" then channel.setforbidden(hil_forbidden) end'
        )


class Keithley707B(_TspMatrix):
    identity_pattern = r"KEITHLEY.*MODEL\s*70[78]B"
    channel_pattern = r"[1-6][A-H](0[1-9]|[1-9]\d)"
    channel_example = 'slot, row letter and two-digit column, like "1A01"'
    path_ohms = 1.5
    relay_seconds = 1e-3


class Keithley3706A(_TspMatrix):
    identity_pattern = r"KEITHLEY.*MODEL\s*3706A"
    # A matrix card's crosspoint, a 3732's, or a backplane relay.
    channel_pattern = r"[1-6]([1-8](0[1-9]|[1-9]\d)|[1-4][1-8A-P](0[1-9]|[1-9A]\d|B[0-2])|0?9[1-9][1-8])"
    channel_example = 'slot, row and two-digit column, like "1101"; on a 3732 the bank comes second, like "11101"'
    path_ohms = 1.25
    relay_seconds = 4e-3
