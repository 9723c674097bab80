"""The rows that every kind of export holds, with their columns."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import asdict
from itertools import islice
from operator import attrgetter
from typing import Any

from hil.log.drives import every_drive
from hil.log.format import DRIVING, Row
from hil.log.integrity import Audit
from hil.log.reader import LogReader
from hil.log.worked_out import WorkedOut

# Each column's Arrow type and unit.
COLUMNS = {
    "seq": ("int64", ""),
    "time": ("float64", "s"),
    "op": ("string", ""),
    "input": ("int64", ""),
    "output": ("int64", ""),
    "volts": ("float64", "V"),
    "seconds": ("float64", "s"),
    "amps": ("float64", "A"),
    "status": ("string", ""),
    "stage": ("int64", ""),
    "step": ("int64", ""),
    "phase": ("string", ""),
    "measured_volts": ("float64", "V"),
    "resolution": ("float64", "A"),
    "origin": ("string", ""),
    "chip": ("string", ""),
    "compliance_amps": ("float64", "A"),
    "point": ("int64", ""),
    "gate_volts": ("float64", "V"),
    "repeats": ("int64", ""),
    "pulses": ("int64", ""),
    "inputs": ("string", ""),
    "timed_by": ("string", ""),
    "edge_seconds": ("float64", "s"),
    "source_ohms": ("float64", "ohm"),
    # Those of `WorkedOut`, which the log does not hold.
    "ohms": ("float64", "ohm"),
    "siemens": ("float64", "S"),
    "cycle": ("int64", ""),
}
DRIVE_COLUMNS = {
    "seq": COLUMNS["seq"],
    "time": COLUMNS["time"],
    "purpose": ("string", ""),
    **{name: COLUMNS[name] for name in ("input", "output")},
    "relays": ("string", ""),
    **{name: COLUMNS[name] for name in ("volts", "seconds", "amps", "status", "origin", "chip")},
}
_ALWAYS_IN_OPERATIONS = ("seq", "time", "input", "output", "volts", "stage", "step")
_ALWAYS_IN_DRIVES = ("time",)
_BATCH = 50_000


class ExportedRows:
    """The rows of a log that go into an export. `count` is of those given out so far."""

    def __init__(self, log: LogReader, drives: bool) -> None:
        self.log = log
        self.drives = drives
        self.count = 0
        self.columns = DRIVE_COLUMNS if drives else COLUMNS

    @property
    def sparse(self) -> set[str]:
        """The columns of numbers that a row may leave empty."""
        always = set(_ALWAYS_IN_DRIVES if self.drives else _ALWAYS_IN_OPERATIONS)
        if self.log.latest("seq", "op = 'pattern'", 0, self.log.last["operations"]):
            always.discard("input")
        return {name for name, (kind, _) in self.columns.items() if kind != "string" and name not in always}

    def provenance(self) -> dict[str, Any]:
        log, units = self.log, {name: unit for name, (_, unit) in self.columns.items() if unit}
        results = [event.detail for event in log.events("stage")]
        return {
            **asdict(log.header),
            "status": log.status(),
            "ending": log.ending(),
            "results": results,
            "units": units,
        }

    def batches(self, text: Callable[[Any], Any] = lambda value: value) -> Iterator[list[Row]]:
        audit = Audit(self.log)
        rows = self._rows(audit, of_run=(text(self.log.header.origin), text(self.log.header.chip)))
        while batch := list(islice(rows, _BATCH)):
            self.count += len(batch)
            yield [tuple(map(text, row)) for row in batch] if audit.problems else batch
        if audit.problems:
            logging.getLogger("hil").warning(
                "%s is not as it was written: %s", self.log.path, "; ".join(audit.problems)
            )

    def _rows(self, audit: Audit, of_run: Row) -> Iterator[Row]:
        # Columns are only ever added at the end, so the run's two stand among those of the rows.
        names = list(self.columns)
        before_run = attrgetter(*names[: names.index("origin")])
        if self.drives:
            return (before_run(each) + of_run for each in every_drive(self.log, audit.operations()))
        after_run = attrgetter(*names[names.index("chip") + 1 : names.index("ohms")])
        worked_out = WorkedOut(self.log)
        operations = (each for each in audit.operations() if each.op in DRIVING)
        return (before_run(each) + of_run + after_run(each) + worked_out.of(each) for each in operations)

    def arrow_schema(self) -> Any:
        import pyarrow

        return pyarrow.schema(
            pyarrow.field(name, kind, metadata={"unit": unit} if unit else None)
            for name, (kind, unit) in self.columns.items()
        )

    def arrow_batches(self) -> Iterator[Any]:
        import pyarrow

        schema = self.arrow_schema()
        for batch in self.batches():
            yield pyarrow.record_batch(list(zip(*batch, strict=True)), schema=schema)
