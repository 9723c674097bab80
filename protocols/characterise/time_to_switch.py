"""How long a device takes to switch under a steady bias, from its current against time."""

import math
import statistics
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from drivers.bench import BenchInfo, LimitError, Pair, PositiveSeconds, Ratio
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.device import Measurement
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.resistance import ERROR_OF_A_MEDIAN, SURE, Resistance
from protocols.characterise.common.settings import rounded
from protocols.characterise.common.waveforms import (
    BURST_SECONDS,
    MOST_POINTS,
    WaveformSettings,
    has_other_currents,
    measured_amps,
    notes_on_currents,
    sample_seconds_on,
    white_noise,
)
from protocols.toolkit.protocol import Demand, Goal, NonZeroVolts
from protocols.toolkit.trying import Changes, scaled
from protocols.toolkit.wording import counted, engineering

_POINTS = 200  # of one sweep
_RESOLUTION = 0.05  # of the time so far, which a later sweep takes for each sample
_LONGEST_SECONDS = 1e4
_STILL = 0.1  # of min_change
_FLAT = 0.03  # of the current
_MOST_TRACES = 20  # that are kept. The log has them all
_MOST_SHOWN = 100  # samples of each
_LEAST_FOR_NOISE = 7  # samples


class TimeToSwitchSettings(WaveformSettings):
    bias_volts: NonZeroVolts = Field(description="The steady bias")
    seconds: PositiveSeconds = Field(1.0, le=_LONGEST_SECONDS, description="The longest time under that bias")
    sample_seconds: PositiveSeconds | None = Field(
        None, description="Between the first samples; by default 1 ms, or the shortest that the source can time"
    )
    min_change: Annotated[Ratio, Field(gt=0)] = Field(
        1.0, description="It has switched once its current is 1 + this times the first sample's, or that much less"
    )
    cycles: PositiveInt = Field(1, description="How often it is timed")
    restore_volts: NonZeroVolts | None = Field(
        None, description="Of a pulse before each cycle, which switches it back. Required for more than one"
    )
    write_seconds: PositiveSeconds = Field(description="Of that pulse")

    @model_validator(mode="after")
    def _can_be_restored(self) -> Self:
        if self.cycles > 1 and self.restore_volts is None:
            raise ValueError("with more than one cycle, the device has to be switched back: add restore_volts")
        return self

    def sweeps(self, info: BenchInfo) -> Iterator[tuple[int, float]]:
        """The samples of each, and the seconds of one. They get slower, so that few span many decades."""
        shortest = sample_seconds_on(info, self.sample_seconds)
        if shortest > rounded(self.seconds):
            raise LimitError(f"seconds: {self.seconds:g} s is less than one sample of {shortest:g} s. Give more")
        longest = max(min(BURST_SECONDS, info.longest_pulse_seconds or math.inf), shortest)
        elapsed = 0.0
        while (left := rounded(self.seconds - elapsed)) >= shortest:
            step = rounded(max(min(_RESOLUTION * elapsed, longest, left), shortest))
            samples = max(math.floor(rounded(min(left, BURST_SECONDS) / step)), 1)
            samples = min(samples, _POINTS)
            yield samples, step
            elapsed += samples * step

    def stops_at_compliance(self, info: BenchInfo) -> bool:
        """A SET that has reached its compliance is over."""
        return self.sets(self.bias_volts) and not info.stop_refusal

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {
            "bias_volts": scaled(self.bias_volts, 1.1, 1.25, 0.9, 0.8),
            "seconds": scaled(self.seconds, 10),
            **super().worth_trying(info),
        }


class _Timing(NamedTuple):
    """It switched between two times. The earlier is 0 if that was too soon to see, and the later infinite if never."""

    after: float
    by: float

    @property
    def seconds(self) -> float | None:
        return (self.after + self.by) / 2 if self.after > 0 and self.by < math.inf else None


class TimeToSwitch(Measurement[TimeToSwitchSettings]):
    success = "timed"

    def __init__(self, chip: Chip, pair: Pair, settings: TimeToSwitchSettings) -> None:
        super().__init__(chip, pair, settings)
        self._timings: list[_Timing] = []
        self._was_held_back = False  # by the compliance, in a cycle that did not switch
        self._traces: dict[str, list[float]] = {"cycle": [], "seconds": [], "amps": []}
        self.notes += notes_on_currents(chip.info)

    def measure(self) -> None:
        settings = self.settings
        before = self.read()
        for _ in range(settings.cycles):
            if volts := settings.restore_volts:
                self.chip.pulse(self.pair, volts, settings.write_seconds, settings.compliance_at(volts))
                before = self.read()
            self._time_once(before)
            self.end_step()

    def complaint(self) -> str:
        middle = self._middle()
        if not middle:
            return "its bias was cut off, so it was not timed"
        often = " in half of the cycles or more" if len(self._timings) > 1 else ""
        if middle[-1].by == math.inf and self._was_held_back:
            return f"it did not switch{often}, as the compliance kept it from getting bias_volts. Raise that compliance"
        if middle[-1].by == math.inf:
            return (
                f"it did not switch within {engineering(middle[-1].after, 's', 3)}{often}: it is {self.latest}. "
                f"It may have switched already, be {self.latest.cause_of_no_change}, "
                "or need a higher bias_volts or more seconds"
            )
        if middle[0].after == 0 and has_other_currents(self.chip.info):
            return f"it switched too soon{often}, or the other devices' current hid it. Lower bias_volts or min_change"
        if middle[0].after == 0:
            return f"it switched too soon to be timed{often}. Lower bias_volts"
        return ""

    def results(self) -> dict[str, Any]:
        timings = self._timings
        if not timings:
            return {}
        never = sum(each.by == math.inf for each in timings)
        too_soon = sum(each.after == 0 for each in timings)
        if 0 < never < len(timings):
            self.notes.append(f"In {counted(never, 'cycle')} it did not switch. Those count as the slowest.")
        if 0 < too_soon < len(timings):
            self.notes.append(f"In {counted(too_soon, 'cycle')} it switched too soon. Those count as the fastest.")
        each_cycle = {
            "cycle": list(range(1, len(timings) + 1)),
            "switch_seconds": [each.seconds for each in timings],
            "switch_seconds_over": [each.after if each.by == math.inf else None for each in timings],
        }
        return {**self._median_time(), "each_cycle": each_cycle, "traces": self._traces}

    def _time_once(self, before: Resistance) -> None:
        settings, info = self.settings, self.chip.info
        volts = settings.bias_volts
        times: list[float] = []
        amps: list[float] = []
        limited: list[bool] = []
        for samples, step in settings.sweeps(info):
            stop = settings.stops_at_compliance(info)
            sweep = self.chip.sweep(self.pair, [volts] * samples, step, settings.compliance_at(volts), stop)
            new_amps = measured_amps(sweep, "a longer sample_seconds, or a higher compliance")
            if new_amps is None:
                self.notes.append("A cycle was cut off, and is left out.")
                self.read()
                return
            began = times[-1] if times else 0.0
            times += [rounded(began + step * sample) for sample in range(1, len(sweep) + 1)]
            amps += [math.copysign(1, volts) * each for each in new_amps]
            limited += sweep.compliance
            place = _switching_sample(amps, limited, 1 + settings.min_change)
            self._keep_trace(times, amps)
            has_moved = self.read().differs_from(before, settings.min_change)
            if has_moved and self._had_fallen_at_once(before, amps, limited):
                break
            if place is not None:
                self._timings.append(_Timing(times[place - 1], times[place]))
                return
            is_still = abs(amps[-1] - amps[0]) <= _STILL * settings.min_change * abs(amps[0])
            if limited[-1] or (has_moved and is_still):
                break
        if limited[-1] and not has_moved:
            self._was_held_back = True
        # If only the reads show it, it had switched before the first sample.
        self._timings.append(_Timing(0.0, times[0]) if has_moved else _Timing(times[-1], math.inf))

    def _had_fallen_at_once(self, before: Resistance, amps: list[float], limited: list[bool]) -> bool:
        """Whether a RESET was over by the first sample. Its current goes on falling, which is no second switching."""
        settings, gates = self.settings, self.chip.info.gates
        if limited[0] or not before.conducts_more_than(self.latest):
            return False
        # A device conducts at least as well under a bias as in a read.
        unswitched_amps = abs(settings.bias_volts) * before.least_siemens
        if amps[0] >= unswitched_amps / (1 + settings.min_change):
            return False
        # A saturated transistor also holds the current down, but then that begins flat.
        first_samples = amps[:_LEAST_FOR_NOISE]
        is_flat = first_samples[-1] > (1 - _FLAT) * amps[0]
        return not (gates and is_flat)

    def _keep_trace(self, times: list[float], amps: list[float]) -> None:
        """In place of what was kept of this cycle. Samples are thinned evenly on a logarithmic axis."""
        cycle = len(self._timings) + 1
        if cycle > _MOST_TRACES:
            return
        traces = self._traces
        earlier = len(traces["cycle"]) - traces["cycle"].count(cycle)
        kept = np.unique(np.geomspace(1, len(times), _MOST_SHOWN).round().astype(int) - 1).tolist()
        traces["cycle"][earlier:] = [cycle] * len(kept)
        traces["seconds"][earlier:] = [times[place] for place in kept]
        traces["amps"][earlier:] = [amps[place] for place in kept]

    def _middle(self) -> list[_Timing]:
        """The one or two whose mean is the median."""
        count = len(self._timings)
        return sorted(self._timings)[(count - 1) // 2 : count // 2 + 1]

    def _median_time(self) -> dict[str, Any]:
        middle = self._middle()
        known = [each.seconds for each in middle if each.seconds]
        if len(known) < len(middle):
            over = {"switch_seconds_over": middle[0].after} if middle[0].after else {}
            return {"switch_seconds": None, **over}
        median = statistics.fmean(known)
        logarithms = [math.log(each.seconds) for each in self._timings if each.seconds]
        sigma = statistics.stdev(logarithms) if len(logarithms) > 1 else None
        from_scatter = ERROR_OF_A_MEDIAN * (sigma or 0.0) / math.sqrt(len(logarithms))
        from_sampling = (middle[-1].by - middle[-1].after) / 2 / median
        return {
            "switch_seconds": median,
            "switch_seconds_error": math.hypot(from_scatter, from_sampling),
            "switch_sigma": sigma,
        }


def _switching_sample(amps: list[float], limited: list[bool], factor: float) -> int | None:
    """The first whose current is that factor from the first one's, by more than noise, or has risen to compliance."""
    first = amps[0]
    # A few samples that end in the switching itself say nothing of the noise.
    noise = white_noise(amps) if len(amps) >= _LEAST_FOR_NOISE else 0.0
    currents = np.array(amps)
    has_risen = currents > factor * abs(first)
    has_fallen = (currents < first / factor) & (first > 0)
    is_no_noise = np.abs(currents - first) > 2 * SURE * noise
    has_become_limited = np.array(limited) & (not limited[0])
    places = np.flatnonzero(((has_risen | has_fallen) & is_no_noise) | has_become_limited)
    return int(places[0]) if len(places) else None


def _demands(settings: TimeToSwitchSettings, info: BenchInfo) -> Iterator[Demand]:
    volts, cycles = settings.bias_volts, settings.cycles
    keys = "bias_volts, seconds, sample_seconds"
    yield settings.compliance_demand(volts)
    # All the time counts, as a device that does not switch will get it.
    sweeps = list(settings.sweeps(info))
    for samples, step in sweeps:
        yield Demand(keys, seconds=step, certain_pulses=cycles, levels=[volts] * samples)
    # To the chip the sweeps are one stress, so together they must be no longer than one may be.
    whole_seconds = sum(samples * step for samples, step in sweeps)
    points = min(sum(samples for samples, _ in sweeps), MOST_POINTS)
    if info.limits.max_sweep_seconds or info.limits.max_pulse_seconds:
        yield Demand(keys, seconds=rounded(whole_seconds / points), levels=[volts] * points)
    if settings.restore_volts:
        yield settings.compliance_demand(settings.restore_volts)
        keys = "restore_volts, write_seconds, cycles"
        yield settings.pulse_demand(keys, settings.restore_volts, settings.write_seconds, cycles)


TIME_TO_SWITCH = pair_protocol(
    "time-to-switch", 1, TimeToSwitchSettings, TimeToSwitch, _demands, goal=lambda _: Goal(switches=True)
)
