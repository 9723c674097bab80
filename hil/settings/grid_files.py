"""Reading the file that a key names in place of a table."""

from pathlib import Path
from typing import Any

from drivers.bench import GridFile
from hil.files.row_tables import read_matrix_file, read_patterns_file
from hil.settings.targets_file import read_targets


def read_grid_file(mark: GridFile, path: Path, shape: tuple[int, int]) -> Any:
    """`shape` is the chip's inputs and outputs."""
    if mark.holds == "labelled rows":
        return read_patterns_file(path)
    if mark.holds == "numbers":
        return read_matrix_file(path)
    return read_targets(path, shape)
