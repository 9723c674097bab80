"""What an instrument does on GPIB besides taking messages."""

from abc import abstractmethod

from sim_backend.emulator.parts.instrument import Instrument


class BusInstrument(Instrument):
    """On the bus it speaks only when it is addressed, and its replies wait until then."""

    holds_one_reply = False  # so that the next overwrites one that has not been read

    @property
    def on_bus(self) -> bool:
        return True

    @abstractmethod
    def serial_poll(self) -> int:
        """Its status byte."""

    @abstractmethod
    def device_clear(self) -> None: ...

    def talk(self) -> str:
        """What it sends when it is addressed with no reply waiting."""
        return ""
