"""The cells of an Excel workbook, new or old."""

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

from drivers.bench import InputError

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED_MEGABYTES = 500

Sheets = dict[str, list[Sequence[object]]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_XLSX, _XLS))


def workbook_values(data: bytes, path: Path) -> Sheets:
    try:
        return _xlsx_values(data) if data.startswith(_XLSX) else _xls_values(data)
    except Exception as error:
        raise InputError(f"{path}: cannot be read as a workbook ({error}). Save it again as .xlsx or .csv") from None


def _xlsx_values(data: bytes) -> Sheets:
    import openpyxl

    unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
    if unpacked > _MOST_UNPACKED_MEGABYTES * 2**20:
        raise ValueError(f"it unpacks to more than {_MOST_UNPACKED_MEGABYTES} MB")
    sheets: Sheets = {}
    for each in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        each.reset_dimensions()
        sheets[each.title] = list(each.values)
    return sheets


def _xls_values(data: bytes) -> Sheets:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        """An error and a truth value are both stored as small numbers."""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    return {each.name: [list(map(value, row)) for row in each.get_rows()] for each in book.sheets()}
