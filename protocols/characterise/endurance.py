"""Cycling a pair between its high and low state, until the count is reached or the device fails."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PositiveInt, model_validator

from drivers.bench import BenchInfo, Burst, InPlaceOf, Pair, PositiveSeconds, Ratio, Segment, burst_refusal
from protocols.characterise.common.chip import Chip, Destroying
from protocols.characterise.common.cycling import CyclingSettings, Switching, median_states
from protocols.characterise.common.device import Measurement
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.resistance import Resistance, ratio
from protocols.characterise.common.waveforms import BURST_SECONDS
from protocols.toolkit.protocol import Demand, Goal

_LEAST_WINDOW = 5e-4  # without min_window
_MOST_KEPT = 2000  # of the cycles that were read. The log has them all
_MOST_STEPS = 1000  # of progress, unless every cycle is read
_BURST_GROWTH = 3  # times the cycles so far, so that harm to other devices is seen while it is slight


class EnduranceSettings(CyclingSettings):
    cycles: PositiveInt = Field(description="The number of cycles, each a RESET pulse and then a SET pulse")
    write_seconds: PositiveSeconds = Field(description="Of each pulse")
    read_every: PositiveInt = Field(
        1, description="Cycles between readings of the two states. With `min_window`, each is read after a miss"
    )
    reads_per_decade: Annotated[PositiveInt | None, InPlaceOf("read_every")] = Field(
        None, le=1000, description="In place of `read_every`: so many readings, evenly on a logarithmic axis"
    )
    gap_seconds: PositiveSeconds | None = Field(
        None, description="At 0 V after each pulse. By default a burst has none, or `write_seconds` if `unipolar`"
    )
    min_window: Annotated[Ratio, Field(ge=0)] | None = Field(
        None,
        description="A cycle misses if high / low − 1 is less. With it, cycling ends at a failure",
    )

    @model_validator(mode="after")
    def _one_way_of_reading(self) -> Self:
        if self.reads_per_decade and self.read_every != 1:
            raise ValueError("read_every and reads_per_decade are both given: remove one")
        return self

    @property
    def reads_every_cycle(self) -> bool:
        return self.read_every == 1 and not self.reads_per_decade

    @property
    def steps(self) -> int:
        """Into which the cycles are divided evenly."""
        return self.cycles if self.reads_every_cycle else min(self.cycles, _MOST_STEPS)

    def next_read(self, done: int) -> int:
        """The first cycle after so many that is due to be read."""
        if done == 0:
            return 1
        if self.reads_per_decade is None:
            return min((done // self.read_every + 1) * self.read_every, self.cycles)
        place = math.floor(self.reads_per_decade * math.log10(done))
        while (cycle := round(10 ** (place / self.reads_per_decade))) <= done:
            place += 1
        return min(int(cycle), self.cycles)

    def segments(self, measure: bool) -> list[Segment]:
        """Of one cycle."""
        reset = Segment(self.reset_level, self.write_seconds, self.reset_compliance_amps, measure=measure)
        set_ = Segment(self.set_level, self.write_seconds, self.set_compliance_amps, measure=measure)
        if self.gap_seconds is None and not self.unipolar:
            return [reset, set_]
        gap = Segment(0.0, self.gap_seconds or self.write_seconds)
        return [reset, gap, set_, gap]


class _Bursts(NamedTuple):
    """How a bench sends the cycles that are not read."""

    segments: list[Segment]
    most_cycles: int  # in one burst
    refusal: str  # why it cannot, if so


def _plan_bursts(settings: EnduranceSettings, info: BenchInfo) -> _Bursts:
    """With their currents measured if that can be done, for the log's energy."""
    segments = settings.segments(measure=True)
    if burst_refusal(info, segments, 1):
        segments = settings.segments(measure=False)
    most_cycles = max(math.floor(BURST_SECONDS / sum(each.seconds for each in segments)), 1)
    if info.bursts:
        most_cycles = min(most_cycles, info.bursts.most_repeats)
    # An instrument may hold only so many points in all.
    while most_cycles > 1 and burst_refusal(info, segments, most_cycles):
        most_cycles = most_cycles * 3 // 4
    return _Bursts(segments, most_cycles, burst_refusal(info, segments, most_cycles))


class _Look(NamedTuple):
    cycle: int
    high: Resistance
    low: Resistance

    @property
    def window(self) -> float | None:
        on_off_ratio = ratio(self.high, self.low)
        return None if on_off_ratio is None else on_off_ratio - 1


class Endurance(Measurement[EnduranceSettings]):
    success = "lasted"

    def __init__(self, chip: Chip, pair: Pair, settings: EnduranceSettings) -> None:
        super().__init__(chip, pair, settings)
        self._ends_at_failure = settings.min_window is not None
        least_window = _LEAST_WINDOW if settings.min_window is None else settings.min_window
        self._switching = Switching(least_window, settings.misses_in_a_row)
        self._bursts = _plan_bursts(settings, chip.info)
        self._cycles_done = 0
        self._steps_done = 0
        self._last_good_cycle = 0  # that was seen to switch
        self._destroyed_at_cycle: int | None = None
        self._kept: list[_Look] = []
        self._keep_every = 1
        self._last_look: _Look | None = None

    def measure(self) -> None:
        self.read()
        while self._cycles_done < self.settings.cycles:
            count, is_read = self._next_cycles()
            cycle = self._cycles_done + count
            try:
                if count > 1:
                    self._burst(count)
                else:
                    self._cycle(cycle, is_read)
            except Destroying as destroying:
                self._destroyed_at_cycle = cycle
                raise Destroying(f"by cycle {cycle:,}, {destroying}") from None
            self._count_up_to(cycle)
            if self._ends_at_failure and self._switching.has_failed:
                return

    def complaint(self) -> str:
        return self._switching.complaint()

    def results(self) -> dict[str, Any]:
        kept = self._kept
        last_look = self._last_look
        shown = [*kept, last_look] if last_look and last_look is not kept[-1] else kept
        window_closed_at = self._switching.failed_at_cycle
        # The cycles after a failure would only blur what the device was like.
        working = [each for each in kept if window_closed_at is None or each.cycle < window_closed_at] or kept
        self.notes += self._switching.notes()
        return {
            "cycles": self._cycles_done,
            "failed_at_cycle": self._destroyed_at_cycle or window_closed_at,
            **self._endurance(),
            "window_closed": window_closed_at is not None,
            "misses": self._switching.misses,
            **median_states([each.high for each in working], [each.low for each in working]),
            "first_window": kept[0].window if kept else None,
            "last_window": last_look.window if last_look else None,
            "each_read": {
                "cycle": [each.cycle for each in shown],
                "high_ohms": [each.high.ohms for each in shown],
                "low_ohms": [each.low.ohms for each in shown],
            },
        }

    def _endurance(self) -> dict[str, Any]:
        """The cycles that it lasted. It has failed somewhere between two readings."""
        failed_at = self._switching.failed_at_cycle or self._destroyed_at_cycle
        least = self._last_good_cycle
        if not least:
            return {"endurance": None}
        if failed_at is None:
            return {"endurance": None, "endurance_over": least}
        most = failed_at - 1
        return {"endurance": round((least + most) / 2), "endurance_error": (most - least) / (most + least)}

    def _next_cycles(self) -> tuple[int, bool]:
        """How many to send at once, and whether that is one to be read."""
        done = self._cycles_done
        follows_a_miss = self._ends_at_failure and self._switching.misses_in_a_row > 0
        unread = 0 if follows_a_miss else self.settings.next_read(done) - done - 1
        if unread < 2:
            return 1, unread == 0
        if self._bursts.refusal:
            self._note_once(f"Its pulses were sent one by one, which is slow, as {self._bursts.refusal}.")
            return 1, False
        return min(unread, self._bursts.most_cycles, _BURST_GROWTH * done), False

    def _cycle(self, cycle: int, is_read: bool) -> None:
        settings = self.settings
        self._pulse(settings.reset_level, settings.reset_compliance_amps)
        high = self.read() if is_read else None
        self._pulse(settings.set_level, settings.set_compliance_amps)
        if high is not None:
            self._keep(_Look(cycle, high, self.read()))

    def _pulse(self, volts: float, compliance_amps: float | None) -> None:
        self.chip.pulse(self.pair, volts, self.settings.write_seconds, compliance_amps)
        if self.settings.gap_seconds:
            self.chip.bench.wait(self.settings.gap_seconds)

    def _burst(self, cycles: int) -> None:
        self.chip.burst(self.pair, self._bursts.segments, cycles, self._count_burst)
        self.read()  # or a device that has shorted would be pulsed until its next reading, which may be hours

    def _count_burst(self, burst: Burst) -> None:
        cycles = burst.repeats
        self._count_up_to(self._cycles_done + cycles)
        if burst.unknown:
            self.notes.append(f"A burst was cut off, so up to {cycles:,} of the cycles that are counted were not sent.")

    def _count_up_to(self, cycle: int) -> None:
        self._cycles_done = cycle
        steps_due = cycle * self.settings.steps // self.settings.cycles
        for _ in range(steps_due - self._steps_done):
            self.end_step()
        self._steps_done = steps_due

    def _note_once(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _keep(self, look: _Look) -> None:
        """An even sample, whose size does not grow with the run."""
        if self._switching.looks % self._keep_every == 0:
            self._kept.append(look)
        if len(self._kept) > _MOST_KEPT:
            self._kept = self._kept[::2]
            self._keep_every *= 2
        self._last_look = look
        if self._switching.add(*look):
            self._last_good_cycle = look.cycle


def _demands(settings: EnduranceSettings, info: BenchInfo) -> Iterator[Demand]:
    seconds, cycles = settings.write_seconds, settings.cycles
    yield from settings.compliance_demands()
    # All the cycles count, as a device that lasts will get them.
    yield Demand(
        f"{settings.reset_key}, write_seconds, cycles",
        settings.reset_level,
        seconds,
        cycles,
        compliance_amps=settings.reset_compliance_amps,
    )
    yield Demand("set_volts, cycles", settings.set_level, seconds, cycles, compliance_amps=settings.set_compliance_amps)
    yield Demand("gap_seconds", wait_seconds=settings.gap_seconds or 0.0)


ENDURANCE = pair_protocol("endurance", 2, EnduranceSettings, Endurance, _demands, goal=lambda _: Goal(switches=True))
