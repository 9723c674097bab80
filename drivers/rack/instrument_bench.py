"""The bench made of instruments: reads and writes, each noted as the drives that it puts on the chip."""

import math
from dataclasses import replace
from functools import lru_cache, partial

from drivers.bench import (
    BenchFault,
    BenchInfo,
    LimitError,
    Origin,
    Pair,
    Pulse,
    PulseNotSent,
    PulseRequest,
    Reading,
    RequestBench,
    Scan,
    ScanRequest,
    Sweep,
    SweepRequest,
)
from drivers.links.waiting import pause
from drivers.rack.channels import Channel
from drivers.rack.conversions import combined
from drivers.rack.layout import Rack
from drivers.rack.path_tests import PathTests
from drivers.rack.path_watch import PathWatch
from drivers.rack.probes import Meter
from drivers.rack.read_ranges import Ranging, ReadRange
from drivers.rack.safe_rack import RackNotSafe, SafeRack
from drivers.rack.sense_watch import SenseWatch
from drivers.rack.writer import Write, Writer
from drivers.roles import Sample, Setup

_MOST_UNKNOWN_IN_A_ROW = 2


class InstrumentBench(RequestBench):
    """A bench whose chip is on a rack. It trusts its arguments.

    `safety` has the faults and the drives that have yet to be logged.
    """

    def __init__(self, rack: Rack, info: BenchInfo) -> None:
        self.rack = rack
        self.tests = PathTests(rack, self._probe, info.gentle_volts)
        self.watch = PathWatch(rack, self.tests, info) if rack.watches_paths else None
        self.senses = SenseWatch(rack, self.tests, info)
        self._unknown_in_a_row = 0
        self._sample_seconds = lru_cache(rack.sample_seconds)
        self.safety = SafeRack(rack)
        self._ranging = Ranging(rack.read_ranges)
        origin: Origin = "emulated" if self.safety.emulated else "measured"
        self.info = replace(info, origin=origin, instruments=self.safety.identities)

    def _scan(self, request: ScanRequest) -> Scan:
        volts = request.volts
        readings = [self.safety.shielded(partial(self._reviewed_read, pair, volts)) for pair in request.pairs]
        return Scan.of(volts, readings)

    def _pulse(self, request: PulseRequest) -> Pulse:
        shortest = self.rack.channels.timed.pulser.shortest_pulse_seconds
        if request.seconds < shortest:
            # A resumed run goes by the figure in its log, which an earlier release may have got wrong.
            raise LimitError(f"the source cannot make a pulse of {request.seconds:g} s. Its shortest is {shortest:g} s")
        (pulse,) = self.safety.shielded(lambda: self._reviewed_write(request))
        return pulse

    def _sweep(self, request: SweepRequest) -> Sweep:
        if request.stop_at_compliance and self.info.stop_refusal:  # the log of a resumed run may not know it
            raise LimitError(self.info.stop_refusal)
        return Sweep(self.safety.shielded(lambda: self._reviewed_write(request)))

    def wait(self, seconds: float) -> None:
        """It touches no instrument, so that another thread may close the bench meanwhile: call `safe` first."""
        if self.watch:
            self.watch.chip_may_change()
        self.safety.waits.wait(seconds)

    def safe(self) -> None:
        self.safety.shielded(self.safety.make_safe)

    def close(self) -> None:
        self.safety.close()

    def _reviewed_read(self, pair: Pair, volts: float) -> Reading:
        rack = self.rack
        four_wire = self.senses.usable(pair, reading=True)

        def read(on: ReadRange) -> Reading:
            return self.safety.attempt(lambda: self._read(pair, volts, on, four_wire), rack.reads.retries)

        may_write = abs(volts) > abs(self.info.gentle_volts)
        top_range = rack.read_ranges[-1]
        reading = read(top_range) if may_write else self._ranging.reading(pair, read)
        if four_wire:
            self.senses.review(reading)
        return self.watch.reviewed(reading) if self.watch else reading

    def _read(self, pair: Pair, volts: float, on: ReadRange, four_wire: bool) -> Reading:
        rack = self.rack
        setup = on.setup._replace(four_wire=four_wire)
        self.safety.route(rack.read_plan(pair, four_wire).relays, {rack.channels.timed: setup}, on.meter)
        convert = partial(self._sample, "read", rack.channels.timed, setup, by_ammeter=True)
        sample = combined(convert, volts, rack.reads, self.info, on.blur_amps)
        # A matrix that restarted meanwhile has opened its relays, and the readings would look like an open chip.
        self.safety.confirm_relays()
        amps = math.nan if sample.amps is None else sample.amps
        return Reading(*pair, volts, amps, sample.volts, on.meter.resolution_amps, sample.compliance, math.isnan(amps))

    def _probe(self, relays: frozenset[str], volts: float, meter: Meter, setup: Setup) -> Sample:
        """One current with just these relays closed, for testing the wiring itself."""
        rack = self.rack
        channel = rack.channels.timed if meter == "ammeter" else meter
        if rack.reads.four_wire and not rack.source.follows_setup:
            relays = rack.wiring.with_senses(relays)  # or it would run away

        def measure() -> Sample:
            self.safety.route(relays, {channel: setup}, rack.meter if meter == "ammeter" else None)
            sample = self._sample("test", channel, setup, volts, by_ammeter=meter == "ammeter")
            self.safety.confirm_relays()
            return sample

        return self.safety.shielded(lambda: self.safety.attempt(measure, rack.reads.retries))

    def _sample(self, purpose: str, channel: Channel, setup: Setup, volts: float, by_ammeter: bool) -> Sample:
        """One conversion. The channel's own meter stands in for an ammeter that the rack lacks."""
        drives = self.safety.drives
        ammeter = self.rack.ammeter if by_ammeter else None
        self._confirm_ammeter()
        number = drives.begin(channel.purpose(purpose), self.safety.closed, volts)
        channel.source.on(setup, volts)
        pause(self.rack.reads.settle_seconds)
        amps = ammeter.measure() if ammeter else None
        # The source comes second: its answer also shows that it stayed on while the ammeter read.
        sample = channel.source.measure_then_off()
        if amps is not None:
            sample = sample._replace(amps=amps)
        seconds = drives.elapsed(number)
        if self.safety.emulated:  # which may not really take its time
            meter = self.safety.meter if ammeter else None
            seconds = max(seconds, self._sample_seconds(setup, meter, channel.source))
        drives.end(number, seconds, sample)
        return sample

    def _reviewed_write(self, request: Write) -> list[Pulse]:
        try:
            if self.watch:
                self.watch.confirm_write_path(request.pair)
            four_wire = self.rack.senses_writes and self.senses.usable(request.pair, reading=False)
            writer = self.safety.attempt(lambda: self._armed(request, four_wire), self.rack.reads.retries)
        except BenchFault as fault:
            raise PulseNotSent(str(fault)) from fault
        points = self._fired_once(writer, request)
        strongest = max(points, key=lambda each: (each.compliance, abs(each.amps or 0.0)))
        if four_wire:
            self.senses.review_pulse(strongest)
        if self.watch:
            self.watch.confirm_delivered(strongest, writer.held_amps)
        return points

    def _armed(self, request: Write, four_wire: bool) -> Writer:
        plan = self.rack.write_plan(request.pair, four_wire)
        sweeping = isinstance(request, SweepRequest)
        setups = self.rack.write_setups(plan, request.compliance_amps, sweeping, four_wire)
        self.safety.route(plan.relays, setups)
        self._confirm_ammeter()
        writer = Writer(self.rack, self.safety, request, plan, self._confirm_the_rest)
        writer.arm(setups)
        return writer

    def _fired_once(self, writer: Writer, request: Write) -> list[Pulse]:
        """After a fault its points are marked unknown, unless the run cannot go on."""

        def fire() -> list[Pulse]:
            try:
                return writer.fire()
            except BenchFault as fault:
                what = "sweep" if isinstance(request, SweepRequest) else "pulse"
                raise BenchFault(f"a {what} may or may not have fired, and is not sent again: {fault}") from fault

        try:
            points = self.safety.attempt(fire, retries=0)
        except BenchFault as fault:
            self._unknown_in_a_row += 1
            if isinstance(fault, RackNotSafe) or self._unknown_in_a_row > _MOST_UNKNOWN_IN_A_ROW:
                raise
            return [each.fired(unknown=True) for each in request.points]
        self._unknown_in_a_row = 0
        return points

    def _confirm_the_rest(self) -> None:
        self.safety.confirm_relays()
        self._confirm_ammeter()

    def _confirm_ammeter(self) -> None:
        if self.rack.ammeter and not self.safety.closed.isdisjoint(self.rack.wiring.ammeter):
            self.rack.ammeter.confirm_settings()
