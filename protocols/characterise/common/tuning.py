"""Write-verify for one analog device, by pulses whose size follows from what the last one did."""

import math
from typing import NamedTuple

from drivers.bench import BenchInfo
from protocols.characterise.common.device import readable
from protocols.characterise.common.resistance import Resistance
from protocols.characterise.common.settings import rounded
from protocols.characterise.common.target import Target
from protocols.characterise.common.tuning_settings import TuningSettings
from protocols.toolkit.protocol import Stop
from protocols.toolkit.wording import engineering

RAISE, LOWER = 1, -1  # the resistance
# The part of write_volts that is taken to make a pulse do e times as much. A wrong guess costs pulses, not accuracy.
_E_FOLD = 0.06
_SEARCH_GAIN = 3.2  # from one pulse to the next, while nothing happens
_MOST_GAIN = 5.8  # once something has
_AIM = 0.8  # the part of the gap that one pulse should close, since coming back is dearer than going on
_MOST_RETREAT = 0.03  # from the target, over pulses in a row
_MOST_IDLE_PULSES = 3  # of the largest size


class PulseSize(NamedTuple):
    """A pulse without its sign. The amplitude grows first and only then the width, so sizes compare in that order."""

    volts: float
    seconds: float


class PulseSizes:
    """The sizes that a stage may use, from the gentlest to the largest."""

    def __init__(self, settings: TuningSettings, info: BenchInfo, max_volts: float, first_share: float) -> None:
        """The first pulse has `first_share` of `write_volts`."""
        self._e_fold_volts = _E_FOLD * abs(settings.write_volts)
        self.first = PulseSize(min(rounded(first_share * abs(settings.write_volts)), max_volts), settings.write_seconds)
        self.highest = PulseSize(max_volts, settings.write_seconds)
        self.largest = PulseSize(max_volts, settings.longest_seconds(info))
        self.largest_like_volts = max_volts + self._e_fold_volts * math.log(self.largest.seconds / self.highest.seconds)

    def scaled(self, size: PulseSize, gain: float) -> PulseSize:
        """One that should do `gain` times as much."""
        e_folds = math.log(gain * size.seconds / self.highest.seconds)
        return self.like(max(size.volts + e_folds * self._e_fold_volts, self._e_fold_volts))

    def like(self, volts: float) -> PulseSize:
        """One that should do as much as the shortest at this amplitude, which may be past the highest."""
        shortest = self.highest.seconds
        if volts <= self.largest.volts:
            return PulseSize(min(rounded(volts), self.largest.volts), shortest)
        e_folds_left = (volts - self.largest.volts) / self._e_fold_volts
        seconds = rounded(shortest * math.exp(e_folds_left))
        return PulseSize(self.largest.volts, min(max(seconds, shortest), self.largest.seconds))


class _Effect(NamedTuple):
    size: PulseSize
    change: float  # of the resistance's logarithm, towards the target


class Tuner:
    """It remembers, for each direction, its last pulse that did something.

    A pair that is tuned `alone` gets the longest pulse before it is called stuck, and each of its pulses is a step.
    """

    def __init__(self, target: Target, settings: TuningSettings, sizes: PulseSizes, alone: bool = False) -> None:
        self._target = target
        self._settings = settings
        self._sizes = sizes
        self._alone = alone
        self._last_resort = sizes.largest if alone else sizes.highest
        self._effects: dict[int, _Effect] = {}
        self._idle_sizes: dict[int, PulseSize] = {}  # the largest known to do nothing
        self.pulses = 0

    def aim_at(self, target: Target) -> None:
        """Another target for the same pair."""
        self._target = target

    def next_size(self, reading: Resistance) -> PulseSize:
        direction = self._direction(reading)
        if direction in self._effects:
            size, change = self._effects[direction]
            gap = abs(math.log(reading.siemens * self._target.ohms))
            return self._sizes.scaled(size, min(_AIM * gap / change, _MOST_GAIN))
        if direction in self._idle_sizes:
            return self._sizes.scaled(self._idle_sizes[direction], _SEARCH_GAIN)
        return self._sizes.first

    def tune(self, most_pulses: int, most_size: PulseSize | None = None) -> bool:
        """Whether it has reached its target with what it was allowed. Raises `Stop` if it cannot be tuned."""
        target = self._target
        reading = self._read()
        idle_pulses = 0
        nearest = reading  # since it last moved towards the target
        for _ in range(most_pulses):
            if target.is_met(reading):
                break
            size = self.next_size(reading)
            if most_size is not None and size > most_size:
                break
            direction = self._direction(reading)
            self._pulse(direction, size)
            before = reading
            reading = self._read()
            if self._alone:
                target.chip.bench.end_step(abs(target.error(reading)))

            change = direction * math.log(before.siemens / reading.siemens)
            if change >= 0:
                nearest = reading
            self._refuse_retreat(nearest, reading)
            has_moved = self._learn(direction, _Effect(size, change), before, reading)
            idle_pulses = 0 if has_moved or size < self._last_resort else idle_pulses + 1
            if idle_pulses == _MOST_IDLE_PULSES and not target.is_met(reading):
                raise Stop(
                    f"it stays at {engineering(1 / reading.siemens, 'Ω')}, short of its {target}. "
                    "It is stuck, needs more voltage, or the target is out of its range"
                )
        return target.is_met(reading)

    def _direction(self, reading: Resistance) -> int:
        return RAISE if self._target.error(reading) < 0 else LOWER

    def _read(self) -> Resistance:
        target = self._target
        readable(target.chip, target.pair)
        reading = target.sharpened()
        if not target.conducts(reading):
            raise Stop(target.complaint())
        return reading

    def _pulse(self, direction: int, size: PulseSize) -> None:
        settings = self._settings
        volts = math.copysign(size.volts, direction * settings.write_volts)
        self.pulses += 1
        self._target.chip.pulse(self._target.pair, volts, size.seconds, settings.compliance(volts))

    def _refuse_retreat(self, nearest: Resistance, reading: Resistance) -> None:
        if reading.differs_from(nearest, max(3 * self._target.tolerance, _MOST_RETREAT)):
            raise Stop(
                f"pulses move it away from its target, to {engineering(1 / reading.siemens, 'Ω')}. Check the sign of "
                "write_volts. If that is right, the target is out of its range and other devices are taking the pulses"
            )

    def _learn(self, direction: int, effect: _Effect, before: Resistance, after: Resistance) -> bool:
        """Whether the pulse has done anything."""
        noise = math.hypot(before.noise / before.siemens, after.noise / after.siemens)
        least_change = max(self._target.tolerance / 3, 2 * noise)
        has_moved = effect.change > least_change
        if has_moved or direction in self._effects:
            self._effects[direction] = effect._replace(change=max(effect.change, least_change / 2))
        else:
            self._idle_sizes[direction] = effect.size
        return has_moved
