"""Pulses and sweeps that a B1500A times by itself, on one SMU or on several together.

It has no list of levels. So a sweep is cut into straight runs, and one line starts them all and then sets 0 V.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from drivers.bench import LimitError
from drivers.command_sets.flex import LONGEST_LINE, Command, Datum, Flex, Volts, line
from drivers.command_sets.mainframe_smu import current_sample
from drivers.roles import MEASURING_PART, Sample, Staircase, Step

FAST, _FOR_PULSES = 0, 2  # two of the converter's settings
_IN_SECONDS = 3
_SHORTEST_READING, _LONGEST_READING = 16e-6, 0.02
_TICK_SECONDS = 1e-4
_STAIRCASE, _PULSE, _STAIRCASES, _PULSES = 2, 3, 16, 27  # measurement modes
_STAIRCASE_SETTINGS, _PULSE_SETTINGS, _STAIRCASES_SETTINGS, _PULSES_SETTINGS = 33, 34, 59, 105  # groups of `*LRN?`
_ONE_WAY, _THERE_AND_BACK = 1, 3
_VOLTAGE = 1
_RUNS_TO_ITS_END, _ABORTS = 1, 2
_RESTS_AT_STOP = 2
_MOST_RUN_POINTS = 1001
_STRAIGHT_VOLTS = 1e-6


class Output(NamedTuple):
    """An SMU, and what it is set to."""

    channel: int
    volts_code: int  # of its ranges
    range_code: int
    limit_amps: float

    def holding(self, volts: float) -> Command:
        return Command("DV", self.channel, self.volts_code, Volts(volts), self.limit_amps)


class _Run(NamedTuple):
    """Points in equal steps, by their places in the sweep."""

    first: int
    last: int
    mode: int = _ONE_WAY


def integrating_for(seconds: float, converter: int) -> Command:
    return Command("AIT", converter, _IN_SECONDS, round(min(max(seconds, _SHORTEST_READING), _LONGEST_READING), 6))


class TimedWrite:
    """A mainframe's one measurement. The SMU that is loaded first leads, and any others step with it."""

    _staircase: Staircase
    _firing: str

    def __init__(self, flex: Flex) -> None:
        self._flex = flex
        self._levels: dict[Output, Sequence[float]] = {}
        self._runs: list[_Run] = []
        self._steps: dict[int, list[Step]] = {}

    def load(self, output: Output, staircase: Staircase, most_reading_seconds: float, is_first: bool) -> None:
        if is_first:
            self._levels, self._staircase = {}, staircase
        self._levels[output] = staircase.volts
        channels = [each.channel for each in self._levels]
        reading_seconds = min(most_reading_seconds, MEASURING_PART * staircase.seconds / len(channels))
        if len(staircase.volts) == 1:
            self._runs = []
            firing = self._load_pulses(reading_seconds)
        else:
            firing = self._load_runs(reading_seconds)
        self._firing = line(*firing, Command("DZ", *channels))
        if len(self._firing) > LONGEST_LINE:
            raise LimitError(
                f"a B1500A sweeps in equal steps, and this sweep's {len(self._runs)} straight runs are too many for "
                "one trigger. Split it"
            )

    def start(self) -> None:
        self._steps = {}
        self._flex.link.send(self._firing)

    def finish(self, channel: int) -> list[Step]:
        if not self._steps:
            staircase = self._staircase
            data = self._flex.results((len(staircase.volts) + 1) * staircase.seconds, staircase.stop_at_compliance)
            self._steps = self._steps_of(data)
        return self._steps[channel]

    def _load_pulses(self, reading_seconds: float) -> list[Command | str]:
        """Gives the commands that fire them. A period of 0 is the shortest that is possible."""
        width = _in_ticks(self._staircase.seconds)
        peaks = {output: Volts(volts) for output, (volts,) in self._levels.items()}
        channels = [each.channel for each in peaks]
        if len(peaks) == 1:
            ((only, peak),) = peaks.items()
            group, mode, period = _PULSE_SETTINGS, _PULSE, []
            checked = [Command("PT", 0, width), Command("PV", only.channel, only.volts_code, 0, peak, only.limit_amps)]
        else:
            group, mode, period = _PULSES_SETTINGS, _PULSES, ["WNCC", "MCPT 0,0"]
            checked = [Command("MCPNT", channel, 0, width) for channel in channels]
            checked += [
                Command("MCPNX", place, each.channel, _VOLTAGE, each.volts_code, 0, peak, each.limit_amps)
                for place, (each, peak) in enumerate(peaks.items(), 1)
            ]
        self._flex.send(line(*period, *checked))
        self._flex.confirm(group, *checked)
        return [integrating_for(reading_seconds, _FOR_PULSES), Command("MM", mode, *channels), "XE"]

    def _load_runs(self, reading_seconds: float) -> list[Command | str]:
        """Each run is tried and read back, the first one last. Gives the commands that fire them all."""
        staircase, flex = self._staircase, self._flex
        channels = [each.channel for each in self._levels]
        self._runs = _runs(staircase)
        after_reading = _in_ticks(min(staircase.seconds / 2, 1.0))
        timing = Command("WT", 0, _in_ticks(staircase.seconds - after_reading), after_reading)
        stopping = staircase.stop_at_compliance
        ending = Command("WM", _ABORTS if stopping else _RUNS_TO_ITS_END, _RESTS_AT_STOP)
        flex.send(line("WNCC", timing, ending, *(Command("AAD", channel, FAST) for channel in channels)))
        for run in reversed(self._runs):
            first, *others = self._sourcing(run)
            flex.send(line(first, *others))
            flex.confirm(_STAIRCASE_SETTINGS, timing, ending, first)
            if others:
                flex.confirm(_STAIRCASES_SETTINGS, *others)

        mode = _STAIRCASE if len(channels) == 1 else _STAIRCASES
        firing: list[Command | str] = [integrating_for(reading_seconds, FAST), Command("MM", mode, *channels), "TSR;XE"]
        for run in self._runs[1:]:
            firing += [*self._sourcing(run), "XE"]
        return firing

    def _sourcing(self, run: _Run) -> list[Command]:
        commands = []
        for place, (output, volts) in enumerate(self._levels.items(), 1):
            span = output.volts_code, Volts(volts[run.first]), Volts(volts[run.last])
            if place == 1:
                points = run.last - run.first + 1
                commands.append(Command("WV", output.channel, run.mode, *span, points, output.limit_amps))
            else:
                commands.append(Command("WNX", place, output.channel, _VOLTAGE, *span, output.limit_amps))
        return commands

    def _steps_of(self, data: list[Datum]) -> dict[int, list[Step]]:
        staircase, channels = self._staircase, [each.channel for each in self._levels]
        currents = {each.channel: _currents(each, data) for each in self._levels}
        repeats_its_peak = any(run.mode == _THERE_AND_BACK for run in self._runs)
        expected = len(staircase.volts) + repeats_its_peak
        if any(len(each) != expected for each in currents.values()):
            taken = min(map(len, currents.values()))
            raise self._flex.fault(f"took {taken} of a write's {expected} points. Someone has stopped it")

        limited = [any(each.compliance for each in point) for point in zip(*currents.values(), strict=True)]
        stopped = staircase.stop_at_compliance and any(limited)
        reached = limited.index(True) + 1 if stopped else expected
        before_the_stop = currents[channels[0]][: reached - stopped]
        if staircase.stop_at_compliance and any(math.isnan(each.amps or 0.0) for each in before_the_stop):
            raise self._flex.fault("stopped a sweep, and not for its compliance")

        times = [each.number for each in data if (each.channel, each.kind) == (channels[0], "T")][:reached]
        lengths = [after - before for before, after in pairwise(times)] if len(times) == reached else []
        # A stamp is that of a reading, which comes in the middle of its level. So the last level has none after it.
        lengths += [_in_ticks(staircase.seconds)] * (reached - len(lengths))

        steps = {
            channel: [Step(each.amps, each.compliance, seconds) for each, seconds in zip(amps, lengths, strict=False)]
            for channel, amps in currents.items()
        }
        peak = self._runs[0].last if repeats_its_peak else expected
        return {channel: _with_one_peak(each, peak) for channel, each in steps.items()}


def _currents(output: Output, data: list[Datum]) -> list[Sample]:
    its_own = [each for each in data if (each.channel, each.kind) == (output.channel, "I")]
    return [current_sample(each.status, each.number, output.limit_amps) for each in its_own]


def _runs(staircase: Staircase) -> list[_Run]:
    """A stop at compliance ends only the run that it is in, so such a sweep has to be one."""
    volts = staircase.volts
    runs = [_Run(0, 0)]
    for place in range(1, len(volts)):
        first = runs[-1].first
        in_line = volts[first] + (place - first) * (volts[first + 1] - volts[first])
        if abs(volts[place] - in_line) <= _STRAIGHT_VOLTS and place - first < _MOST_RUN_POINTS:
            runs[-1] = _Run(first, place)
        else:
            runs.append(_Run(place, place))
    if not staircase.stop_at_compliance or len(runs) == 1:
        return runs
    if list(volts) == list(reversed(volts)) and 2 * runs[0].last + 1 == len(volts):
        return [runs[0]._replace(mode=_THERE_AND_BACK)]
    raise LimitError(
        "a B1500A can stop at compliance only in a sweep of equal steps, one way or there and back. Let it run to "
        "its end"
    )


def _with_one_peak(steps: list[Step], peak: int) -> list[Step]:
    """There and back, it puts its peak out twice. That is one step, of twice the length."""
    if len(steps) <= peak + 1:
        return steps
    both = steps[peak + 1]._replace(seconds=steps[peak].seconds + steps[peak + 1].seconds)
    return [*steps[:peak], both, *steps[peak + 2 :]]


def _in_ticks(seconds: float) -> float:
    return round(round(seconds / _TICK_SECONDS) * _TICK_SECONDS, 4)
