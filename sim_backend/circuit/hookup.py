"""What is connected to a chip during one operation: levels on its lines.

Nodes are numbered input lines first, then output lines, then any more that the wiring has.
"""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from sim_backend.models import Floats


class Supply(NamedTuple):
    """One channel, which holds its nodes at a level for as long as their total current is within its compliance."""

    nodes: tuple[int, ...]
    volts: float
    series_ohms: float = 0.0  # which the current of all its nodes shares
    compliance_amps: float = math.inf


class Hookup(NamedTuple):
    """Supplies against ground. A node is on one supply, or grounded, or else it floats."""

    supplies: tuple[Supply, ...]
    grounded: tuple[int, ...] = ()
    lead_ohms: tuple[float, ...] = ()  # if any: between each of the chip's terminals and its supply, or ground
    wiring: Floats | None = None  # the conductances outside the chip: symmetric, with a zero diagonal
    gate_volts: Sequence[float] | Floats = ()  # of each gate line. Those draw no current, and are not nodes

    @property
    def span_volts(self) -> float:
        """From the lowest level to the highest, ground included. No device can see more."""
        lowest = highest = 0.0
        for supply in self.supplies:
            if supply.volts < lowest:
                lowest = supply.volts
            elif supply.volts > highest:
                highest = supply.volts
        return highest - lowest

    @property
    def connections(self) -> Hashable:
        """Equal for hookups that differ only in their supplies' settings, while one of them is kept alive."""
        return *[supply.nodes for supply in self.supplies], self.grounded, id(self.lead_ohms), id(self.wiring)

    def lead_of(self, node: int) -> float:
        return self.lead_ohms[node] if node < len(self.lead_ohms) else 0.0


def across(
    high: int,
    low: int,
    volts: float,
    series_ohms: float = 0.0,
    compliance_amps: float = math.inf,
    wiring: Floats | None = None,
) -> Hookup:
    """One supply on `high`, with `low` grounded and all else floating."""
    # A small chip's pulse takes microseconds, so the named tuples' own constructors would show.
    supply = tuple.__new__(Supply, ((high,), volts, series_ohms, compliance_amps))
    return tuple.__new__(Hookup, ((supply,), (low,), (), wiring, ()))
