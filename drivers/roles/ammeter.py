"""What measures an output's current, apart from the source."""

import math
from abc import abstractmethod
from typing import Any

from drivers.roles.instrument import Instrument
from drivers.roles.settings import Reads
from drivers.roles.values import MeterFacts


class Ammeter(Instrument):
    max_amps = math.inf  # more may damage it
    limits_current = False  # to its range, as an SMU does. Writes must then go round it

    def __init__(self, settings: Any, reads: Reads) -> None:
        super().__init__(settings)
        self.reads = reads

    @abstractmethod
    def measure(self) -> float:
        """One current, or NaN on overflow. Raises if the instrument is no longer set as `connect` left it."""

    def confirm_settings(self) -> None:
        """Called before a current is sent through it. Raise if it is no longer set as `connect` left it."""

    def meter(self) -> MeterFacts:
        """Raises `InputError` if the instrument has no such range."""
        return MeterFacts(self.reads.range_amps, seconds=self.reads.nplc / self.reads.line_hz)

    def on_range(self, range_amps: float) -> MeterFacts | None:
        """Of the smallest range that holds a current. None if the driver cannot change its range."""
        return None

    def set_range(self, range_amps: float) -> None:
        """Called with no current flowing, and only if `on_range` gives ranges."""
