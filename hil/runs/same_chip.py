"""Before a resume: is the chip as the log left it?

The pairs that were read last are read again. Each may differ by its noise, and by what the writes since may have done.
"""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from drivers.bench import Bench, BenchInfo, Pair, Scan, ScanRequest
from hil.log.format import DRIVING, RESUME_PHASE, WRITES, Operation
from hil.log.reader import LogReader
from hil.runs.chip_history import ChipHistory, Expectation

_ROWS_LOOKED_AT = 20_000  # up to the last read
_MOST_PAIRS = 16
_LEAST_REPEATS = 4
_LEAST_READS = 24  # fewer in all often show much less noise than there is
_LEAST_TOLERANCE = 0.005
_SIGMAS = 7
_CLEAR_SIGMAS = 5
_FAR = 5  # times more or less than is expected
# A pair that may read as any of so wide a range, or whose reading is so unsure, would suit almost any device.
_WIDEST_TELLING_RATIO = 1e4
_MOST_TELLING_NOISE = 0.7
# Writes may disturb a few other pairs far, but not most of them.
_LEAST_BYSTANDERS = 4
_LEAST_DISTURBANCE = 0.1
_DISTURBANCE_FACTOR = 3

Verdict = Literal["same", "changed", "cannot tell"]


@dataclass(frozen=True)
class PairCheck:
    """Currents are positive in the direction of the read voltage."""

    input: int
    output: int
    expected: Expectation
    amps: float | None  # None if the fresh reads were flagged
    noise_amps: float  # the most by which reading alone makes two currents differ
    is_far_off: bool = False  # so far that neither its own noise nor the writes to other pairs may excuse it

    @property
    def least_amps(self) -> float:
        return min(self.expected.least_amps, self.expected.logged_amps) - self.noise_amps

    @property
    def most_amps(self) -> float:
        return self.expected.most_amps + self.noise_amps

    @property
    def agrees(self) -> bool:
        return self.amps is not None and self.least_amps <= self.amps <= self.most_amps

    @property
    def tells(self) -> bool:
        """Whether an open path, or quite another device, would not agree."""
        is_clear = self.noise_amps < _MOST_TELLING_NOISE * (self.amps or 0.0)
        return is_clear and self.expected.most_amps < _WIDEST_TELLING_RATIO * self.expected.least_amps

    def moved_more_than(self, change: float) -> bool:
        logged = self.expected.logged_amps
        least, most = logged / math.exp(change) - self.noise_amps, logged * math.exp(change) + self.noise_amps
        return self.amps is None or not least <= self.amps <= most

    def as_logged(self) -> dict[str, float | None]:
        return {
            "input": self.input,
            "output": self.output,
            "logged_amps": self.expected.logged_amps,
            "amps": self.amps,
            "least_amps": self.least_amps,
            "most_amps": self.most_amps,
            "later_pulses": self.expected.later_writes,
        }

    def __str__(self) -> str:
        now = "is flagged" if self.amps is None else f"reads {self.amps:.4g} A"
        return (
            f"input {self.input}, output {self.output} was {self.expected.logged_amps:.4g} A and {now}, "
            f"where {self.least_amps:.4g} to {self.most_amps:.4g} A is expected"
        )


@dataclass(frozen=True)
class Comparison:
    verdict: Verdict
    reason: str = ""
    pairs: Sequence[PairCheck] = ()


def compare_with_log(log: LogReader, bench: Bench) -> Comparison:
    return compare(_recent_operations(log), bench)


def compare(operations: Sequence[Operation], bench: Bench) -> Comparison:
    """Hold a bench's chip against a run's operations. It is only read."""
    if not any(each.op in DRIVING for each in operations):
        return Comparison("same")  # nothing depends on the chip yet
    volts = _read_volts(operations, bench.info)
    gate_volts = next(
        (each.gate_volts for each in reversed(operations) if each.op == "read" and each.volts == volts), None
    )
    history = ChipHistory(operations, bench.info, volts, gate_volts)
    pairs = history.latest_pairs(_MOST_PAIRS)
    if not pairs:
        return Comparison("cannot tell", "the log has no reading to compare")

    repeats = max(_LEAST_REPEATS, math.ceil(_LEAST_READS / len(pairs)))
    scans = {pair: ScanRequest([pair] * repeats, volts, gate_volts).on(bench) for pair in pairs}
    usual_noise = _usual_noise(scans)
    checks = [_check(pair, history.expectation(pair), scan, usual_noise) for pair, scan in scans.items()]
    verdict, reason = _judge(checks, history.usual_disturbance())
    return Comparison(verdict, reason, checks)


def _judge(checks: Sequence[PairCheck], usual_disturbance: float | None) -> tuple[Verdict, str]:
    differing = sorted((each for each in checks if not each.agrees), key=lambda each: each.expected.later_writes)
    if unexplained := [each for each in differing if not each.expected.unseen]:
        return "changed", f"{unexplained[0]}; {len(differing)} of {len(checks)} pairs differ"

    bystanders = [each for each in checks if not each.expected.written]
    if usual_disturbance is not None and len(bystanders) >= _LEAST_BYSTANDERS:
        most_change = _LEAST_DISTURBANCE + _DISTURBANCE_FACTOR * usual_disturbance
        moved = sum(each.moved_more_than(most_change) for each in bystanders)
        if moved > len(bystanders) / 2:
            return "changed", f"{moved} of {len(bystanders)} pairs have moved, though only others were written"

    if differing:
        return "cannot tell", f"{differing[0]}. It was written after that read, and the log shows no like write"
    if far := [each for each in checks if each.is_far_off]:
        return "cannot tell", f"{far[0]}. Noise or other pairs' writes may allow that, but it is far from before"
    if not any(each.tells for each in checks):
        return "cannot tell", f"{checks[0]}. An open path or another device might read so too"
    return "same", ""


def _check(pair: Pair, expected: Expectation, scan: Scan, usual_noise: float) -> PairCheck:
    if not scan.ok:
        return PairCheck(*pair, expected, None, 0.0)
    amps = statistics.fmean(scan.amps) * math.copysign(1, scan.volts)
    sigma = max(statistics.stdev(scan.amps), usual_noise * abs(amps))
    sigma_of_difference = sigma * math.sqrt(1 / expected.reads + 1 / len(scan))
    noise_amps = _SIGMAS * sigma_of_difference + 2 * scan.resolution + _LEAST_TOLERANCE * abs(amps)

    least_amps = expected.least_amps if expected.written else expected.logged_amps
    most_amps = expected.most_amps if expected.written else expected.logged_amps
    is_clear_of_zero = amps > _CLEAR_SIGMAS * sigma / math.sqrt(len(scan))
    is_far_above = is_clear_of_zero and amps > _FAR * most_amps + 2 * scan.resolution
    is_far_below = _FAR * amps < least_amps - noise_amps
    return PairCheck(*pair, expected, amps, noise_amps, is_far_above or is_far_below)


def _usual_noise(scans: Mapping[Pair, Scan]) -> float:
    """Relative to the current. A pair's own few reads may well show less."""
    usable = (scan.amps for scan in scans.values() if scan.ok and statistics.fmean(scan.amps))
    noises = [statistics.stdev(amps) / abs(statistics.fmean(amps)) for amps in usable]
    return statistics.median_low(noises) if noises else 0.0


def _read_volts(operations: Sequence[Operation], info: BenchInfo) -> float:
    """Of the levels in the last stretch of reads, the run's commonest. Those that may write are not repeated."""
    latest: set[float] = set()
    for each in reversed(operations):
        if each.op == "read" and each.volts:
            latest.add(each.volts)
        elif latest and each.op in WRITES:
            break
    gentle = [volts for volts in latest if abs(volts) <= abs(info.read_volts)]
    if not gentle:
        return min(latest, key=abs, default=info.read_volts)
    uses = Counter(each.volts for each in operations if each.op == "read")
    return max(gentle, key=lambda volts: (uses[volts], abs(volts), volts))


def _recent_operations(log: LogReader) -> list[Operation]:
    # The reads of an earlier comparison count only if it let the run go on.
    accepted = [event.seq for event in log.events("comparison") if event.detail["accepted"]]
    since = [event.seq for event in log.events("resume") if accepted and event.seq <= accepted[-1]]
    trusted = f"seq BETWEEN {int(since[-1]) + 1} AND {int(accepted[-1])}" if since else "0"
    counted = f"(phase IS NOT '{RESUME_PHASE}' OR {trusted})"
    last_read = log.query(f"SELECT seq FROM operations WHERE op = 'read' AND {counted} ORDER BY seq DESC LIMIT 1")
    end = last_read[0][0] if last_read else log.last["operations"]
    return list(log.operations(counted, after=max(0, end - _ROWS_LOOKED_AT)))
