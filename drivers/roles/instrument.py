"""What every driver must do, whatever its job."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from drivers.bench import BenchFault
from drivers.roles.settings import InstrumentSettings

if TYPE_CHECKING:
    from drivers.roles.sources import Source


class Instrument(ABC):
    """Creating a driver touches nothing. Every failure of the instrument or its link is a `BenchFault`."""

    Settings: ClassVar[type[InstrumentSettings]] = InstrumentSettings

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    @abstractmethod
    def connect(self) -> str:
        """Check the identity, make the instrument safe, reset it, and give the identity.

        It is called again after every fault, and must then also bring the link back in step.
        """

    @abstractmethod
    def close(self) -> None:
        """Free the front panel, and let go of the link. This never raises."""

    def check_serial_number(self, identity: str) -> None:
        wanted = self.settings.serial_number
        if wanted and wanted not in (field.strip() for field in identity.split(",")):
            raise BenchFault(f"{identity!r} does not have the serial number {wanted}. Check its address")

    def join(self, source: "Source") -> None:  # noqa: B027
        """For a pulser or an ammeter that is a card of the source, and shares its link. The source connects first."""

    def exclusive_name(self) -> str | None:
        """What no second process may use at the same time, such as the address."""
        return None

    def exchange_seconds(self, exchanges: int = 1, characters: int = 60) -> float:
        """For forecasts: the time of so many commands and replies, which have so many characters in all."""
        return 0.0
