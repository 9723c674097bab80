"""What the measurements share whose times the instrument keeps, and whose currents the source measures itself."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from drivers.bench import BenchInfo, Burst, PositiveAmps, Segment, Sweep
from protocols.characterise.common.resistance import Resistance
from protocols.characterise.common.settings import PairWritingSettings, rounded
from protocols.toolkit.protocol import Demand, NonZeroVolts, Stop
from protocols.toolkit.trying import Changes, other_compliances

BURST_SECONDS = 3.0  # for which a write may keep a pause or a stop waiting
MOST_POINTS = 2000  # of a sweep
_USUAL_SAMPLE_SECONDS = 1e-3
_HEADROOM = 5  # of a trace's compliance over the current that is expected
_LEAST_COMPLIANCE_AMPS = 1e-6
_COARSER_RANGES = 2
_SIGMAS_PER_MEDIAN_STEP = 1.05


class WaveformSettings(PairWritingSettings):
    write_volts: NonZeroVolts = Field(description="With the sign that raises resistance, which is that of RESET")
    set_compliance_amps: PositiveAmps | None = Field(
        None, description="The compliance at the sign of SET; by default the bench's"
    )
    reset_compliance_amps: PositiveAmps | None = Field(None, description="The same at the sign of RESET")

    def sets(self, volts: float) -> bool:
        return volts * self.write_volts < 0

    def compliance_at(self, volts: float) -> float | None:
        return self.set_compliance_amps if self.sets(volts) else self.reset_compliance_amps

    def segment(self, volts: float, seconds: float, measure: bool = False) -> Segment:
        compliance_amps = self.compliance_at(volts) if volts else None
        return Segment(volts, rounded(seconds), compliance_amps, measure=measure)

    def compliance_demand(self, volts: float) -> Demand:
        key = "set_compliance_amps" if self.sets(volts) else "reset_compliance_amps"
        return Demand(key, compliance_amps=self.compliance_at(volts), levels=[volts])

    def pulse_demand(self, keys: str, volts: float, seconds: float, count: int) -> Demand:
        return Demand(keys, volts, seconds, count, compliance_amps=self.compliance_at(volts))

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {
            "set_compliance_amps": other_compliances(self.set_compliance_amps, info),
            "reset_compliance_amps": other_compliances(self.reset_compliance_amps, info),
            **super().worth_trying(info),
        }


def sample_seconds_on(info: BenchInfo, asked: float | None) -> float:
    return asked or max(info.shortest_step_seconds, _USUAL_SAMPLE_SECONDS)


def in_parts(points: int, most: int) -> Iterator[int]:
    for done in range(0, points, most):
        yield min(most, points - done)


def has_other_currents(info: BenchInfo) -> bool:
    """Whether the source also feeds other devices during a write."""
    if info.gates or not info.plain_crossbar:
        return False
    return info.outputs > 1 and (info.write_scheme.holds_others or info.inputs > 1)


def notes_on_currents(info: BenchInfo) -> list[str]:
    if not has_other_currents(info):
        return []
    return ["The current is the source's, so it includes that of other devices on the pair's input."]


def trace_compliances(info: BenchInfo, volts: float, reading: Resistance) -> list[float | None]:
    """For a trace at a read's voltage, in rising order, up to the bench's own.

    A source measures on the range of its compliance. A low one is precise, but slow to settle.
    """
    if has_other_currents(info) or "compliance_amps" not in info.write_options:
        return [None]
    chips_own = info.compliance_positive_amps if volts > 0 else info.compliance_negative_amps
    most = min(each or math.inf for each in (info.compliance_amps, info.limits.max_amps, chips_own))
    wanted = float(f"{max(_HEADROOM * abs(volts) * reading.siemens, _LEAST_COMPLIANCE_AMPS):.1g}")
    decades = [rounded(wanted * 10**decade) for decade in range(_COARSER_RANGES + 1)]
    return [*(each for each in decades if each < most), None]


def measured_amps(write: Burst | Sweep, remedy: str, wanted: Sequence[bool] | None = None) -> list[float] | None:
    """The currents of all points, or of those wanted. None for a write that was cut off, as by a crash.

    `remedy` says which keys would give the source longer to measure.
    """
    if write.unknown:
        return None
    amps = [each for place, each in enumerate(write.amps) if wanted is None or wanted[place]]
    if any(map(math.isnan, amps)):
        raise Stop(f"the source cannot measure in so short a time on the range of this compliance. Give {remedy}")
    return amps


def white_noise(samples: Sequence[float]) -> float:
    """Its σ, from the differences between neighbours, which a jump or a slow change does not sway."""
    return _SIGMAS_PER_MEDIAN_STEP * float(np.median(np.abs(np.diff(samples))))


def no_effect(what: str, reading: Resistance, remedy: str) -> str:
    cause = reading.cause_of_no_change
    return f"{what} had no effect that can be told: it is {reading}. It may be {cause}, or need {remedy}"


def no_current(reading: Resistance) -> str:
    """A complaint, if the reading shows none."""
    if reading.flaw or reading.ohms is not None:
        return ""
    return f"no current was seen through it: it is {reading}. It may be unformed or open"
