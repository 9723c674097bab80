"""The one interface between protocols and chips."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from drivers.bench.values import BenchInfo, Pair, Pulse, Reading, Scan


class Bench(ABC):
    """A chip and the means to drive it.

    An operation puts a voltage on one input and grounds one output; every other terminal floats.
    Terminals count from 0. Between operations the chip sees no voltage.
    """

    info: BenchInfo

    @abstractmethod
    def read(self, input: int, output: int, volts: float) -> Reading:
        """Measure the current from an input to an output."""

    def scan(self, pairs: Sequence[Pair], volts: float) -> Scan:
        """Read each (input, output) pair in turn. A pair may be listed more than once."""
        return Scan.of(volts, [self.read(input, output, volts) for input, output in pairs])

    @abstractmethod
    def pulse(self, input: int, output: int, volts: float, seconds: float) -> Pulse:
        """Send one write pulse, at most once. Any error but `PulseNotSent` leaves its fate unknown."""

    @abstractmethod
    def wait(self, seconds: float) -> None:
        """Let time pass with no voltage on the chip."""

    def end_step(self, error: float | None = None, margin: float | None = None) -> None:  # noqa: B027
        """Count one step of a protocol, with its progress for the log. The chip sees nothing."""

    @abstractmethod
    def safe(self) -> None:
        """Switch the source off and open the relays. The bench stays usable."""

    def close(self) -> None:
        """Go safe and let go of the bench. Closing twice is harmless."""
        self.safe()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
