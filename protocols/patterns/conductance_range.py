"""The conductances between which weights are stored, as given or as a few devices show them."""

import math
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
_UNFORMED_OHMS = 1e7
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
    most_ohms = _UNFORMED_OHMS + (keys.max_ohms or 0.0) * _USUAL_RATIO
    formed = [pair for pair in pairs if (latest[pair].ohms or math.inf) < most_ohms]
    if not formed:
        raise Stop(
            f"no device reads as less than {engineering(most_ohms, 'Ω', 2)} without being shorted. If they are "
            "unformed, form them first. If they work at such resistances, give min_ohms and max_ohms"
        )
    if keys.min_ohms and keys.max_ohms:
        return ConductanceRange(1 / keys.max_ohms, 1 / keys.min_ohms)

    sample = _Sample(chip, tuner, formed)
    high = 1 / keys.min_ohms if keys.min_ohms else _usual_highest(chip, keys, formed, sample)
    lowest = 1 / keys.max_ohms if keys.max_ohms else sample.nearest_to(high / _USUAL_RATIO)
    highest = high if keys.min_ohms else sample.nearest_to(max(high, lowest * _USUAL_RATIO))
    if not highest >= _LEAST_RATIO * lowest > 0:
        reasons = [f". Of one of them: {why}" for why in tuner.given_up.values()]
        raise Stop(
            f"pulses take the devices only from {engineering(lowest, 'S', 3)} to {engineering(highest, 'S', 3)}, "
            f"which is too little to store weights. They may be stuck, or need a higher max_volts{''.join(reasons[:1])}"
        )
    return ConductanceRange(lowest, highest)


class _Sample:
    """A few devices from the middle of the array's conductances."""

    def __init__(self, chip: Chip, tuner: ArrayTuner, formed: Sequence[Pair]) -> None:
        self._chip = chip
        self._tuner = tuner
        in_order = sorted(formed, key=lambda pair: chip.meter.latest[pair].siemens)
        first = max(0, (len(in_order) - _SAMPLED) // 2)
        self._pairs = in_order[first : first + _SAMPLED]

    def nearest_to(self, siemens: float) -> float:
        """That they can be tuned. Those that stay where they are may only lack voltage, and are passed over."""
        latest = self._chip.meter.latest
        before = dict(latest)
        targets = {pair: Target(self._chip, pair, 1 / siemens, _PROBE_TOLERANCE) for pair in self._pairs}
        self._tuner.make_pass(targets, _PROBE_STRENGTH)
        moved = [pair for pair in self._pairs if latest[pair].differs_from(before[pair], _PROBE_TOLERANCE)]
        reached = [latest[pair].siemens for pair in moved or self._pairs]
        nearest_first = sorted(reached, key=lambda each: abs(each - siemens))
        median = nearest_first[(len(reached) - 1) // 2]
        has_arrived = abs(median / siemens - 1) <= 2 * _PROBE_TOLERANCE
        return siemens if has_arrived else median

    def after_a_set(self, volts: float, seconds: float, compliance_amps: float | None) -> float:
        """Their median conductance."""
        siemens = []
        for pair in self._pairs:
            self._chip.pulse(pair, volts, seconds, compliance_amps)
            siemens.append(self._chip.read(pair).siemens)
        return statistics.median(siemens)


def _usual_highest(chip: Chip, keys: WeightKeys, formed: Sequence[Pair], sample: _Sample) -> float:
    info = chip.info
    present = [chip.meter.latest[pair].siemens for pair in formed]
    high = float(np.percentile(present, _HIGH_PERCENTILE))
    if keys.method_on(info) == "gate":
        # Cells that were left reset show nothing of their range. The chip's own gate level keeps a SET safe.
        set_volts = math.copysign(keys.highest_volts(info), -keys.write_volts)
        return max(high, sample.after_a_set(set_volts, keys.write_seconds, keys.set_compliance_amps))
    return high if info.filamentary else max(high, _ABOVE_THE_MEDIAN * statistics.median(present))
