"""What instruments put on the circuit, and what they see of it."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from sim_backend.circuit import hookup

OFF_LIMIT_AMPS = 1e-4  # with which a source that is off holds 0 V
_OPEN_OHMS = 1e15


class Supply(NamedTuple):
    """What the source puts out. One that forces a current is a source at its voltage limit, limited."""

    on: bool = False
    level: float = 0.0  # as programmed; 0 when off
    volts: float = 0.0  # with the source's errors
    limit_amps: float = math.inf
    remote_sense: bool = False
    forces_amps: bool = False
    ranges: tuple[float, ...] = ()
    most_volts: float = math.inf  # how high it will go to satisfy its sense leads
    senses_force_if_open: bool = False
    isolated: bool = False  # off, with its output relay open. A new range is taken to come before that closes
    series_ohms: float = 0.0  # behind which it has its level, as a pulser does

    def at(self, node: int) -> hookup.Supply:
        if self.on:
            return hookup.Supply((node,), self.volts, self.series_ohms, self.limit_amps)
        return hookup.Supply((node,), 0.0, _OPEN_OHMS if self.isolated else 0.0, OFF_LIMIT_AMPS)

    def is_limited_at(self, amps: float) -> bool:
        return self.on and abs(amps) >= self.limit_amps * (1 - 1e-9)


class Shunt(NamedTuple):
    """The ammeter, as the circuit sees it."""

    ohms: float = math.inf
    range: float = 0.0
    damage_amps: float = math.inf


class Flow(NamedTuple):
    amps: float = 0.0  # out of the source
    volts: float = 0.0  # where the source senses
    limited: bool = False
    ammeter_amps: float = 0.0
    ohms: float = math.inf  # between the source's force terminals
    force_volts: float = 0.0  # what the source would need there, limit aside
    sensed_ohms: float = math.inf
    chip_volts: float = 0.0
    held_amps: Mapping[str, float] = MappingProxyType({})  # out of each held source, by its line
