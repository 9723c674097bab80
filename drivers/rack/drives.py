"""The record of every stretch of voltage that a rack puts out, for the log."""

import math
import time
from functools import lru_cache
from typing import Literal, NamedTuple

from drivers.rack.wiring import Wiring
from drivers.roles import Sample, Step

Purpose = Literal["read", "pulse", "sweep", "second half", "test", "second test", "foreign", "second foreign"]


class Drive(NamedTuple):
    """The source was on once, with these relays closed."""

    number: int  # from 1
    began: float  # by `time.perf_counter`
    purpose: Purpose
    input: int | None  # None unless the relays make a path between one input and one output
    output: int | None
    relays: str
    volts: float | None  # None if someone else set it, and not as a voltage
    seconds: float | None = None  # None until the output is known to be off
    amps: float | None = None
    status: str = "unknown"  # it may have been shorter, or not have begun at all
    point: int = 0  # of a sweep


class DriveRecord:
    """A drive is noted before the output goes on, so that no interruption can hide it."""

    def __init__(self, wiring: Wiring) -> None:
        self._drives: list[Drive] = []
        self._described = lru_cache(4096)(lambda relays: (*wiring.pair_of(relays), " ".join(sorted(relays))))

    def begin(self, purpose: Purpose, relays: frozenset[str], volts: float | None, began: float | None = None) -> None:
        number = self._drives[-1].number + 1 if self._drives else 1
        input, output, names = self._described(relays)
        self._drives.append(Drive(number, began or time.perf_counter(), purpose, input, output, names, volts))

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._drives[-1].began

    def end(self, seconds: float, sample: Sample | Step | None, point: int = 0) -> None:
        """With no sample, its fate is unknown."""
        amps = sample and sample.amps
        overflow = amps is not None and math.isnan(amps)
        status = "unknown" if not sample else "compliance" if sample.compliance else "overflow" if overflow else "ok"
        last = self._drives[-1]
        self._drives[-1] = last._replace(seconds=seconds, amps=None if overflow else amps, status=status, point=point)

    def output_is_off(self) -> None:
        """Ends a drive that was cut short."""
        if self._drives and self._drives[-1].seconds is None:
            self.end(self.elapsed, None)

    def since(self, number: int) -> list[Drive]:
        """The drives after one that has been logged. Earlier ones are forgotten."""
        if not self._drives or self._drives[-1].number <= number:
            return []
        self._drives = [each for each in self._drives if each.number >= number]
        return [each for each in self._drives if each.number > number]
