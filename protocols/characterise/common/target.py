"""A resistance, or a window of them, that a pair is to read as, and whether it does."""

import math

from drivers.bench import Pair
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.device import complaint_of_flaw
from protocols.characterise.common.resistance import SURE, Resistance
from protocols.toolkit.wording import engineering

Window = tuple[float, float]  # the least and the most ohms

_LEAST_ROOM = 0.25  # of the tolerance
_COARSEST = 0.02  # the precision of a reading far from the target
_MOST_READS = 2048  # for one resistance
_WELL_INSIDE = 0.05  # a wide window is aimed at no nearer to an edge than this part of it


class Target:
    """It is met within `tolerance` of `ohms`. One that is made by `in_window` may reach further on one side."""

    def __init__(self, chip: Chip, pair: Pair, ohms: float, tolerance: float) -> None:
        self.chip = chip
        self.pair = pair
        self.ohms = ohms
        self.tolerance = tolerance
        self._window: Window | None = None
        self._finest = tolerance / 6  # the precision of a reading at the target

    @classmethod
    def in_window(cls, chip: Chip, pair: Pair, ohms: float, window: Window) -> "Target":
        """It aims at the middle of a narrow window, and as near to `ohms` as is well inside a wide one."""
        least, most = window
        middle = (least + most) / 2
        aim = min(max(ohms, min(least * (1 + _WELL_INSIDE), middle)), max(most * (1 - _WELL_INSIDE), middle))
        target = cls(chip, pair, aim, min(aim - least, most - aim) / aim)
        target._window = window
        return target

    @property
    def window(self) -> Window:
        return self._window or (self.ohms * (1 - self.tolerance), self.ohms * (1 + self.tolerance))

    def error(self, reading: Resistance) -> float:
        return 1 / (reading.siemens * self.ohms) - 1

    def miss(self, reading: Resistance) -> float:
        """The same, but from the nearer edge of a window, and 0 inside it."""
        if self._window is None:
            return self.error(reading)
        least, most = self._window
        ohms = 1 / reading.siemens
        return ohms / min(max(ohms, least), most) - 1

    def inside_by(self, reading: Resistance) -> float:
        """The distance from the nearer edge, as a part of `ohms`. It is negative outside."""
        if self._window is None:
            return self.tolerance - abs(self.error(reading))
        least, most = self._window
        ohms = 1 / reading.siemens
        return min(ohms - least, most - ohms) / self.ohms

    def conducts(self, reading: Resistance) -> bool:
        return not reading.flaw and reading.siemens > SURE * reading.noise

    def is_met(self, reading: Resistance, least_room: float = _LEAST_ROOM) -> bool:
        """With room for the reading's noise and the rack's offsets, so that the device is truly within tolerance."""
        noise = reading.noise / reading.siemens
        room = min(max(least_room * self.tolerance, 2 * noise), self.tolerance / 2)
        return self.inside_by(reading) >= room

    def sharpened(self) -> Resistance:
        """The latest reading, as precise as its distance from the target asks for."""
        reading = self.chip.meter.latest[self.pair]
        if reading.noise <= min(_COARSEST, self._finest) * reading.siemens:
            return reading
        # A filament is tuned by where it is, and not by small changes on the way.
        from_edge = min(abs(reading.siemens - 1 / edge) for edge in self.window)
        if self.chip.info.filamentary and reading.noise <= from_edge / 20:
            return reading
        reading = self.chip.meter.refine(self.pair, _COARSEST, _MOST_READS)
        for _ in range(2):  # the distance is known better the second time
            if self.conducts(reading):
                distance = abs(math.log(reading.siemens * self.ohms))
                reading = self.chip.meter.refine(self.pair, max(distance / 20, self._finest), _MOST_READS)
        return reading

    def complaint(self) -> str:
        """By the latest reading. One that lies near the edge of the tolerance gets more reads."""
        reading = self.sharpened()
        if self.conducts(reading):
            from_edge = abs(self.inside_by(reading))
            reading = self.chip.meter.refine(self.pair, max(from_edge / SURE, self.tolerance / 15), _MOST_READS)
        if reading.flaw:
            return complaint_of_flaw(self.chip, self.pair, reading.flaw)
        if not self.conducts(reading):
            return "no current flows through it. It may be unformed or open"
        inside_by = self.inside_by(reading)
        noise = reading.noise / reading.siemens
        if noise > self.tolerance / 4 and -SURE * noise < inside_by < self.tolerance + SURE * noise:
            return (
                f"its reads are too noisy, at {100 * noise:.2g} % even when averaged, to tell whether it is within "
                "tolerance. Raise tolerance"
            )
        if inside_by >= 0:
            return ""
        ohms = engineering(1 / reading.siemens, "Ω")
        return f"it is {ohms}, {100 * self.miss(reading):+.3g} % from its {self}"

    def __str__(self) -> str:
        if self._window is None:
            return f"target of {engineering(self.ohms, 'Ω')}"
        least, most = self._window
        return f"window of {engineering(least, 'Ω')} to {engineering(most, 'Ω')}"
