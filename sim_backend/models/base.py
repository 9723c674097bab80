"""What the simulator needs to know of a kind of memristor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim_backend.models.chip_settings import ChipSettings

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class DeviceModel:
    """A device whose one state is its resistance R, with I = V / R.

    `rates(count, n, p, r, v, out)` writes dR/dt of `count` devices to `out`, and is compiled by Numba.
    Device k has r_min at p[k], r_max at p[n + k], and then each of `parameters`, n apart. The simulator
    clamps R itself, so a rate that pushes past a bound should be left as it is: that keeps long pulses cheap.
    """

    settings: type[ChipSettings]
    parameters: tuple[str, ...]
    rates: Callable[[int, int, Floats, Floats, Floats, Floats], None]
    # The voltage up to which no device moves at all.
    still_volts: Callable[[Mapping[str, Floats]], float]
    # The lowest voltage at which some device starts to switch in earnest.
    threshold_volts: Callable[[Mapping[str, Floats]], float]
