"""The tables that every stage has, made of the log's own rows. However long the log, each is a bounded sample."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drivers.bench import Pair
from hil.log.described import Span
from hil.log.reader import LogReader
from hil.log.sampling import Floats, Sample, Sampler, Selection
from hil.log.tables import Column, Table
from protocols.engine.limits import MOST_SWEEP_POINTS
from protocols.toolkit.description import Quantity

_QUANTITIES = {
    "operation": Quantity("operation"),
    "step": Quantity("step"),
    "writes": Quantity("pulses"),
    "time": Quantity("time", "s"),
    "waited": Quantity("time", "s"),
    "volts": Quantity("voltage", "V"),
    "write_volts": Quantity("pulse amplitude", "V"),
    "gate_volts": Quantity("gate voltage", "V"),
    "write_gate_volts": Quantity("gate voltage of the write", "V"),
    "compliance_amps": Quantity("compliance", "A"),
    "polarity": Quantity("polarity"),
    "seconds": Quantity("width", "s"),
    "amps": Quantity("current", "A"),
    "ohms": Quantity("resistance", "Ω"),
    "siemens": Quantity("conductance", "S"),
    "error": Quantity("error"),
    "margin": Quantity("margin", "%"),
}
_POLARITIES = ("negative", "positive")
_POLARITIES_BEFORE_READS = ("after a negative write", "after a positive write")
_NEARBY = 1000  # rows that are searched for the write before a read, where there are too many to hold
_NEAR_THE_START = 200_000
_MOST_CYCLES = 50
_MOST_POINTS_OF_STEP = 4 * MOST_SWEEP_POINTS
_MOST_POINTS_OF_SWEEPS = 20_000

_Contents = tuple[dict[str, Any], str]  # a table's values by column, and its note


class _Writes(NamedTuple):
    """A sample of them, by column."""

    note: str
    seq: Floats
    step: Floats
    time: Floats
    volts: Floats
    seconds: Floats
    amps: Floats
    gate_volts: Floats
    compliance_amps: Floats
    pulses: Floats  # that each row stands for
    is_sweep: Floats


class LoggedTables:
    """Those of one pair, or of all if `pair` is None. A table is read from the log when it is first asked for."""

    def __init__(
        self,
        log: LogReader,
        sampler: Sampler,
        pair: Pair | None,
        operations: Span,
        steps: Span,
        quantities: Mapping[str, Quantity],
    ) -> None:
        self._log = log
        self._sampler = sampler
        self._quantities = quantities
        self._after = operations.after
        self._until = log.last["operations"] if operations.until is None else operations.until
        self._steps = steps
        self._where = "1" if pair is None else "input = {:d} AND output = {:d}".format(*pair)
        # Of a burst, only the segments that may write count: not its gaps, and not its reads.
        self._is_pulse = f"(op = 'pulse' OR op = 'burst' AND volts != 0 AND {log.column('pulses')} > 0)"
        self._is_write = f"(op = 'sweep' OR {self._is_pulse})"
        self._tables: dict[str, Table] = {}

    def get(self, name: str) -> Table | None:
        makers: dict[str, Callable[[], _Contents]] = {
            "reads": self._reads,
            "writes": lambda: self._of_writes(self._every_write),
            "pulses": lambda: self._of_writes(self._sampled_writes(self._is_pulse)),
            "sweeps": self._sweeps,
            "steps": self._of_steps,
        }
        if name in makers and name not in self._tables:
            values, note = makers[name]()
            self._tables[name] = Table({key: self._column(name, key, each) for key, each in values.items()}, note)
        return self._tables.get(name)

    def _column(self, table: str, name: str, values: Any) -> Column:
        quantity = self._quantities.get(f"{table}.{name}", _QUANTITIES[name])
        if name == "writes" and not self._can_count_writes:
            quantity = _QUANTITIES["operation"]
        elif name == "writes" and self._every_write.is_sweep.any():
            quantity = Quantity("pulses and sweeps")
        choices = _POLARITIES_BEFORE_READS if table == "reads" else _POLARITIES
        return Column(quantity, values, choices=choices if name == "polarity" else ())

    def _sample(self, where: str, *columns: str) -> Sample:
        selection = Selection("operations", columns, f"{where} AND {self._where}", self._after, self._until)
        return self._sampler(self._log, selection)

    def _sampled_writes(self, where: str) -> _Writes:
        options = map(self._log.column, ("gate_volts", "compliance_amps"))
        columns = "step", "time", "volts", "seconds", "amps", *options, self._log.pulses, "op = 'sweep'"
        sample = self._sample(where, *columns)
        return _Writes(sample.note, sample.numbers, *sample.columns)

    @cached_property
    def _every_write(self) -> _Writes:
        return self._sampled_writes(self._is_write)

    def _from_first_write(self, logged_steps: Floats) -> Floats:
        """Steps are counted from 1, at the first write of the pair, as a stage may work on others before it."""
        return logged_steps - float(self._every_write.step[:1].sum()) + 1

    @property
    def _can_count_writes(self) -> bool:
        return len(self._every_write.seq) > 0 and not self._every_write.note

    def _writes_until(self, seq: Floats) -> Floats:
        """If there are none, or too many to count, the number of the operation stands in."""
        if not self._can_count_writes:
            return seq
        writes = self._every_write
        totals = np.cumsum([0.0, *writes.pulses])
        return totals[np.searchsorted(writes.seq, seq, side="right")]

    def _of_writes(self, writes: _Writes) -> _Contents:
        values = {
            "operation": writes.seq,
            "step": self._from_first_write(writes.step),
            "writes": self._writes_until(writes.seq),
            "time": writes.time - self._began,
            "volts": writes.volts,
            "seconds": writes.seconds,
            "amps": writes.amps,
            "gate_volts": writes.gate_volts,
            "compliance_amps": writes.compliance_amps,
            "polarity": _polarities(writes.volts, _POLARITIES),
        }
        of_bursts = "A pulse of a burst is drawn once for all its repeats." if np.any(writes.pulses > 1) else ""
        return values, f"{writes.note} {of_bursts}".strip()

    def _reads(self) -> _Contents:
        clear_amps = "CASE WHEN status = 'ok' THEN amps END"
        columns = "step", "time", "volts", clear_amps, self._log.ohms, self._log.column("gate_volts")
        seq, (step, time, volts, amps, ohms, gate_volts), note = self._sample("op = 'read'", *columns)
        write_step, write_volts, write_gate_volts = self._writes_before(seq)
        if len(writes := self._every_write.seq):  # a read then shows what the last write's step has done
            step = np.where(seq < writes[0], 0, self._from_first_write(write_step))
        else:
            step = step + 1
        values = {
            "operation": seq,
            "step": step,
            "writes": self._writes_until(seq),
            "time": time - self._began,
            "waited": self._since_first_wait(seq, time),
            "volts": volts,
            "amps": amps,
            "ohms": ohms,
            "siemens": 1 / ohms,
            "gate_volts": gate_volts,
            "write_volts": write_volts,
            "write_gate_volts": write_gate_volts,
            "polarity": _polarities(write_volts, _POLARITIES_BEFORE_READS),
        }
        return values, note

    def _writes_before(self, reads: Floats) -> Floats:
        """The step, the voltage and the gate voltage of the last write before each, or NaN."""
        writes = self._every_write
        none = (np.nan,) * 3
        if not writes.note:
            with_none_first = np.column_stack([none, (writes.step, writes.volts, writes.gate_volts)])
            return with_none_first[:, np.searchsorted(writes.seq, reads)]
        columns = f"step, volts, {self._log.column('gate_volts')}"
        where = f"{self._is_write} AND {self._where}"
        spans = ((max(seq - _NEARBY, self._after), seq) for seq in reads.astype(int).tolist())
        found = [self._log.latest(columns, where, *span) or none for span in spans]
        return np.array(found, dtype=float).reshape(-1, len(none)).T

    @cached_property
    def _began(self) -> float:
        return self._first_time("1", self._after) or 0.0

    def _since_first_wait(self, reads: Floats, times: Floats) -> Floats:
        """NaN for the reads before it."""
        began = self._first_time("op = 'wait'", int(reads[0])) if len(reads) else None
        if began is None:
            return np.full(len(reads), np.nan)
        return np.where(times > began, times - began, np.nan)

    def _first_time(self, where: str, after: int) -> float | None:
        first = f"SELECT time FROM operations WHERE seq > ? AND seq <= ? AND {where} ORDER BY seq LIMIT 1"
        found = self._log.query(first, (after, min(after + _NEAR_THE_START, self._until)))
        return found[0][0] if found else None

    def _sweeps(self) -> _Contents:
        """The sweeps of whole steps, which are spread evenly from the first to the last. A row of NaN parts two."""
        seq, (steps,), note = self._sample(f"op = 'sweep' AND {self._log.point} = 0", "step")
        is_sample = bool(note)
        beginnings = {int(step): seq[steps == step] for step in np.unique(steps)}
        rows: list[Any] = []
        if beginnings:
            last = max(beginnings)
            points_of_last = len(self._points_of_step(last, beginnings[last]))
            count = min(len(beginnings), _MOST_CYCLES, max(_MOST_POINTS_OF_SWEEPS // points_of_last, 2))
            for step in np.array(list(beginnings))[np.linspace(0, len(beginnings) - 1, count).round().astype(int)]:
                rows += self._points_of_step(int(step), beginnings[step])
            if count < len(beginnings) or points_of_last == _MOST_POINTS_OF_STEP:
                is_sample = True
        points = np.array(rows, dtype=float).reshape(-1, 5)
        step, volts, amps, gate_volts, point = points.T
        partings = np.flatnonzero(point == 0)[1:]
        values = {
            "step": np.insert(step, partings, step[partings]) - step[:1].sum() + 1,
            "volts": np.insert(volts, partings, np.nan),
            "amps": np.insert(amps, partings, np.nan),
            "gate_volts": np.insert(gate_volts, partings, np.nan),
        }
        return values, "A sample of the sweeps is drawn." if is_sample else ""

    def _points_of_step(self, step: int, beginnings: Floats) -> list[Any]:
        """A sample may have missed some of its sweeps, so it looks a little before and after those that it knows."""
        after = max(beginnings[0] - 2 * MOST_SWEEP_POINTS, self._after)
        until = min(beginnings[-1] + 2 * MOST_SWEEP_POINTS, self._until)
        last_points = f"""
            SELECT step, volts, amps, {self._log.column("gate_volts")}, point FROM operations
            WHERE seq > ? AND seq <= ? AND step = ? AND op = 'sweep' AND {self._where}
            ORDER BY seq DESC LIMIT {_MOST_POINTS_OF_STEP}"""
        return self._log.query(last_points, (int(after), int(until), step))[::-1]

    def _of_steps(self) -> _Contents:
        after, until = self._steps
        until = self._log.last["steps"] if until is None else until
        judged = Selection("steps", ("error", "margin"), "error IS NOT NULL OR margin IS NOT NULL", after, until)
        numbers, (error, margin), note = self._sampler(self._log, judged)
        return {"step": numbers - after, "error": error, "margin": margin}, note


def _polarities(volts: Floats, names: tuple[str, str]) -> list[str]:
    negative, positive = names
    return [negative if each < 0 else positive if each > 0 else "" for each in volts.tolist()]
