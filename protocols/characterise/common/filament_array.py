"""Write-verify for many filaments, in passes that mend those which have relaxed."""

from collections.abc import Mapping
from functools import partial

from drivers.bench import Pair
from protocols.characterise.common.array_tuning import PULSES_A_TURN, ArrayTuner, ArrayTuningSettings, Pass
from protocols.characterise.common.chip import Chip, in_reach
from protocols.characterise.common.filament_knobs import knobs_of
from protocols.characterise.common.filament_tuning import FilamentTuner
from protocols.characterise.common.target import Target

_UNFORMED_OHMS = 1e8  # a filament that reads as less may only have been reset
# Above each strength, the part of its tolerance by which a cell must be inside. A pulse starts it relaxing afresh, so
# late in a stage one near the edge is better left alone.
_ROOMS = {1.25: 0.5, 0.2: 0.2}
_LAST_LOOKS = 1.0  # the strength from which on every cell is read after each pass
_SCOUTS = 24  # cells that are read again first, so that the others can allow for how they relax


def array_tuner(chip: Chip, settings: ArrayTuningSettings) -> ArrayTuner:
    """The one for the stage's method."""
    kind = ArrayTuner if settings.method_on(chip.info) == "voltage" else _FilamentArrayTuner
    return kind(chip, settings)


class _FilamentArrayTuner(ArrayTuner):
    def __init__(self, chip: Chip, settings: ArrayTuningSettings) -> None:
        super().__init__(chip, settings)
        self._knobs = knobs_of(settings, chip.info, self._sizes)
        self._cells: dict[Pair, FilamentTuner] = {}
        self._passes = 0
        self._tuned_in: dict[Pair, int] = {}  # the pass of each one's last turn

    def give_up_the_dead(self, targets: Mapping[Pair, Target]) -> None:
        super().give_up_the_dead(targets)
        for pair in list(self.given_up):
            reading = self._chip.meter.latest[pair]
            is_high = not reading.flaw and reading.siemens * targets[pair].ohms < 1
            if is_high and reading.least_ohms < _UNFORMED_OHMS:
                del self.given_up[pair]

    def make_pass(self, targets: Mapping[Pair, Target], strength: float) -> Pass:
        room = next((room for least, room in _ROOMS.items() if strength > least), 0.0)
        self._passes += 1
        for pair, target in targets.items():
            self._cells.setdefault(pair, FilamentTuner(target, self._knobs)).aim_at(target)
        off_target = [pair for pair in targets if pair not in self.given_up and self._is_off(pair, targets[pair], room)]
        unreached = []
        for turns, pair in enumerate(off_target):
            if self._passes == 1 and turns == _SCOUTS and self._wait_for_relaxing():
                self._read_again(off_target[:turns])
            self._tuned_in[pair] = self._passes
            if not self._attempt(pair, partial(self._cells[pair].tune, PULSES_A_TURN, room)):
                unreached.append(pair)
        if off_target:
            may_have_moved = set(in_reach(self._chip.info, off_target))
            if self._wait_for_relaxing():
                may_have_moved.update(pair for pair in targets if strength <= _LAST_LOOKS or self._is_due(pair))
            self._read_again([pair for pair in targets if pair in may_have_moved])
        return Pass(off_target, unreached)

    def _is_off(self, pair: Pair, target: Target, room: float) -> bool:
        reading = target.sharpened()
        return not reading.flaw and not self._cells[pair].is_met(reading, room)

    def _is_due(self, pair: Pair) -> bool:
        """A filament relaxes with the logarithm of time, so it is read whenever its age in passes has doubled."""
        age = self._passes - self._tuned_in.get(pair, 1) + 1
        return age.bit_count() == 1

    def _read_again(self, pairs: list[Pair]) -> None:
        for pair in pairs:
            self._cells[pair].note_relaxing(self._chip.read(pair))
