"""A log's reads and pulses, or its drives, in other tools' formats."""

import contextlib
import csv
import io
import json
import logging
from collections.abc import Callable, Iterator
from dataclasses import asdict
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.bench import InputError
from hil.display.plain_text import encodable, spreadsheet_cell
from hil.files.text import PathLike, replacing
from hil.log.drives import every_drive
from hil.log.earlier_files import refuse_to_lose
from hil.log.format import DRIVING, Row
from hil.log.integrity import Audit
from hil.log.reader import LogReader

if TYPE_CHECKING:
    import pandas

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


class _Table:
    """The rows of a log that go into an export. `count` is of those given out so far."""

    def __init__(self, log: LogReader, drives: bool) -> None:
        self.log, self._drives, self.count = log, drives, 0
        self.columns = DRIVE_COLUMNS if drives else COLUMNS
        always = _ALWAYS_IN_DRIVES if drives else _ALWAYS_IN_OPERATIONS
        # The columns of numbers that a row may leave empty.
        self.sparse = {name for name, (kind, _) in self.columns.items() if kind != "string" and name not in always}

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
        audit, run = Audit(self.log), (text(self.log.header.origin), text(self.log.header.chip))
        # Columns are only ever added at the end, so the run's two stand among those of the rows.
        names = list(self.columns)
        before, after = attrgetter(*names[: names.index("origin")]), names[names.index("chip") + 1 :]
        logged: Iterator[Any] = (each for each in audit.operations() if each.op in DRIVING)
        if self._drives:
            logged = every_drive(self.log, audit.operations())
        rows = (before(each) + run + tuple([getattr(each, name) for name in after]) for each in logged)
        while batch := list(islice(rows, _BATCH)):
            self.count += len(batch)
            yield [tuple(map(text, row)) for row in batch] if audit.problems else batch
        if audit.problems:
            logging.getLogger("hil").warning(
                "%s is not as it was written: %s", self.log.path, "; ".join(audit.problems)
            )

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


def export(log: PathLike, out: PathLike, *, drives: bool = False, overwrite: bool = False) -> int:
    """Write a row for each read, pulse and point of a sweep, as .csv, .parquet or a QCoDeS .db. Gives their number.

    With `drives`, the rows are every stretch of voltage instead: each conversion, pulse and test of the wiring.
    Without `overwrite`, only an earlier export of the same run is replaced.
    """
    path = Path(out)
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: end the name with {', '.join(_WRITERS)} to choose the format")
    with LogReader(log) as reader, replacing(path) as scratch:
        table = _Table(reader, drives)
        write(table, scratch)
        if not overwrite:
            refuse_to_lose(path, scratch)
    return table.count


def read_log(log: PathLike, *, drives: bool = False) -> "pandas.DataFrame":
    """The rows of an `export`. The log's settings, provenance and results are in the frame's `attrs`."""
    import pyarrow

    with LogReader(log) as reader:
        table = _Table(reader, drives)
        frame = pyarrow.Table.from_batches(table.arrow_batches(), table.arrow_schema()).to_pandas()
        frame.attrs.update(table.provenance())
    return frame


def _write_csv(table: _Table, path: Path) -> None:
    # Excel needs a byte-order mark to read anything beyond ASCII, and other tools are better off without one.
    with path.open("w", newline="", encoding="utf-8" if table.log.header.chip.isascii() else "utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(table.columns)
        for batch in table.batches(spreadsheet_cell):
            writer.writerows(batch)


def _write_parquet(table: _Table, path: Path) -> None:
    import pyarrow.parquet

    schema = table.arrow_schema().with_metadata({"hil": json.dumps(table.provenance())})
    with path.open("wb") as file, pyarrow.parquet.ParquetWriter(file, schema) as writer:
        for batch in table.arrow_batches():
            writer.write_batch(batch)


def _write_qcodes(table: _Table, path: Path) -> None:
    from qcodes.dataset import InterDependencies_, connect, new_data_set, new_experiment
    from qcodes.parameters import ParamSpecBase

    header, place = table.log.header, str(path.resolve())
    if place != encodable(place):
        raise InputError(f"{path.parent.resolve()}: QCoDeS needs file and folder names in UTF-8. Choose others")
    specs = {
        name: ParamSpecBase(name, "text" if kind == "string" else "numeric", name.replace("_", " "), unit)
        for name, (kind, unit) in table.columns.items()
        if name not in ("origin", "chip")
    }
    blanks = {name: "" if spec.type == "text" else float("nan") for name, spec in specs.items()}
    with contextlib.closing(connect(path)) as database, contextlib.redirect_stdout(io.StringIO()):
        experiment = new_experiment(f"hil ({header.origin})", header.chip or "unnamed chip", conn=database)
        dataset = new_data_set(encodable(table.log.path.stem), experiment.exp_id, conn=database, in_memory_cache=False)
        amps = specs.pop("amps")
        # QCoDeS makes an index of the setpoints, and cannot write it to netCDF if a number in it is missing.
        setpoints = tuple(spec for name, spec in specs.items() if name not in table.sparse)
        others = tuple(spec for name, spec in specs.items() if name in table.sparse)
        dataset.set_interdependencies(InterDependencies_(dependencies={amps: setpoints}, inferences={amps: others}))
        dataset.add_snapshot(json.dumps({"hil": table.provenance()}))
        for key in ("origin", "chip", "operator", "notes"):
            dataset.add_metadata(f"hil_{key}", getattr(header, key))
        dataset.mark_started()
        for batch in table.batches():
            dataset.add_results(
                [
                    {
                        name: blanks[name] if v is None else v
                        for name, v in zip(table.columns, row, strict=True)
                        if name in blanks
                    }
                    for row in batch
                ]
            )
        dataset.mark_completed()
        experiment.finish()


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet, ".db": _write_qcodes}
