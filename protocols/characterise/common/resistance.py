"""What reads have shown of one pair: a value with its uncertainty, a bound, or why there is neither."""

import math
from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

from protocols.toolkit.wording import engineering

SURE = 5  # standard errors that noise does not make, even where it is judged from a few reads
ERROR_OF_A_MEDIAN = 1.25  # times that of a mean, for normal values
_CLEAR_OF_ZERO = 2  # times all that may have been added, for a current to give a value
_LEAST_OPEN_OHMS = 1e6  # a device that reads as less is formed, and connected


class Flaw(Enum):
    """Why reads give no resistance at all."""

    SHORTED = "is shorted"
    BEYOND_RANGE = "conducts more than the meter's range holds"
    MAYBE_SHORTED = "conducts too much to be read, and may be shorted"
    HIDDEN = "cannot be read for the current of other devices on its lines"
    LOST = "has lost its current, as if a relay, lead or bond had opened"


SUSPECT = (Flaw.SHORTED, Flaw.MAYBE_SHORTED)
WORKING = (None, Flaw.BEYOND_RANGE)


class Resistance(NamedTuple):
    """It is kept as a conductance, which noise and offsets can make 0 or negative."""

    siemens: float  # as read
    noise: float  # one standard error of that, in siemens
    reads: int = 1  # that were averaged; 0 if they were flagged
    offset: float = 0.0  # the most that the meter and the other devices may have added, in siemens
    scale_error: float = 0.0  # the most by which the rack may have scaled it, as a part of it
    flaw: Flaw | None = None

    @property
    def ohms(self) -> float | None:
        """None if it has a flaw, or its current cannot be told from none."""
        if self.flaw or self.siemens <= _CLEAR_OF_ZERO * self.offset + SURE * self.noise:
            return None
        return 1 / self.siemens

    @property
    def error(self) -> float | None:
        """The relative uncertainty of `ohms`: its standard error, and the most that the rack may add."""
        if self.ohms is None:
            return None
        from_noise = self.noise / self.siemens
        from_offset = self.offset / (self.siemens - self.offset)
        return math.hypot(from_noise, from_offset + self.scale_error)

    @property
    def least_ohms(self) -> float:
        """What it is surely over."""
        if self.flaw:
            return 0.0
        most_siemens = (max(self.siemens, 0.0) + self.offset + SURE * self.noise) * (1 + self.scale_error)
        return 1 / most_siemens if most_siemens else math.inf

    @property
    def least_siemens(self) -> float:
        """What its conductance is surely over."""
        return max(self.siemens - self.offset - SURE * self.noise, 0.0) / (1 + self.scale_error)

    def conducts_more_than(self, other: "Resistance", by: float = 0.0) -> bool:
        """Whether it does by that part of the other's conductance, and by more than noise explains.

        What the rack adds to both alike drops out.
        """
        if self.flaw or other.flaw:
            return False
        gain = self.siemens - other.siemens
        return gain > by * abs(other.siemens) and gain > SURE * math.hypot(self.noise, other.noise)

    def differs_from(self, other: "Resistance", by: float = 0.0) -> bool:
        return self.conducts_more_than(other, by) or other.conducts_more_than(self, by)

    def change_from(self, before: "Resistance") -> float:
        """The larger of the two over the smaller, less 1. It is 0 if both currents are too small to give a value."""
        if self.ohms is None and before.ohms is None:
            return 0.0
        smaller, larger = sorted((self.siemens, before.siemens))
        return larger / smaller - 1 if smaller > 0 else math.inf

    def has_moved_from(self, before: "Resistance", by: float) -> bool:
        """As `differs_from`, and by more than other devices explain, which may have changed between the two."""
        if self.ohms is None and before.ohms is None:
            return False
        from_others = abs(self.offset - before.offset) + abs((self.scale_error - before.scale_error) * self.siemens)
        return self.differs_from(before, by) and abs(self.siemens - before.siemens) > from_others

    @property
    def cause_of_no_change(self) -> str:
        """What a device that reads so may be, if writes do not move it."""
        is_conducting = self.ohms is not None and self.ohms < _LEAST_OPEN_OHMS
        return "stuck" if is_conducting else "unformed or open"

    def as_results(self, name: str) -> dict[str, Any]:
        """The value and its relative uncertainty or, where there is no value, what it is over."""
        results = {name: self.ohms, f"{name}_error": self.error}
        if self.ohms is None and 0 < self.least_ohms < math.inf:
            results[f"{name}_over"] = self.least_ohms
        return results

    def __str__(self) -> str:
        if self.flaw:
            return "no reading"
        if self.ohms is not None:
            return engineering(self.ohms, "Ω", 3)
        if self.least_ohms == math.inf:
            return "too high to measure"
        return f"over {engineering(self.least_ohms, 'Ω', 2)}"


NOT_READ = Resistance(0.0, math.inf)


def median(readings: Sequence[Resistance]) -> Resistance:
    """Of the resistances, with the uncertainty of those that noise may have put in the middle."""
    if not readings:
        return NOT_READ
    in_order = sorted(readings, key=lambda each: each.siemens)
    higher = in_order[(len(in_order) - 1) // 2]
    lower = in_order[len(in_order) // 2]
    if higher.ohms is None or lower.ohms is None:
        return lower._replace(noise=max(lower.noise, lower.siemens))  # which leaves it a bound
    siemens = 2 / (higher.ohms + lower.ohms)
    with_a_value = [each for each in in_order if each.ohms]
    near_the_middle = [each for each in with_a_value if not each.differs_from(higher) or not each.differs_from(lower)]
    noise = siemens * max(each.noise / each.siemens for each in near_the_middle)
    # The resistances are averaged, so what is added to the higher one counts most.
    return higher._replace(siemens=siemens, noise=noise, offset=higher.offset * siemens / higher.siemens)


def ratio(upper: Resistance, lower: Resistance) -> float | None:
    """Of two resistances, if both have a value."""
    if upper.ohms is None or lower.ohms is None:
        return None
    return upper.ohms / lower.ohms
