"""Measuring a current on a rack, for a read or for a test of the wiring, and noting its drives."""

from functools import lru_cache, partial
from typing import NamedTuple

from drivers.bench import BenchInfo
from drivers.links.waiting import pause
from drivers.rack.channels import Channel
from drivers.rack.conversions import combined
from drivers.rack.gating import Gating
from drivers.rack.layout import Rack
from drivers.rack.probes import Meter
from drivers.rack.read_ranges import ReadRange
from drivers.rack.safe_rack import SafeRack
from drivers.roles import Sample, Setup


class Read(NamedTuple):
    """The current of one output, with one input at the voltage or a pattern of them."""

    purpose: str  # as the log names its drives
    relays: frozenset[str]
    volts: float
    gate_volts: float | None
    four_wire: bool
    point: int = 0  # its row among those of its operation


class Reader:
    """Each of its measurements is tried again after a fault, as none can write."""

    def __init__(self, rack: Rack, safety: SafeRack, gating: Gating, info: BenchInfo) -> None:
        self._rack = rack
        self._safety = safety
        self._gating = gating
        self._info = info
        self._sample_seconds = lru_cache(rack.sample_seconds)

    def read(self, read: Read, on: ReadRange) -> Sample:
        rack, safety = self._rack, self._safety
        setup = on.setup._replace(four_wire=read.four_wire)
        convert = partial(self._sample, read.purpose, rack.channels.timed, setup, by_ammeter=True, point=read.point)
        convert_all = partial(combined, convert, read.volts, rack.reads, self._info, on.blur_amps)

        def measure() -> Sample:
            safety.route(read.relays, {rack.channels.timed: setup}, on.meter)
            sample = self._gating.around(read.gate_volts, convert_all)
            # A matrix that restarted meanwhile has opened its relays, and the readings would look like an open chip.
            safety.confirm_relays()
            return sample

        return safety.attempt(measure, rack.reads.retries)

    def probe(self, relays: frozenset[str], volts: float, meter: Meter, setup: Setup) -> Sample:
        """One current with just these relays closed, for testing the wiring itself. Gates are as for a read."""
        rack, safety = self._rack, self._safety
        by_ammeter = meter == "ammeter"
        channel = rack.channels.timed if meter == "ammeter" else meter
        if rack.reads.four_wire and not rack.source.follows_setup:
            relays = rack.wiring.with_senses(relays)  # or it would run away
        convert = partial(self._sample, "test", channel, setup, volts, by_ammeter)

        def measure() -> Sample:
            safety.route(relays, {channel: setup}, rack.meter if by_ammeter else None)
            sample = self._gating.around(None, convert, "test")
            safety.confirm_relays()
            return sample

        return safety.shielded(lambda: safety.attempt(measure, rack.reads.retries))

    def probe_gates(self, relays: frozenset[str]) -> float:
        """The size of the gate channel's current at the read level, with just these relays closed."""
        rack, safety = self._rack, self._safety

        def measure() -> float:
            safety.route(relays, rack.gate_setups)
            amps = self._gating.test_amps()
            safety.confirm_relays()
            return amps

        return safety.shielded(lambda: safety.attempt(measure, rack.reads.retries))

    def _sample(
        self, purpose: str, channel: Channel, setup: Setup, volts: float, by_ammeter: bool, point: int = 0
    ) -> Sample:
        """One conversion. The channel's own meter stands in for an ammeter that the rack lacks."""
        safety, drives = self._safety, self._safety.drives
        ammeter = self._rack.ammeter if by_ammeter else None
        safety.confirm_ammeter()
        number = drives.begin(channel.purpose(purpose), safety.closed, volts)
        channel.source.on(setup, volts)
        pause(self._rack.reads.settle_seconds)
        amps = ammeter.measure() if ammeter else None
        # The source comes second: its answer also shows that it stayed on while the ammeter read.
        sample = channel.source.measure_then_off()
        if amps is not None:
            sample = sample._replace(amps=amps)
        seconds = drives.elapsed(number)
        if safety.emulated:  # which may not really take its time
            meter = safety.meter if ammeter else None
            seconds = max(seconds, self._sample_seconds(setup, meter, channel.source))
        drives.end(number, seconds, sample, point)
        return sample
