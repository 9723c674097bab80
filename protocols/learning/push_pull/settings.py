"""The keys of a push-pull stage."""

from collections.abc import Iterator

from pydantic import Field, PositiveFloat, PositiveInt

from drivers.bench import BenchInfo, Settings
from protocols.toolkit.protocol import Demand, Map, NonZeroVolts


class PushPullSettings(Settings):
    map: Map
    margin: float = Field(0.01, gt=0, le=0.5)
    read_volts: NonZeroVolts
    # Its sign is the one that raises resistance. Its size only frames the search for an amplitude.
    write_volts: NonZeroVolts
    write_seconds: PositiveFloat  # the width of the first probes
    start_volts: PositiveFloat | None = None
    max_volts: PositiveFloat | None = None
    max_seconds: PositiveFloat | None = None
    max_change: float = Field(0.2, gt=0, le=0.5)  # of a lead, by one push and pull
    max_repeats: PositiveInt = 1024
    max_steps: PositiveInt | None = None

    def lowest_volts(self, info: BenchInfo) -> float:
        return self.start_volts or min(abs(self.write_volts) / 3, self.highest_volts(info) / 2)

    def highest_volts(self, info: BenchInfo) -> float:
        usual = 1.5 * abs(self.write_volts)
        return self.max_volts or min(usual, info.limits.max_volts or usual)

    def longest_seconds(self, info: BenchInfo) -> float:
        usual = 1000 * self.write_seconds
        allowed = (usual, info.limits.max_pulse_seconds, info.longest_pulse_seconds)
        return self.max_seconds or min(each for each in allowed if each)


def demands(settings: PushPullSettings, info: BenchInfo) -> Iterator[Demand]:
    yield Demand("read_volts", settings.read_volts)
    yield Demand("write_volts, write_seconds", settings.write_volts, settings.write_seconds)
    yield Demand("start_volts", settings.lowest_volts(info), settings.write_seconds)
    yield Demand("max_volts, max_seconds", settings.highest_volts(info), settings.longest_seconds(info))
