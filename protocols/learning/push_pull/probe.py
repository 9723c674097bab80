"""Finding, on one pair, an amplitude and a rate for pushes and for pulls. No law of the rate is assumed."""

import math
from typing import NamedTuple

from drivers.bench import Bench, Pair
from protocols.learning.push_pull.settings import PushPullSettings
from protocols.learning.push_pull.table import Contest
from protocols.learning.push_pull.writer import Writer
from protocols.toolkit.averaging import Averager
from protocols.toolkit.protocol import Stop

RUNG = 1.15  # from one amplitude to the next
# While a rung multiplies the rate by more than this, few devices are past their threshold. Where the growth falls
# to it most are just past, and pulses teach the most for the change that they make.
_STEEP = 2.1
_USEFUL_CHANGE = 0.04  # an amplitude that does this much within `write_seconds` is high enough
_FAINTEST_CHANGE = 2e-4  # that counts as a response, however quiet the meter
_ABRUPT_CHANGE = 1.0  # of the resistance's logarithm, by a pulse that was meant to do next to nothing
_MOST_LENGTHENING = 100  # of `write_seconds`, in search of any response


class Level(NamedTuple):
    volts: float
    rate: float  # of the logarithm of the pair's resistance, per second


class Response(NamedTuple):
    push: Level
    pull: Level
    steepness: float  # near these levels, the rate goes as this power of the amplitude
    shared: bool  # a pulse also moves the other pairs of its terminals, as it does on a stacked chip


class Probe:
    def __init__(self, bench: Bench, settings: PushPullSettings, writer: Writer, meter: Averager, at: Contest) -> None:
        self._bench, self._settings, self._writer, self._meter = bench, settings, writer, meter
        self._pair: Pair = at.input, at.wrong
        others = {((at.input + 1) % bench.info.inputs, at.wrong), (at.input, at.right)}
        self._neighbours = sorted(others - {self._pair})
        self._precision = max(meter.noise / 5, _FAINTEST_CHANGE / 6)
        self._visible = max(6 * meter.error(self._precision), 3 * meter.resolution, _FAINTEST_CHANGE)
        self._ohms = meter.ohms([self._pair], self._precision)[0]
        self._ceiling = writer.ceiling(self._ohms)

    def response(self) -> Response:
        onset = self._first_response()
        push, steepness = self._push_level(onset)
        # One larger push shows how far a pulse reaches, and leaves a pull something to undo.
        before = self._meter.ohms(self._neighbours, self._precision)
        wanted = min(max(_USEFUL_CHANGE, 10 * self._visible), self._settings.max_change)
        change, seconds = self._pulse(True, push.volts, wanted / push.rate)
        after = self._meter.ohms(self._neighbours, self._precision)
        shared = sum(math.log(new / old) for new, old in zip(after, before, strict=True)) > change / 3
        push = push._replace(rate=math.sqrt(push.rate * max(change, self._visible) / seconds))
        return Response(push, self._pull_level(onset.volts / RUNG**2, push.rate, steepness), steepness, shared)

    def _first_response(self) -> Level:
        settings, longest = self._settings, min(self._writer.longest, _MOST_LENGTHENING * self._settings.write_seconds)
        seconds = min(settings.write_seconds, longest)
        volts = lowest = min(settings.lowest_volts(self._bench.info), self._ceiling)
        while True:
            change, width = self._pulse(True, volts, seconds)
            if self._visible < abs(change) < 2 * self._visible:  # it may be noise, so see it twice
                change = change if self._pulse(True, volts, seconds)[0] / change > 0.4 else 0.0
            if change > self._visible:
                return Level(volts, change / width)
            if change < -self._visible:
                raise Stop(
                    f"a pulse of {math.copysign(volts, settings.write_volts):.3g} V lowered the resistance that it "
                    "should raise: the devices' polarity is reversed. Change the sign of write_volts"
                )
            if volts < self._ceiling:
                volts = min(volts * RUNG, self._ceiling)
            elif seconds < longest:
                volts, seconds = lowest, min(10 * seconds, longest)
            else:
                raise Stop(self._no_response(seconds))

    def _push_level(self, onset: Level) -> tuple[Level, float]:
        """Between the first two rungs at which the rate is enough, or has stopped rising steeply."""
        enough = _USEFUL_CHANGE / self._settings.write_seconds
        lower, upper = None, onset
        while upper.volts < self._ceiling and upper.rate < enough and (not lower or upper.rate >= _STEEP * lower.rate):
            lower, upper = upper, self._measure(True, min(upper.volts * RUNG, self._ceiling), upper.rate * _STEEP)
        lower = lower or self._measure(True, upper.volts / RUNG, upper.rate / _STEEP)
        # Noise may have hidden the onset, so the steep part may lie further down.
        while lower.volts <= onset.volts < lower.volts * RUNG**3 and (
            upper.rate < _STEEP * lower.rate or lower.rate > enough
        ):
            below = self._measure(True, lower.volts / RUNG, lower.rate / _STEEP)
            if lower.rate >= _STEEP * below.rate and lower.rate < enough:
                break
            lower, upper = below, lower
        steepness = max(math.log(upper.rate / lower.rate), math.log(_STEEP)) / math.log(RUNG)
        if upper.rate >= enough:
            return Level(upper.volts * (enough / upper.rate) ** (1 / steepness), enough), steepness
        return Level(math.sqrt(lower.volts * upper.volts), math.sqrt(lower.rate * upper.rate)), steepness

    def _pull_level(self, volts: float, rate: float, steepness: float) -> Level:
        """The amplitude that has a push's rate or, if none has, the highest."""
        while (found := self._measure(False, min(volts, self._ceiling), rate)).rate < rate / 2:
            if volts >= self._ceiling:
                return found
            volts *= RUNG
        return Level(found.volts * (rate / found.rate) ** (1 / steepness), rate)

    def _measure(self, push: bool, volts: float, expected_rate: float) -> Level:
        change, width = self._pulse(push, volts, min(3 * self._visible, self._settings.max_change) / expected_rate)
        return Level(volts, max(change, self._visible / 10) / width)

    def _pulse(self, push: bool, volts: float, seconds: float) -> tuple[float, float]:
        """Gives the change in the direction that was meant, and the width."""
        before = self._ohms
        width = self._writer.send(self._pair, push, volts, seconds, before)
        self._ohms = self._meter.ohms([self._pair], self._precision)[0]
        self._bench.end_step()
        if abs(change := math.log(self._ohms / before)) > _ABRUPT_CHANGE:
            raise Stop(
                f"one pulse of {volts:.3g} V took pair {self._pair} from {before:.3g} Ω to {self._ohms:.3g} Ω. "
                "Devices that switch so abruptly cannot be trained in small steps. Try a shorter write_seconds"
            )
        return change if push else -change, width

    def _no_response(self, seconds: float) -> str:
        tried = f"pulses up to {self._ceiling:.3g} V and {seconds:.3g} s do nothing to pair {self._pair}"
        if self._ceiling < self._writer.highest_volts:
            return f"{tried}, and more would reach the current compliance. Raise it if the chip can take it"
        return (
            f"{tried} ({self._ohms:.3g} Ω). The devices may be unformed, fully off, stuck or of reversed polarity, "
            "their threshold may be higher, or series resistance in the wiring may take the voltage. "
            "Check the wiring, then form and set them, raise max_volts or change the sign of write_volts"
        )
