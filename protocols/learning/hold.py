"""Holding a learned map: check at intervals, and retrain when drift has eaten the margin."""

import typing
from collections.abc import Callable, Iterator

from pydantic import Field, PositiveInt

from drivers.bench import Bench, BenchInfo, PositiveSeconds, Ratio
from protocols.learning.endings import EARLY_ENDS, ended_early
from protocols.learning.push_pull.settings import PushPullSettings, demands, worth_trying
from protocols.learning.push_pull.table import Table
from protocols.learning.push_pull.trainer import trainer_for
from protocols.learning.short_watch import watching_for_shorts
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Demand, Outcome, Protocol


class HoldSettings(PushPullSettings):
    checks: PositiveInt = Field(description="How often the map is checked")
    interval_seconds: PositiveSeconds = Field(description="The wait before each, with the rack safe")
    retrain_below: Ratio = Field(0.5, gt=0, le=1, description="The part of `margin` at which it retrains")


class AnyTrainer(typing.Protocol):
    def survey(self) -> Table: ...

    def train(self) -> None: ...


def hold(
    bench: Bench,
    settings: HoldSettings,
    choices: Choices,
    make_trainer: Callable[[Bench, HoldSettings], AnyTrainer] = trainer_for,
) -> Outcome:
    margins: list[float] = []
    retrainings = 0
    try:
        trainer = make_trainer(watching_for_shorts(bench), settings)
        for _ in range(settings.checks):
            bench.wait(settings.interval_seconds)
            table = trainer.survey()
            margin = table.worst().lead
            margins.append(margin)
            bench.end_step(table.mistakes(), margin)
            if margin < settings.retrain_below * settings.margin:
                trainer.train()
                retrainings += 1
    except EARLY_ENDS as reason:
        return ended_early(reason, _results(margins, retrainings))
    return Outcome(learned=True, results=_results(margins, retrainings))


def _results(margins: list[float], retrainings: int) -> dict[str, float]:
    if not margins:
        return {}
    lapses = [margin for margin in margins if margin <= 0]
    return {"retrainings": retrainings, "least_margin": min(margins), "lapses": len(lapses)}


def _demands(settings: HoldSettings, info: BenchInfo) -> Iterator[Demand]:
    yield from demands(settings, info)
    yield Demand("interval_seconds", wait_seconds=settings.interval_seconds)


HOLD = Protocol("hold", 2, HoldSettings, hold, _demands, worth_trying=worth_trying)
