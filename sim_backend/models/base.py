"""What the simulator needs to know of a kind of memristor."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_backend.models.ageing import Ageing
from sim_backend.models.chip_settings import ChipSettings

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Numbers = NDArray[np.int64]  # of devices, in the order of their shape's `places`
Values = Mapping[str, Floats]  # a column of the device table, by its name
Changes = dict[str, tuple[Numbers, Floats]]  # of parameters, by name: for which devices, and to what

# Stuck devices, against the ends of their range.
OPEN_FACTOR, SHORT_FACTOR = 1e4, 1e2


class Kernels(NamedTuple):
    """Plain functions that Numba compiles. Each writes to its last arguments, for every device k.

    Parameter j of device k is p[j * n + k]. `u` is the voltage on the device itself, in its own direction.
    There are as many devices as `count` says, or else as `state` has. n may be more.
    A loop is vectorised only if it indexes a slice of p by k alone.
    """

    conduct: Callable[..., None]  # (n, p, state, u, amps, siemens): the current, and its slope
    rates: Callable[..., None]  # (count, n, p, state, u, out): how fast the first `count` devices take a dose
    advance: Callable[..., None]  # (n, p, start, dose, state): where a dose takes a state, within its range


class Defects(NamedTuple):
    """Which devices do not switch as they should."""

    shorted: Flags  # from the start, or destroyed since
    unformed: Flags
    stuck_open: Flags


class DeviceModel(ABC):
    settings: type[ChipSettings]
    kernels: Kernels
    ohmic: bool
    state: str  # the column that moves
    parameters: tuple[str, ...]  # those of `p`, in order
    columns: tuple[str, ...]  # of a device table, but for the polarity
    destroyed = math.nan  # the state of a device that has had more than its `break_amps`

    @abstractmethod
    def draw(self, settings: Any, count: int) -> dict[str, Floats]:
        """Every column, from the spans and the seed."""

    @abstractmethod
    def complete(self, values: dict[str, Floats]) -> None:
        """Add to a table's columns those that follow from them."""

    @abstractmethod
    def problem(self, device: Mapping[str, float]) -> str:
        """What is impossible in the values of one row of a table, if anything. Columns may be missing."""

    @abstractmethod
    def stick(self, values: dict[str, Floats], opened: Flags, shorted: Flags) -> None: ...

    @abstractmethod
    def free(self, values: Values, states: Floats) -> Flags:
        """The devices whose resistance can be set to another."""

    @abstractmethod
    def defects(self, settings: Any, values: Values, states: Floats) -> Defects: ...

    @abstractmethod
    def resistances(self, values: Values, states: Floats) -> Floats:
        """At a small positive voltage."""

    @abstractmethod
    def states_near(self, values: Values, states: Floats, ohms: Floats) -> Floats:
        """Those that come nearest to these resistances."""

    @abstractmethod
    def still_volts(self, values: Values) -> Floats:
        """For each device, the voltage up to which it does not move at all."""

    @abstractmethod
    def threshold_volts(self, values: Values) -> float:
        """The lowest voltage at which some device starts to switch in earnest."""

    @abstractmethod
    def spice(self, device: Mapping[str, float], u: str, state: str | None) -> tuple[str, str, str]:
        """Expressions for the state within its range, the current, and the state's rate. None holds it still."""

    def state_floors(self, values: Values) -> Floats:
        """A change of state is large or small against the state's size plus this."""
        return np.zeros(len(values[self.state]))

    def linear_volts(self, values: Values) -> float:
        """Over a part p of this voltage, no device's current leaves its tangent by more than p² / 2 of itself."""
        return math.inf

    def break_amps(self, values: Values) -> Floats:
        return np.full(len(values[self.state]), math.inf)

    def varies_by_cycle(self, settings: Any) -> bool:
        return False

    def next_cycle(
        self, settings: Any, values: Values, risen: Numbers, fallen: Numbers, luck: np.random.RandomState
    ) -> Changes:
        """Parameters that change because states have risen or fallen."""
        return {}

    def ageing(self, settings: Any, values: Values) -> Ageing | None:
        """None if neither time nor use changes the devices."""
        return Ageing(self, settings, values) if settings.drift else None

    def nearest_states(self, values: Values, states: Floats, wanted: Floats) -> Floats:
        """Those nearest to `wanted` that the devices can get to from `states`. By default a state is a resistance."""
        return self.states_near(values, states, wanted)


def spread(span: tuple[float, float], ranks: Floats) -> Floats:
    return span[0] + (span[1] - span[0]) * ranks
