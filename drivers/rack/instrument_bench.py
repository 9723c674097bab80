"""The bench made of instruments: reads and writes, each noted as the drives that it puts on the chip."""

import math
import statistics
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

from drivers.bench import (
    BenchFault,
    BenchInfo,
    Burst,
    BurstRequest,
    LimitError,
    Origin,
    Pair,
    Pattern,
    PatternRequest,
    Pulse,
    PulseNotSent,
    PulseRequest,
    Reading,
    RequestBench,
    Scan,
    ScanRequest,
    Sweep,
    SweepRequest,
    WriteRequest,
)
from drivers.rack.burst_writer import BurstWriter
from drivers.rack.gate_tests import GateProbes, GateTests
from drivers.rack.gating import Gating
from drivers.rack.layout import Rack
from drivers.rack.path_tests import PathTests
from drivers.rack.path_watch import PathWatch
from drivers.rack.planner import Plan
from drivers.rack.read_ranges import Ranging, ReadRange
from drivers.rack.reader import Read, Reader
from drivers.rack.safe_rack import RackNotSafe, SafeRack
from drivers.rack.sense_watch import SenseWatch
from drivers.rack.tested_relays import TestedRelays
from drivers.rack.writer import Writer

_MOST_UNKNOWN_IN_A_ROW = 2


class InstrumentBench(RequestBench):
    """A bench whose chip is on a rack. It trusts its arguments.

    `safety` has the faults and the drives that have yet to be logged.
    """

    def __init__(self, rack: Rack, info: BenchInfo) -> None:
        self.rack = rack
        self.safety = SafeRack(rack)
        self._gating = Gating(rack, self.safety)
        self._reader = Reader(rack, self.safety, self._gating, info)
        self.tests = PathTests(rack, self._reader.probe, info.gentle_volts, rack.test_setup)
        self.gate_tests = GateTests(rack, GateProbes(self._reader.probe_gates, self._test_read))
        relays = TestedRelays(rack, self.tests, self.gate_tests)
        self.watch = PathWatch(rack, self.tests, relays, info) if rack.watches_paths else None
        self.senses = SenseWatch(rack, self.tests, info)
        self._unknown_in_a_row = 0
        self._ranging = Ranging(rack.read_ranges)
        origin: Origin = "emulated" if self.safety.emulated else "measured"
        self.info = replace(info, origin=origin, instruments=self.safety.identities)

    def _scan(self, request: ScanRequest) -> Scan:
        readings = [self.safety.shielded(partial(self._reviewed_read, pair, request)) for pair in request.pairs]
        return Scan.of(request.volts, readings)

    def _read_pattern(self, request: PatternRequest) -> Pattern:
        outputs = range(self.info.outputs)
        readings = [self.safety.shielded(partial(self._reviewed_output, output, request)) for output in outputs]
        measured_volts = [each.measured_volts for each in readings if each.measured_volts is not None]
        return Pattern(
            tuple(request.inputs),
            request.volts,
            [each.amps for each in readings],
            statistics.fmean(measured_volts) if measured_volts else None,
            resolution=max(each.resolution for each in readings),
            compliance=any(each.compliance for each in readings),
        )

    def _pulse(self, request: PulseRequest) -> Pulse:
        shortest = self.rack.pulser_for(request.seconds).shortest_pulse_seconds
        if request.seconds < shortest:
            # A resumed run goes by the figure in its log, which an earlier release may have got wrong.
            raise LimitError(f"the source cannot make a pulse of {request.seconds:g} s. Its shortest is {shortest:g} s")
        (pulse,) = self.safety.shielded(lambda: self._reviewed_write(request))
        return pulse

    def _sweep(self, request: SweepRequest) -> Sweep:
        if request.stop_at_compliance and self.info.stop_refusal:  # the log of a resumed run may not know it
            raise LimitError(self.info.stop_refusal)
        return Sweep(self.safety.shielded(lambda: self._reviewed_write(request)))

    def _burst(self, request: BurstRequest) -> Burst:
        return Burst(self.safety.shielded(lambda: self._reviewed_write(request)), request.repeats)

    def wait(self, seconds: float) -> None:
        """It touches no instrument, so that another thread may close the bench meanwhile: call `safe` first."""
        if self.watch:
            self.watch.chip_may_change()
        self.safety.waits.wait(seconds)

    def safe(self) -> None:
        self.safety.shielded(self.safety.make_safe)

    def close(self) -> None:
        self.safety.close()

    def _reviewed_read(self, pair: Pair, request: ScanRequest) -> Reading:
        four_wire = self.senses.usable(pair, reading=True)
        relays = self.rack.read_plan(pair, four_wire).relays
        reading = self._ranged(Read("read", relays, request.volts, request.gate_volts, four_wire), pair, like=pair)
        if four_wire:
            self.senses.review(reading)
        if self.rack.pulser:
            self.rack.pulser.review_reading(reading)
        watch = self._watch_for(request)
        return watch.reviewed(reading) if watch else reading

    def _reviewed_output(self, output: int, request: PatternRequest) -> Reading:
        """Its current under a pattern, as a reading of the pair that four wires would sense."""
        inputs = request.inputs
        pair = min(inputs, default=0), output
        has_a_path = bool(inputs) or self.rack.lines.paired
        four_wire = has_a_path and self.senses.usable(pair, reading=True)
        relays = self.rack.pattern_plan(inputs, output, four_wire).relays
        read = Read("pattern", relays, request.volts, request.gate_volts, four_wire, point=output)
        reading = self._ranged(read, pair, like=output)
        if four_wire and not reading.ok:
            self.senses.test(pair, reading=True)
        if inputs and (watch := self._watch_for(request)):
            watch.review_pattern(inputs, reading)
        return reading

    def _test_read(self, relays: frozenset[str], gate_volts: float | None) -> float:
        """The size of a current, which is infinite if it is flagged."""
        if self.rack.reads.four_wire and not self.rack.source.follows_setup:
            relays = self.rack.wiring.with_senses(relays)  # or it would run away
        read = Read("test", relays, self.info.gentle_volts, gate_volts, four_wire=False)
        reading = self.safety.shielded(lambda: self._ranged(read, (0, 0), like="test"))
        return abs(reading.amps) if reading.ok else math.inf

    def _ranged(self, read: Read, pair: Pair, like: Hashable) -> Reading:
        """It begins on the range that last suited reads `like` it."""

        def reading(on: ReadRange) -> Reading:
            sample = self._reader.read(read, on)
            amps = math.nan if sample.amps is None else sample.amps
            step = on.meter.resolution_amps
            return Reading(*pair, read.volts, amps, sample.volts, step, sample.compliance, math.isnan(amps))

        may_write = abs(read.volts) > abs(self.info.gentle_volts)
        return reading(self.rack.read_ranges[-1]) if may_write else self._ranging.reading(like, reading)

    def _watch_for(self, request: ScanRequest | PatternRequest) -> PathWatch | None:
        """At another gate level than that of reads, no current is surprising."""
        gates = self.info.gates
        if self.watch and gates and request.gate_volts not in (None, gates.read_volts):
            self.watch.chip_may_change()
            return None
        return self.watch

    def _reviewed_write(self, request: WriteRequest) -> list[Pulse]:
        try:
            if self.watch:
                self.watch.confirm_write_path(request.pair)
            four_wire = self.rack.senses_writes and self.senses.usable(request.pair, reading=False)
        except BenchFault as fault:
            raise PulseNotSent(str(fault)) from fault
        plan = self.rack.write_plan(request.pair, four_wire, [each.volts for each in request.points])
        writer: Writer | BurstWriter
        if isinstance(request, BurstRequest):
            writer = BurstWriter(self.rack, self.safety, request, plan, self._confirm_the_rest)
        else:
            writer = Writer(self.rack, self.safety, request, plan, self._confirm_the_rest)
        points = self._sent_once(writer, request, plan, four_wire)
        strongest = max(points, key=lambda each: (each.compliance, abs(each.amps or 0.0)))
        if four_wire:
            self.senses.review_pulse(strongest)
        if self.watch:
            self.watch.confirm_delivered(strongest, writer.held_amps)
        return points

    def _sent_once(
        self, writer: Writer | BurstWriter, request: WriteRequest, plan: Plan, four_wire: bool
    ) -> list[Pulse]:
        """The one order of every write: relays, arming, gates on, firing, gates off.

        All that comes before firing is tried again after a fault. After a later one the write's points are marked
        unknown, unless the run cannot go on.
        """
        setups = writer.setups(four_wire)
        points: list[Pulse] = []
        triggered = False

        def fire() -> None:
            nonlocal triggered
            triggered = True
            try:
                points.extend(writer.fire())
            except BenchFault as fault:
                raise BenchFault(
                    f"a {writer.name} may or may not have fired, and is not sent again: {fault}"
                ) from fault

        def write() -> None:
            self.safety.route(plan.relays, setups, to_pulser=writer.by_pulser)
            self.safety.confirm_ammeter()
            writer.arm(setups)
            self._gating.around(writer.gate_volts, fire)

        try:
            self.safety.attempt(write, self.rack.reads.retries, may_repeat=lambda: not triggered)
        except BenchFault as fault:
            if not triggered:
                raise PulseNotSent(str(fault)) from fault
            self._unknown_in_a_row += 1
            if isinstance(fault, RackNotSafe) or self._unknown_in_a_row > _MOST_UNKNOWN_IN_A_ROW:
                raise
            return [each.fired(unknown=True) for each in request.points]
        self._unknown_in_a_row = 0
        return points

    def _confirm_the_rest(self) -> None:
        self.safety.confirm_relays()
        self.safety.confirm_ammeter()
