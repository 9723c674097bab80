"""What STDP and paired-pulse facilitation share: two pulses at a series of intervals, with a rest after each two."""

from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple, Self, TypeVar

from pydantic import Field, PositiveInt, model_validator

from drivers.bench import BenchInfo, LimitError, PositiveSeconds, Seconds, Segment, burst_refusal
from protocols.characterise.common.decay import Decay, NoDecay, fit_decay
from protocols.characterise.common.device import BeforeAndAfter
from protocols.characterise.common.settings import rounded
from protocols.characterise.common.waveforms import WaveformSettings
from protocols.toolkit.protocol import Demand

_USUAL_WIDTHS = (2, 3, 5, 8, 12, 20, 30, 50, 75, 100)
_USUAL_REST = 3  # times the longest interval
_MOST_INTERVALS = 1000


class PulsePairSettings(WaveformSettings):
    write_seconds: PositiveSeconds = Field(description="Of each pulse")
    intervals: tuple[PositiveSeconds, ...] | None = Field(
        None,
        min_length=1,
        max_length=_MOST_INTERVALS,
        description="From the start of one pulse to that of the other; by default ten, from 2 to 100 `write_seconds`",
    )
    cycles: PositiveInt = Field(3, description="How often each interval is tried")
    rest_seconds: Annotated[Seconds, Field(ge=0)] | None = Field(
        None, description="After each two pulses, and before the read; by default 3 times the longest interval"
    )

    @model_validator(mode="after")
    def _pulses_are_apart(self) -> Self:
        if self.intervals and min(self.intervals) <= self.write_seconds:
            raise ValueError(
                f"an interval of {min(self.intervals):g} s leaves no gap between pulses of {self.write_seconds:g} s, "
                "as it counts from start to start: give longer intervals, or a shorter write_seconds"
            )
        return self

    @property
    def tried_intervals(self) -> list[float]:
        """The shortest first."""
        return sorted(self.intervals or (rounded(widths * self.write_seconds) for widths in _USUAL_WIDTHS))

    @property
    def rest(self) -> float:
        return rounded(_USUAL_REST * self.tried_intervals[-1]) if self.rest_seconds is None else self.rest_seconds

    def in_turn(self) -> Iterator[float]:
        """Long and short ones alternate, and every other cycle runs backwards, so a drift does not pass for a decay."""
        rising = self.tried_intervals
        mixed = [rising[turn // 2] if turn % 2 else rising[-1 - turn // 2] for turn in range(len(rising))]
        for cycle in range(self.cycles):
            yield from reversed(mixed) if cycle % 2 else mixed

    def burst_demand(self, keys: str, info: BenchInfo, segments: Sequence[Segment]) -> Demand:
        if refusal := burst_refusal(info, segments, 1):
            raise LimitError(f"{keys}: the instrument has to time these pulses, but {refusal}")
        return Demand(keys, certain_pulses=self.cycles, wait_seconds=self.rest, segments=segments)


class Trial(NamedTuple):
    interval: float
    response: float
    siemens: float  # before it


Keys = TypeVar("Keys", bound=PulsePairSettings)


class PulsePairs(BeforeAndAfter[Keys]):
    def rest_and_read(self) -> None:
        if self.settings.rest:
            self.chip.bench.wait(self.settings.rest)
        self.read()
        self.end_step()

    def decay_of(self, trials: Sequence[Trial], which: str = "") -> Decay | None:
        """With the size of the interval. A note says why there is none."""
        times = [abs(each.interval) for each in trials]
        try:
            return fit_decay(times, [each.response for each in trials], [each.siemens for each in trials])
        except NoDecay as why:
            self.notes.append(f"No time constant is given{which}, as {why}.")
            return None
