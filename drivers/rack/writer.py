"""Putting a pulse or a sweep on the chip, and noting its drives.

One order serves every bias: the held levels come on, the timed one fires, and the held ones go off.
"""

import math
import time
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import TypeVar

from drivers.bench import BenchFault, Level, Pulse, PulseRequest, SweepRequest
from drivers.rack.channels import Channel
from drivers.rack.layout import Rack
from drivers.rack.planner import Plan
from drivers.rack.safe_rack import SafeRack
from drivers.roles import Sample, Setup, Staircase, Step

Write = PulseRequest | SweepRequest
Measured = TypeVar("Measured", Sample, Step)


class Writer:
    """One write. `confirm` raises if the rest of the rack is no longer as it was set.

    Channels of the timed one's instrument share its trigger. Those of other instruments lead: they come on first, and
    are cut once it has ended. Left alone, each would end by itself `Channels.lead_seconds` later than the pulse.
    """

    def __init__(self, rack: Rack, safety: SafeRack, request: Write, plan: Plan, confirm: Callable[[], None]) -> None:
        self._rack = rack
        self._safety = safety
        self._request = request
        self._confirm = confirm
        self._plan = plan
        self._levels = plan.levels
        self._sign = plan.sign
        self.name = "sweep" if isinstance(request, SweepRequest) else "pulse"
        self.gate_volts = request.gate_volts
        self._timed = rack.channels.timed
        self._leading = [each for each in plan.levels if each in rack.channels.leading]
        self._triggered = [each for each in plan.levels if each not in self._leading]
        # One trigger can start several channels only as sweeps. A pulse is then a sweep of one point.
        self._as_staircase = isinstance(request, SweepRequest) or len(self._triggered) > 1
        self._stopping = isinstance(request, SweepRequest) and request.stop_at_compliance
        self._pulser = self._timed.pulser if self._as_staircase else rack.pulser_for(request.seconds)
        self.by_pulser = self._pulser is rack.pulser  # and not by the source
        # At the strongest point, of the held channels that feed the pair and have measured that.
        self.held_amps: dict[Channel, float] = {}

    def setups(self, four_wire: bool) -> dict[Channel, Setup]:
        sweeping = isinstance(self._request, SweepRequest)
        return self._rack.write_setups(self._plan, self._request.compliance_amps, sweeping, four_wire)

    def arm(self, setups: Mapping[Channel, Setup]) -> None:
        seconds = self._request.seconds
        if self._as_staircase:
            for channel in self._triggered:
                channel.sweeper.arm_sweep(setups[channel], Staircase(self._volts(channel), seconds, self._stopping))
        else:
            self._pulser.arm(setups[self._timed], self._volts(self._timed)[0], seconds)
        for channel in self._leading:
            at_most = seconds + self._rack.channels.lead_seconds(channel)
            channel.sweeper.arm_sweep(setups[channel], Staircase(self._volts(channel), at_most))

    def fire(self) -> list[Pulse]:
        leading = self._switch_on_leading()

        def finish() -> None:
            self._switch_off_leading(leading)
            self._confirm()

        return self._fire_staircases(finish) if self._as_staircase else self._fire_pulse(finish)

    def _switch_on_leading(self) -> dict[Channel, int]:
        """Gives the number of each one's drive."""
        drives = self._safety.drives
        numbers = {each: self._begin(each, self._volts(each)[0]) for each in self._leading}
        for channel in self._leading:
            if channel.owns_instrument:  # which starts its other channel too
                channel.sweeper.start_sweep()
        for channel, number in numbers.items():
            while not channel.sweeper.holds_first_level():
                if drives.elapsed(number) > self._rack.channels.lead_seconds(channel):
                    raise BenchFault(f"the {channel.title} has not come on in time")
        return numbers

    def _switch_off_leading(self, numbers: dict[Channel, int]) -> None:
        drives = self._safety.drives
        for channel in numbers:
            if not channel.sweeper.holds_first_level():
                raise BenchFault(f"the {channel.title} went off too soon. Raise {channel.table}.lead_seconds")
        # An emulated pulse may not really take its time.
        untaken_seconds = self._request.seconds if self._safety.emulated else 0.0
        for channel, number in numbers.items():
            channel.sweeper.cut_sweep()
            drives.end(number, drives.elapsed(number) + untaken_seconds, Sample(None))

    def _fire_pulse(self, finish: Callable[[], None]) -> list[Pulse]:
        (request,) = self._request.points
        pulser, drives = self._pulser, self._safety.drives
        number = self._begin(self._timed, self._volts(self._timed)[0])
        try:
            sample = of_the_pair(pulser.fire(), self._sign)
            took = (sample.seconds or request.seconds) if pulser.times_pulses else drives.elapsed(number)
            finish()
        except BenchFault:
            if pulser.times_pulses:
                drives.end(number, request.seconds, None)
            raise
        drives.end(number, took, sample)
        pulse = _fired(request, sample)
        return [pulse.with_measured_volts(sample.volts) if self.by_pulser else pulse]

    def _fire_staircases(self, finish: Callable[[], None]) -> list[Pulse]:
        began = time.perf_counter()
        self._timed.sweeper.start_sweep()
        steps = {channel: channel.sweeper.finish_sweep() for channel in self._triggered}
        steps[self._timed] = [of_the_pair(step, self._sign) for step in steps[self._timed]]
        finish()

        points = self._request.points
        at_each_point = list(zip(*steps.values(), strict=False))
        limited = [any(step.compliance for step in together) for together in at_each_point]
        equally_far = all(len(each) == len(at_each_point) for each in steps.values())
        ended_early = len(at_each_point) < len(points)
        if not equally_far or (ended_early and not limited[-1]):
            raise BenchFault("the channels of a sweep were stopped, and not by their compliance")
        self._note_steps(began, steps)
        if self._stopping and limited[-1] and len(points) > 1 and self._timed.sweeper.stops_by_way_of_first_level:
            self._note_first_levels_again()
        self._note_held_amps(steps)
        return [
            _fired(point, step._replace(compliance=any_limited))
            for point, step, any_limited in zip(points, steps[self._timed], limited, strict=False)
        ]

    def _note_steps(self, began: float, steps: dict[Channel, list[Step]]) -> None:
        """Until now the sweep's own rows in the log have stood for these."""
        volts = {channel: self._volts(channel) for channel in steps}
        for point, timed_step in enumerate(steps[self._timed]):
            for channel, its_steps in steps.items():
                number = self._begin(channel, volts[channel][point], began)
                self._safety.drives.end(number, its_steps[point].seconds, its_steps[point], point)
            began += timed_step.seconds

    def _note_first_levels_again(self) -> None:
        """The source neither times nor measures them."""
        for channel in self._triggered:
            self._safety.drives.end(self._begin(channel, self._volts(channel)[0]), 0.0, None)

    def _note_held_amps(self, steps: dict[Channel, list[Step]]) -> None:
        for channel, its_steps in steps.items():
            measured = [step.amps for step in its_steps if step.amps is not None]
            if measured and channel is not self._timed and self._levels[channel].feeds_pair:
                self.held_amps[channel] = max(measured, key=abs)

    def _begin(self, channel: Channel, volts: float, began: float | None = None) -> int:
        if channel is self._timed:
            what = self.name
            volts = self._sign * volts + 0.0
        else:
            what = _name_of(self._levels[channel])
        return self._safety.drives.begin(channel.purpose(what), self._safety.closed, volts, began)

    def _volts(self, channel: Channel) -> list[float]:
        """Its level at each point."""
        return [self._levels[channel].volts(point.volts) for point in self._request.points]


def of_the_pair(measured: Measured, sign: int) -> Measured:
    """What the timed channel has measured, from the pair's input to its output. `sign` is the plan's."""
    if sign > 0:
        return measured
    turned = {name: -value for name in ("amps", "volts") if (value := getattr(measured, name, None)) is not None}
    return measured._replace(**turned)


def _name_of(held: Level) -> str:
    return "half" if abs(held.share) == Fraction(1, 2) else "level"


def _fired(request: PulseRequest, sample: Sample | Step) -> Pulse:
    overflow = sample.amps is not None and math.isnan(sample.amps)
    return request.fired(None if overflow else sample.amps, sample.compliance)
