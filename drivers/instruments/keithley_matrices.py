"""Keithley 707B, 708B and 3706A switch matrices, which share their TSP commands."""

import re
from collections.abc import Sequence
from typing import ClassVar

from drivers.languages import TspInstrument
from drivers.links import VisaSettings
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
        # Each call returns only once its relays have settled.
        moves = (("open", opening), ("close", closing))
        self.exchange(" ".join(f'channel.{verb}("{",".join(names)}")' for verb, names in moves if names))
        self.settle()

    def open_all(self) -> None:
        self.exchange('channel.open("allslots")')

    def closed(self) -> frozenset[str]:
        (listed,) = self.exchange("", 'channel.getclose("allslots") or "nil"')
        names = frozenset(filter(None, re.split(r"[;,\s]+", listed.strip()))) - {"nil"}
        if not all(re.fullmatch(r"\d[\dA-Z]\w\w", name) for name in names):
            raise self.fault(f"sent {listed[:80]!r} where a list of channels belongs")
        return names

    def _reset(self) -> None:
        self.open_all()


class Keithley707B(_TspMatrix):
    identity_pattern = r"KEITHLEY.*MODEL\s*70[78]B"
    channel_pattern = r"[1-6][A-H](0[1-9]|[1-9]\d)"
    channel_example = 'slot, row letter and two-digit column, like "1A01"'
    path_ohms = 1.5
    relay_seconds = 1e-3


class Keithley3706A(_TspMatrix):
    identity_pattern = r"KEITHLEY.*MODEL\s*3706A"
    channel_pattern = r"[1-6][1-8](0[1-9]|[1-9]\d)"
    channel_example = 'slot, row and two-digit column, like "1101"'
    path_ohms = 1.25
    relay_seconds = 4e-3
