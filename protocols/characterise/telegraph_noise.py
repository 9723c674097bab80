"""The current against time at the read voltage: its scatter, its spectrum, and the two levels of a telegraph signal."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from drivers.bench import BenchInfo, LimitError, Pair, PositiveSeconds, Sweep
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.decay import Floats
from protocols.characterise.common.device import BeforeAndAfter
from protocols.characterise.common.many_pairs import pair_protocol
from protocols.characterise.common.settings import PairSettings
from protocols.characterise.common.two_levels import NoTelegraph, Telegraph, find_telegraph, spectrum
from protocols.characterise.common.waveforms import (
    BURST_SECONDS,
    MOST_POINTS,
    in_parts,
    measured_amps,
    no_current,
    notes_on_currents,
    sample_seconds_on,
    trace_compliances,
)
from protocols.toolkit.protocol import Demand, Stop

_LEAST_SAMPLES, _MOST_SAMPLES = 100, 1_000_000
_LEAST_IN_A_ROW = 256  # for a spectrum
_MOST_SHOWN = 1000  # of the samples. The log has them all


class TelegraphNoiseSettings(PairSettings):
    seconds: PositiveSeconds = Field(10.0, description="The whole time at `read_volts`")
    sample_seconds: PositiveSeconds | None = Field(
        None, description="From one sample to the next; by default 1 ms, or the shortest that the source can time"
    )

    def sweeps(self, info: BenchInfo) -> list[int]:
        """The samples of each. The bias is off for a moment between two."""
        sample_seconds = sample_seconds_on(info, self.sample_seconds)
        samples = round(self.seconds / sample_seconds)
        if not _LEAST_SAMPLES <= samples <= _MOST_SAMPLES:
            raise LimitError(
                f"{self.seconds:g} s in samples of {sample_seconds:g} s are {samples:,}, and it takes from "
                f"{_LEAST_SAMPLES} to {_MOST_SAMPLES:,}. Change seconds or sample_seconds"
            )
        in_a_row = max(round(BURST_SECONDS / sample_seconds), _LEAST_IN_A_ROW)
        return list(in_parts(samples, min(in_a_row, MOST_POINTS)))


class TelegraphNoise(BeforeAndAfter[TelegraphNoiseSettings]):
    def __init__(self, chip: Chip, pair: Pair, settings: TelegraphNoiseSettings) -> None:
        super().__init__(chip, pair, settings)
        self._sample_seconds = sample_seconds_on(chip.info, settings.sample_seconds)
        self._traces: list[Floats] = []  # of currents in the direction of the voltage
        self.notes += notes_on_currents(chip.info)

    def measure(self) -> None:
        info, volts = self.chip.info, self.settings.read_volts
        if complaint := no_current(self.read()):
            raise Stop(complaint)
        compliances = trace_compliances(info, volts, self.before)
        for samples in self.settings.sweeps(info):
            sweep = self._sample(samples, compliances[0])
            while len(compliances) > 1 and _is_unmeasured(sweep):
                del compliances[0]  # whose range does not settle within a sample
                sweep = self._sample(samples, compliances[0])
            if any(sweep.compliance):
                now = self.read()
                raise Stop(f"its current has reached the compliance: it was {self.before}, and is now {now}")
            if amps := measured_amps(sweep, "a longer sample_seconds"):
                self._traces.append(np.sign(volts) * np.array(amps))
            self.end_step()
        self.read()

    def results(self) -> dict[str, Any]:
        if sum(map(len, self._traces)) < _LEAST_SAMPLES:
            return super().results()
        amps = np.concatenate(self._traces)
        mean, sigma = float(amps.mean()), float(amps.std(ddof=1))
        shown = self._traces[0][:_MOST_SHOWN]
        hertz, density = spectrum(self._traces, self._sample_seconds)
        densities = {"hertz": hertz.tolist(), "density": density.tolist()}
        telegraph = self._telegraph()
        if telegraph:
            densities["fitted_density"] = telegraph.spectrum(hertz, self._sample_seconds).tolist()
        return {
            **super().results(),
            "mean_amps": mean,
            "sigma_amps": sigma,
            "relative_sigma": sigma / mean if mean > 0 else None,
            **_levels(telegraph),
            "trace": {
                "seconds": (self._sample_seconds * np.arange(1, len(shown) + 1)).tolist(),
                "amps": shown.tolist(),
            },
            "spectrum": densities,
        }

    def _sample(self, samples: int, compliance_amps: float | None) -> Sweep:
        gates = self.chip.info.gates
        gate_volts = gates.read_volts if gates else None
        levels = [self.settings.read_volts] * samples
        return self.chip.sweep(self.pair, levels, self._sample_seconds, compliance_amps, False, gate_volts)

    def _telegraph(self) -> Telegraph | None:
        try:
            telegraph = find_telegraph(self._traces, self._sample_seconds)
        except NoTelegraph as why:
            self.notes.append(str(why))
            return None
        if not telegraph.is_all:
            self.notes.append("Two levels do not explain all of the slow noise. There may be more traps, or a drift.")
        return telegraph


def _is_unmeasured(sweep: Sweep) -> bool:
    return not sweep.unknown and bool(np.isnan(sweep.amps).any())


def _levels(telegraph: Telegraph | None) -> dict[str, Any]:
    if telegraph is None:
        return dict.fromkeys(("step_amps", "high_seconds", "low_seconds", "corner_hz"))
    return {
        "step_amps": telegraph.step_amps,
        "step_amps_error": telegraph.step_error,
        "high_seconds": telegraph.high_seconds,
        "high_seconds_error": telegraph.seconds_error,
        "low_seconds": telegraph.low_seconds,
        "low_seconds_error": telegraph.seconds_error,
        "corner_hz": telegraph.corner_hz,
        "corner_hz_error": telegraph.seconds_error,
    }


def _demands(settings: TelegraphNoiseSettings, info: BenchInfo) -> Iterator[Demand]:
    seconds = sample_seconds_on(info, settings.sample_seconds)
    for samples in settings.sweeps(info):
        levels = [settings.read_volts] * samples
        yield Demand("read_volts, seconds, sample_seconds", seconds=seconds, certain_pulses=1, levels=levels)


TELEGRAPH_NOISE = pair_protocol("telegraph-noise", 1, TelegraphNoiseSettings, TelegraphNoise, _demands)
