"""Write-verify for many devices of a plain crossbar, in passes that mend what half-selection has disturbed."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from pydantic import Field

from drivers.bench import BenchInfo, Pair, PositiveVolts
from protocols.characterise.common.chip import Chip, Destroying, in_reach
from protocols.characterise.common.settings import MOST_REPEATS, require_single_devices, usual_volts
from protocols.characterise.common.target import Target
from protocols.characterise.common.tuning import PulseSize, PulseSizes, Tuner
from protocols.characterise.common.tuning_settings import TuningSettings, tuning_demands
from protocols.toolkit.protocol import Demand, Stop, TooMuchCurrent
from protocols.toolkit.trying import Changes, scaled

_FIRST_SHARE = 0.55  # of write_volts
_USUAL_REACH = 1.6  # times write_volts
_FAR = 30  # times beyond every target: such a device is open or shorted, and pulses would only harm its neighbours
PULSES_A_TURN = 40


class ArrayTuningSettings(TuningSettings):
    max_volts: PositiveVolts | None = Field(
        None,
        description="The largest amplitude; by default 1.6 times `write_volts`, within the limits. "
        "For a filament, `write_volts`",
    )
    repeats: int = Field(
        2,
        ge=1,
        le=MOST_REPEATS,
        description="The fewest reads averaged for one resistance, or 1 for 1T1R. Noise may ask for more",
    )

    def highest_volts(self, info: BenchInfo) -> float:
        if self.method_on(info) != "voltage":
            return self.max_volts or abs(self.write_volts)
        return self.max_volts or usual_volts(_USUAL_REACH * abs(self.write_volts), info)

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {"max_volts": scaled(self.highest_volts(info), 0.8, 1.25), **super().worth_trying(info)}


def array_tuning_demands(settings: ArrayTuningSettings, info: BenchInfo) -> Iterator[Demand]:
    require_single_devices(info)
    yield Demand("read_volts", settings.read_volts)
    yield from tuning_demands(settings, info, "max_volts", settings.highest_volts(info))


class Pass(NamedTuple):
    off_target: list[Pair]  # when it began
    unreached: list[Pair]  # those of them that their own turn did not bring there


class ArrayTuner:
    """It remembers what pulses each device needs, so a later pass is cheaper, even one to other targets."""

    def __init__(self, chip: Chip, settings: ArrayTuningSettings) -> None:
        self._chip = chip
        self._settings = settings
        self._sizes = PulseSizes(settings, chip.info, settings.highest_volts(chip.info), _FIRST_SHARE)
        self._tuners: dict[Pair, Tuner] = {}
        self.given_up: dict[Pair, str] = {}  # with why. They get no more pulses

    def give_up_the_dead(self, targets: Mapping[Pair, Target]) -> None:
        least_ohms = min(each.ohms for each in targets.values()) / _FAR
        most_ohms = max(each.ohms for each in targets.values()) * _FAR
        for pair, target in targets.items():
            reading = target.sharpened()
            if not target.conducts(reading):
                self.given_up[pair] = target.complaint()
            elif not least_ohms < 1 / reading.siemens < most_ohms:
                self.given_up[pair] = f"it is {reading}, far from every target. It may be unformed, open or shorted"

    def make_pass(self, targets: Mapping[Pair, Target], strength: float) -> Pass:
        """Give each device that is off its target a turn, and then read the targets that this may have moved.

        A `strength` of 1 or more allows the largest pulse, and one of 0 only the gentlest.
        """
        for pair, target in targets.items():
            self._tuners.setdefault(pair, Tuner(target, self._settings, self._sizes)).aim_at(target)
        off_target = self._off_target(targets)
        pulses_before = {pair: self._tuners[pair].pulses for pair in off_target}
        most_size = self._most_size(strength)
        unreached = [pair for pair in off_target if not self._take_turn(pair, most_size)]
        written = [pair for pair in off_target if self._tuners[pair].pulses > pulses_before[pair]]
        may_have_moved = targets if written and self._wait_for_relaxing() else in_reach(self._chip.info, written)
        for pair in may_have_moved:
            if pair in targets:
                self._chip.read(pair)
        return Pass(off_target, unreached)

    def _off_target(self, targets: Mapping[Pair, Target]) -> list[Pair]:
        """A strong pulse disturbs devices that need weak ones, and not the other way round. So those come last."""
        sizes = {}
        for pair, target in targets.items():
            if pair not in self.given_up:
                reading = target.sharpened()
                if target.conducts(reading) and not target.is_met(reading):
                    sizes[pair] = self._tuners[pair].next_size(reading)
        return sorted(sizes, key=sizes.__getitem__, reverse=True)

    def _most_size(self, strength: float) -> PulseSize:
        sizes = self._sizes
        if strength >= 1:
            return sizes.largest
        volts = sizes.first.volts + strength * (sizes.highest.volts - sizes.first.volts)
        return PulseSize(volts, sizes.highest.seconds)

    def _take_turn(self, pair: Pair, most_size: PulseSize) -> bool:
        """Whether it has reached its target."""
        return self._attempt(pair, lambda: self._tuners[pair].tune(PULSES_A_TURN, most_size))

    def _wait_for_relaxing(self) -> bool:
        """Whether the stage has such a wait."""
        seconds = self._settings.relaxing_seconds(self._chip.info)
        if seconds:
            self._chip.bench.wait(seconds)
        return seconds > 0

    def _attempt(self, pair: Pair, tune: Callable[[], bool]) -> bool:
        try:
            return tune()
        except (Stop, TooMuchCurrent) as stop:
            self.given_up[pair] = str(stop)
            if isinstance(stop, Destroying):
                raise
            return False
