"""A log's reads and pulses, or its drives, in other tools' formats."""

import contextlib
import csv
import io
import json
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.bench import InputError
from hil.display.plain_text import encodable, spreadsheet_cell
from hil.files.text import PathLike, replacing
from hil.log.earlier_files import refuse_to_lose
from hil.log.exported_rows import COLUMNS as COLUMNS
from hil.log.exported_rows import DRIVE_COLUMNS as DRIVE_COLUMNS
from hil.log.exported_rows import ExportedRows
from hil.log.hand_campaign import save_campaign
from hil.log.reader import LogReader
from hil.log.workbook import write_workbook

if TYPE_CHECKING:
    import pandas


def export(log: PathLike, out: PathLike, *, drives: bool = False, overwrite: bool = False) -> int:
    """Write a row for each read, pulse and point of a sweep, as .csv, .parquet or a QCoDeS .db. Gives their number.

    An .xlsx has those rows, and also the results and every table of each stage.
    A .toml is what was done by hand, as a campaign file, and the number is that of its stages.
    With `drives`, the rows are every stretch of voltage instead: each conversion, pulse and test of the wiring.
    Without `overwrite`, only an earlier export of the same run is replaced.
    """
    path = Path(out)
    if path.suffix.lower() == ".toml":
        return save_campaign(log, path, overwrite)
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: end the name with {', '.join(_WRITERS)} to choose the format")
    with LogReader(log) as reader, replacing(path) as scratch:
        table = ExportedRows(reader, drives)
        write(table, scratch)
        if not overwrite:
            refuse_to_lose(path, scratch)
    return table.count


def read_log(log: PathLike, *, drives: bool = False) -> "pandas.DataFrame":
    """The rows of an `export`. The log's settings, provenance and results are in the frame's `attrs`."""
    import pyarrow

    with LogReader(log) as reader:
        table = ExportedRows(reader, drives)
        frame = pyarrow.Table.from_batches(table.arrow_batches(), table.arrow_schema()).to_pandas()
        frame.attrs.update(table.provenance())
    return frame


def _write_csv(table: ExportedRows, path: Path) -> None:
    # Excel needs a byte-order mark to read anything beyond ASCII, and other tools are better off without one.
    with path.open("w", newline="", encoding="utf-8" if table.log.header.chip.isascii() else "utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(table.columns)
        for batch in table.batches(spreadsheet_cell):
            writer.writerows(batch)


def _write_parquet(table: ExportedRows, path: Path) -> None:
    import pyarrow.parquet

    schema = table.arrow_schema().with_metadata({"hil": json.dumps(table.provenance())})
    with path.open("wb") as file, pyarrow.parquet.ParquetWriter(file, schema) as writer:
        for batch in table.arrow_batches():
            writer.write_batch(batch)


def _write_qcodes(table: ExportedRows, path: Path) -> None:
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


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet, ".db": _write_qcodes, ".xlsx": write_workbook}
