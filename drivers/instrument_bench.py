"""The bench made of instruments: the order of things that keeps a chip safe, and recovery from faults."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from drivers.bench import Bench, BenchFault, BenchInfo, Pulse, PulseNotSent, Reading
from drivers.locks import try_lock
from drivers.path_watch import PathWatch
from drivers.rack import Rack
from drivers.roles import Instrument, Sample, Setup

Result = TypeVar("Result")
_MOST_UNKNOWN_IN_A_ROW = 2
_EMULATED = "EMULATED"


class RackNotSafe(BenchFault):
    """The output could not be confirmed off, or the relays open."""

    def __init__(self, problems: list[str]) -> None:
        super().__init__(
            "THE RACK MAY NOT BE SAFE. Switch the source's output off by hand, then check the relays. "
            + " ".join(f"{problem}." for problem in problems)
        )


class InstrumentBench(Bench):
    """`on_fault` is told of every fault that the bench recovers from, or tries to. Arguments are trusted."""

    def __init__(self, rack: Rack, info: BenchInfo) -> None:
        self.rack = rack
        self.on_fault: Callable[[str], None] = lambda message: None
        self.watch = PathWatch(rack, self.probe, info.read_volts) if rack.reads.watch_paths else None
        self._identities: dict[str, str] = {}
        self._closed: frozenset[str] = frozenset()
        self._last_setup: Setup | None = None
        self._ranges_differ = rack.read_ranges_differ
        self._unknown_in_a_row = 0
        # False from the start of an exchange until its end, so that any interruption forces a recovery.
        self._in_step = False
        self._open = True
        with contextlib.ExitStack() as cleanup:
            for instrument in rack.instruments.values():
                self._reserve(instrument, cleanup)
                cleanup.callback(instrument.close)
            self._connect()
            self._cleanup = cleanup.pop_all()
        emulated = any(_EMULATED in identity for identity in self._identities.values())
        self.info = replace(info, origin="emulated" if emulated else "measured", instruments=self._identities)

    def read(self, input: int, output: int, volts: float) -> Reading:
        reading = self._with_retries(lambda: self._read(input, output, volts))
        return self.watch.reviewed(reading) if self.watch else reading

    def pulse(self, input: int, output: int, volts: float, seconds: float) -> Pulse:
        rack = self.rack

        def arm() -> None:
            self._route(input, output, rack.write_setup, through_ammeter=False)
            rack.source.arm(rack.write_setup, volts, seconds)

        try:
            self._with_retries(arm)
        except BenchFault as fault:
            raise PulseNotSent(str(fault)) from fault
        self._in_step = False
        try:
            sample = rack.source.fire()
            self._confirm_relays()
        except BenchFault as fault:
            self.on_fault(f"a pulse may or may not have fired, and is not sent again: {fault}")
            self._unknown_in_a_row += 1
            if self._unknown_in_a_row > _MOST_UNKNOWN_IN_A_ROW:
                raise
            self._recover()
            pulse = Pulse(input, output, volts, seconds, unknown=True)
        else:
            self._in_step, self._unknown_in_a_row = True, 0
            amps = None if sample.amps is None or math.isnan(sample.amps) else sample.amps
            pulse = Pulse(input, output, volts, seconds, amps, sample.compliance)
        if self.watch:
            self.watch.confirm_delivered(pulse)
        return pulse

    def wait(self, seconds: float) -> None:
        self.safe()
        if self.watch:
            self.watch.chip_may_change()
        time.sleep(seconds)

    def safe(self) -> None:
        if self._in_step:
            self._in_step = False
            try:
                self.rack.source.off()
                self._move_relays(frozenset())
                self._in_step = True
                return
            except BenchFault as fault:
                self.on_fault(str(fault))
        try:
            self._connect()
        except RackNotSafe:
            raise
        except BenchFault as fault:
            self.on_fault(str(fault))  # only the ammeter is missing, and the rack is safe without it

    def close(self) -> None:
        if self._open:
            try:
                self.safe()
            finally:
                self._open = False
                self._cleanup.close()

    def probe(self, relays: frozenset[str], volts: float, through_ammeter: bool) -> Sample:
        """One current with just these relays closed, for testing the wiring itself."""

        def measure() -> Sample:
            setup = self.rack.read_setup._replace(four_wire=False, nplc=self.rack.reads.nplc)
            self.rack.source.set_ranges(setup)
            self._last_setup = None
            self._move_relays(relays)
            sample = self._sample(setup, volts, through_ammeter)
            self._confirm_relays()
            return sample

        self.safe()
        return self._with_retries(measure)

    def _with_retries(self, operation: Callable[[], Result]) -> Result:
        if not self._open:
            raise BenchFault("the bench has been closed. Open it again")
        tries_left = self.rack.reads.retries
        while True:
            self._recover()
            self._in_step = False
            try:
                result = operation()
            except BenchFault as fault:
                if not tries_left:
                    with contextlib.suppress(BenchFault):
                        self._recover()
                    raise
                tries_left -= 1
                # The output may be on, so that comes before anything is written down.
                try:
                    self._recover()
                finally:
                    self.on_fault(str(fault))
            else:
                self._in_step = True
                return result

    def _recover(self) -> None:
        if not self._in_step:
            self._connect()

    def _connect(self) -> None:
        """Take every instrument over afresh, source first. One that fails does not stop the others."""
        problems = {role: problem for role in self.rack.instruments if (problem := self._connect_one(role))}
        self._closed, self._last_setup = frozenset(), None
        if problems.keys() - {"ammeter"} and (self._identities.keys() >= {"source", "matrix"}):
            raise RackNotSafe(list(problems.values()))
        if problems:
            unsure = "" if "source" in self._identities else ". The source's output could not be confirmed off"
            raise BenchFault("; ".join(problems.values()) + unsure)
        self._in_step = True

    def _connect_one(self, role: str) -> str:
        instrument, problem = self.rack.instruments[role], ""
        for _ in range(1 + self.rack.reads.retries):
            try:
                identity = instrument.connect()
                instrument.check_serial_number(identity)
                if instrument is self.rack.matrix and (closed := self.rack.matrix.closed()):
                    raise BenchFault(f"relays {', '.join(sorted(closed))} do not open")
            except BenchFault as fault:
                problem = str(fault)
                continue
            if self._identities.setdefault(role, identity) != identity:
                problem = f"the {role} was {self._identities[role]!r} and is now {identity!r}"
                continue
            return ""
        return problem

    def _reserve(self, instrument: Instrument, cleanup: contextlib.ExitStack) -> None:
        if name := instrument.exclusive_name():
            lock = try_lock(f"instrument {name}")
            if lock is None:
                raise BenchFault(
                    f"the bench is in use: another run holds the {instrument.settings.model}. "
                    "Wait for it to end, or stop it"
                )
            cleanup.callback(lock.release)

    def _read(self, input: int, output: int, volts: float) -> Reading:
        rack, reads = self.rack, self.rack.reads
        self._route(input, output, rack.read_setup, through_ammeter=bool(rack.ammeter))
        # Taking the reversed reading's negative cancels the offsets of source and meter.
        signs = (1, -1) if reads.both_polarities else (1,)
        taken = [
            (sign, self._sample(rack.read_setup, sign * volts, bool(rack.ammeter)))
            for _ in range(reads.average)
            for sign in signs
        ]
        # A matrix that restarted meanwhile has opened its relays, and the readings would look like an open chip.
        self._confirm_relays()
        amps = math.fsum(sign * (math.nan if each.amps is None else each.amps) for sign, each in taken) / len(taken)
        levels = [sign * each.volts for sign, each in taken if each.volts is not None]
        return Reading(
            input,
            output,
            volts,
            amps,
            math.fsum(levels) / len(levels) if levels else None,
            rack.meter.resolution_amps,
            any(each.compliance for _, each in taken),
            math.isnan(amps),
        )

    def _sample(self, setup: Setup, volts: float, through_ammeter: bool) -> Sample:
        rack = self.rack
        rack.source.on(setup, volts)
        if rack.reads.settle_seconds:
            time.sleep(rack.reads.settle_seconds)
        amps = rack.ammeter.measure() if rack.ammeter and through_ammeter else None
        # The source comes second: its answer also shows that it stayed on while the ammeter read.
        sample = rack.source.measure()
        rack.source.off()
        return sample if amps is None else sample._replace(amps=amps)

    def _route(self, input: int, output: int, setup: Setup, through_ammeter: bool) -> None:
        rack = self.rack
        if self._last_setup is None or (self._ranges_differ and setup != self._last_setup):
            # A change of range can put a spike on the load, even with the output off.
            self._move_relays(frozenset())
            rack.source.set_ranges(setup)
        self._last_setup = setup
        self._move_relays(rack.wiring.route(input, output, through_ammeter, setup.four_wire))

    def _move_relays(self, wanted: frozenset[str]) -> None:
        """Only ever called with the source confirmed off."""
        if wanted != self._closed:
            self.rack.matrix.switch(sorted(self._closed - wanted), sorted(wanted - self._closed))
            self._closed = wanted
        self._confirm_relays()

    def _confirm_relays(self) -> None:
        closed = self.rack.matrix.closed()
        if closed != self._closed:
            stuck = [f"{name} is closed" for name in sorted(closed - self._closed)]
            stuck += [f"{name} is open" for name in sorted(self._closed - closed)]
            raise BenchFault(f"the relays are not as set: {', '.join(stuck)}. A relay may be stuck")
