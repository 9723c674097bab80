"""Continuous I-V loops, each a RESET and a SET, and the switching voltages and resistances of each."""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, PositiveInt, model_validator

from drivers.bench import BenchInfo, Pair, PositiveSeconds, PositiveVolts, Pulse, Sweep
from protocols.characterise.common.chip import Chip, Destroying
from protocols.characterise.common.cycling import CyclingSettings, Switching, median_states
from protocols.characterise.common.device import Measurement
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.resistance import Resistance
from protocols.characterise.switching import Level, reset_level, set_level
from protocols.toolkit.listed import out_and_back
from protocols.toolkit.protocol import Demand, Goal

_MOST_STEPS = 1000  # out to a peak
_LEAST_CHANGE = 0.05  # of the resistance, for a branch to count as switching
_CLEAR = 10  # times what the rack may add to a voltage


class IvLoopSettings(CyclingSettings):
    step_volts: PositiveVolts = Field(0.05, description="The largest step")
    write_seconds: PositiveSeconds = Field(description="At each level")
    cycles: PositiveInt = Field(1, description="The number of loops, each a RESET and a SET")
    begin_with: Literal["reset", "set"] = Field("reset", description="The first branch of each loop")
    stop_at_compliance: bool = Field(False, description="End a SET branch as soon as it reaches its compliance")

    @model_validator(mode="after")
    def _not_endless(self) -> Self:
        if max(abs(self.reset_level), abs(self.set_level)) > _MOST_STEPS * self.step_volts:
            raise ValueError(f"a branch has more than {_MOST_STEPS} steps to its peak: raise step_volts")
        return self

    def branch(self, peak_volts: float) -> list[float]:
        return out_and_back(peak_volts, self.step_volts)


class _Branch(NamedTuple):
    switched: bool
    level: Level | None  # None also if noise hides it
    after: Resistance


class IvLoop(Measurement[IvLoopSettings]):
    success = "switched"

    def __init__(self, chip: Chip, pair: Pair, settings: IvLoopSettings) -> None:
        super().__init__(chip, pair, settings)
        self._resets: list[_Branch] = []
        self._sets: list[_Branch] = []
        self._switching = Switching(_LEAST_CHANGE, settings.misses_in_a_row)
        self._destroyed_at_cycle: int | None = None
        self._lacks_currents = False

    def measure(self) -> None:
        self.read()
        for cycle in range(1, self.settings.cycles + 1):
            try:
                reset, set_ = self._loop()
            except Destroying as destroying:
                self._destroyed_at_cycle = cycle
                raise Destroying(f"in cycle {cycle:,}, {destroying}") from None
            self._resets.append(reset)
            self._sets.append(set_)
            self._switching.add(cycle, reset.after, set_.after)
            self.end_step()

    def complaint(self) -> str:
        return self._switching.complaint()

    def results(self) -> dict[str, Any]:
        highs = [each.after for each in self._resets]
        lows = [each.after for each in self._sets]
        self.notes += self._switching.notes()
        return {
            **self._voltage("v_reset", "RESET", self._resets, self.settings.reset_level),
            **self._voltage("v_set", "SET", self._sets, self.settings.set_level),
            **median_states(highs, lows),
            "high_sigma": self._spread_of_logarithm("HRS", highs),
            "low_sigma": self._spread_of_logarithm("LRS", lows),
            "failed_at_cycle": self._destroyed_at_cycle or self._switching.failed_at_cycle,
            "each_cycle": {
                "v_reset": [each.level and each.level.volts for each in self._resets],
                "high_ohms": [each.ohms for each in highs],
                "v_set": [each.level and each.level.volts for each in self._sets],
                "low_ohms": [each.ohms for each in lows],
            },
        }

    def _loop(self) -> tuple[_Branch, _Branch]:
        """Its RESET and its SET."""
        if self.settings.begin_with == "set":
            set_ = self._set(self.latest)
            return self._reset(set_.after), set_
        reset = self._reset(self.latest)
        return reset, self._set(reset.after)

    def _reset(self, before: Resistance) -> _Branch:
        settings = self.settings
        levels = settings.branch(settings.reset_level)
        sweep = self.chip.sweep(self.pair, levels, settings.write_seconds, settings.reset_compliance_amps, stop=False)
        after = self.read()
        if not before.conducts_more_than(after, _LEAST_CHANGE):
            return _Branch(False, None, after)
        outward = self._outward(sweep, settings.reset_compliance_amps)
        return _Branch(True, reset_level(outward, _noise_of_one_read(before)), after)

    def _set(self, before: Resistance) -> _Branch:
        settings = self.settings
        levels = settings.branch(settings.set_level)
        sweep = self.chip.sweep(
            self.pair, levels, settings.write_seconds, settings.set_compliance_amps, settings.stop_at_compliance
        )
        after = self.read()
        if not after.conducts_more_than(before, _LEAST_CHANGE):
            return _Branch(False, None, after)
        outward = self._outward(sweep, settings.set_compliance_amps)
        return _Branch(True, set_level(outward, _noise_of_one_read(after)), after)

    def _outward(self, sweep: Sweep, compliance_amps: float | None) -> list[Pulse]:
        """The points out to the peak whose current is known, and whose voltage is clear of the source's offset."""
        info = self.chip.info
        if all(point.amps is None for point in sweep.points):
            self._lacks_currents = True
            return []
        peak = sweep.volts.index(max(sweep.volts, key=abs))
        outward = []
        for point in sweep.points[: peak + 1]:
            if point.amps is None and point.compliance:  # some sources stop there before they have measured
                point = point._replace(amps=compliance_amps or info.compliance_amps)
            if point.amps and abs(point.volts) > _CLEAR * info.blur_volts:
                outward.append(point)
        return outward

    def _voltage(self, name: str, label: str, branches: Sequence[_Branch], peak_volts: float) -> dict[str, Any]:
        """The median, its relative uncertainty, and the standard deviation from cycle to cycle."""
        results: dict[str, Any] = {name: None, f"{name}_error": None, f"{name}_sigma": None}
        switched = [each for each in branches if each.switched]
        levels = [each.level for each in switched if each.level]
        # The cycles that show through the noise are no fair sample, unless they are most of them.
        if 2 * len(levels) < len(switched):
            if self._lacks_currents:
                self.notes.append(f"The source measured no current in its sweeps, so {label} has no voltage.")
            else:
                self.notes.append(f"{label} has no clear voltage: it is too gradual, or noise hides it.")
            return results
        if not levels:
            return results
        volts = [each.volts for each in levels]
        doubt_volts = statistics.fmean(each.doubt_volts for each in levels)
        middle = statistics.median(volts)
        results[name] = middle
        results[f"{name}_error"] = (doubt_volts + self.settings.step_volts) / abs(middle)
        if middle == peak_volts:
            self.notes.append(f"{label} is steepest at the sweep's peak, so its voltage is only a bound.")
        if len(volts) > 1:
            sigma = statistics.stdev(volts)
            if sigma >= doubt_volts:
                results[f"{name}_sigma"] = sigma
            else:
                self.notes.append(f"Noise hides how the voltage of {label} varies from cycle to cycle.")
        return results

    def _spread_of_logarithm(self, label: str, readings: Sequence[Resistance]) -> float | None:
        """From cycle to cycle, without what the reads' noise adds."""
        values = [each.ohms for each in readings if each.ohms is not None]
        if len(values) < 2:
            return None
        if len(values) < len(readings):
            self.notes.append(f"{label} was beyond the meter in some cycles, so its spread is not known.")
            return None
        variance = statistics.variance(map(math.log, values))
        from_noise = statistics.fmean((each.noise / each.siemens) ** 2 for each in readings)
        if variance < 4 * from_noise:
            self.notes.append(f"Noise hides how {label} varies from cycle to cycle.")
            return None
        return math.sqrt(variance - from_noise)


def _noise_of_one_read(reading: Resistance) -> float:
    return reading.noise * math.sqrt(reading.reads) / reading.siemens if reading.ohms else 0.0


def _demands(settings: IvLoopSettings, info: BenchInfo) -> Iterator[Demand]:
    seconds = settings.write_seconds
    reset_branch = settings.branch(settings.reset_level)
    set_branch = settings.branch(settings.set_level)
    timing_keys = "step_volts, write_seconds"
    yield Demand(f"{settings.reset_key}, {timing_keys}", None, seconds, settings.cycles, levels=reset_branch)
    yield Demand(f"set_volts, {timing_keys}", None, seconds, settings.cycles, levels=set_branch)
    yield Demand("stop_at_compliance", None, seconds, levels=set_branch, stop_at_compliance=settings.stop_at_compliance)
    yield from settings.compliance_demands()


IV_LOOP = pair_protocol("iv-loop", 2, IvLoopSettings, IvLoop, _demands, goal=lambda settings: Goal(switches=True))
