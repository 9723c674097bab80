"""What a chip asks of whatever solves its circuit."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_backend.models import Floats
from sim_backend.models.base import Flags
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices

NO_NODE = -1


class NotConverged(ArithmeticError):
    """No answer was found that can be trusted."""


class Supply(NamedTuple):
    node: int
    volts: float
    series_ohms: float = 0.0
    compliance_amps: float = math.inf


class Hookup(NamedTuple):
    """A source on one node, against another at 0 V.

    Nodes are numbered inputs first, then outputs, then any more that `wiring` has.
    """

    high: int
    low: int  # NO_NODE if the `ties` are the only way to 0 V
    volts: float
    series_ohms: float = 0.0
    compliance_amps: float = math.inf
    wiring: Floats | None = None  # the conductances outside the chip: symmetric, with a zero diagonal
    # Only under a bias:
    ties: Floats | None = None  # each node's conductance to 0 V, which may be infinite
    second: Supply | None = None


class Point(NamedTuple):
    amps: float  # out of the first source
    limited: bool  # a source is in compliance
    potentials: Floats
    drawn: Floats  # the current into the chip at each terminal
    second_amps: float = 0.0


class Driven(NamedTuple):
    amps: float  # at the end
    peak_amps: float  # a magnitude
    joules: float


class Waveform(NamedTuple):
    """Voltages to hold in turn, each on an (input, output) pair."""

    pairs: NDArray[np.int64]
    volts: Floats
    seconds: Floats
    series_ohms: Floats
    compliance_amps: Floats


class Solver(ABC):
    """It keeps the devices' states, which start as `devices` has them."""

    @abstractmethod
    def __init__(self, settings: ChipSettings, devices: Devices) -> None: ...

    @staticmethod
    @abstractmethod
    def suits(settings: ChipSettings, devices: Devices, bias: Bias) -> bool: ...

    @abstractmethod
    def states(self) -> Floats:
        """A copy."""

    @abstractmethod
    def set_states(self, states: Floats) -> None:
        """Each must be within its device's range."""

    @abstractmethod
    def set_gains(self, gains: Floats) -> None:
        """A factor on each device's rate, from now on."""

    @abstractmethod
    def set_parameter(self, name: str, which: Flags, values: Floats) -> None: ...

    @abstractmethod
    def solve(self, hookup: Hookup) -> Point: ...

    def pair_ohms(self) -> list[list[float]] | None:
        """The resistance of every floating [input][output] pair, if it is known to hold at any voltage."""
        return None

    @abstractmethod
    def hold(self, hookup: Hookup, seconds: float, euler_steps: int) -> Driven:
        """With no Euler steps the integration is accurate. Raises an ArithmeticError if it fails."""

    def play(self, waveform: Waveform) -> Floats:
        """Gives each pair's ohms after its turn. Only an ohmic chip with floating terminals has those."""
        raise NotImplementedError
