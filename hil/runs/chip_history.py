"""What a log shows of a chip: each pair's last current, and what the writes since then may have made of it."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from drivers.bench import BenchInfo, Pair
from hil.log.format import WRITES, Operation

# A change is the size of the logarithm of a ratio of currents, so that changes add up.
_EFFECT_FACTOR = 3  # a write may do this many times the most that the log shows
_UNSEEN_WRITE = math.log(1.25)  # and this more, if the log shows none like it
_WIDER = 1.5  # a write up to this much longer than another is still like it
_ELSEWHERE = 0.1  # the part of a write's effect that may reach a pair with neither of its terminals
_SWITCHING = math.log(2)
_BEYOND_SEEN = 3  # the factor by which a current may pass all those to which the log shows a pair switching
# A write ends at a higher voltage than a read's, or with the voltage held back by its compliance.
_MOST_NONLINEARITY = 10
_MOST_HELD_BACK = 5
# In a day real cells spread by a σ of about 3 µS, and lose a few percent.
_RELAXED_SIEMENS = 10e-6
_RELAXED_PART = 0.1
_MOST_RELAXED = 4  # the factor, for a cell that conducts little


class Write(NamedTuple):
    """A pulse, or a stretch of one sign in a sweep or a burst as a pulse of its peak."""

    pair: Pair
    volts: float
    seconds: float
    whole: bool  # known to have fired, and not held back by compliance

    def covers(self, other: "Write") -> bool:
        """Devices have thresholds, and another for each sign, so a write tells nothing of a higher or opposite one."""
        same_sign = self.volts * other.volts > 0
        return same_sign and abs(self.volts) >= abs(other.volts) and _WIDER * self.seconds >= other.seconds


class Expectation(NamedTuple):
    """Currents are positive in the direction of the read voltage."""

    logged_amps: float
    reads: int  # of which that is the mean
    least_amps: float
    most_amps: float
    later_writes: int  # on any pair
    written: bool  # one of them was on this pair
    unseen: bool  # the log does not show what one of those does


class _Reads(NamedTuple):
    amps: list[float]  # with no write or wait between them
    writes_before: int
    waits_before: int


class ChipHistory:
    """Of the reads at one voltage, and with one gate level."""

    def __init__(
        self, operations: Sequence[Operation], info: BenchInfo, volts: float, gate_volts: float | None = None
    ) -> None:
        self._info, self._volts = info, volts
        self._gate_volts = gate_volts
        self._writes: list[Write] = []
        self._waits = 0
        self._last_reads: dict[Pair, _Reads] = {}  # the most recent last
        self._unread: dict[Pair, set[Write]] = defaultdict(set)
        self._end_siemens: dict[Pair, float | None] = {}  # at the end of a pair's last write, if that is unread
        self._seen: set[Write] = set()  # their own pair was read before and after
        self._largest_change = 0.0
        self._switched_to: list[float] = []
        self._directions: set[tuple[bool, bool]] = set()  # whether a write was positive, and whether the current rose
        self._disturbances: list[float] = []  # changes of pairs while only others were written
        for each in operations:
            self._add(each)

    @property
    def relaxes(self) -> bool:
        """Whether the devices move with no write, as 1T1R filaments are known to."""
        return self._info.filamentary and self._info.gates is not None

    def latest_pairs(self, count: int) -> list[Pair]:
        return list(reversed(self._last_reads))[:count]

    def usual_disturbance(self) -> float | None:
        """What nine in ten pairs stayed within while others were written. None if the log shows too few."""
        if len(self._disturbances) < 2 or self.relaxes:
            return None
        return statistics.quantiles(self._disturbances, n=10, method="inclusive")[-1]

    def expectation(self, pair: Pair) -> Expectation:
        reads = self._last_reads[pair]
        amps = statistics.fmean(reads.amps)
        later = Counter(self._writes[reads.writes_before :])
        change = sum(count * self._most_change(write, pair) for write, count in later.items())

        size = max(amps, 0.0)
        factor = math.exp(min(change, 100))
        least = max(size / factor, min([size, *self._switched_to]) / _BEYOND_SEEN)
        most = min(size * factor, max([size, *self._switched_to]) * _BEYOND_SEEN)
        if self._only_ever(self._unread[pair], raises=False):
            most = min(most, size * _BEYOND_SEEN)
        if self._only_ever(self._unread[pair], raises=True):
            least = max(least, size / _BEYOND_SEEN)
        if siemens := self._end_siemens.get(pair):
            least_by_write = siemens * abs(self._volts) / _MOST_NONLINEARITY
            most_by_write = siemens * abs(self._volts) * _MOST_HELD_BACK
            shows_switching = not least_by_write <= size <= most_by_write
            if shows_switching:
                least, most = min(least, least_by_write), max(most, most_by_write)

        if self.relaxes:
            least, most = self._once_relaxed(least, most)

        own = self._unread[pair]
        unseen = not all(map(self._is_seen, own))
        return Expectation(amps, len(reads.amps), least, most, later.total(), bool(own), unseen)

    def _once_relaxed(self, least_amps: float, most_amps: float) -> tuple[float, float]:
        spread_amps = _RELAXED_SIEMENS * abs(self._volts)
        least = max(least_amps * (1 - _RELAXED_PART) - spread_amps, least_amps / _MOST_RELAXED)
        most = min(most_amps * (1 + _RELAXED_PART) + spread_amps, most_amps * _MOST_RELAXED)
        return least, most

    def _only_ever(self, writes: set[Write], raises: bool) -> bool:
        """Whether the log shows writes of these signs to switch the current that way, and never the other."""
        signs = {write.volts > 0 for write in writes}
        return {rose for positive, rose in self._directions if positive in signs} == {raises} and len(signs) == 1

    def _most_change(self, write: Write, pair: Pair) -> float:
        change = _EFFECT_FACTOR * self._largest_change
        if not self._is_seen(write):
            change += _UNSEEN_WRITE
        shares_a_terminal = write.pair[0] == pair[0] or write.pair[1] == pair[1]
        return change if shares_a_terminal else _ELSEWHERE * change

    def _is_seen(self, write: Write) -> bool:
        return write in self._seen or any(seen.covers(write) for seen in self._seen)

    def _add(self, row: Operation) -> None:
        if row.op == "wait":
            self._waits += 1
        elif row.op == "burst" and not row.volts:
            return  # a gap
        elif row.op in WRITES:
            self._add_write(row)
        elif row.op == "read" and row.volts == self._volts and row.gate_volts == self._gate_volts:
            self._add_read(row)
        elif row.op == "read" and abs(row.volts) > max(abs(self._volts), abs(self._info.read_volts)):
            self._add_write(row)  # an I-V staircase has reads that write

    def _add_write(self, row: Operation) -> None:
        pair = row.input, row.output
        seconds = (row.seconds or self._info.write_seconds) * (row.repeats or 1)
        write = Write(pair, row.volts, seconds, whole=row.status == "ok")
        goes_on_with_a_sweep = bool(row.point) and bool(self._writes) and self._writes[-1].pair == pair
        if goes_on_with_a_sweep and self._writes[-1].volts * write.volts >= 0:
            so_far = self._writes.pop()
            self._unread[pair].discard(so_far)
            write = max(so_far, write, key=lambda each: abs(each.volts))
        self._writes.append(write)
        self._unread[pair].add(write)
        if not goes_on_with_a_sweep:
            self._end_siemens[pair] = None
        # Nearer to 0 V, the source's offset would count for too much.
        # Behind a select transistor, a write's current is that of the transistor.
        if row.amps and abs(row.volts) >= abs(self._volts) and not self._info.gates:
            self._end_siemens[pair] = abs(row.amps / row.volts)

    def _add_read(self, row: Operation) -> None:
        if row.status == "open":
            return
        pair = row.input, row.output
        before = self._last_reads.pop(pair, None)
        own_writes = self._unread.pop(pair, set())
        self._end_siemens.pop(pair, None)
        if row.status != "ok" or row.amps is None:
            return  # it conducts too much to be compared

        amps = row.amps * math.copysign(1, self._volts)
        reads = _Reads([amps], len(self._writes), self._waits)
        if before and before.writes_before < reads.writes_before:
            self._learn(statistics.fmean(before.amps), amps, own_writes, row.resolution or 0.0)
        elif before and before.waits_before == reads.waits_before:
            reads = before
            reads.amps.append(amps)
        self._last_reads[pair] = reads

    def _learn(self, before_amps: float, amps: float, own_writes: set[Write], resolution: float) -> None:
        floor = max(self._info.blur_amps, resolution, 1e-30)  # or the noise of no current would look like switching
        change = abs(math.log(max(amps, floor) / max(before_amps, floor)))
        self._largest_change = max(self._largest_change, change)
        self._seen.update(write for write in own_writes if write.whole)
        if not own_writes:
            self._disturbances.append(change)
        elif change > _SWITCHING:
            self._switched_to.append(max(amps, 0.0))
            self._directions.update((write.volts > 0, amps > before_amps) for write in own_writes)
