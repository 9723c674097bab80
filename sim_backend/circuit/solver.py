"""What a chip asks of whatever solves its circuit."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_backend.models import Floats
from sim_backend.models.chip_settings import ChipSettings
from sim_backend.models.devices import Devices


class Hookup(NamedTuple):
    """A source between two nodes. They are numbered inputs first, then outputs, then any more that `wiring` has."""

    high: int
    low: int
    volts: float
    series_ohms: float = 0.0
    compliance_amps: float = math.inf
    wiring: Floats | None = None  # the conductances outside the chip: symmetric, with a zero diagonal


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
    compliance_amps: float


class Solver(ABC):
    """It keeps the devices' states, which start as `devices` has them."""

    @abstractmethod
    def __init__(self, settings: ChipSettings, devices: Devices) -> None: ...

    @staticmethod
    @abstractmethod
    def suits(settings: ChipSettings, devices: Devices) -> bool: ...

    @abstractmethod
    def states(self) -> Floats:
        """A copy."""

    @abstractmethod
    def set_states(self, states: Floats) -> None:
        """Each is brought into its device's range."""

    @abstractmethod
    def set_gains(self, gains: Floats) -> None:
        """A factor on each device's rate, from now on."""

    @abstractmethod
    def solve(self, hookup: Hookup) -> tuple[float, Floats]:
        """The ohms between the source's nodes (infinite with no path), and each node's potential per amp."""

    @abstractmethod
    def pair_ohms(self) -> list[list[float]]:
        """The resistance of every [input][output] pair. It is the same list until a device moves."""

    @abstractmethod
    def hold(self, hookup: Hookup, seconds: float, euler_steps: int) -> Driven:
        """With no Euler steps the integration is accurate. Raises OverflowError if the numbers grow too large."""

    def play(self, waveform: Waveform, inputs: int) -> Floats:
        """Gives each pair's ohms after its turn."""
        ohms = np.zeros(len(waveform.volts))
        for k, (input, output) in enumerate(waveform.pairs.tolist()):
            hookup = Hookup(
                input, inputs + output, waveform.volts[k], waveform.series_ohms[k], waveform.compliance_amps
            )
            if waveform.seconds[k] > 0:
                self.hold(hookup, waveform.seconds[k], 0)
            ohms[k] = self.solve(hookup)[0]
        return ohms
