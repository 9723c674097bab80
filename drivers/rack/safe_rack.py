"""A connected rack: the order of things that keeps a chip safe, and recovery from faults."""

import contextlib
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

from drivers.bench import BenchFault
from drivers.links.locks import try_lock
from drivers.links.waiting import pause
from drivers.rack.channels import Channel
from drivers.rack.drives import DriveRecord
from drivers.rack.layout import Rack
from drivers.rack.waits import Waits
from drivers.roles import Instrument, MeterFacts, OutputFoundOn, Setup

Result = TypeVar("Result")
Ranges = tuple[float, float, float]
_EMULATED = "EMULATED"
_LEAST_TRIES = 2
_FIRST_PAUSE_SECONDS = 0.005
_LONGEST_PAUSE_SECONDS = 0.5
_MOST_DOUBLINGS = 10
_MOST_INTERRUPTS = 5  # while going safe


class RackNotSafe(BenchFault):
    """The output could not be confirmed off, or the relays open."""

    def __init__(self, problems: list[str]) -> None:
        super().__init__(
            "THE RACK MAY NOT BE SAFE. Switch the source's output off by hand, then check the relays. "
            + " ".join(f"{problem}." for problem in problems)
        )


class SafeRack:
    """A rack's instruments, connected, and the one way in which relays move and faults are recovered from.

    It never prints or logs, as either could block. `faults` and `drives` wait until the rack is safe.
    """

    def __init__(self, rack: Rack) -> None:
        self._rack = rack
        self.faults: list[str] = []
        self.drives = DriveRecord(rack.wiring, rack.lines)
        self.identities: dict[str, str] = {}
        self.closed: frozenset[str] = frozenset()
        self._ranges: dict[Channel, Ranges] = {}
        self._on_pulser: bool | None = None  # None until the line has been given to one or the other
        self.meter = rack.meter
        self._seen_off = time.perf_counter()
        # False from the start of an exchange until its end, so that any interruption forces a recovery.
        self._in_step = False
        self._open = True
        with contextlib.ExitStack() as cleanup:
            for instrument in rack.instruments.values():
                self._reserve(instrument, cleanup)
                cleanup.callback(instrument.close)
            self.shielded(self._connect)
            # The model that answers may have other ranges than the one that the bench file names.
            for channel in rack.channels.all:
                channel.source.meter(rack.gate_setups.get(channel, rack.write_setup), rack.reads.line_hz)
            self._cleanup = cleanup.pop_all()
        for channel in rack.channels.all:
            whose = "" if channel is rack.channels.timed else f"the {channel.title}, "
            if channel.source.found_on:
                self.faults.append(f"on connecting: {whose}{channel.source.found_on}")
        self.emulated = any(_EMULATED in identity for identity in self.identities.values())
        wholly_emulated = all(_EMULATED in identity for identity in self.identities.values())
        self.waits = Waits(rack.clock_port if wholly_emulated else None)

    def shielded(self, operation: Callable[[], Result]) -> Result:
        """Whatever cuts the operation short, the rack is made safe before that is passed on."""
        try:
            return operation()
        except BenchFault:
            raise  # whoever met it has already tried
        except BaseException:
            for _ in range(_MOST_INTERRUPTS):
                with contextlib.suppress(KeyboardInterrupt):
                    self._recover_what_matters()
                    break
            else:
                raise RackNotSafe(["Going safe was interrupted again and again"]) from None
            raise

    def attempt(
        self, operation: Callable[[], Result], retries: int, may_repeat: Callable[[], bool] = lambda: True
    ) -> Result:
        """Carry out an operation that begins and ends with the output off. A fault is followed by a recovery."""
        if not self._open:
            raise BenchFault("the bench has been closed. Open it again")
        while True:
            if not self._in_step:
                self._connect()
            self._in_step = False
            try:
                result = operation()
            except BenchFault as fault:
                self._note(fault)
                self._recover_what_matters()
                if not (retries and may_repeat()):
                    raise
                retries -= 1
            else:
                self._note_all_off()
                return result

    def route(
        self,
        relays: frozenset[str],
        setups: Mapping[Channel, Setup] | None = None,
        meter: MeterFacts | None = None,
        to_pulser: bool = False,
    ) -> None:
        """Close just these relays, with each channel ready for its setup. Only for use inside `attempt`.

        Every gate line that they do not select is put on the off level.
        With `to_pulser`, the source's line goes to the pulser beside it.
        """
        rack = self._rack
        for channel in rack.channels.all:
            channel.source.confirm_off()
        if rack.pulser and to_pulser != self._on_pulser:
            rack.pulser.select(to_pulser)
            self._on_pulser = to_pulser
        if setups:
            for channel, setup in (rack.gate_setups if to_pulser else {**setups, **rack.gate_setups}).items():
                self._set_ranges(channel, setup)
        if rack.ammeter and meter and meter != self.meter:
            self._move(frozenset())
            rack.ammeter.set_range(meter.range_amps)
            self.meter = meter
        self._move(rack.wiring.with_other_gates_off(relays))

    def _set_ranges(self, channel: Channel, setup: Setup) -> None:
        """A change of range can put a spike on the load, and may reach the hardware only as the output comes on."""
        wanted = setup.range_volts, setup.range_amps, setup.compliance_amps
        if self._ranges.get(channel) == wanted:
            return
        source = channel.source
        self._ranges.pop(channel, None)
        self._move(frozenset())
        if not self._rack.has_matrix:
            source.isolate(True)
        source.set_ranges(setup)
        source.on(setup._replace(four_wire=False), 0.0)
        source.off()
        if not self._rack.has_matrix:
            source.isolate(False)
        self._ranges[channel] = wanted

    def confirm_relays(self) -> None:
        self._expect_closed(self._rack.matrix.closed())

    def confirm_ammeter(self) -> None:
        """If a current is about to pass through it, or just has."""
        rack = self._rack
        if rack.ammeter and not self.closed.isdisjoint(rack.wiring.ammeter):
            rack.ammeter.confirm_settings()

    def _expect_closed(self, closed: frozenset[str]) -> None:
        if closed != self.closed:
            stuck = [f"{name} is closed" for name in sorted(closed - self.closed)]
            stuck += [f"{name} is open" for name in sorted(self.closed - closed)]
            raise BenchFault(f"the relays are not as set: {', '.join(stuck)}. One is stuck, or someone has moved it")

    def make_safe(self) -> None:
        if not self._open:
            return
        if not self._in_step:
            self._recover_what_matters()
            return
        try:
            self.attempt(lambda: self.route(frozenset()), retries=0)
        except RackNotSafe:
            raise
        except BenchFault:
            pass  # it has been noted, and the recovery has made the rack safe

    def close(self) -> None:
        try:
            self.shielded(self.make_safe)
        finally:
            self._open = False
            self._cleanup.close()

    def _note_all_off(self) -> None:
        self._seen_off = time.perf_counter()
        self._in_step = True

    def _note(self, fault: BenchFault) -> None:
        self.faults.append(str(fault))
        chip_connected = bool(self.closed) or not self._rack.has_matrix
        if isinstance(fault, OutputFoundOn) and chip_connected:
            self.drives.outputs_are_off()
            channels = self._rack.channels
            channel = next((each for each in channels.all if each.source is fault.source), channels.timed)
            volts = fault.volts
            if volts and channel is channels.timed and self._rack.wiring.swaps(self.closed):
                volts = -volts
            self.drives.begin(channel.purpose("foreign"), self.closed, volts, self._seen_off)

    def _recover_what_matters(self) -> None:
        """The rack is safe without its ammeter."""
        if self._in_step:
            return
        try:
            self._connect()
        except RackNotSafe:
            raise
        except BenchFault as fault:
            self.faults.append(str(fault))

    def _connect(self) -> None:
        """Take every instrument over afresh, source first.

        One that fails does not stop the others. So if the source is gone for good, the relays open even though
        its output may be on: that wears a relay, but frees the chip.
        """
        problems = {}
        for role in self._rack.instruments:
            if problem := self._connect_one(role):
                problems[role] = problem
        self.closed = frozenset()
        self._ranges = {}
        self._on_pulser = None
        self.meter = self._rack.meter

        can_cut_off = self._rack.instruments.keys() - {"ammeter"}
        failed = can_cut_off & problems.keys()
        if failed != can_cut_off:
            self.drives.outputs_are_off()
        has_been_in_use = can_cut_off <= self.identities.keys()
        if failed and has_been_in_use:
            raise RackNotSafe(list(problems.values()))
        if problems:
            unsure = "" if "source" in self.identities else ". The source's output could not be confirmed off"
            raise BenchFault("; ".join(problems.values()) + unsure)
        self._note_all_off()

    def _connect_one(self, role: str) -> str:
        """An instrument that has answered before is waited for, as its link may come back.

        The last try begins after that wait, as one that began in an outage can hang until long after its end.
        """
        instrument = self._rack.instruments[role]
        patience_seconds = instrument.settings.timeout_seconds if role in self.identities else 0.0
        deadline = time.monotonic() + patience_seconds
        tries = 0
        while True:
            tries += 1
            is_last = tries >= _LEAST_TRIES and time.monotonic() >= deadline
            try:
                identity = instrument.connect()
                instrument.check_serial_number(identity)
                stuck = self._rack.matrix.closed() if role == "matrix" else frozenset()
            except BenchFault as fault:
                if is_last:
                    return str(fault)
                left = deadline - time.monotonic()
                backing_off = _FIRST_PAUSE_SECONDS * 2 ** min(tries, _MOST_DOUBLINGS)
                pause(min(backing_off, _LONGEST_PAUSE_SECONDS, left))
                continue
            if self.identities.setdefault(role, identity) != identity:
                return f"the {role} was {self.identities[role]!r} and is now {identity!r}"
            if not stuck:
                return ""
            if tries >= _LEAST_TRIES:
                return f"relays {', '.join(sorted(stuck))} do not open"

    def _reserve(self, instrument: Instrument, cleanup: contextlib.ExitStack) -> None:
        if name := instrument.exclusive_name():
            lock = try_lock(f"instrument {name}")
            if lock is None:
                raise BenchFault(
                    f"the bench is in use: another run holds the {instrument.settings.model}. "
                    "Wait for it to end, or stop it"
                )
            cleanup.callback(lock.release)

    def _move(self, wanted: frozenset[str]) -> None:
        """Only ever called with the source just confirmed off."""
        wanted = self._rack.wiring.with_joins(wanted)
        if wanted == self.closed:
            self.confirm_relays()
            return
        opening = sorted(self.closed - wanted)
        closing = sorted(wanted - self.closed)
        self.closed = wanted
        self._expect_closed(self._rack.matrix.switch_then_read_back(opening, closing))
