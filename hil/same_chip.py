"""Before a resume: is this the same bench, and is the chip as the log left it?"""

import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from drivers.bench import Bench, InputError, Pair
from hil.files.bench_file import BenchFile
from hil.log.format import RESUME_PHASE
from hil.log.reader import LogReader

# How an instrument is reached makes no difference to the chip.
_FREE_KEYS = (
    "address",
    "baud",
    "visa_library",
    "timeout_seconds",
    "station",
    "retries",
    "watch_paths",
    "serial_number",
)
_ROWS_LOOKED_AT = 5000
_MOST_PAIRS = 16
_REPEATS = 3
_LEAST_TOLERANCE = 0.005
_UNSEEN_PULSE = 0.25  # the change allowed for a pulse whose like the log does not show


def require_same_bench(logged: BenchFile, given: BenchFile) -> None:
    differences = list(_differences(logged.resolved(), given.resolved(), ""))
    if logged.device_table() != given.device_table():
        differences.append("chip.devices has other values")
    if differences:
        raise InputError(
            f"{given.name}: is not the bench of this run: {'; '.join(differences[:5])}. "
            "Only the instruments' addresses may change. Restore the rest, or start a new run"
        )


def _differences(logged: Mapping[str, Any], given: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key in sorted({*logged, *given} - {"emulator", "devices", *_FREE_KEYS}):
        then, now = logged.get(key), given.get(key)
        if isinstance(then, dict) and isinstance(now, dict):
            yield from _differences(then, now, f"{prefix}{key}.")
        elif then != now:
            yield f"{prefix}{key} was {then!r:.40} and is {now!r:.40}"


def require_same_instruments(logged: Mapping[str, str], found: Mapping[str, str], log_name: str) -> None:
    for role, identity in logged.items():
        # The fourth field is the firmware, which may have been updated.
        if identity.split(",")[:3] != found.get(role, "").split(",")[:3]:
            raise InputError(
                f"{log_name}: was made with the {role} {identity!r}, but this one is {found.get(role)!r}. "
                "Connect the same instrument, or start a new run"
            )


@dataclass
class _LastRead:
    seq: int
    amps: float
    pulses_before: int


@dataclass(frozen=True)
class Change:
    input: int
    output: int
    logged_amps: float
    amps: float | None  # None if the fresh reads were flagged
    tolerance: float  # relative

    @property
    def too_large(self) -> bool:
        return self.amps is None or abs(self.amps / self.logged_amps - 1) > self.tolerance

    def __str__(self) -> str:
        now = (
            "is flagged" if self.amps is None else f"reads {self.amps:.6g} A ({self.amps / self.logged_amps - 1:+.2%})"
        )
        return (
            f"input {self.input}, output {self.output} was {self.logged_amps:.6g} A and {now}, "
            f"where {self.tolerance:.2%} is allowed"
        )


def chip_changes(log: LogReader, bench: Bench) -> list[Change]:
    """Read the most recently logged pairs again.

    The tolerance allows for noise, and for pulses logged after a pair's last read: each may have moved it
    by a few times the most that a pulse of that size has been seen to.
    """
    after = max(0, log.last["operations"] - _ROWS_LOOKED_AT)
    # The reads of an earlier comparison count only if it let the run go on.
    accepted = [event.seq for event in log.events("comparison") if event.detail["accepted"]]
    since = [event.seq for event in log.events("resume") if accepted and event.seq <= accepted[-1]]
    trusted = f"seq BETWEEN {int(since[-1]) + 1} AND {int(accepted[-1])}" if since else "0"
    columns, where = (
        "seq, op, input, output, volts, seconds, amps, status",
        f"phase IS NOT '{RESUME_PHASE}' OR {trusted}",
    )
    rows = list(log.rows("operations", columns, where, after))
    good = [row for row in rows if row[1] == "read" and row[7] == "ok" and row[6] and row[4]]
    if not good:
        return []
    # An I-V staircase has reads that write; those are not repeated.
    gentle = [row[4] for row in good if abs(row[4]) <= abs(bench.info.read_volts)]
    levels = [row[4] for row in good]
    volts = statistics.mode(gentle) if gentle else min(levels, key=abs)
    last: dict[Pair, _LastRead] = {}
    doses: list[float] = []
    effect = largest_dose = 0.0
    for seq, op, input, output, level, seconds, amps, status in rows:
        if op == "pulse" or (op == "read" and abs(level) > max(abs(volts), abs(bench.info.read_volts))):
            doses.append(abs(level) * (seconds or bench.info.write_seconds))
        elif op == "read" and status == "ok" and amps and level == volts:
            before = last.get((input, output))
            if before and before.pulses_before < len(doses):
                effect = max(effect, abs(amps / before.amps - 1))
                largest_dose = max(largest_dose, *doses[before.pulses_before :])
            last[input, output] = _LastRead(seq, amps, len(doses))
    pairs = sorted(last, key=lambda pair: -last[pair].seq)[:_MOST_PAIRS]
    scans = {pair: bench.scan([pair] * _REPEATS, volts) for pair in pairs}
    variances = [statistics.variance(s.amps) / last[pair].amps ** 2 for pair, s in scans.items() if s.ok]
    noise = statistics.fmean(variances) ** 0.5 if variances else 0.0
    changes = []
    for pair, scan in scans.items():
        pulsed = sum(
            3 * effect if dose <= 1.5 * largest_dose else max(3 * effect, _UNSEEN_PULSE)
            for dose in doses[last[pair].pulses_before :]
        )
        tolerance = _LEAST_TOLERANCE + 8 * noise + 2 * scan.resolution / abs(last[pair].amps) + pulsed
        changes.append(Change(*pair, last[pair].amps, statistics.fmean(scan.amps) if scan.ok else None, tolerance))
    return changes
