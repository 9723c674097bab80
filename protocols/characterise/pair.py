"""What the protocols that work on one pair share."""

import math
from collections.abc import Iterator

from pydantic import Field, NonNegativeInt

from drivers.bench import Bench, BenchInfo, Settings
from protocols.toolkit.protocol import Demand, NonZeroVolts, Stop
from protocols.toolkit.reading import applied_volts, clean_scan


class PairSettings(Settings):
    pair: tuple[NonNegativeInt, NonNegativeInt] = Field((0, 0), description="Input and output")
    read_volts: NonZeroVolts = Field(description="Of every read")
    repeats: int = Field(1, ge=1, le=100_000, description="Reads averaged for one resistance")


def pair_demands(settings: PairSettings, info: BenchInfo) -> Iterator[Demand]:
    yield Demand("pair", pair=settings.pair)
    yield Demand("read_volts", settings.read_volts)


def resistance(bench: Bench, settings: PairSettings) -> float:
    scan = clean_scan(bench, [settings.pair] * settings.repeats, settings.read_volts)
    amps = math.fsum(scan.amps) * math.copysign(1, settings.read_volts)
    if amps <= 0:
        raise Stop(f"no current flows through pair {settings.pair}. Look for an open path with `hil check`")
    return abs(applied_volts(bench.info, scan)) * settings.repeats / amps


def rounded(value: float) -> float:
    """Without the last digits' noise, which could carry a level past a limit."""
    return float(f"{value:.10g}")
