"""What a rack and its drivers pass to each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from drivers.bench import InputError


class Setup(NamedTuple):
    """How the source is to be set for one kind of operation."""

    range_volts: float
    range_amps: float
    compliance_amps: float
    nplc: float
    four_wire: bool = False
    measure_volts: bool = False
    edge_seconds: float = 0.0  # for a pulser beside the source: the time of each rise and fall


class Sample(NamedTuple):
    amps: float | None  # NaN on overflow; None if a pulse was not measured
    volts: float | None = None
    compliance: bool = False
    seconds: float | None = None  # of a pulse or a dwell, if the instrument has measured or rounded that


@dataclass(frozen=True)
class MeterFacts:
    """A current range, from the data sheet."""

    range_amps: float
    full_scale_amps: float = math.inf
    resolution_amps: float = 0.0
    noise_amps: float = 0.0
    burden_ohms: float = 0.0
    seconds: float = 0.0  # for one reading
    # Of a feedback ammeter, which has next to no resistance: the most by which its input is off 0 V, and its rms noise.
    input_volts: float = 0.0
    input_noise_volts: float = 0.0


class Staircase(NamedTuple):
    volts: Sequence[float]
    seconds: float  # at each level
    stop_at_compliance: bool = False


class Step(NamedTuple):
    """One level of a staircase, as the instrument reports it."""

    amps: float | None  # at its end; NaN on overflow; None if it was not measured
    compliance: bool
    seconds: float


class Dwell(NamedTuple):
    """One level of a channel's waveform."""

    volts: float
    seconds: float
    compliance_amps: float  # at most that of the setup
    measure: bool = False


class Waveform(NamedTuple):
    dwells: Sequence[Dwell]
    repeats: int = 1

    @property
    def seconds(self) -> float:
        return self.repeats * sum(dwell.seconds for dwell in self.dwells)


def covering_range(ranges: Sequence[float], value: float, what: str) -> float:
    """The smallest of an instrument's ranges that holds the value."""
    for each in ranges:
        if value <= each * (1 + 1e-9):
            return each
    raise InputError(f"{what} of {value:g} is above the instrument's largest range, {ranges[-1]:g}: lower it")
