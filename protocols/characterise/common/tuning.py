"""Write-verify for one device, by pulses whose size follows from what the last one did."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from drivers.bench import BenchInfo, Pair, PositiveSeconds, Ratio
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.device import complaint_of_flaw, readable
from protocols.characterise.common.resistance import SURE, Resistance
from protocols.characterise.common.settings import BipolarSettings, rounded
from protocols.toolkit.protocol import Demand, Stop
from protocols.toolkit.trying import Changes, scaled
from protocols.toolkit.wording import engineering

RAISE, LOWER = 1, -1  # the resistance
_USUAL_LENGTHENING = 1000
# The part of write_volts that is taken to make a pulse do e times as much. A wrong guess costs pulses, not accuracy.
_E_FOLD = 0.06
_SEARCH_GAIN = 3.2  # from one pulse to the next, while nothing happens
_MOST_GAIN = 5.8  # once something has
_AIM = 0.8  # the part of the gap that one pulse should close, since coming back is dearer than going on
_LEAST_ROOM = 0.25  # of the tolerance
_MOST_RETREAT = 0.03  # from the target, over pulses in a row
_MOST_IDLE_PULSES = 3  # of the largest size
_COARSEST = 0.02  # the precision of a reading far from the target
_MOST_READS = 2048  # for one resistance


class TuningSettings(BipolarSettings):
    tolerance: Ratio = Field(0.01, gt=0, lt=1, description="How near is near enough, as a part of the target")
    write_seconds: PositiveSeconds = Field(description="Of each pulse below the largest amplitude")
    max_seconds: PositiveSeconds | None = Field(
        None, description="The longest pulse; by default 1000 times `write_seconds`, within the limits"
    )

    @model_validator(mode="after")
    def _widths_in_order(self) -> Self:
        if self.max_seconds is not None and self.max_seconds < self.write_seconds:
            raise ValueError(
                f"max_seconds = {self.max_seconds:g} is less than write_seconds = {self.write_seconds:g}, the width "
                "of the first pulses: lower write_seconds"
            )
        return self

    def longest_seconds(self, info: BenchInfo) -> float:
        return self.max_seconds or info.allowed_seconds(_USUAL_LENGTHENING * self.write_seconds)

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {
            **super().worth_trying(info),
            "write_volts": scaled(self.write_volts, 1.3, 0.75, -1),
            "tolerance": scaled(self.tolerance, 3, 10),
        }


def tuning_demands(settings: TuningSettings, info: BenchInfo, volts_key: str, max_volts: float) -> Iterator[Demand]:
    reset_volts = math.copysign(max_volts, settings.write_volts)
    yield Demand(f"{volts_key}, write_seconds", reset_volts, settings.write_seconds)
    yield Demand("max_seconds", reset_volts, settings.longest_seconds(info))
    yield from settings.compliance_demands()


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

    def scaled(self, size: PulseSize, gain: float) -> PulseSize:
        """One that should do `gain` times as much."""
        shortest = self.highest.seconds
        e_folds = math.log(gain * size.seconds / shortest)
        volts = max(size.volts + e_folds * self._e_fold_volts, self._e_fold_volts)
        if volts <= self.largest.volts:
            return PulseSize(min(rounded(volts), self.largest.volts), shortest)
        e_folds_left = (volts - self.largest.volts) / self._e_fold_volts
        seconds = rounded(shortest * math.exp(e_folds_left))
        return PulseSize(self.largest.volts, min(max(seconds, shortest), self.largest.seconds))


class _Effect(NamedTuple):
    size: PulseSize
    change: float  # of the resistance's logarithm, towards the target


class Target:
    """A resistance that a pair is to read as, and whether it does."""

    def __init__(self, chip: Chip, pair: Pair, ohms: float, tolerance: float) -> None:
        self.chip = chip
        self.pair = pair
        self.ohms = ohms
        self.tolerance = tolerance
        self._finest = tolerance / 6  # the precision of a reading at the target

    def error(self, reading: Resistance) -> float:
        return 1 / (reading.siemens * self.ohms) - 1

    def conducts(self, reading: Resistance) -> bool:
        return not reading.flaw and reading.siemens > SURE * reading.noise

    def is_met(self, reading: Resistance) -> bool:
        """With room for the reading's noise and the rack's offsets, so that the device is truly within tolerance."""
        noise = reading.noise / reading.siemens
        room = min(max(_LEAST_ROOM * self.tolerance, 2 * noise), self.tolerance / 2)
        return abs(self.error(reading)) <= self.tolerance - room

    def sharpened(self) -> Resistance:
        """The latest reading, as precise as its distance from the target asks for."""
        reading = self.chip.meter.latest[self.pair]
        if reading.noise <= min(_COARSEST, self._finest) * reading.siemens:
            return reading
        reading = self.chip.meter.refine(self.pair, _COARSEST, _MOST_READS)
        for _ in range(2):  # the distance is known better the second time
            if self.conducts(reading):
                distance = abs(math.log(reading.siemens * self.ohms))
                reading = self.chip.meter.refine(self.pair, max(distance / 20, self._finest), _MOST_READS)
        return reading

    def complaint(self) -> str:
        """By the latest reading. One that lies near the edge of the tolerance gets more reads."""
        reading = self.sharpened()
        if self.conducts(reading):
            from_edge = abs(abs(self.error(reading)) - self.tolerance)
            reading = self.chip.meter.refine(self.pair, max(from_edge / SURE, self.tolerance / 15), _MOST_READS)
        if reading.flaw:
            return complaint_of_flaw(self.chip, self.pair, reading.flaw)
        if not self.conducts(reading):
            return "no current flows through it. It may be unformed or open"
        error = self.error(reading)
        noise = reading.noise / reading.siemens
        if noise > self.tolerance / 4 and abs(error) < self.tolerance + SURE * noise:
            return (
                f"its reads are too noisy, at {100 * noise:.2g} % even when averaged, to tell whether it is within "
                "tolerance. Raise tolerance"
            )
        if abs(error) > self.tolerance:
            ohms = engineering(1 / reading.siemens, "Ω")
            return f"it is {ohms}, {100 * error:+.3g} % from its target of {engineering(self.ohms, 'Ω')}"
        return ""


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
                    f"it stays at {engineering(1 / reading.siemens, 'Ω')}, short of its target of "
                    f"{engineering(target.ohms, 'Ω')}. "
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
