"""A pulser beside the source: which pulses go to it, their shape, and what stands in for its missing compliance."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from drivers.bench.bursts import BurstFacts

if TYPE_CHECKING:
    from drivers.bench.values import BenchInfo

SHORTEST_THROUGH_A_MATRIX = 1e-6
_ROUNDING = 1e-9


@dataclass(frozen=True)
class PulserFacts:
    """A pulse's voltage is that behind `source_ohms`, so the chip gets less by the current times that.

    Every change of level is a straight ramp of `edge_seconds`, and a width is measured between the ramps' middles.
    """

    below_seconds: float  # shorter pulses go to the pulser, and the others to the source
    edge_seconds: float
    source_ohms: float = 50.0
    most_volts: float = 10.0
    # What limits the current, as the bench file states it.
    resistor_ohms: float = 0.0  # the least that any pair has in series
    transistor_amps: float | None = None
    unlimited_current: bool = False  # the user accepts that nothing keeps it within `limits.max_amps`
    untried_matrix: bool = False  # nobody has said that the matrix passes pulses under a microsecond
    bursts: BurstFacts | None = None

    def takes(self, seconds: float) -> bool:
        return seconds < self.below_seconds * (1 - _ROUNDING)

    def matrix_refusal(self, seconds: float) -> str:
        if not self.untried_matrix or seconds >= SHORTEST_THROUGH_A_MATRIX * (1 - _ROUNDING):
            return ""
        return (
            f"a pulse of {seconds:g} s is refused, as a matrix may round off or ring with one under 1 µs. Look at such "
            "a pulse with an oscilloscope, and then set pulser.allow_short_pulses_through_matrix = true"
        )

    def worst_amps(self, volts: float) -> float:
        """Through a device that has become a short."""
        ohms = self.source_ohms + self.resistor_ohms
        return min(abs(volts) / ohms if ohms else math.inf, self.transistor_amps or math.inf)


def pulser_refusal(info: "BenchInfo", volts: float, seconds: float, compliance_amps: float | None) -> str:
    """Why the bench's pulser may not make this pulse, or this segment of a burst. Empty if it may."""
    pulser = info.pulser
    assert pulser is not None
    if volts == 0:
        return ""
    pulse = f"a pulse of {volts:g} V and {seconds:g} s"
    if refusal := pulser.matrix_refusal(seconds):
        return refusal
    if abs(volts) > pulser.most_volts:
        return f"{pulse} is refused, as the pulser gives at most {pulser.most_volts:g} V. Ask for less"

    worst_amps = pulser.worst_amps(volts) * (1 - _ROUNDING)
    could_draw = f"{pulse} goes to the pulser, which has no compliance, and could draw {worst_amps:.3g} A"
    wanted_amps = compliance_amps or _compliance_below_the_limit(info)
    if wanted_amps and worst_amps > wanted_amps:
        return (
            f"{could_draw}. So its compliance of {wanted_amps:g} A cannot be given. Leave that out, or make the pulse "
            f"last {pulser.below_seconds:g} s or more, so that the source sends it"
        )
    limit_amps = info.limits.max_amps
    if limit_amps and worst_amps > limit_amps and not pulser.unlimited_current:
        needed_ohms = math.ceil(abs(volts) / limit_amps - pulser.source_ohms)
        return (
            f"{could_draw}, which is past limits.max_amps = {limit_amps:g}. Put {needed_ohms} Ω or more in series and "
            "state it as chip.series_ohms, or state a select transistor's current as pulser.transistor_amps. "
            "To go without either, set pulser.accept_unlimited_current = true"
        )
    return ""


def _compliance_below_the_limit(info: "BenchInfo") -> float | None:
    """The bench's own, if the user has set one. Otherwise it is only the limit by another name."""
    is_lower = info.compliance_amps and info.compliance_amps < (info.limits.max_amps or math.inf)
    return info.compliance_amps if is_lower else None
