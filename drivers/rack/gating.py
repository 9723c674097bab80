"""Switching a 1T1R array's gates on and off around whatever drives its cells."""

from collections.abc import Callable
from typing import TypeVar

from drivers.bench import BenchFault
from drivers.rack.channels import Channel
from drivers.rack.layout import Rack
from drivers.rack.safe_rack import SafeRack
from drivers.roles import Sample

Result = TypeVar("Result")
_CHARGING_MEASUREMENTS = 3  # a long cable may keep a channel in compliance for the first


class Gating:
    """The gates are at their levels before a cell gets any voltage, and stay there until it has none again.

    Each is a plain held level, which does not end by itself. It is only for use inside `SafeRack.attempt`, with the
    relays closed: after a fault, the recovery switches the source off first and the gates next.
    """

    def __init__(self, rack: Rack, safety: SafeRack) -> None:
        self._rack = rack
        self._safety = safety

    def around(self, gate_volts: float | None, operation: Callable[[], Result], purpose: str = "level") -> Result:
        """On a chip with no gates, this is just the operation."""
        drives = self._switch_on(gate_volts, purpose)
        for channel in drives:
            _expect_at_level(channel, _once_charged(channel))
        result = operation()
        for channel, sample in self._switch_off(drives).items():
            _expect_at_level(channel, sample)
        return result

    def test_amps(self) -> float:
        """The size of the current that the selected gates draw at the read level. The cells get no voltage."""
        drives = self._switch_on(None, "test", nplc=self._rack.reads.nplc)  # or the mains would pass for a leak
        selecting = self._rack.channels.gates[-1]
        _once_charged(selecting)
        sample = self._switch_off(drives)[selecting]
        most_amps = self._rack.gate_setups[selecting].compliance_amps
        within_range = sample.amps is not None and abs(sample.amps) < most_amps
        return abs(sample.amps or 0.0) if within_range and not sample.compliance else most_amps

    def _switch_on(self, gate_volts: float | None, purpose: str, nplc: float | None = None) -> dict[Channel, int]:
        """Gives the number of each channel's drive."""
        safety = self._safety
        drives = {}
        for channel, volts in self._rack.gate_levels(gate_volts).items():
            setup = self._rack.gate_setups[channel]
            drives[channel] = safety.drives.begin(channel.purpose(purpose), safety.closed, volts)
            channel.source.on(setup._replace(nplc=nplc or setup.nplc), volts)
        return drives

    def _switch_off(self, drives: dict[Channel, int]) -> dict[Channel, Sample]:
        """Each channel's answer also shows that it has stayed on."""
        record = self._safety.drives
        # An emulated operation may not really take its time.
        least_seconds = record.seconds_after(max(drives.values())) if drives and self._safety.emulated else 0.0
        samples = {}
        for channel, number in reversed(drives.items()):
            samples[channel] = channel.source.measure_then_off()
            record.end(number, max(record.elapsed(number), least_seconds), samples[channel])
        return samples


def _once_charged(channel: Channel) -> Sample:
    for _ in range(_CHARGING_MEASUREMENTS):
        sample = channel.source.measure()
        if not sample.compliance:
            break
    return sample


def _expect_at_level(channel: Channel, sample: Sample) -> None:
    if sample.compliance:
        raise BenchFault(
            f"the {channel.title} is in compliance, so the gates are not at their level: a gate line is shorted, or "
            "one of its relays is welded. Run `hil check`"
        )
