"""What joins the instruments to the chip's terminals."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from drivers.links.waiting import pause
from drivers.roles.instrument import Instrument
from drivers.roles.settings import InstrumentSettings, MatrixSettings


class Matrix(Instrument):
    Settings: ClassVar[type[InstrumentSettings]] = MatrixSettings
    path_ohms = 1.0
    relay_seconds = 0.0  # that a move takes before the instrument answers

    def __init__(self, settings: Any, channels: Sequence[str] = ()) -> None:
        super().__init__(settings)
        self.channels = [self.channel_name(channel) for channel in channels]

    def channel_name(self, typed: str) -> str:
        """The instrument's own spelling of a channel. Raises `ValueError`, with an example, if it is none."""
        return typed

    @abstractmethod
    def switch(self, opening: Sequence[str], closing: Sequence[str]) -> None:
        """Open these, then close those, and return once they have settled."""

    @abstractmethod
    def open_all(self) -> None: ...

    @abstractmethod
    def closed(self) -> frozenset[str]:
        """The closed channels, as the instrument reports them now."""

    def switch_then_read_back(self, opening: Sequence[str], closing: Sequence[str]) -> frozenset[str]:
        """A driver that can do both in one exchange shortens every read."""
        self.switch(opening, closing)
        return self.closed()

    def settle(self) -> None:
        pause(self.settings.settle_seconds)

    def move_seconds(self, phases: int) -> float:
        """For forecasts: the time of a `switch` that only opens or only closes (1), or does both (2)."""
        return phases * self.relay_seconds + float(self.settings.settle_seconds)
