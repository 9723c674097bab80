"""Which pulses, sweeps and bursts a rack's channels can time, for `BenchInfo`."""

import math
from dataclasses import replace
from typing import Any

from drivers.bench import BenchInfo, BurstFacts, InputError
from drivers.rack.channels import Channel, Channels
from drivers.rack.pulser_path import PulserPath


class WriteTiming:
    """Creating one checks that the limits leave room for a pulse beside the leading channels."""

    def __init__(self, channels: Channels, pulser: PulserPath | None, chip: BenchInfo) -> None:
        self._channels = channels
        self._source = channels.timed.source
        self._pulser = pulser
        self._chip = chip
        self._bias = f'with bias.write = "{chip.write_bias}"'
        self._check_leads()

    def info_fields(self) -> dict[str, Any]:
        sweeper = self._source.as_sweeper()
        return {
            "shortest_pulse_seconds": self._shortest_pulse_seconds(),
            "longest_pulse_seconds": self._longest_pulse_seconds(),
            "pulser": self._pulser.facts if self._pulser else None,
            "shortest_step_seconds": sweeper.shortest_step_seconds if sweeper else 0.0,
            "sweep_refusal": self._sweep_refusal(),
            "stop_refusal": self._stop_refusal(),
            "bursts": self._burst_facts(),
        }

    def _shortest_pulse_seconds(self) -> float:
        timed = self._channels.timed
        if self._channels.sharing_trigger:  # their pulse is a sweep of one point
            return timed.sweeper.shortest_step_seconds
        return (self._pulser or timed.pulser).shortest_pulse_seconds

    def _longest_pulse_seconds(self) -> float | None:
        longest = self._channels.timed.pulser.longest_pulse_seconds
        for channel in self._channels.leading:
            longest = min(longest or math.inf, self._longest_beside(channel))
        return longest

    def _longest_beside(self, leading: Channel) -> float:
        return round((self._chip.limits.max_pulse_seconds or 0) - self._channels.lead_seconds(leading), 9)

    def _sweep_refusal(self) -> str:
        if not self._source.as_sweeper():
            return "the source's driver cannot time a sweep. Use pulses"
        if self._channels.leading:
            count = len(self._channels.all)
            channels = "two channels" if count == 2 else f"{count} channels"
            return f"{self._bias} a sweep needs {channels} of one instrument. Use pulses"
        return ""

    def _burst_facts(self) -> BurstFacts:
        burster = self._source.as_burster()
        facts = burster.burst_facts() if burster else BurstFacts(refusal="the source cannot time a burst")
        if self._channels.leading:
            refusal = f"{self._bias} a burst needs every channel from one instrument"
            facts = replace(facts, refusal=refusal)
        return replace(facts, one_gate=True)

    def _stop_refusal(self) -> str:
        if any(not each.sweeper.stops_both_channels for each in self._channels.sharing_trigger):
            return "this source cannot stop both halves of a sweep at compliance. Let it run to its end"
        return ""

    def _check_leads(self) -> None:
        for channel in self._channels.leading:
            if self._longest_beside(channel) < self._shortest_pulse_seconds():
                lead_seconds = self._channels.lead_seconds(channel)
                raise InputError(
                    f"{channel.table}.lead_seconds: its level may last {lead_seconds:g} s longer than a "
                    "pulse, which is past limits.max_pulse_seconds. Lower the one, or raise the other"
                )
