"""Spike-timing-dependent plasticity: the lasting change of conductance, against the time from one spike to another.

The device gets the sum of two spikes. The presynaptic one has the sign of RESET, and the postsynaptic one that of SET.
An interval is positive if the presynaptic one comes first.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Self

from pydantic import Field, model_validator

from drivers.bench import BenchInfo, Fraction, Pair, PositiveSeconds, Segment
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.decay import decay_results
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.pulse_pairs import PulsePairs, PulsePairSettings, Trial
from protocols.characterise.common.settings import rounded
from protocols.characterise.common.waveforms import MOST_POINTS, no_current, no_effect
from protocols.toolkit.protocol import Demand, Goal, NonZeroVolts, Stop
from protocols.toolkit.trying import Changes, scaled

_USUAL_TAIL_WIDTHS = 10
_TAIL_LENGTH = 4  # time constants, after which a tail ends


class StdpSettings(PulsePairSettings):
    write_volts: NonZeroVolts = Field(description="Of the presynaptic spike, with the sign that raises resistance")
    set_volts: NonZeroVolts | None = Field(
        None, description="Of the postsynaptic spike; by default the opposite of `write_volts`"
    )
    tail_fraction: Fraction = Field(
        0.0, description="Each spike is followed by a tail of the other sign, which begins at this part of its height"
    )
    tail_seconds: PositiveSeconds | None = Field(
        None, description="The time constant of those tails; by default 10 `write_seconds`"
    )

    @model_validator(mode="after")
    def _spikes_can_be_made(self) -> Self:
        if not self.sets(self.set_level):
            raise ValueError("set_volts and write_volts have one sign: change one of them")
        if 2 * self._tail_steps > MOST_POINTS:
            raise ValueError("the tails have too many steps of write_seconds: lower tail_seconds")
        return self

    @property
    def set_level(self) -> float:
        return self.set_volts or -self.write_volts

    def signed_in_turn(self) -> Iterator[float]:
        """Each interval both ways round, which also keeps the device near its state.

        The signs take turns to come first, or the second would always find the state that its twin has left.
        """
        for turn, interval in enumerate(self.in_turn()):
            is_odd_cycle = turn // len(self.tried_intervals) % 2 == 1
            yield from (-interval, interval) if is_odd_cycle else (interval, -interval)

    def segments(self, interval: float) -> list[Segment]:
        spikes = [(max(-interval, 0.0), self.write_volts), (max(interval, 0.0), self.set_level)]
        steps = range(self._tail_steps + 2)
        edges = sorted({rounded(start + step * self.write_seconds) for start, _ in spikes for step in steps})
        segments = []
        for begin, end in pairwise(edges):
            middle = (begin + end) / 2
            volts = sum(height * self._shape(middle - start) for start, height in spikes)
            segments.append(self.segment(round(volts, 6), end - begin))
        return segments

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {
            "write_volts": scaled(self.write_volts, 1.2, 0.85),
            "set_volts": scaled(self.set_level, 1.2, 0.85),
            **super().worth_trying(info),
        }

    @property
    def _tail_widths(self) -> float:
        return self.tail_seconds / self.write_seconds if self.tail_seconds else _USUAL_TAIL_WIDTHS

    @property
    def _tail_steps(self) -> int:
        return math.ceil(rounded(_TAIL_LENGTH * self._tail_widths)) if self.tail_fraction else 0

    def _shape(self, seconds: float) -> float:
        """Of a spike of height 1, so long after its start. A tail is a staircase."""
        step = math.floor(seconds / self.write_seconds)
        if step == 0:
            return 1.0
        if 0 < step <= self._tail_steps:
            return -self.tail_fraction * math.exp(-(step - 1) / self._tail_widths)
        return 0.0


class Stdp(PulsePairs[StdpSettings]):
    def __init__(self, chip: Chip, pair: Pair, settings: StdpSettings) -> None:
        super().__init__(chip, pair, settings)
        self._trials: list[Trial] = []

    def measure(self) -> None:
        if complaint := no_current(self.read()):
            raise Stop(complaint)
        for interval in self.settings.signed_in_turn():
            before = self.after
            burst = self.chip.burst(self.pair, self.settings.segments(interval))
            self.rest_and_read()
            if before.ohms is not None and not burst.unknown:
                self._trials.append(Trial(interval, self.after.siemens / before.siemens - 1, before.siemens))

    def complaint(self) -> str:
        return "" if self.has_moved else no_effect("the spikes", self.after, "higher ones")

    def results(self) -> dict[str, Any]:
        if not self._trials:
            return super().results()
        results = super().results()
        fit: dict[str, list[float | None]] = {"interval": [], "change": []}
        for sign, name, words in ((-1, "minus", "negative"), (1, "plus", "positive")):
            trials = [each for each in self._trials if each.interval * sign > 0]
            decay = self.decay_of(trials, f" for {words} intervals")
            results |= decay_results(decay, f"tau_{name}_seconds", f"amplitude_{name}")
            if decay:
                times, changes = decay.curve([abs(each.interval) for each in trials])
                fit["interval"] += [*(sign * each for each in times), None]  # which parts the two curves
                fit["change"] += [*changes, None]
        intervals, changes, _ = map(list, zip(*self._trials, strict=True))
        results["each_trial"] = {"interval": intervals, "change": changes}
        if fit["interval"]:
            results["fit"] = fit
        return results


def _demands(settings: StdpSettings, info: BenchInfo) -> Iterator[Demand]:
    yield settings.compliance_demand(settings.write_volts)
    yield settings.compliance_demand(settings.set_level)
    keys = "write_volts, set_volts, write_seconds, intervals"
    if settings.tail_fraction:
        keys += ", tail_fraction, tail_seconds"
    for interval in settings.tried_intervals:
        yield settings.burst_demand(keys, info, settings.segments(interval))
        yield settings.burst_demand(keys, info, settings.segments(-interval))


STDP = pair_protocol("stdp", 1, StdpSettings, Stdp, _demands, goal=lambda _: Goal(switches=True))
