"""The table of every measured point beside the model's current."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.display.plain_text import spreadsheet_cell
from hil.files.text import write_text
from hil.fitting.record import Record
from sim_backend.models import Floats

_COLUMNS = ("volts", "amps", "model_amps", "seconds", "cycle", "input", "output", "device", "origin")


def free_table_path(bench: Path) -> Path:
    """NAME.csv, unless that is somebody's own file, as it is when the data is called the same."""
    path, heading = bench.with_suffix(".csv"), ",".join(_COLUMNS).encode()
    while path.exists() and (path.is_dir() or not _starts_with(path, heading)):
        path = path.with_stem(f"{path.stem}-fit")
    return path


def _starts_with(path: Path, heading: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(heading)) == heading


def write_points(path: Path, fitted: Sequence[tuple[Record, Floats | None]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for record, model_amps in fitted:
        seen, labels = record.seen, (spreadsheet_cell(record.device), record.origin)
        model = [""] * int(np.sum(seen)) if model_amps is None else model_amps.tolist()
        rest = [each[seen].tolist() for each in (record.seconds, record.cycles, *record.pairs.T)]
        rows = zip(record.volts[seen].tolist(), record.amps[seen].tolist(), model, *rest, strict=True)
        writer.writerows((*row, *labels) for row in rows)
    write_text(path, text.getvalue())
