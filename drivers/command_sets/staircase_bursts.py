"""A burst on a source that can only step evenly: one long staircase, with every repeat written out."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import ClassVar

from drivers.bench.bursts import LONGEST_BURST_SECONDS, BurstFacts, Compliances, common_step_seconds
from drivers.command_sets.sweeping_smu import CHARACTERS_A_POINT, SweepingSmu
from drivers.roles import Burster, Sample, Setup, Staircase, Waveform

_MOST_STEPS = 2000  # their lists hold 2500
_EMULATING_SECONDS = 0.05  # allowed for each step, as solving it can take an emulator longer than it lasts


class StaircaseBursts(SweepingSmu, Burster):
    burst_compliances: ClassVar[Compliances] = "one"
    least_compliance_part: ClassVar[float] = 0.0
    _steps_of_dwells: list[int]

    def burst_facts(self) -> BurstFacts:
        # Every step is sent and measured, and over RS-232 that must not keep a stop waiting either.
        sent_in_time = LONGEST_BURST_SECONDS / (self.exchange_seconds(0, CHARACTERS_A_POINT) or 1e-9)
        return BurstFacts(
            shortest_segment_seconds=self.shortest_step_seconds,
            most_steps=min(_MOST_STEPS, int(sent_in_time)),
            equal_steps=True,
            compliances=self.burst_compliances,
            least_compliance_part=self.least_compliance_part,
        )

    def arm_burst(self, setup: Setup, waveform: Waveform) -> None:
        dwells = waveform.dwells
        step_seconds = common_step_seconds([dwell.seconds for dwell in dwells])
        self._steps_of_dwells = [round(dwell.seconds / step_seconds) for dwell in dwells]
        levels = [dwell.volts for dwell, steps in zip(dwells, self._steps_of_dwells, strict=True) for _ in range(steps)]
        self.arm_sweep(setup, Staircase(levels * waveform.repeats, step_seconds))

    def start_burst(self) -> None:
        with self._patience():
            self.start_sweep()

    def finish_burst(self) -> list[Sample]:
        with self._patience():
            steps = self.finish_sweep()
        mean_seconds = sum(step.seconds for step in steps) / len(steps)
        last_repeat = steps[-sum(self._steps_of_dwells) :]
        samples = []
        for count, end in zip(self._steps_of_dwells, accumulate(self._steps_of_dwells), strict=True):
            its_steps = last_repeat[end - count : end]
            limited = any(step.compliance for step in its_steps)
            samples.append(Sample(its_steps[-1].amps, None, limited, seconds=count * mean_seconds))
        return samples

    @contextmanager
    def _patience(self) -> Iterator[None]:
        usual = self.link.timeout
        if "EMULATED" in self.identity:
            self.link.timeout += _EMULATING_SECONDS * len(self._staircase.volts)
        try:
            yield
        finally:
            self.link.timeout = usual
