"""How a pair's resistance changes while it is left alone."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field, PositiveFloat

from drivers.bench import Bench, BenchInfo
from protocols.characterise.many_pairs import on_many_pairs
from protocols.characterise.pair import PairSettings, pair_demands, resistance, rounded
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Demand, Outcome, Protocol

_DECADES = 3


class RetentionSettings(PairSettings):
    seconds: PositiveFloat = Field(description="The whole time of waiting")
    points: int = Field(20, ge=1, le=10_000_000, description="Readings in that time")
    spacing: Literal["log", "even"] = Field("log", description="`log`, over three decades of time, or `even`")


def retention(bench: Bench, settings: RetentionSettings, choices: Choices) -> Outcome:
    before = ohms = resistance(bench, settings)
    waited = 0.0
    for point in range(1, settings.points + 1):
        part = point / settings.points
        due = settings.seconds * (10 ** (_DECADES * (part - 1)) if settings.spacing == "log" else part)
        bench.wait(rounded(due - waited))
        waited, ohms = due, resistance(bench, settings)
        bench.end_step()
    return Outcome(results={"ohms_before": before, "ohms_after": ohms, "change": ohms / before - 1})


def _demands(settings: RetentionSettings, info: BenchInfo) -> Iterator[Demand]:
    yield from pair_demands(settings, info)
    yield Demand("seconds", wait_seconds=settings.seconds)


RETENTION = on_many_pairs(Protocol("retention", 1, RetentionSettings, retention, _demands))
