"""Before a resume: is the chip as the log left it?"""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from drivers.bench import Bench, Pair, Scan
from hil.log.format import DRIVING, RESUME_PHASE, Operation
from hil.log.reader import LogReader

_ROWS_LOOKED_AT = 5000
_MOST_PAIRS = 16
_LEAST_REPEATS, _LEAST_READS = 3, 24  # fewer reads in all often show much less noise than there is
_LEAST_TOLERANCE = 0.005
_NOISE_FACTOR = 8
_EFFECT_FACTOR = 3
_WIDER = 1.5  # a pulse up to this much longer than another is still like it
_UNSEEN_PULSE = 0.25  # the further change allowed for a pulse whose like the log does not show
_ELSEWHERE = 0.1  # the part of a pulse's effect that may reach a pair with neither of its terminals


@dataclass(frozen=True)
class Change:
    input: int
    output: int
    logged_amps: float
    amps: float | None  # None if the fresh reads were flagged
    tolerance: float  # relative
    later_pulses: int  # since it was last read

    @property
    def too_large(self) -> bool:
        return self.amps is None or abs(self.amps / self.logged_amps - 1) > self.tolerance

    def __str__(self) -> str:
        now = (
            "is flagged" if self.amps is None else f"reads {self.amps:.6g} A ({self.amps / self.logged_amps - 1:+.2%})"
        )
        doubt = " (a pulse logged after that read may have done more than expected)" if self.later_pulses else ""
        return (
            f"input {self.input}, output {self.output} was {self.logged_amps:.6g} A and {now}, "
            f"where {self.tolerance:.2%} is allowed{doubt}"
        )


def chip_changes(log: LogReader, bench: Bench) -> list[Change]:
    """Read the most recently logged pairs again, allowing for noise and for pulses since each was last read."""
    operations = _recent_operations(log)
    levels = [each.volts for each in operations if _is_good_read(each) and each.volts]
    if not levels:
        return []
    # An I-V staircase has reads that write; those are not repeated.
    gentle = [level for level in levels if abs(level) <= abs(bench.info.read_volts)]
    volts = statistics.mode(gentle) if gentle else min(levels, key=abs)
    history = _History()
    for each in operations:
        if each.input is None or each.output is None or each.volts is None:
            continue
        pair = each.input, each.output
        if each.op == "pulse" or (each.op in DRIVING and abs(each.volts) > max(abs(volts), abs(bench.info.read_volts))):
            seconds = each.seconds or bench.info.write_seconds
            history.pulses.append(_Pulse(pair, each.volts, seconds, each.status == "ok"))
        elif _is_good_read(each) and each.amps and each.volts == volts:
            history.add_read(pair, each.amps)

    logged = dict(list(reversed(history.last_reads.items()))[:_MOST_PAIRS])
    repeats = max(_LEAST_REPEATS, math.ceil(_LEAST_READS / len(logged)))
    scans = {pair: bench.scan([pair] * repeats, volts) for pair in logged}
    relative_noise, noise_amps = _noise(scans, logged)
    changes = []
    for pair, scan in scans.items():
        amps = logged[pair].amps
        reading = _NOISE_FACTOR * max(relative_noise, noise_amps / abs(amps)) + 2 * scan.resolution / abs(amps)
        tolerance = _LEAST_TOLERANCE + reading + history.allowance(pair)
        fresh = statistics.fmean(scan.amps) if scan.ok else None
        changes.append(Change(*pair, amps, fresh, tolerance, len(history.pulses_since(pair))))
    return changes


def _is_good_read(operation: Operation) -> bool:
    return operation.op == "read" and operation.status == "ok" and bool(operation.amps)


def _recent_operations(log: LogReader) -> list[Operation]:
    # The reads of an earlier comparison count only if it let the run go on.
    accepted = [event.seq for event in log.events("comparison") if event.detail["accepted"]]
    since = [event.seq for event in log.events("resume") if accepted and event.seq <= accepted[-1]]
    trusted = f"seq BETWEEN {int(since[-1]) + 1} AND {int(accepted[-1])}" if since else "0"
    after = max(0, log.last["operations"] - _ROWS_LOOKED_AT)
    return list(log.operations(f"phase IS NOT '{RESUME_PHASE}' OR {trusted}", after))


class _Read(NamedTuple):
    amps: float
    pulses_before: int


def _noise(scans: Mapping[Pair, Scan], logged: Mapping[Pair, _Read]) -> tuple[float, float]:
    """One reading's noise, were it a part of the current, and were it the same in amps for every pair."""
    variances = {pair: statistics.variance(scan.amps) for pair, scan in scans.items() if scan.ok}
    if not variances:
        return 0.0, 0.0
    relative = statistics.fmean(variance / logged[pair].amps ** 2 for pair, variance in variances.items())
    return math.sqrt(relative), math.sqrt(statistics.fmean(variances.values()))


class _Pulse(NamedTuple):
    pair: Pair
    volts: float
    seconds: float
    whole: bool  # known to have fired, and not held back by compliance

    def touches(self, pair: Pair) -> bool:
        return self.pair[0] == pair[0] or self.pair[1] == pair[1]

    def covers(self, other: "_Pulse") -> bool:
        """Devices have thresholds, and another for each sign, so a pulse tells nothing of a higher or opposite one."""
        as_high = self.volts >= other.volts > 0 or self.volts <= other.volts < 0
        return as_high and _WIDER * self.seconds >= other.seconds


class _History:
    """What the log shows of its pulses' effects, and so what those since a pair's last read may have done to it."""

    def __init__(self) -> None:
        self.pulses: list[_Pulse] = []
        self.last_reads: dict[Pair, _Read] = {}  # the most recent last
        self._measured: set[_Pulse] = set()  # their own pair was read before and after
        self._largest_effect = 0.0

    def add_read(self, pair: Pair, amps: float) -> None:
        before = self.last_reads.pop(pair, None)
        if before and (between := self.pulses[before.pulses_before :]):
            self._largest_effect = max(self._largest_effect, abs(amps / before.amps - 1), abs(before.amps / amps - 1))
            self._measured.update(pulse for pulse in between if pulse.pair == pair and pulse.whole)
        self.last_reads[pair] = _Read(amps, len(self.pulses))

    def allowance(self, pair: Pair) -> float:
        return sum(self._reach(pulse) * (1 if pulse.touches(pair) else _ELSEWHERE) for pulse in self.pulses_since(pair))

    def pulses_since(self, pair: Pair) -> list[_Pulse]:
        return self.pulses[self.last_reads[pair].pulses_before :]

    def _reach(self, pulse: _Pulse) -> float:
        seen = pulse in self._measured or any(measured.covers(pulse) for measured in self._measured)
        return _EFFECT_FACTOR * self._largest_effect + (0.0 if seen else _UNSEEN_PULSE)
