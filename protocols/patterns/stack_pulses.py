"""Pushes and pulls that each move one output of a stacked chip by an asked part of its current."""

from collections import deque

from drivers.bench import Pair
from protocols.learning.push_pull.probe import RUNG, Response
from protocols.learning.push_pull.writer import Direction, Writer
from protocols.toolkit.protocol import Stop

# Half a rung above the probe's level more devices take part, and their chance differences count for less.
_ABOVE_THE_PROBE = RUNG**0.5
# Devices that switch steeply store enough in small steps, and large ones would erase it.
_STEP_TIMES_STEEPNESS = 0.8
_LEAST_STEP, _MOST_STEP = 0.04, 0.15
_LEARNING_RATE = 0.3  # of a direction's gain, from one pulse
_MOST_SURPRISE = 3.0  # the factor by which one pulse is believed to differ from what was expected
_LEAST_GAIN = 0.02
_ABRUPT_CHANGE = 0.7
_IDLE_PULSES = 24  # in a row, before it gives up


class StackPulser:
    """A change is that of the logarithm of the output's current, against the other outputs'."""

    def __init__(self, writer: Writer, response: Response) -> None:
        self._writer = writer
        self._response = response
        self._gains = dict.fromkeys(Direction, 1.0)  # what pulses do, over what the probe promised
        self._recent_shares: deque[float] = deque(maxlen=_IDLE_PULSES)
        self.usual_change = min(max(_STEP_TIMES_STEEPNESS / response.steepness, _LEAST_STEP), _MOST_STEP)

    def send(self, pair: Pair, direction: Direction, change: float, ohms: float) -> None:
        level = self._response.push if direction is Direction.PUSH else self._response.pull
        steepness = self._response.steepness
        gain = self._gains[direction]
        # A weak response is met with more amplitude, as ever longer pulses would drive a few devices to their bounds.
        volts = level.volts * _ABOVE_THE_PROBE / min(gain, 1.0) ** (1 / steepness)
        volts = min(volts, self._writer.ceiling(ohms))
        # Half of a pair's change is its input's.
        rate = gain * level.rate * (volts / level.volts) ** steepness / 2
        seconds = change / rate
        if seconds < self._writer.shortest_seconds:
            # What the source cannot make short enough is made weaker instead.
            volts *= (seconds / self._writer.shortest_seconds) ** (1 / steepness)
        self._writer.send(pair, direction, volts, seconds, ohms)

    def adapt(self, pair: Pair, direction: Direction, wanted: float, made: float) -> None:
        """To a pulse that has made that change, in the direction that was meant. Raises `Stop` if pulses are no use."""
        if abs(made) > _ABRUPT_CHANGE:
            raise Stop(
                f"one pulse on pair {pair} has changed its output's current by a factor of 2 or more. A device may "
                "have been destroyed, or they switch too abruptly to be trained in small steps"
            )
        if wanted < self.usual_change / 8:  # noise would hide it
            return
        share = made / wanted
        surprise = min(max(share, 1 / _MOST_SURPRISE), _MOST_SURPRISE)
        self._gains[direction] = max(self._gains[direction] * surprise**_LEARNING_RATE, _LEAST_GAIN)
        self._recent_shares.append(share)
        if len(self._recent_shares) == _IDLE_PULSES and sum(self._recent_shares) < _IDLE_PULSES / 20:
            raise Stop(
                "pulses do not move the outputs as they should. The outputs' devices may be stuck, worn or of reversed "
                "polarity, or series resistance may take the voltage. Check the wiring, then raise max_volts"
            )
