"""What switch matrices that speak SCPI have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from drivers.command_sets.languages import ScpiInstrument
from drivers.roles import Matrix


class ScpiMatrix(Matrix, ScpiInstrument):
    route_prefix: ClassVar[str]  # of the commands OPEN and CLOS

    def switch(self, opening: Sequence[str], closing: Sequence[str]) -> None:
        self.switch_then_read_back(opening, closing)

    def switch_then_read_back(self, opening: Sequence[str], closing: Sequence[str]) -> frozenset[str]:
        moves = (("OPEN", opening), ("CLOS", closing))
        commands = (f"{self.route_prefix}:{verb} (@{','.join(names)});*WAI" for verb, names in moves if names)
        closed = self._closed_after(";".join(commands))
        self.settle()
        return closed

    def closed(self) -> frozenset[str]:
        return self._closed_after("")

    def _channels_with(self, state: int, listed: str) -> frozenset[str]:
        """From a reply that has a 0 or a 1 for each channel."""
        states = [self.number(each) for each in listed.split(",")]
        if len(states) != len(self.channels) or not set(states) <= {0, 1}:
            raise self.fault(f"sent {listed[:80]!r} where the states of {len(self.channels)} relays belong")
        return frozenset(name for name, each in zip(self.channels, states, strict=True) if each == state)

    @abstractmethod
    def _closed_after(self, commands: str) -> frozenset[str]:
        """Send the commands and read the relays back, in one exchange."""
