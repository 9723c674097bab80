"""How much of each limit a log's operations have used, counted as the `Guard` counts it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from drivers.bench import BenchInfo
from hil.log.format import CANCELLED, NOT_REACHED, READS, Operation, burst_request
from hil.log.reader import LogReader
from protocols.engine.limits import MOST_SWEEP_POINTS, lobes, longest_pulse_in_burst, sweep_cost


@dataclass
class Usage:
    """Each field is what the key of `[limits]` with its name restricts."""

    max_pulses: int = 0
    max_bias_seconds: float = 0.0
    max_volts: float = 0.0
    max_read_volts: float = 0.0
    max_amps: float = 0.0
    max_pulse_seconds: float = 0.0
    max_sweep_seconds: float = 0.0
    max_gate_volts: float = 0.0

    def add(self, log: LogReader, after: int, until: int) -> None:
        """Count these operations, in any order of spans. A sweep or a burst belongs to the span in which it begins."""
        totals = f"""
            SELECT
                total(CASE WHEN op != 'sweep' THEN {log.pulses} END),
                total({log.bias_seconds}),
                max(abs(volts)),
                max(CASE WHEN op IN {READS} THEN abs(volts) END),
                max(abs(amps)),
                max(CASE WHEN op = 'pulse' THEN seconds END),
                max(abs({log.column("gate_volts")})),
                total(op IN ('sweep', 'burst'))
            FROM operations WHERE seq > ? AND seq <= ? AND op != '{CANCELLED}'"""
        (row,) = log.query(totals, (after, until))
        pulses, seconds, volts, read_volts, amps, longest, gate_volts, timed_rows = (each or 0.0 for each in row)
        self.max_pulses += int(pulses)
        self.max_bias_seconds += seconds
        self.max_volts = max(self.max_volts, volts)
        self.max_read_volts = max(self.max_read_volts, read_volts)
        self.max_amps = max(self.max_amps, amps)
        self.max_pulse_seconds = max(self.max_pulse_seconds, longest)
        self.max_gate_volts = max(self.max_gate_volts, gate_volts)
        if not timed_rows:
            return
        info = log.header.info()
        for rows in _sweeps_and_bursts(log, after, until):
            if rows[0].op == "burst":
                self._add_burst(info, rows)
            else:
                self._add_sweep(info, rows)

    def _add_burst(self, info: BenchInfo, rows: list[Operation]) -> None:
        burst = burst_request(rows)
        longest = longest_pulse_in_burst(info, burst.segments, burst.repeats)
        self.max_pulse_seconds = max(self.max_pulse_seconds, longest)

    def _add_sweep(self, info: BenchInfo, rows: list[Operation]) -> None:
        levels = [row.volts for row in rows]
        self.max_pulses += sweep_cost(info, levels)
        seconds_above_reads = max(lobes(info, levels), default=1) * rows[0].seconds
        if info.limits.max_sweep_seconds:
            self.max_sweep_seconds = max(self.max_sweep_seconds, seconds_above_reads)
        else:
            self.max_pulse_seconds = max(self.max_pulse_seconds, seconds_above_reads)


def _sweeps_and_bursts(log: LogReader, after: int, until: int) -> Iterator[list[Operation]]:
    """The points that a sweep never reached were asked for, and count against `max_pulses` like the others."""
    points = f"""
        SELECT {log.operation_columns} FROM operations
        WHERE seq > ?1 AND seq <= ?2 + {MOST_SWEEP_POINTS} AND seq - point > ?1 AND seq - point <= ?2
            AND (op IN ('sweep', 'burst') OR status = '{NOT_REACHED}')
        ORDER BY seq"""
    rows = map(Operation._make, log.query(points, (after, until)))
    for _, together in groupby(rows, lambda row: row.seq - (row.point or 0)):
        yield list(together)
