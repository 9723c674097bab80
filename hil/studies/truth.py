"""What a stage has truly done to a simulated chip, whatever its protocol says."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from drivers.bench import Bench, Pair
from hil.studies.write_watch import WriteWatch
from protocols.engine.stages import Stage, StageResult
from protocols.toolkit.protocol import Goal
from protocols.toolkit.reading import judge
from sim_backend.chips.bench import SimBench
from sim_backend.models import Floats
from sim_backend.models.base import Defects
from sim_backend.models.shapes import Shape

# No measurement can place a device on the very edge of its range, so a claim is false only this part of the range out.
_BENEFIT_OF_DOUBT = 0.25
_MISLEADING_READ = 2  # off by this factor, a read shows other devices, such as a short on the same line


class Miss(Enum):
    """Why a pair is not as its stage meant to leave it."""

    DESTROYED = "were destroyed"
    STUCK = "were shorted or open before the stage"
    STARVED = "lost their write to other devices on their lines, which drew the current that the compliance allows"
    MOVED = "were moved by writes to other devices"
    NOT_WRITTEN = "got no write"
    UNFORMED = "are still unformed"
    OTHER = "were written, but did not get there"


@dataclass(frozen=True)
class StageTruth:
    stage: int
    failed: bool  # by its own word
    goal: Goal
    destroyed: int
    margin: float | None = None  # of its map, without noise
    missed: Mapping[Pair, Miss] = field(default_factory=dict)
    surely_missed: frozenset[Pair] = frozenset()  # by more than the benefit of the doubt
    # Each one's ohms before and after. None where no device belongs to one pair, as on a stacked chip.
    disturbed: Mapping[Pair, tuple[float, float]] | None = None

    @property
    def device_yield(self) -> float | None:
        """None if the stage asks nothing of its pairs that can be told."""
        must_switch = self.goal.switches and self.disturbed is not None
        if not self.goal.ohms or not (must_switch or _has_ranges(self.goal)):
            return None
        return 1 - len(self.missed) / len(self.goal.ohms)

    @property
    def disturbed_too_many(self) -> bool:
        return bool(self.disturbed) and len(self.surely_missed.union(self.disturbed or ())) > self.goal.max_failed

    @property
    def false_success(self) -> bool:
        lacks_map = self.margin is not None and self.margin <= 0
        return not self.failed and (lacks_map or len(self.surely_missed) > self.goal.max_failed)

    @property
    def succeeded(self) -> bool:
        return not (self.failed or self.false_success or self.destroyed or self.disturbed_too_many)


def _has_ranges(goal: Goal) -> bool:
    return any(most < math.inf for _, most in goal.ohms.values())


class Examiner:
    """Looks inside the chip of `simulated` around each stage. The stages must run on its `bench`."""

    def __init__(self, simulated: SimBench, outer: Bench) -> None:
        """`outer` is that bench, or a wrapper around it."""
        self._simulated = simulated
        self._chip = chip = simulated.chip
        self._defects = chip.defects()
        plain_crossbar = isinstance(chip.shape, Shape) and not chip.shape.bulk
        self._watch = WriteWatch(outer, chip) if plain_crossbar else None
        self.bench = self._watch or outer
        # The part of its allowed disturbance that each device has taken, so that several stages' small ones add up.
        self._allowance_used = np.zeros((outer.info.inputs, outer.info.outputs))

    def begin(self, index: int, stage: Stage) -> None:
        self._index = index
        self._stage = stage
        self._goal = stage.protocol.goal(stage.settings, self.bench.info)
        if self._watch:
            self._watch.begin_stage(self._goal)

    def end(self, result: StageResult | None) -> StageTruth:
        """`result` is None if a limit has left the stage without one."""
        before, self._defects = self._defects, self._chip.defects()
        if self._watch:
            self._watch.end_turn()
        ohms = self._pair_ohms()
        missed = self._missed(ohms, 0.0)
        disturbed = self._disturbed(self._watch, missed) if self._watch else None
        return StageTruth(
            self._index,
            failed=result is None or bool(result.stopped) or False in (result.learned, result.verified),
            goal=self._goal,
            destroyed=int(np.count_nonzero(self._defects.shorted & ~before.shorted)),
            margin=self._margin(result.map) if result and result.map is not None else None,
            missed={pair: self._why(pair, before, disturbed or {}) for pair in missed},
            surely_missed=frozenset(self._missed(ohms, _BENEFIT_OF_DOUBT)),
            disturbed=disturbed,
        )

    @property
    def _read_volts(self) -> float:
        return getattr(self._stage.settings, "read_volts", None) or self.bench.info.read_volts

    def _margin(self, map: Sequence[int]) -> float:
        siemens = [each for row in self._simulated.true_siemens() for each in row]
        return judge(siemens, self.bench.info.outputs, map)[1]

    def _pair_ohms(self) -> Floats:
        """What reads without noise would give for each [input, output]. Where they mislead, the device's own."""
        if not _has_ranges(self._goal):
            return np.ones((self.bench.info.inputs, self.bench.info.outputs))
        with np.errstate(divide="ignore"):
            shown = 1 / np.abs(self._simulated.true_siemens(self._read_volts))
        if not self._watch or not self.bench.info.read_scheme.holds_others:
            return shown
        own = self._chip.resistances_at(self._read_volts).reshape(shown.shape)
        ratio = np.maximum(own / shown, shown / own)
        return np.where(ratio > _MISLEADING_READ, own, shown)

    def _missed(self, ohms: Floats, slack: float) -> list[Pair]:
        missed = []
        for pair, (least, most) in self._goal.ohms.items():
            room = slack * (most - least) if most < math.inf else 0.0
            if not (least - room <= ohms[pair] <= most + room and self._works(pair)):
                missed.append(pair)
        return missed

    def _works(self, pair: Pair) -> bool:
        if not self._watch:
            return True
        if self._defects.shorted[self._watch.device(pair)]:
            return False
        return pair in self._watch.switched or not self._goal.switches

    def _disturbed(self, watch: WriteWatch, missed: Sequence[Pair]) -> dict[Pair, tuple[float, float]]:
        used = self._allowance_used
        if self._stage.map is not None:  # a rule may use every device
            used[:] = 0
            return {}
        ohms = watch.all_ohms()
        for pair in watch.written:
            used[pair] = 0
        used += (ohms / watch.left_ohms - 1) / self._goal.max_disturbance
        for pair in self._goal.may_move:
            used[pair] = 0
        # A device that is on its target is where it should be, however it came there.
        for pair in self._goal.ohms.keys() - missed:
            least, _ = self._goal.ohms[pair]
            if least > 0:
                used[pair] = 0
        too_far = np.abs(used) > 1
        used[too_far] = 0
        # One that has just been destroyed is counted as that.
        too_far &= ~self._defects.shorted.reshape(used.shape)
        pairs = [(input, output) for input, output in np.argwhere(too_far).tolist()]
        return {pair: (float(watch.left_ohms[pair]), float(ohms[pair])) for pair in pairs}

    def _why(self, pair: Pair, before: Defects, disturbed: Container[Pair]) -> Miss:
        if not self._watch:
            return Miss.OTHER
        device = self._watch.device(pair)
        if before.shorted[device] or before.stuck_open[device]:
            return Miss.STUCK
        if self._defects.shorted[device]:
            return Miss.DESTROYED
        if pair in self._watch.starved:
            return Miss.STARVED
        if pair in disturbed:
            return Miss.MOVED
        if pair not in self._watch.written:
            return Miss.NOT_WRITTEN
        return Miss.UNFORMED if self._defects.unformed[device] else Miss.OTHER
