"""The conductances between which weights are stored, as given or as a few devices show them."""

import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.bench import BenchInfo, Pair, PositiveOhms
from protocols.characterise.common.array_tuning import ArrayTuner, ArrayTuningSettings
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.target import Target
from protocols.toolkit.protocol import Stop
from protocols.toolkit.wording import engineering

_USUAL_RATIO = 9.0  # of the highest conductance to the lowest
_LEAST_RATIO = 1.2
_HIGH_PERCENTILE = 97  # of the conductances that the array has
_ABOVE_THE_MEDIAN = 1.6  # how far analog devices are asked to go, if they are all much alike
_SAMPLED = 7
_TOLERANCE_OF_FILAMENTS = 0.03  # of the range, as they relax and flicker
_PROBE_TOLERANCE = 0.1
_PROBE_STRENGTH = 0.7  # an end that only the largest pulses reach would cost the neighbours too much


class WeightKeys(ArrayTuningSettings):
    min_ohms: PositiveOhms | None = Field(
        None, description="The resistance of the largest weight; by default [found on the chip](patterns.md#the-range)"
    )
    max_ohms: PositiveOhms | None = Field(None, description="That of the smallest; by default found likewise")

    @classmethod
    def usual_on(cls, info: BenchInfo) -> dict[str, Any]:
        return {"tolerance": _TOLERANCE_OF_FILAMENTS} if info.filamentary else {}

    @model_validator(mode="after")
    def _range_in_order(self) -> Self:
        if self.min_ohms and self.max_ohms and self.max_ohms < _LEAST_RATIO * self.min_ohms:
            raise ValueError(f"max_ohms must be at least {_LEAST_RATIO} times min_ohms: raise it")
        return self


class ConductanceRange(NamedTuple):
    """In siemens."""

    lowest: float
    highest: float

    @property
    def span(self) -> float:
        return self.highest - self.lowest

    def as_results(self) -> dict[str, float]:
        return {"min_ohms": 1 / self.highest, "max_ohms": 1 / self.lowest}


def find_range(chip: Chip, tuner: ArrayTuner, keys: WeightKeys, pairs: Sequence[Pair]) -> ConductanceRange:
    """Once the chip has read those pairs.

    A high conductance is what harms a device. So the range ends near those that the array already has, unless its
    devices cannot go far enough below them.
    """
    latest = chip.meter.latest
    conducting = sorted((pair for pair in pairs if latest[pair].ohms), key=lambda pair: latest[pair].siemens)
    if not conducting:
        raise Stop("no device can be read. They may be unformed, open or shorted: run `hil check`, and form them first")
    if keys.min_ohms and keys.max_ohms:
        return ConductanceRange(1 / keys.max_ohms, 1 / keys.min_ohms)
    first = max(0, (len(conducting) - _SAMPLED) // 2)
    typical = conducting[first : first + _SAMPLED]

    def reached(siemens: float) -> float:
        """How near the typical devices come to it. Those that stay where they are may only lack voltage."""
        before = {pair: latest[pair] for pair in typical}
        tuner.make_pass({pair: Target(chip, pair, 1 / siemens, _PROBE_TOLERANCE) for pair in typical}, _PROBE_STRENGTH)
        moved = [pair for pair in typical if latest[pair].differs_from(before[pair], _PROBE_TOLERANCE)]
        nearest_first = sorted(
            (latest[pair].siemens for pair in moved or typical), key=lambda each: abs(each - siemens)
        )
        median = nearest_first[(len(nearest_first) - 1) // 2]
        has_arrived = abs(median / siemens - 1) <= 2 * _PROBE_TOLERANCE
        return siemens if has_arrived else median

    present = [latest[pair].siemens for pair in conducting]
    high = float(np.percentile(present, _HIGH_PERCENTILE))
    if not chip.info.filamentary:
        high = max(high, _ABOVE_THE_MEDIAN * statistics.median(present))
    if keys.min_ohms:
        high = 1 / keys.min_ohms
    lowest = 1 / keys.max_ohms if keys.max_ohms else reached(high / _USUAL_RATIO)
    highest = high if keys.min_ohms else reached(max(high, lowest * _USUAL_RATIO))
    if not highest >= _LEAST_RATIO * lowest > 0:
        reason = next((why for pair, why in tuner.given_up.items() if pair in typical), "")
        raise Stop(
            f"pulses take the devices only from {engineering(lowest, 'S', 3)} to {engineering(highest, 'S', 3)}, "
            "which is too little to store weights. They may be unformed or stuck, or need a higher max_volts"
            + (f". Of one of them: {reason}" if reason else "")
        )
    return ConductanceRange(lowest, highest)
