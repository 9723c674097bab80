"""The keys of a stage that learns patterns."""

from typing import ClassVar

from pydantic import Field, PositiveInt

from drivers.bench import BenchInfo, Fraction, Ratio
from protocols.patterns.conductance_range import WeightKeys
from protocols.patterns.rows import PatternRows
from protocols.patterns.task import PatternKeys
from protocols.toolkit.protocol import USUAL_MAX_DISTURBANCE
from protocols.toolkit.trying import Changes, other_read_volts, scaled


class LearnPatternsSettings(WeightKeys, PatternKeys):
    patterns: PatternRows = Field(description=PatternKeys.model_fields["patterns"].description)
    min_accuracy: Fraction | None = Field(
        None,
        description="On the training patterns, for the stage to succeed; by default four fifths of the way from "
        "guessing the commonest label to the software's accuracy",
    )
    passes: PositiveInt = Field(8, description="On an array: the most passes of writes")
    tolerance: Ratio = Field(
        0.015,
        gt=0,
        lt=1,
        description="On an array: how near its target a device must be, as a part of the range. 3 % for a filament",
    )
    margin: Ratio = Field(
        0.005, gt=0, le=0.5, description="On a stacked chip: the lead of the right output's current to reach"
    )
    max_steps: PositiveInt | None = Field(
        None, description="On a stacked chip: the most pulses after the probe; by default 2000, and 10 for each pair"
    )

    # These are no keys here: every device is the stage's to use, and its accuracy says whether too many have failed.
    max_failed: ClassVar[int] = 0  # type: ignore[misc]
    max_disturbance: ClassVar[float] = USUAL_MAX_DISTURBANCE  # type: ignore[misc]
    watch_neighbours: ClassVar[bool] = True  # type: ignore[misc]

    def most_steps(self, info: BenchInfo) -> int:
        return self.max_steps or 2000 + 10 * info.inputs * info.outputs

    def worth_trying(self, info: BenchInfo) -> Changes:
        if info.plain_crossbar:
            return {**super().worth_trying(info), "tolerance": scaled(self.tolerance, 0.3), "passes": [2 * self.passes]}
        return {
            "read_volts": other_read_volts(self.read_volts),
            "write_volts": scaled(self.write_volts, -1),
            "max_volts": scaled(self.highest_volts(info), 1.5),
            "max_steps": [5 * self.max_steps] if self.max_steps else [],
        }
