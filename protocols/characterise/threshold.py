"""The lowest amplitude that changes a pair: ramp gently, and stop at the first change."""

import math
from collections.abc import Iterator
from typing import Any, Self

from pydantic import Field, model_validator

from drivers.bench import BenchInfo, PositiveAmps, PositiveSeconds, Ratio
from protocols.characterise.common.device import Measurement
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.resistance import NOT_READ, SURE, Resistance, ratio
from protocols.characterise.common.settings import MOST_REPEATS, PairWritingSettings, rounded
from protocols.toolkit.protocol import Demand, NonZeroVolts, Stop
from protocols.toolkit.trying import Changes, other_compliances, scaled

_CLEAR = SURE * math.sqrt(2)  # times the noise of one reading, for the difference of two
_SWITCHING = 0.5  # a filament flickers and relaxes by far more than its reads' noise


class ThresholdSettings(PairWritingSettings):
    write_volts: NonZeroVolts = Field(description="Where the ramp ends, with either sign")
    write_seconds: PositiveSeconds = Field(description="Of each pulse")
    steps: int = Field(50, ge=1, le=100_000, description="The number of pulses in the whole ramp")
    min_change: Ratio = Field(
        2e-4, gt=0, description="The relative change that counts, if the noise allows. 50 % for a 1T1R filament"
    )
    compliance_amps: PositiveAmps | None = Field(None, description="Of the ramp's pulses; by default the bench's")
    restore_volts: NonZeroVolts | None = Field(
        None, description="A pulse before the ramp, so that each ramp of a stage with `vary` begins alike"
    )
    restore_seconds: PositiveSeconds | None = Field(
        None, description="Its width; by default the chip's `write_seconds`"
    )
    restore_compliance_amps: PositiveAmps | None = Field(None, description="Its compliance; by default the bench's")
    repeats: int = Field(64, ge=1, le=MOST_REPEATS, description="The most reads averaged for one resistance")

    @model_validator(mode="after")
    def _restores_with_a_voltage(self) -> Self:
        if self.restore_volts is None and (self.restore_seconds or self.restore_compliance_amps):
            raise ValueError("restore_volts is missing: add it, or remove the other keys of that pulse")
        return self

    @classmethod
    def usual_on(cls, info: BenchInfo) -> dict[str, Any]:
        return {"min_change": _SWITCHING} if info.gates and info.filamentary else {}

    def restoring_seconds(self, info: BenchInfo) -> float:
        return self.restore_seconds or info.write_seconds

    @property
    def first_reads(self) -> int:
        return 1

    def ramp(self) -> Iterator[float]:
        for step in range(1, self.steps):
            yield rounded(self.write_volts * step / self.steps)
        yield self.write_volts

    def worth_trying(self, info: BenchInfo) -> Changes:
        return {
            "write_volts": scaled(self.write_volts, 1.5, -1, 2),
            "compliance_amps": other_compliances(self.compliance_amps, info),
            **super().worth_trying(info),
        }


class Threshold(Measurement[ThresholdSettings]):
    success = "changed"
    _before = _after = NOT_READ
    _threshold_volts: float | None = None

    def measure(self) -> None:
        settings = self.settings
        if settings.restore_volts:
            self.read()  # a pair that cannot be read gets no pulse
            seconds = settings.restoring_seconds(self.chip.info)
            self.chip.pulse(self.pair, settings.restore_volts, seconds, settings.restore_compliance_amps)
        self._before = self._read_finely()
        if self._before.ohms is None:
            raise Stop(f"no current was seen through it: it is {self._before}. It may be unformed or open")
        for volts in settings.ramp():
            self.chip.pulse(self.pair, volts, settings.write_seconds, settings.compliance_amps)
            self._after = self._read_finely()
            self.end_step()
            if self._after.differs_from(self._before, self.settings.min_change):
                self._threshold_volts = volts
                return
        raise Stop(
            f"no change up to {settings.write_volts:g} V. It may be at the end of its range in that direction, be "
            "stuck, or need a higher or longer pulse"
        )

    def results(self) -> dict[str, Any]:
        results = {"threshold_volts": self._threshold_volts, **self._before.as_results("ohms_before")}
        if self._before.ohms is None:
            return results
        least_change = max(self.settings.min_change, _CLEAR * self._before.noise / self._before.siemens)
        results["least_change"] = least_change
        if least_change > 2 * self.settings.min_change:
            self.notes.append("Noise hides a change as small as min_change, so the true threshold may be lower.")
        if self._threshold_volts is not None:
            growth = ratio(self._after, self._before)
            results["change"] = None if growth is None else growth - 1
            if self._threshold_volts == next(self.settings.ramp()):
                self.notes.append("The first pulse changed it, so the true threshold may be lower.")
        return results

    def _read_finely(self) -> Resistance:
        self.read()
        return self.chip.meter.refine(self.pair, self.settings.min_change / _CLEAR, self.settings.repeats)


def _demands(settings: ThresholdSettings, info: BenchInfo) -> Iterator[Demand]:
    volts, amps = settings.write_volts, settings.compliance_amps
    yield Demand("compliance_amps", compliance_amps=amps, levels=[volts])
    yield Demand("write_volts, write_seconds", volts, settings.write_seconds, compliance_amps=amps)
    if settings.restore_volts:
        volts, amps = settings.restore_volts, settings.restore_compliance_amps
        yield Demand("restore_compliance_amps", compliance_amps=amps, levels=[volts])
        yield Demand("restore_volts, restore_seconds", volts, settings.restoring_seconds(info), 1, compliance_amps=amps)


THRESHOLD = pair_protocol("threshold", 2, ThresholdSettings, Threshold, _demands)
