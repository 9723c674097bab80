"""Pattern and matrix files, as scripts and spreadsheets save them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hil
from hil.files.row_tables import read_matrix_file, read_patterns_file
from tests.helpers.workbooks import as_workbook

PATTERNS = [[1, 0, 0, "big cat"], [0, 1, 0, "Bär"], [0, 0.5, 1, 7], [0, 0, 0, "big cat"]]
HEADER = ["a", "b", "c", "label"]
MATRIX = [[0.25, -1.5, 3.0], [-2e-3, 0.0, 1.125], [4.0, 5.5, -6.0]]


def text(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows) + "\n"


def saved(contents, name="table.csv"):
    Path(name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return Path(name)


SAVED_PATTERNS = {
    "bare": text(PATTERNS),
    "with a header": text([HEADER, *PATTERNS]),
    "title, gaps and a comment": "My letters, 2025\n\n"
    + text([HEADER, *PATTERNS[:2], [], ["# 2 more"], *PATTERNS[2:]]),
    "German Excel": text([HEADER, *PATTERNS], ";").replace(".", ",").replace("\n", ";\r\n").encode("cp1252"),
    "UTF-16 with tabs": text([HEADER, *PATTERNS], "\t").encode("utf-16"),
    "truth values": text(PATTERNS).replace("1", "TRUE").replace("0,", "False,"),
    "label first": text([row[-1:] + row[:-1] for row in (["a", "b", "c", "Class"], *PATTERNS)]),
    "pandas": pd.DataFrame(PATTERNS).to_csv(),
    "pandas, with no index": pd.DataFrame(PATTERNS, columns=[0, 1, 2, "label"]).to_csv(index=False),
    "pandas, shuffled": pd.DataFrame(PATTERNS, [17, 0, 1, 5], HEADER).to_csv(),
    "R": text([HEADER, *([f'"{number}"', *row] for number, row in enumerate(PATTERNS, 1))]),
    "named rows": text([f"image{number}.png", *row] for number, row in enumerate(PATTERNS)),
    "two files joined": text([HEADER, *PATTERNS[:2], HEADER, *PATTERNS[2:]]),
    "workbook": as_workbook([["Patterns"], [None, *HEADER], *([None, *row] for row in PATTERNS)]),
}
SAVED_MATRICES = {
    "bare": text(MATRIX),
    "numpy.savetxt": text([[f"{value:.18e}" for value in row] for row in MATRIX], " "),
    "decimal commas": text(MATRIX, ";").replace(".", ","),
    "pandas": pd.DataFrame(MATRIX).to_csv(),
    "pandas, with no index": pd.DataFrame(MATRIX).to_csv(index=False),
    "named": text([["", "x", "y", "z"], *([f"in{number}", *row] for number, row in enumerate(MATRIX))]),
}


@pytest.mark.parametrize("way", SAVED_PATTERNS)
def test_patterns_are_the_same_however_they_are_saved(way):
    assert read_patterns_file(saved(SAVED_PATTERNS[way])) == PATTERNS


@pytest.mark.parametrize("way", SAVED_MATRICES)
def test_a_matrix_is_the_same_however_it_is_saved(way):
    assert read_matrix_file(saved(SAVED_MATRICES[way])) == MATRIX


def test_a_vector_that_counts_up_is_kept_with_a_warning(caplog):
    assert read_matrix_file(saved("1,2,3\n4,0,-1\n")) == [[1, 2, 3], [4, 0, -1]]
    assert "row 1 counts up" in caplog.text


def test_small_tables_that_look_like_counters():
    assert read_patterns_file(saved("0,1,2\n1,0,0\n")) == [[0, 1, 2], [1, 0, 0]]
    assert read_patterns_file(saved("1,2,3,x\n4,0,0,y\n")) == [[1, 2, 3, "x"], [4, 0, 0, "y"]]
    assert read_matrix_file(saved(pd.DataFrame([[5, 6], [7, 8]]).to_csv())) == [[5, 6], [7, 8]]


def test_a_numpy_file_is_read_and_never_unpickled():
    np.save("matrix.npy", MATRIX)
    assert read_matrix_file(Path("matrix.npy")) == MATRIX
    np.save("objects.npy", np.array([{}], dtype=object))
    with pytest.raises(hil.InputError, match="array of numbers"):
        read_matrix_file(Path("objects.npy"))


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        ("a,b,c,label\n1,,0,x\n0,1,0,y\n", "row 2, column 2: is empty"),
        ("1,O,0,x\n0,1,0,y\n0,1,1,y\n", "row 1, column 2: has 'O'"),
        ("1,0,0,x\n0,1,0\n0,1,1,y\n", "row 2, column 4: is empty. Give the pattern's label"),
        ("1,0,0,x\n0,1,0,#N/A\n", "row 2, column 4: has '#N/A'"),
        ("1,0,0,x\n0,1,0,1,y\n0,1,1,y\n", "row 2: has 5 columns, and most have 4"),
        ("a,b,label\n1,0,\n0,1,\n", "row 2, column 3: is empty"),
        ("a,b,label\n", "no rows of numbers"),
        ("0,1,x\n" * 50_001, "more than 50,000 rows"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_row_is_named_and_never_skipped(contents, words):
    with pytest.raises(hil.InputError, match=f"table.csv: .*{words}"):
        read_patterns_file(saved(contents))
