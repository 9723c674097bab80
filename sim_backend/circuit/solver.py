"""What a chip asks of whatever solves its circuit."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_backend.circuit.hookup import Hookup
from sim_backend.models import Floats
from sim_backend.models.base import Numbers
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices

if TYPE_CHECKING:  # Numba is slow to import
    from sim_backend.circuit.write_noise import WriteNoise

# A log notes this, as it resumes only on solvers that give its currents again to six digits.
SOLVER_VERSION = 2


class NotConverged(ArithmeticError):
    """No answer was found that can be trusted."""


class Point(NamedTuple):
    """What flows at one instant."""

    supply_amps: list[float]  # out of each supply
    limited: bool  # some supply is in compliance
    potentials: Floats
    drawn: Floats  # the current into the chip at each terminal

    @property
    def amps(self) -> float:
        """Out of the first supply."""
        return self.supply_amps[0]


class Driven(NamedTuple):
    """What flowed while a hookup was held."""

    amps: float  # out of the first supply, at the end
    peak_amps: float  # the most that any supply gave or took
    joules: float  # from all supplies
    limited: bool  # some supply was in compliance at some time
    limited_at_end: bool


class Waveform(NamedTuple):
    """Voltages to hold in turn, each on an (input, output) pair."""

    pairs: NDArray[np.int64]
    volts: Floats
    seconds: Floats
    series_ohms: Floats
    compliance_amps: Floats


class Solver(ABC):
    """It keeps the devices' states, which start as `devices` has them."""

    version = 1  # the first SOLVER_VERSION that has it

    @abstractmethod
    def __init__(self, settings: ChipSettings, devices: Devices, noise: "WriteNoise") -> None: ...

    @staticmethod
    @abstractmethod
    def suits(settings: ChipSettings, devices: Devices, bias: Bias) -> bool: ...

    @staticmethod
    def noisy_devices(devices: Devices) -> int:
        """For how many each pulse draws write noise."""
        return devices.shape.size

    @abstractmethod
    def states(self) -> Floats:
        """A copy."""

    @abstractmethod
    def state_of(self, device: int) -> float: ...

    @abstractmethod
    def set_states(self, states: Floats) -> None:
        """Each must be within its device's range."""

    def states_of(self, devices: Numbers) -> Floats:
        """A copy."""
        return self.states()[devices]

    def set_states_of(self, devices: Numbers, states: Floats) -> None:
        every = self.states()
        every[devices] = states
        self.set_states(every)

    def in_play(self, hookup: Hookup) -> Numbers | None:
        """The devices that can carry current or move under it, in rising order. None stands for all."""
        return None

    @abstractmethod
    def vary_rates(self) -> None:
        """Take the write noise of the next pulse."""

    @abstractmethod
    def set_threshold(self, name: str, devices: Numbers, volts: Floats) -> None:
        """Change a parameter that has no effect on the devices' currents."""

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
