"""How the conductance falls back after one pulse, from the current against time at the read voltage."""

import math
import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from drivers.bench import BenchInfo, Pair, PositiveSeconds, Segment, burst_refusal
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.decay import MOST_ERROR, Decay, NoDecay, decay_results, fit_decay
from protocols.characterise.common.device import BeforeAndAfter
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.resistance import SURE
from protocols.characterise.common.settings import rounded
from protocols.characterise.common.waveforms import (
    MOST_POINTS,
    WaveformSettings,
    measured_amps,
    no_effect,
    notes_on_currents,
    white_noise,
)
from protocols.toolkit.protocol import Demand, NonZeroVolts, Stop

_BASELINE = 5  # samples before the pulse
_LONGEST_SECONDS = 600.0  # as it is one write, for which a pause or a stop has to wait
_MISFIT_CORRELATION = 0.5  # of one residual with the next, from which they are no noise
_MISFITS_APART = 5  # how many independent errors such residuals amount to
_LEAST_MISFIT = 0.01  # of the amplitude
_SLOWER = "fewer points, more seconds, or a higher compliance"


class RelaxationSettings(WaveformSettings):
    pulse_volts: NonZeroVolts | None = Field(None, description="By default the opposite of `write_volts`")
    write_seconds: PositiveSeconds = Field(description="Of the pulse")
    seconds: PositiveSeconds = Field(
        1.0, le=_LONGEST_SECONDS, description="For how long the current is followed after it"
    )
    points: int = Field(100, ge=10, le=MOST_POINTS, description="Samples in that time")

    @property
    def pulse_level(self) -> float:
        return self.pulse_volts or -self.write_volts

    @property
    def sample_seconds(self) -> float:
        return rounded(self.seconds / self.points)

    def segments(self, info: BenchInfo) -> list[Segment]:
        gate_volts = info.gates.read_volts if info.gates else None
        pulse = self.segment(self.pulse_level, self.write_seconds)
        compliance_amps = self.compliance_at(self.read_volts)
        sample = Segment(self.read_volts, self.sample_seconds, compliance_amps, gate_volts, measure=True)
        return [*[sample] * _BASELINE, pulse, *[sample] * self.points]


class Relaxation(BeforeAndAfter[RelaxationSettings]):
    def __init__(self, chip: Chip, pair: Pair, settings: RelaxationSettings) -> None:
        super().__init__(chip, pair, settings)
        self._siemens: list[float] = []
        self._baseline_siemens: float | None = None  # None if the samples did not follow the pulse at once
        self.notes += notes_on_currents(chip.info)

    def measure(self) -> None:
        self.read()
        segments = self.settings.segments(self.chip.info)
        if refusal := burst_refusal(self.chip.info, segments, 1):
            self.notes.append(
                f"The samples began a moment after the pulse, and their times count from then, as {refusal}. "
                "A faster decay is missed."
            )
            self._pulse_and_then_sample()
        else:
            self._sample_around_the_pulse(segments)
        self.read()
        self.end_step()

    def complaint(self) -> str:
        samples = self._siemens
        if not samples:
            return "its pulse was cut off, so there are no samples"
        if self.has_moved or abs(samples[0] - statistics.median(samples)) > SURE * white_noise(samples):
            return ""
        return no_effect("the pulse", self.after, "a higher pulse_volts or fewer seconds")

    def results(self) -> dict[str, Any]:
        if not self._siemens:
            return super().results()
        times = self.settings.sample_seconds * np.arange(1, len(self._siemens) + 1)
        trace = {"seconds": times.tolist(), "siemens": self._siemens}
        decay = self._decay(trace["seconds"])
        if decay:
            trace["fitted_siemens"] = decay.at(times).tolist()
        return {
            **super().results(),
            **decay_results(decay, "decay_seconds", "decay_siemens"),
            **self._volatile_share(decay),
            "trace": trace,
        }

    def _sample_around_the_pulse(self, segments: list[Segment]) -> None:
        burst = self.chip.burst(self.pair, segments)
        self._require_within_compliance([point.compliance for point in burst.points[_BASELINE + 1 :]])
        if amps := measured_amps(burst, _SLOWER, [each.measure for each in segments]):
            siemens = [each / self.settings.read_volts for each in amps]
            self._baseline_siemens = statistics.fmean(siemens[:_BASELINE])
            self._siemens = siemens[_BASELINE:]

    def _pulse_and_then_sample(self) -> None:
        settings = self.settings
        *_, sample = settings.segments(self.chip.info)
        volts = settings.pulse_level
        self.chip.pulse(self.pair, volts, settings.write_seconds, settings.compliance_at(volts))
        levels = [sample.volts] * settings.points
        sweep = self.chip.sweep(self.pair, levels, sample.seconds, sample.compliance_amps, False, sample.gate_volts)
        self._require_within_compliance(sweep.compliance)
        self._siemens = [each / sample.volts for each in measured_amps(sweep, _SLOWER) or ()]

    def _require_within_compliance(self, reached: list[bool]) -> None:
        if any(reached):
            raise Stop(f"after the pulse, its current at read_volts was in compliance: it is now {self.read()}")

    def _decay(self, times: list[float]) -> Decay | None:
        try:
            decay = fit_decay(times, self._siemens)
        except NoDecay as why:
            self.notes.append(f"No time constant is given, as {why}.")
            return None
        misfit = decay.residuals
        is_systematic = misfit[1:] @ misfit[:-1] > _MISFIT_CORRELATION * (misfit @ misfit)
        if not is_systematic or misfit.std() < _LEAST_MISFIT * abs(decay.amplitude):
            return decay
        widening = math.sqrt(len(misfit) / _MISFITS_APART)
        if widening * decay.seconds_error > MOST_ERROR:
            self.notes.append("No time constant is given, as the current wanders, or its decay is no exponential.")
            return None
        self.notes.append("The decay is not one exponential, so its time constant is only a rough measure.")
        return decay._replace(
            seconds_error=widening * decay.seconds_error, amplitude_error=widening * decay.amplitude_error
        )

    def _volatile_share(self, decay: Decay | None) -> dict[str, Any]:
        """Of the change that the pulse made."""
        if decay is None or self._baseline_siemens is None:
            return {"volatile_share": None}
        change = decay.amplitude + decay.offset - self._baseline_siemens
        noise = float(decay.residuals.std())
        if abs(change) <= SURE * noise:
            return {"volatile_share": None}
        error = math.hypot(decay.amplitude_error, noise / change)
        return {"volatile_share": decay.amplitude / change, "volatile_share_error": error}


def _demands(settings: RelaxationSettings, info: BenchInfo) -> Iterator[Demand]:
    yield settings.compliance_demand(settings.pulse_level)
    yield settings.compliance_demand(settings.read_volts)
    segments = settings.segments(info)
    if not burst_refusal(info, segments, 1):
        yield Demand("pulse_volts, write_seconds, seconds", certain_pulses=1, segments=segments)
        return
    yield settings.pulse_demand("pulse_volts, write_seconds", settings.pulse_level, settings.write_seconds, 1)
    levels = [settings.read_volts] * settings.points
    yield Demand("seconds, points", seconds=settings.sample_seconds, certain_pulses=1, levels=levels)


RELAXATION = pair_protocol("relaxation", 1, RelaxationSettings, Relaxation, _demands)
