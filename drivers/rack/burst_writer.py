"""Putting a burst on the chip, and noting its drives."""

import math
import time
from collections.abc import Callable, Mapping

from drivers.bench import BurstRequest, Pulse, pulser_times_burst
from drivers.rack.channels import Channel
from drivers.rack.layout import Rack
from drivers.rack.planner import Plan
from drivers.rack.safe_rack import SafeRack
from drivers.rack.writer import of_the_pair
from drivers.roles import Burster, Dwell, Sample, Setup, Waveform


class BurstWriter:
    """One burst, with the face of a `Writer`. Every channel plays its share of the waveform, on one trigger."""

    name = "burst"

    def __init__(
        self, rack: Rack, safety: SafeRack, request: BurstRequest, plan: Plan, confirm: Callable[[], None]
    ) -> None:
        self._rack = rack
        self._safety = safety
        self._request = request
        self._plan = plan
        self._confirm = confirm
        self._timed = rack.channels.timed
        self.by_pulser = pulser_times_burst(rack.info(), request.segments)  # and not by the source
        self.gate_volts = next((each.gate_volts for each in request.segments if each.volts), None)
        self.held_amps: dict[Channel, float] = {}
        self._compliances = _compliances(request, rack.write_setup.compliance_amps)

    def setups(self, four_wire: bool) -> dict[Channel, Setup]:
        return self._rack.write_setups(self._plan, max(self._compliances), sweeping=True, four_wire=four_wire)

    def arm(self, setups: Mapping[Channel, Setup]) -> None:
        for channel, level in self._plan.levels.items():
            dwells = [
                Dwell(level.volts(segment.volts) + 0.0, segment.seconds, amps, segment.measure)
                for segment, amps in zip(self._request.segments, self._compliances, strict=True)
            ]
            self._burster(channel).arm_burst(setups[channel], Waveform(dwells, self._request.repeats))

    def fire(self) -> list[Pulse]:
        began = time.perf_counter()
        self._burster(self._timed).start_burst()
        samples = {channel: self._burster(channel).finish_burst() for channel in self._plan.levels}
        samples[self._timed] = [of_the_pair(each, self._plan.sign) for each in samples[self._timed]]
        self._confirm()

        self._note_drives(began, samples)
        self._note_held_amps(samples)
        limited = [any(each.compliance for each in together) for together in zip(*samples.values(), strict=True)]
        return [self._fired(point, sample, limited[point]) for point, sample in enumerate(samples[self._timed])]

    def _burster(self, channel: Channel) -> Burster:
        pulser = self._rack.pulser if self.by_pulser else channel.pulser
        burster = pulser.as_burster() if pulser else None
        assert burster is not None
        return burster

    def _note_drives(self, began: float, samples: Mapping[Channel, list[Sample]]) -> None:
        """One for each segment and channel, with the seconds of all its repeats.

        Until now the burst's own rows in the log have stood for these.
        """
        drives = self._safety.drives
        for point, segment in enumerate(self._request.segments):
            for channel, level in self._plan.levels.items():
                volts = level.volts(segment.volts) * (self._plan.sign if channel is self._timed else 1) + 0.0
                sample = samples[channel][point]
                number = drives.begin(channel.purpose(self.name), self._safety.closed, volts, began)
                drives.end(number, self._request.repeats * (sample.seconds or segment.seconds), sample, point)

    def _note_held_amps(self, samples: Mapping[Channel, list[Sample]]) -> None:
        for channel, its_samples in samples.items():
            measured = [each.amps for each in its_samples if each.amps is not None]
            if measured and channel is not self._timed:
                self.held_amps[channel] = max(measured, key=abs)

    def _fired(self, point: int, sample: Sample, limited: bool) -> Pulse:
        segment = self._request.segments[point]
        has_amps = segment.measure and sample.amps is not None and not math.isnan(sample.amps)
        pulse = Pulse(*self._request.pair, segment.volts, segment.seconds, sample.amps if has_amps else None, limited)
        return pulse.with_measured_volts(sample.volts if self.by_pulser and segment.measure else None)


def _compliances(request: BurstRequest, bench_amps: float) -> list[float]:
    """Of each segment. A gap keeps that of the pulse before it, or else has that of the first."""
    own = [min(each.compliance_amps or bench_amps, bench_amps) if each.volts else None for each in request.segments]
    amps = next(filter(None, own), bench_amps)
    compliances = []
    for own_amps in own:
        amps = own_amps or amps
        compliances.append(amps)
    return compliances
