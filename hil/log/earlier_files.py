"""Whether a report or an export may take the place of a file. Unasked, it may only if nothing is lost."""

import json
import re
import zipfile
from pathlib import Path

from drivers.bench import InputError

_BLOCK = 2**20
_REPORT_MARK = b": hil report</title>"
_RUN_ID = re.compile(rb"\brun ([0-9a-f]{32})\b")


def refuse_to_lose(old: Path, new: Path) -> None:
    """`new` is complete, and is about to take the name of `old`."""
    if not old.is_file() or not old.stat().st_size:
        return
    is_superseded = _BY_SUFFIX.get(old.suffix.lower(), _is_the_beginning)
    if not is_superseded(old, new):
        raise would_be_lost(old)


def would_be_lost(path: Path) -> InputError:
    return InputError(
        f"{path}: exists and holds something else. Choose another name, or replace it with --overwrite "
        "(overwrite=True in Python)"
    )


def _is_the_beginning(old: Path, new: Path) -> bool:
    with old.open("rb") as old_file, new.open("rb") as new_file:
        while block := old_file.read(_BLOCK):
            if new_file.read(len(block)) != block:
                return False
    return True


def _has_the_first_rows_and_columns(old: Path, new: Path) -> bool:
    """The run may have gone on since, and a later hil may have added columns."""
    with old.open("rb") as old_file, new.open("rb") as new_file:
        for old_line in old_file:
            new_line = new_file.readline()
            if new_line != old_line and not new_line.startswith(old_line.rstrip(b"\r\n") + b","):
                return False
    return True


def workbook_mark(run_id: str, drives: bool) -> bytes:
    """A comment on the archive, which is lost when a spreadsheet saves the file."""
    return f"hil export of the {'drives' if drives else 'operations'} of run {run_id}".encode(errors="replace")


def _is_the_same_runs_untouched_workbook(old: Path, new: Path) -> bool:
    try:
        with zipfile.ZipFile(old) as old_archive, zipfile.ZipFile(new) as new_archive:
            return old_archive.comment == new_archive.comment
    except zipfile.BadZipFile:
        return False


def _is_the_same_runs_parquet(old: Path, new: Path) -> bool:
    import pyarrow.parquet

    def contents(path: Path) -> tuple[str, list[str]]:
        schema = pyarrow.parquet.read_schema(path)
        return json.loads(schema.metadata[b"hil"])["run_id"], schema.names

    try:
        old_run, old_columns = contents(old)
        new_run, new_columns = contents(new)
    except (pyarrow.ArrowException, LookupError, TypeError, ValueError):
        return False
    return old_run == new_run and old_columns == new_columns[: len(old_columns)]


def _is_a_report_of_the_same_runs(old: Path, new: Path) -> bool:
    page = old.read_bytes()
    return _REPORT_MARK in page and set(_RUN_ID.findall(page)) <= set(_RUN_ID.findall(new.read_bytes()))


_BY_SUFFIX = {
    ".csv": _has_the_first_rows_and_columns,
    ".xlsx": _is_the_same_runs_untouched_workbook,
    ".parquet": _is_the_same_runs_parquet,
    ".html": _is_a_report_of_the_same_runs,
    ".htm": _is_a_report_of_the_same_runs,
}
