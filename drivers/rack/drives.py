"""The record of every stretch of voltage that a rack puts out, for the log."""

import math
import time
from functools import lru_cache
from typing import NamedTuple

from drivers.bench import Lines
from drivers.rack.wiring import Wiring
from drivers.roles import Sample, Step


class Drive(NamedTuple):
    """One channel was on once, with these relays closed."""

    number: int  # from 1
    began: float  # by `time.perf_counter`
    purpose: str  # the operation's name, test or foreign. A held channel's begins with its name
    input: int | None  # None unless the relays make a path between one input and one output
    output: int | None
    relays: str
    volts: float | None  # None if someone else set it, and not as a voltage
    seconds: float | None = None  # None until the output is known to be off
    amps: float | None = None
    status: str = "unknown"  # it may have been shorter, or not have begun at all
    point: int = 0  # of a sweep or a burst, or the output of a pattern


class DriveRecord:
    """A drive is noted before the output goes on, so that no interruption can hide it."""

    def __init__(self, wiring: Wiring, lines: Lines) -> None:
        self._wiring = wiring
        self._lines = lines
        self._drives: dict[int, Drive] = {}  # by number
        self._logged = 0
        self._described = lru_cache(4096)(self._describe)

    def begin(self, purpose: str, relays: frozenset[str], volts: float | None, began: float | None = None) -> int:
        """Gives the drive's number."""
        number = next(reversed(self._drives), self._logged) + 1
        input, output, names = self._described(relays)
        self._drives[number] = Drive(number, began or time.perf_counter(), purpose, input, output, names, volts)
        return number

    def elapsed(self, number: int) -> float:
        return time.perf_counter() - self._drives[number].began

    def seconds_after(self, number: int) -> float:
        """Of the drives that have begun and ended since one began."""
        return sum(each.seconds or 0.0 for each in self._drives.values() if each.number > number)

    def end(self, number: int, seconds: float, sample: Sample | Step | None, point: int = 0) -> None:
        """With no sample, its fate is unknown."""
        amps = sample.amps if sample else None
        overflow = amps is not None and math.isnan(amps)
        if not sample:
            status = "unknown"
        elif sample.compliance:
            status = "compliance"
        else:
            status = "overflow" if overflow else "ok"
        ended = self._drives[number]._replace(seconds=seconds, amps=None if overflow else amps)
        self._drives[number] = ended._replace(status=status, point=point)

    def outputs_are_off(self) -> None:
        """Ends the drives that were cut short."""
        for each in list(self._drives.values()):
            if each.seconds is None:
                self.end(each.number, self.elapsed(each.number), None)

    def since(self, number: int) -> list[Drive]:
        """The drives after one that has been logged. Earlier ones are forgotten."""
        self._logged = max(self._logged, number)
        self._drives = {key: each for key, each in self._drives.items() if key > number}
        return list(self._drives.values())

    def _describe(self, relays: frozenset[str]) -> tuple[int | None, int | None, str]:
        input, output = self._wiring.pair_of(relays, self._lines)
        return input, output, " ".join(sorted(relays))
