"""The devices of a plain or 1T1R array that hold weights: what they read, how far each can go, and writing them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.bench import Pair
from protocols.characterise.common.chip import Chip, in_reach
from protocols.characterise.common.filament_array import array_tuner
from protocols.characterise.common.target import Target
from protocols.patterns.conductance_range import WeightKeys, find_range
from protocols.patterns.rows import Floats
from protocols.toolkit.protocol import Stop
from protocols.toolkit.wording import counted

_LOOSEST_TOLERANCE = 0.3
# Strong pulses disturb other devices, so from pass to pass they are kept more and more for the large errors.
_FULL_STRENGTH, _LAST_STRENGTH = 1.0, 0.3
_LARGE_ERROR = 0.15  # of the range
_MENDING_ENDS = 0.75  # the progress after which even a large error is left for other devices to make up for
_MOST_MENDINGS = 4


class WeightArray:
    """Its tables have a row for each of the first `inputs`, and a column for each of `outputs`.

    Making one finds the range, which may send pulses. The chip must have read the devices.
    """

    def __init__(self, chip: Chip, keys: WeightKeys, inputs: int, outputs: Sequence[int]) -> None:
        self._chip = chip
        self._keys = keys
        self._shape = inputs, len(outputs)
        self._pairs = [(input, output) for input in range(inputs) for output in outputs]
        self._tuner = array_tuner(chip, keys)
        self.range = find_range(chip, self._tuner, keys, self._pairs)
        self._cannot_rise: set[Pair] = set()
        self._cannot_fall: set[Pair] = set()
        middle = (self.range.lowest + self.range.highest) / 2
        self._tuner.give_up_the_dead({pair: self._target(pair, middle) for pair in self._pairs})

    def results(self) -> dict[str, Any]:
        failed = [{"pair": list(pair), "why": why} for pair, why in sorted(self._tuner.given_up.items())]
        return {**self.range.as_results(), "failed": failed}

    def siemens(self) -> Floats:
        """By the latest readings."""
        latest = self._chip.meter.latest
        return np.reshape([latest[pair].siemens for pair in self._pairs], self._shape)

    def readable_siemens(self) -> dict[Pair, float]:
        latest = self._chip.meter.latest
        return {pair: latest[pair].siemens for pair in self._pairs if not latest[pair].flaw}

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the most that each device can be asked for. It can always stay where it is."""
        now = self.siemens()
        lowest = np.where(self._among(self._cannot_fall), now, np.minimum(now, self.range.lowest))
        highest = np.where(self._among(self._cannot_rise), now, np.maximum(now, self.range.highest))
        return lowest, highest

    def write(self, siemens: Floats, passes_done: int, passes: int) -> bool:
        """One of so many passes. Gives whether any device was off its target."""
        progress = passes_done / max(passes - 1, 1)
        wanted = zip(self._pairs, siemens.ravel().tolist(), strict=True)
        targets = {pair: self._target(pair, each) for pair, each in wanted if each > 0}
        strength = _LAST_STRENGTH + (_FULL_STRENGTH - _LAST_STRENGTH) * (1 - progress) ** 2
        done = self._tuner.make_pass(targets, strength)
        for pair in done.unreached:
            (self._cannot_rise if self._error(targets[pair]) < 0 else self._cannot_fall).add(pair)
        if progress < _MENDING_ENDS:
            self._mend_large_errors(targets)
        return bool(done.off_target)

    def _mend_large_errors(self, targets: Mapping[Pair, Target]) -> None:
        """Those that the pass has made by disturbance, or was too gentle for."""
        for _ in range(_MOST_MENDINGS):
            far_off = {
                pair: target
                for pair, target in targets.items()
                if abs(self._error(target)) > _LARGE_ERROR and pair not in self._tuner.given_up
            }
            if not far_off:
                return
            self._tuner.make_pass(far_off, _FULL_STRENGTH)
            for pair in in_reach(self._chip.info, list(far_off)):
                if pair in targets:
                    self._chip.read(pair)

    def _error(self, target: Target) -> float:
        """Of its conductance, as a part of the range."""
        return (self._chip.meter.latest[target.pair].siemens - 1 / target.ohms) / self.range.span

    def _target(self, pair: Pair, siemens: float) -> Target:
        """Currents add, so an error counts the same at any conductance."""
        ohms = float(f"{1 / siemens:.3g}")  # so that another computer's rounding changes no pulse
        tolerance = min(self._keys.tolerance * self.range.span * ohms, _LOOSEST_TOLERANCE)
        return Target(self._chip, pair, ohms, tolerance)

    def _among(self, pairs: set[Pair]) -> NDArray[np.bool_]:
        """Whether each device is one of those, or has been given up."""
        return np.reshape([pair in pairs or pair in self._tuner.given_up for pair in self._pairs], self._shape)


def look_for_harm(chip: Chip) -> None:
    """Read the devices once more. Raises `Stop` if the stage has destroyed any."""
    chip.look_after()
    if chip.destroyed:
        how_many = counted(len(chip.destroyed), "device")
        raise Stop(
            f"{how_many} destroyed; device {chip.destroyed[0]} is now shorted. Give a lower compliance or voltage"
        )
