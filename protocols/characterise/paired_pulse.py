"""Paired-pulse facilitation: how much more current the second of two equal pulses draws, against their interval."""

import statistics
from collections.abc import Iterator
from typing import Any

from pydantic import Field

from drivers.bench import BenchInfo, Pair, Segment
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.decay import decay_results
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.pulse_pairs import PulsePairs, PulsePairSettings, Trial
from protocols.characterise.common.resistance import SURE
from protocols.characterise.common.waveforms import measured_amps, no_current, no_effect, notes_on_currents
from protocols.toolkit.protocol import Demand, NonZeroVolts, Stop


class PairedPulseSettings(PulsePairSettings):
    pulse_volts: NonZeroVolts | None = Field(None, description="By default the opposite of `write_volts`")

    @property
    def pulse_level(self) -> float:
        return self.pulse_volts or -self.write_volts

    def segments(self, interval: float) -> list[Segment]:
        pulse = self.segment(self.pulse_level, self.write_seconds, measure=True)
        return [pulse, self.segment(0.0, interval - self.write_seconds), pulse]


class PairedPulse(PulsePairs[PairedPulseSettings]):
    def __init__(self, chip: Chip, pair: Pair, settings: PairedPulseSettings) -> None:
        super().__init__(chip, pair, settings)
        self._trials: list[Trial] = []
        self._gains: list[tuple[float, float]] = []  # each interval, and how much more the second pulse drew
        self.notes += notes_on_currents(chip.info)

    def measure(self) -> None:
        if complaint := no_current(self.read()):
            raise Stop(complaint)
        for interval in self.settings.in_turn():
            segments = self.settings.segments(interval)
            burst = self.chip.burst(self.pair, segments)
            if any(point.compliance for point in burst.points):
                self.read()  # it may be shorted
                raise Stop("its pulses reach the compliance, which hides their facilitation. Lower pulse_volts")
            measured = [each.measure for each in segments]
            if amps := measured_amps(burst, "a longer write_seconds, or a higher compliance", measured):
                first, second = amps
                if first * self.settings.pulse_level <= 0:
                    raise Stop("its pulses draw too little current for the source to measure. Give a lower compliance")
                self._trials.append(Trial(interval, second / first - 1, self.after.siemens))
                self._gains.append((interval, second - first))
            self.rest_and_read()

    def complaint(self) -> str:
        """Noise is judged at the longer intervals, where least is left of the first pulse.

        It is judged in amps, as the ratio of two currents that are near the noise has wild outliers.
        """
        gains = [amps for _, amps in sorted(self._gains)]
        at_longer_intervals = gains[len(gains) // 2 :]
        if self.has_moved or len(at_longer_intervals) < 2:
            return ""
        if max(map(abs, gains)) > SURE * statistics.stdev(at_longer_intervals):
            return ""
        return no_effect("the pulses", self.after, "a higher pulse_volts or shorter intervals")

    def results(self) -> dict[str, Any]:
        if not self._trials:
            return super().results()
        intervals = [each.interval for each in self._trials]
        decay = self.decay_of(self._trials)
        results = {
            **super().results(),
            **decay_results(decay, "decay_seconds", "facilitation"),
            "each_trial": {"interval": intervals, "index": [each.response for each in self._trials]},
        }
        if decay:
            results["fit"] = dict(zip(("interval", "index"), decay.curve(intervals), strict=True))
        return results


def _demands(settings: PairedPulseSettings, info: BenchInfo) -> Iterator[Demand]:
    yield settings.compliance_demand(settings.pulse_level)
    for interval in settings.tried_intervals:
        yield settings.burst_demand("pulse_volts, write_seconds, intervals", info, settings.segments(interval))


PAIRED_PULSE = pair_protocol("paired-pulse", 1, PairedPulseSettings, PairedPulse, _demands)
