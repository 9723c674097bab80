"""The bench made of instruments: reads and pulses, each noted as the drives that it puts on the chip."""

import math
from dataclasses import replace
from functools import lru_cache, partial

from drivers.bench import (
    BenchFault,
    BenchInfo,
    LimitError,
    Pair,
    Pulse,
    PulseNotSent,
    PulseRequest,
    Reading,
    RequestBench,
    Scan,
    ScanRequest,
)
from drivers.links.waiting import pause
from drivers.rack.drives import Purpose
from drivers.rack.layout import Rack
from drivers.rack.path_tests import PathTests
from drivers.rack.path_watch import PathWatch
from drivers.rack.safe_rack import RackNotSafe, SafeRack
from drivers.rack.sense_watch import SenseWatch
from drivers.roles import Sample, Setup

_MOST_UNKNOWN_IN_A_ROW = 2
_EMULATED = "EMULATED"


class InstrumentBench(RequestBench):
    """Arguments are trusted. `safety` has the faults and the drives that have yet to be logged."""

    def __init__(self, rack: Rack, info: BenchInfo) -> None:
        self.rack = rack
        self.tests = PathTests(rack, self._probe, info.gentle_volts)
        self.watch = PathWatch(rack, self.tests, info) if rack.watches_paths else None
        self.senses = SenseWatch(rack, self.tests, info)
        self._unknown_in_a_row = 0
        self._sample_seconds = lru_cache(rack.sample_seconds)
        self.safety = SafeRack(rack)
        emulated = any(_EMULATED in identity for identity in self.safety.identities.values())
        self.info = replace(info, origin="emulated" if emulated else "measured", instruments=self.safety.identities)

    def _scan(self, request: ScanRequest) -> Scan:
        reads = (partial(self._reviewed_read, pair, request.volts) for pair in request.pairs)
        return Scan.of(request.volts, map(self.safety.shielded, reads))

    def _pulse(self, request: PulseRequest) -> Pulse:
        if request.seconds < (shortest := self.rack.source.shortest_pulse_seconds):
            # A resumed run goes by the figure in its log, which an earlier release may have got wrong.
            raise LimitError(f"the source cannot make a pulse of {request.seconds:g} s. Its shortest is {shortest:g} s")
        return self.safety.shielded(lambda: self._reviewed_pulse(request))

    def wait(self, seconds: float) -> None:
        """It touches no instrument, so that another thread may close the bench meanwhile: call `safe` first."""
        if self.watch:
            self.watch.chip_may_change()
        pause(seconds)

    def safe(self) -> None:
        self.safety.shielded(self.safety.make_safe)

    def close(self) -> None:
        self.safety.close()

    def _reviewed_read(self, pair: Pair, volts: float) -> Reading:
        setup = self.rack.read_setup._replace(four_wire=self.senses.usable(pair, reading=True))
        reading = self.safety.attempt(lambda: self._read(pair, volts, setup), self.rack.reads.retries)
        if setup.four_wire:
            self.senses.review(reading)
        return self.watch.reviewed(reading) if self.watch else reading

    def _read(self, pair: Pair, volts: float, setup: Setup) -> Reading:
        rack, metered = self.rack, bool(self.rack.ammeter)
        self.safety.route(rack.wiring.route(*pair, metered, setup.four_wire), setup)
        taken = [
            (weight / rack.reads.average, self._sample("read", setup, level, metered))
            for _ in range(rack.reads.average)
            for weight, level in self._weighted_levels(volts)
        ]
        # A matrix that restarted meanwhile has opened its relays, and the readings would look like an open chip.
        self.safety.confirm_relays()
        amps = math.fsum(weight * (math.nan if each.amps is None else each.amps) for weight, each in taken)
        measured = [weight * each.volts for weight, each in taken if each.volts is not None]
        return Reading(
            *pair,
            volts,
            amps,
            math.fsum(measured) if len(measured) == len(taken) else None,
            rack.meter.resolution_amps,
            any(each.compliance for _, each in taken),
            math.isnan(amps),
        )

    def _weighted_levels(self, volts: float) -> list[tuple[float, float]]:
        """A second level cancels the offsets of source and meter. It is the reverse only where that cannot write."""
        if not self.rack.reads.both_polarities:
            return [(1.0, volts)]
        gentle = abs(volts) <= abs(self.info.gentle_volts)
        return [(0.5, volts), (-0.5, -volts)] if gentle else [(1.0, volts), (-1.0, 0.0)]

    def _probe(self, relays: frozenset[str], volts: float, through_ammeter: bool, setup: Setup) -> Sample:
        """One current with just these relays closed, for testing the wiring itself."""
        rack = self.rack
        if rack.reads.four_wire and not rack.source.follows_setup:
            relays = rack.wiring.with_senses(relays)  # or it would run away

        def measure() -> Sample:
            self.safety.route(relays, setup)
            sample = self._sample("test", setup, volts, through_ammeter)
            self.safety.confirm_relays()
            return sample

        return self.safety.shielded(lambda: self.safety.attempt(measure, rack.reads.retries))

    def _sample(self, purpose: Purpose, setup: Setup, volts: float, through_ammeter: bool) -> Sample:
        rack, drives = self.rack, self.safety.drives
        self._confirm_ammeter()
        self._begin_drive(purpose, volts)
        rack.source.on(setup, volts)
        pause(rack.reads.settle_seconds)
        amps = rack.ammeter.measure() if rack.ammeter and through_ammeter else None
        # The source comes second: its answer also shows that it stayed on while the ammeter read.
        sample = rack.source.measure_then_off()
        sample = sample if amps is None else sample._replace(amps=amps)
        # An emulated rack may not really take its time.
        least = self._sample_seconds(setup, through_ammeter) if self.info.origin == "emulated" else 0.0
        self._end_drive(max(drives.elapsed, least), sample)
        return sample

    def _reviewed_pulse(self, request: PulseRequest) -> Pulse:
        rack, safety = self.rack, self.safety
        pair, volts, seconds = request.pair, request.volts, request.seconds

        def arm() -> None:
            safety.route(rack.wiring.route(*pair, False, setup.four_wire), setup)
            self._confirm_ammeter()
            rack.source.arm(setup, volts, seconds)

        try:
            if self.watch:
                self.watch.confirm_write_path(pair)
            setup = rack.pulse_setup(request.compliance_amps)._replace(
                four_wire=self.senses.usable(pair, reading=False)
            )
            safety.attempt(arm, rack.reads.retries)
        except BenchFault as fault:
            raise PulseNotSent(str(fault)) from fault
        try:
            sample = safety.attempt(lambda: self._fire(volts, seconds), retries=0)
        except BenchFault as fault:
            self._unknown_in_a_row += 1
            if isinstance(fault, RackNotSafe) or self._unknown_in_a_row > _MOST_UNKNOWN_IN_A_ROW:
                raise
            pulse = request.fired(unknown=True)
        else:
            self._unknown_in_a_row = 0
            pulse = request.fired(_stored(sample.amps), sample.compliance)
        if setup.four_wire:
            self.senses.review_pulse(pulse)
        if self.watch:
            self.watch.confirm_delivered(pulse)
        return pulse

    def _fire(self, volts: float, seconds: float) -> Sample:
        source = self.rack.source
        self._begin_drive("pulse", volts)
        try:
            sample = source.fire()
            took = seconds if source.times_pulses else self.safety.drives.elapsed
            self.safety.confirm_relays()
            self._confirm_ammeter()
        except BenchFault as fault:
            if source.times_pulses:
                self.safety.drives.end(seconds, None, "unknown")
            raise BenchFault(f"a pulse may or may not have fired, and is not sent again: {fault}") from fault
        self._end_drive(took, sample)
        return sample

    def _confirm_ammeter(self) -> None:
        if self.rack.ammeter and not self.safety.closed.isdisjoint(self.rack.wiring.ammeter):
            self.rack.ammeter.confirm_settings()

    def _begin_drive(self, purpose: Purpose, volts: float) -> None:
        self.safety.drives.begin(purpose, self.safety.closed, volts)

    def _end_drive(self, seconds: float, sample: Sample) -> None:
        overflow = sample.amps is not None and math.isnan(sample.amps)
        status = "compliance" if sample.compliance else "overflow" if overflow else "ok"
        self.safety.drives.end(seconds, _stored(sample.amps), status)


def _stored(amps: float | None) -> float | None:
    return None if amps is None or math.isnan(amps) else amps
