"""The keys of a push-pull stage."""

import math
from collections.abc import Iterator

from pydantic import Field, PositiveInt

from drivers.bench import BenchInfo, InputError, PositiveSeconds, PositiveVolts, Ratio
from protocols.toolkit.gate_settings import GateSettings
from protocols.toolkit.protocol import Demand, Map, NonZeroVolts
from protocols.toolkit.trying import Changes, other_read_volts, scaled


class PushPullSettings(GateSettings):
    map: Map = Field(
        description='Learning stages: the output that each input should win, or `"identity"`, or `"random"`'
    )
    margin: Ratio = Field(
        0.01, gt=0, le=0.5, description="The least (right − strongest wrong) / right current to reach"
    )
    read_volts: NonZeroVolts = Field(description="Of every read")
    # Its sign is the one that raises resistance. Its size only frames the search for an amplitude.
    write_volts: NonZeroVolts = Field(description="With the sign that raises resistance")
    write_seconds: PositiveSeconds = Field(description="Of each pulse")
    start_volts: PositiveVolts | None = Field(None, description="The first probe; by default a third of `write_volts`")
    max_volts: PositiveVolts | None = Field(
        None, description="The largest amplitude; by default 1.5 times `write_volts`, within the limits"
    )
    max_seconds: PositiveSeconds | None = Field(
        None, description="The longest pulse; by default 1000 times `write_seconds`, within the limits"
    )
    max_change: Ratio = Field(0.2, gt=0, le=0.5, description="The most that one push and pull may aim to change a lead")
    max_repeats: PositiveInt = Field(1024, description="The most reads averaged for one value")
    max_steps: PositiveInt | None = Field(
        None,
        description="When a training gives up, after its probe; by default 1000, and 100 more for each pair",
    )

    def lowest_volts(self, info: BenchInfo) -> float:
        if self.start_volts:
            return self.start_volts
        return min(abs(self.write_volts) / 3, self.highest_volts(info) / 2)

    def highest_volts(self, info: BenchInfo) -> float:
        if self.max_volts:
            return self.max_volts
        return min(1.5 * abs(self.write_volts), info.limits.max_volts or math.inf)

    def longest_seconds(self, info: BenchInfo) -> float:
        return self.max_seconds or info.allowed_seconds(1000 * self.write_seconds)

    def most_steps(self, info: BenchInfo) -> int:
        return self.max_steps or 1000 + 100 * info.inputs * info.outputs


def switches_cells(info: BenchInfo) -> bool:
    """Whether each push is a whole RESET, and each pull a whole SET."""
    return info.filamentary and info.gates is not None


def demands(settings: PushPullSettings, info: BenchInfo) -> Iterator[Demand]:
    yield Demand("read_volts", settings.read_volts)
    yield Demand("write_volts, write_seconds", settings.write_volts, settings.write_seconds)
    if switches_cells(info):
        if settings.start_volts:
            raise InputError("start_volts: 1T1R filaments are switched whole, with no probe. Remove it")
        return
    yield Demand("start_volts", settings.lowest_volts(info), settings.write_seconds)
    yield Demand("max_volts, max_seconds", settings.highest_volts(info), settings.longest_seconds(info))
    _refuse_first_probe_past_largest(settings, info)


def _refuse_first_probe_past_largest(settings: PushPullSettings, info: BenchInfo) -> None:
    """Not a check of the class, as logs have such settings, with which the probe was made smaller."""
    if settings.lowest_volts(info) > settings.highest_volts(info):
        raise InputError(
            f"start_volts = {settings.start_volts:g} is past the largest amplitude, max_volts = "
            f"{settings.highest_volts(info):g}. Lower start_volts"
        )
    if settings.write_seconds > settings.longest_seconds(info):
        raise InputError(
            f"max_seconds = {settings.max_seconds:g} is less than write_seconds = {settings.write_seconds:g}, "
            "the width of the first probes. Lower write_seconds"
        )


def worth_trying(settings: PushPullSettings, info: BenchInfo) -> Changes:
    return {
        "margin": scaled(settings.margin, 0.25, 4, 100),
        "read_volts": other_read_volts(settings.read_volts),
        "write_volts": scaled(settings.write_volts, -1),
        "max_volts": scaled(settings.highest_volts(info), 1.5, 0.6),
        "max_steps": [5 * settings.max_steps] if settings.max_steps else [],
    }
