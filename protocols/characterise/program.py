"""Programming one pair to a target resistance."""

from collections.abc import Iterator
from typing import Any, Self

from pydantic import Field, PositiveInt

from drivers.bench import BenchInfo, Pair, PositiveOhms
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.device import Measurement
from protocols.characterise.common.filament_knobs import Knobs, knobs_of
from protocols.characterise.common.filament_tuning import FilamentTuner
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.settings import MOST_REPEATS, PairSettings
from protocols.characterise.common.tuning import PulseSizes, Tuner
from protocols.characterise.common.tuning_settings import TuningSettings, WindowSettings, tuning_demands
from protocols.toolkit.protocol import Demand, Stop
from protocols.toolkit.trying import Changes
from protocols.toolkit.wording import counted

_FIRST_SHARE = 0.3  # of write_volts


class ProgramSettings(PairSettings, WindowSettings, TuningSettings):
    target_ohms: PositiveOhms = Field(description="The resistance to reach")
    max_pulses: PositiveInt = Field(500, description="It gives up after this many pulses")
    repeats: int = Field(
        4, ge=1, le=MOST_REPEATS, description="The fewest reads averaged for one resistance. Noise may ask for more"
    )

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {"max_pulses": [5 * self.max_pulses], **super().worth_trying(info)}


class Program(Measurement[ProgramSettings]):
    success = "within tolerance"

    def __init__(self, chip: Chip, pair: Pair, settings: ProgramSettings) -> None:
        super().__init__(chip, pair, settings)
        self._target = settings.target(chip, pair, settings.target_ohms, settings.tolerance)
        self._knobs: Knobs | None = None
        self.notes += settings.notes_on_windows([settings.target_ohms])

    def learn_from(self, earlier: Self) -> None:
        self._knobs = earlier._knobs

    def measure(self) -> None:
        settings = self.settings
        tuner = self._tuner()
        seconds = settings.relaxing_seconds(self.chip.info)
        while True:
            pulses_before = tuner.pulses
            tuner.tune(settings.max_pulses - tuner.pulses)
            if not seconds or tuner.pulses == pulses_before:
                break
            self.chip.bench.wait(seconds)
        # The reading that ended the tuning was chosen for being near, so the verdict takes a fresh one.
        self.read()
        if complaint := self._target.complaint():
            raise Stop(f"{complaint}. It was allowed {counted(settings.max_pulses, 'pulse')}, by max_pulses")

    def _tuner(self) -> Tuner | FilamentTuner:
        settings, info = self.settings, self.chip.info
        sizes = PulseSizes(settings, info, abs(settings.write_volts), _FIRST_SHARE)
        if settings.method_on(info) == "voltage":
            return Tuner(self._target, settings, sizes, alone=True)
        self._knobs = self._knobs or knobs_of(settings, info, sizes)
        return FilamentTuner(self._target, self._knobs, alone=True)

    def complaint(self) -> str:
        complaint = self._target.complaint()
        return f"it had reached its target, but now {complaint}" if complaint else ""

    def results(self) -> dict[str, Any]:
        return {**self.latest.as_results("ohms"), "target_ohms": self.settings.target_ohms}


def _demands(settings: ProgramSettings, info: BenchInfo) -> Iterator[Demand]:
    yield from tuning_demands(settings, info, "write_volts", abs(settings.write_volts))


def _ohms_wanted(settings: ProgramSettings) -> tuple[float, float]:
    return settings.bounds(settings.target_ohms, settings.tolerance)


PROGRAM = pair_protocol("program", 3, ProgramSettings, Program, _demands, _ohms_wanted)
