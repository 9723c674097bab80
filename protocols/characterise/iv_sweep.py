"""Current against voltage, as a staircase of reads or as pulses with a read after each."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from drivers.bench import BenchInfo, PositiveSeconds, PositiveVolts, Volts
from protocols.characterise.common.device import BeforeAndAfter
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.settings import BipolarSettings, PairSettings, rounded
from protocols.toolkit.protocol import Demand, Goal

_MOST_LEVELS = 100_000


class IvSweepSettings(PairSettings, BipolarSettings):
    volts: tuple[Volts, ...] = Field(min_length=2, description="The sweep's corners, such as `[0, -2, 2, 0]`")
    step_volts: PositiveVolts = Field(description="The largest step")
    mode: Literal["pulsed", "staircase"] = Field(
        "pulsed",
        description='A pulse and then a read at each level. `"staircase"` reads at each level instead, within '
        "`max_read_volts`, and is at 0 V between levels",
    )
    write_seconds: PositiveSeconds = Field(description="Of each pulse")
    cycles: PositiveInt = Field(1, description="How often the whole sweep is made")

    @model_validator(mode="after")
    def _not_endless(self) -> Self:
        travel_volts = sum(abs(end - start) for start, end in pairwise(self.volts))
        if travel_volts > _MOST_LEVELS * self.step_volts:
            raise ValueError(f"the sweep has more than {_MOST_LEVELS:,} levels: raise step_volts")
        if self.mode == "staircase" and (self.set_compliance_amps or self.reset_compliance_amps):
            raise ValueError("a staircase is made of reads, which have no compliance of their own: use iv-loop")
        return self

    def levels(self) -> list[float]:
        levels = [self.volts[0]]
        for start, end in pairwise(self.volts):
            steps = math.ceil(rounded(abs(end - start) / self.step_volts))
            for step in range(1, steps):
                volts = start + (end - start) * step / steps
                levels.append(rounded(round(volts, 12)))  # the second makes a level that should be 0 V just that
            if steps:
                levels.append(end)
        if self.mode == "pulsed":
            return [volts for volts in levels if volts != 0]
        return levels


class IvSweep(BeforeAndAfter[IvSweepSettings]):
    def measure(self) -> None:
        settings = self.settings
        levels = settings.levels()
        self.read()
        for _ in range(settings.cycles):
            for volts in levels:
                if settings.mode == "staircase":
                    self.chip.read_at(self.pair, volts, settings.write_seconds)
                else:
                    self.chip.pulse(self.pair, volts, settings.write_seconds, settings.compliance(volts))
                    self.read()
                self.end_step()
        self.read()

    def results(self) -> dict[str, Any]:
        if self.settings.mode == "pulsed":
            self.note_if_unmoved()
        return super().results()


def _demands(settings: IvSweepSettings, info: BenchInfo) -> Iterator[Demand]:
    peak_volts = max(settings.volts, key=abs)
    if settings.mode == "staircase":
        yield Demand("volts", peak_volts)
    else:
        pulses = len(settings.levels()) * settings.cycles
        yield from settings.compliance_demands()
        compliance_amps = settings.compliance(peak_volts)
        yield Demand(
            "volts, write_seconds", peak_volts, settings.write_seconds, pulses, compliance_amps=compliance_amps
        )


def _goal(settings: IvSweepSettings) -> Goal:
    return Goal(writes_by_reading=settings.mode == "staircase")


IV_SWEEP = pair_protocol("iv-sweep", 2, IvSweepSettings, IvSweep, _demands, goal=_goal)
