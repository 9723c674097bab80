"""All of a run in one xlsx file: its results, each stage's tables, its rows, and where they came from."""

import json
import logging
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any

from hil.display.plain_text import printable
from hil.log.described import DescribedStage, described_stages
from hil.log.earlier_files import workbook_mark
from hil.log.exported_rows import ExportedRows
from hil.log.findings import findings, remarks
from hil.log.headline import complaint, headline
from hil.log.integrity import Audit
from hil.log.reader import LogReader
from hil.log.results import ORIGINS
from hil.log.tables import Column, Table, result_tables

# Excel's own limits.
_MOST_ROWS = 1_048_576
_MOST_CHARACTERS = 32_767
_MOST_LETTERS_IN_NAME = 31
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\'\s]+")

_NOT_IN_XML = re.compile("[\ufffe\uffff]")
_RESULTS_HEADINGS = "stage", "protocol", "result", "value", "unit", "as written", "origin"
_LEAST_WIDTH = 14  # of a column, in characters


class _Workbook:
    def __init__(self) -> None:
        import openpyxl  # not above, as it would slow every other export

        self._openpyxl = openpyxl
        self.book = openpyxl.Workbook(write_only=True)

    def add(self, name: str, headings: Sequence[str], rows: Iterable[Sequence[Any]], width: int = _LEAST_WIDTH) -> None:
        sheet = self.book.create_sheet(self._new_name(name))
        sheet.freeze_panes = "A2"
        for number, heading in enumerate(headings, 1):
            sheet.column_dimensions[self._openpyxl.utils.get_column_letter(number)].width = max(len(heading) + 2, width)
        for row in chain([headings], rows):
            sheet.append([self._cell(sheet, value) for value in row])

    def _new_name(self, wanted: str) -> str:
        name = _NOT_IN_NAMES.sub(" ", _text(wanted))
        taken = {each.lower() for each in self.book.sheetnames}
        endings = chain([""], (f" {number}" for number in count(2)))
        names = (name[: _MOST_LETTERS_IN_NAME - len(ending)].strip() + ending for ending in endings)
        return next(each for each in names if each.lower() not in taken)

    def _cell(self, sheet: Any, value: Any) -> Any:
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        if value is None or isinstance(value, int):
            return value
        cell = self._openpyxl.cell.WriteOnlyCell(sheet, _text(value))
        cell.data_type = "s"  # or it would be a formula if it began with "="
        return cell


def write_workbook(rows: ExportedRows, path: Path) -> None:
    log = rows.log
    stages = described_stages(log.header, log.events())
    workbook = _Workbook()
    workbook.add("results", _RESULTS_HEADINGS, _results(stages, log.header.origin), width=20)
    for stage in stages:
        for name, table in result_tables(stage).items():
            workbook.add(f"stage {stage.index} {name.replace('_', ' ')}", *_of_table(table, log.header.origin))
    facts = list(_facts(log, stages))
    if log.last["operations"] + (log.last["drives"] if rows.drives else 0) < _MOST_ROWS:
        workbook.add("drives" if rows.drives else "operations", list(rows.columns), chain.from_iterable(rows.batches()))
    else:
        why = "the log has more rows than a sheet can hold. Export those as .csv or .parquet"
        facts.append(("left out", why))
        logging.getLogger("hil").warning("%s", why)
    workbook.add("run", ("what", "value"), facts, width=40)
    workbook.book.save(path)
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = workbook_mark(log.header.run_id, rows.drives)


def _text(value: Any) -> str:
    return _NOT_IN_XML.sub("", printable(value))[:_MOST_CHARACTERS]


def _results(stages: Sequence[DescribedStage], origin: str) -> Iterator[tuple[Any, ...]]:
    for stage in stages:
        for finding in findings(stage).values():
            value = _in_unit(finding.value, finding.unit)
            written = f"{finding.text} {finding.detail}".strip()
            yield stage.index, stage.name, finding.label, value, finding.unit, written, origin


def _of_table(table: Table, origin: str) -> tuple[list[str], Iterator[Sequence[Any]]]:
    """Every sheet has the origin, as it may be copied alone."""
    columns = table.columns.values()
    cells = [[_in_unit(value, column.quantity.unit) for value in column.values] for column in columns]
    return [*map(_heading, columns), "origin"], zip(*cells, [origin] * table.length, strict=True)


def _heading(column: Column) -> str:
    label, unit = column.quantity
    return f"{label} ({unit})" if unit else label


def _in_unit(value: Any, unit: str) -> Any:
    return 100 * value if unit == "%" and isinstance(value, int | float) else value


def _facts(log: LogReader, stages: Sequence[DescribedStage]) -> Iterator[tuple[str, Any]]:
    header = log.header
    yield "origin", ORIGINS.get(header.origin, header.origin)
    for problem in Audit(log).finished().problems:
        yield "ALTERED", problem
    yield "result", headline(log.status(), log.ending() or {}, stages).verdict
    for stage in stages:
        for sentence in filter(None, (complaint(stage), *remarks(stage))):
            yield f"stage {stage.index}", sentence
    for key in ("chip", "operator", "notes", "started", "run_id"):
        yield key, getattr(header, key)
    yield from _flattened("software", header.software)
    yield from _flattened("instruments", header.bench_info["instruments"])
    yield from _flattened("bench", header.bench)
    for index, record in enumerate(header.stages or ()):
        yield from _flattened(f"stage.{index}", {"protocol": record["protocol"], **record["settings"]})


def _flattened(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, each in value.items():
            yield from _flattened(f"{key}.{name}", each)
    elif isinstance(value, list | tuple):
        yield key, json.dumps(value, ensure_ascii=False)
    elif value is not None:
        yield key, value
