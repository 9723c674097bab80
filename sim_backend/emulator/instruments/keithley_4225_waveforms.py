"""What a channel of a 4225-PMU has been told to put out, checked as `:PMU:EXECUTE` checks it."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from sim_backend.emulator.languages.kxci import refusal
from sim_backend.emulator.world import figures

NO_MEASUREMENT, EACH_MEAN, MEAN_OF_MEANS = 0, 1, 3
MOST_POINTS = 65_536
_MOST_SEGMENTS = 2048
_TICK_SECONDS = 10e-9
_ROUNDING = 1e-15
# By voltage range.
_SHORTEST_SEGMENT = {10: 20e-9, 40: 50e-9}
_SHORTEST_WIDTH = {10: 40e-9, 40: 250e-9}
_SHORTEST_OFF_TIME = 40e-9


class Segment(NamedTuple):
    start_volts: float
    stop_volts: float
    seconds: float
    measurement: int = NO_MEASUREMENT
    window: tuple[float, float] = (0.0, 0.0)  # in seconds from its start


class Loop(NamedTuple):
    segments: list[Segment]
    repeats: int


class PulseTimes(NamedTuple):
    period: float = 1e-6
    width: float = 500e-9
    rise: float = 100e-9
    fall: float = 100e-9
    delay: float = 0.0


@dataclass
class Program:
    """The settings of one channel that `:PMU:INIT` resets."""

    volts_range: int = 10
    amps_range: float | None = 1e-2  # None if it is not fixed
    load_ohms: float = 1e6
    levels: tuple[float, float] | None = None  # base and peak
    times: PulseTimes = field(default_factory=PulseTimes)
    window: tuple[float, float] = (0.75, 0.9)
    measures_top: bool = True
    measures_base: bool = True
    arrays: dict[int, dict[str, list[float]]] = field(default_factory=lambda: defaultdict(dict))  # by sequence
    sequence_list: list[tuple[int, int]] = field(default_factory=list)  # each sequence, and how often

    def pulse_train(self, count: int, measurement: int) -> list[Loop]:
        period, width, rise, fall, delay = self.times
        top, off = width - (rise + fall) / 2, period - delay - width - (rise + fall) / 2
        too_short = width < _SHORTEST_WIDTH[self.volts_range] or min(rise, fall) < _SHORTEST_SEGMENT[self.volts_range]
        if not self.levels or too_short or top <= 0 or rise > width or off <= _SHORTEST_OFF_TIME:
            raise refusal(-967)
        base, peak = self.levels
        if abs(peak - base) > self.volts_range:
            raise refusal(-967)

        def flat(volts: float, seconds: float, measured: bool) -> Segment:
            window = self.window[0] * seconds, self.window[1] * seconds
            return Segment(volts, volts, seconds, measurement if measured else NO_MEASUREMENT, window)

        segments = [
            flat(base, delay, False),
            Segment(base, peak, rise),
            flat(peak, top, self.measures_top),
            Segment(peak, base, fall),
            flat(base, off, self.measures_base),
        ]
        return self._checked([Loop(segments, count)])

    def segment_arb(self) -> list[Loop]:
        if self.amps_range is None or not self.sequence_list:
            raise refusal(-967)
        sequences = {number: self._sequence(number) for number, _ in self.sequence_list}
        if sum(map(len, sequences.values())) > _MOST_SEGMENTS:
            raise refusal(-954)
        loops = [Loop(sequences[number], count) for number, count in self.sequence_list]
        in_order = [segment for loop in loops for segment in loop.segments * min(loop.repeats, 2)]
        if any(before.stop_volts != after.start_volts for before, after in pairwise(in_order)):
            raise refusal(-956)
        return self._checked(loops)

    def open_circuit_volts(self, volts: float) -> float:
        """What lies behind the 50 Ω, so that the stated load would get this."""
        return volts * (self.load_ohms + figures.PMU_OHMS) / self.load_ohms

    def _sequence(self, number: int) -> list[Segment]:
        arrays = self.arrays[number]
        times = [_in_ticks(each) for each in arrays.get("TIME", ())]
        if len(times) < 3:
            raise refusal(-958)
        columns = [
            arrays.get("STARTV", []),
            arrays.get("STOPV", []),
            arrays.get("MEAS:TYPE", [NO_MEASUREMENT] * len(times)),
            arrays.get("MEAS:START", [0.0] * len(times)),
            arrays.get("MEAS:STOP", times),
        ]
        if any(len(each) != len(times) for each in columns) or min(times) < _SHORTEST_SEGMENT[self.volts_range]:
            raise refusal(-962)
        if 0 in arrays.get("SSR", ()):  # a floating output is not emulated
            raise refusal(-986)
        segments = [
            Segment(start, stop, seconds, int(measurement), (_in_ticks(opens), _in_ticks(closes)))
            for seconds, start, stop, measurement, opens, closes in zip(times, *columns, strict=True)
        ]
        for each in segments:
            if each.measurement and not each.window[0] < each.window[1] <= each.seconds + _ROUNDING:
                raise refusal(-962)
        return segments

    def _checked(self, loops: list[Loop]) -> list[Loop]:
        segments = [segment for loop in loops for segment in loop.segments]
        for each in segments:
            if max(abs(each.start_volts), abs(each.stop_volts)) > self.volts_range:
                raise refusal(-967)
            if abs(self.open_circuit_volts(each.stop_volts)) > 1.001 * self.volts_range:
                raise refusal(-964)
            if 0 < abs(each.stop_volts - each.start_volts) < figures.PMU_LEAST_SLEW[self.volts_range] * each.seconds:
                raise refusal(-959)
            if each.measurement not in (NO_MEASUREMENT, EACH_MEAN, MEAN_OF_MEANS):  # waveforms are not captured
                raise refusal(-986)
        windows = [
            (each.window[1] - each.window[0], loop.repeats)
            for loop in loops
            for each in loop.segments
            if each.measurement
        ]
        # One sample rate has to suit the shortest window, and to keep all of them within the buffer.
        if windows and sum(seconds * count for seconds, count in windows) > MOST_POINTS * min(windows)[0]:
            raise refusal(-951)
        return loops


def _in_ticks(seconds: float) -> float:
    return round(round(seconds / _TICK_SECONDS) * _TICK_SECONDS, 12)
