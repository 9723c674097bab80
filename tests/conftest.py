import compileall
import gc
import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

import hil
from hil.cli import main

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

PROJECT = Path(__file__).parents[1]
# They take tens of seconds each. Left to the end, one would run on while the other workers had nothing to do.
LONG_FILES = {"test_notebooks.py", "test_packaging.py"}


def pytest_configure(config):
    # Python's usual rate of looking for garbage costs a tenth of the time, with so many libraries loaded.
    gc.set_threshold(50_000)
    # There is a worker for each core, and spare BLAS threads spin while they wait. Workers inherit this.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not hasattr(config, "workerinput"):
        # Where PYTHONDONTWRITEBYTECODE is set, each process that a test starts would otherwise compile hil anew.
        for package in ("hil", "drivers", "protocols", "sim_backend"):
            compileall.compile_dir(PROJECT / package, quiet=2)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONG_FILES)


def pytest_collection_finish():
    gc.collect()
    gc.freeze()  # what has been imported stays, and need not be searched for garbage again


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / ".state"))
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")  # or it would talk to the desktop


@pytest.fixture
def shared():
    folder = PROJECT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference data is not in ../shared")
    return folder


@pytest.fixture
def examples():
    hil.init(".")


class Printed(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. The first argument is split at spaces; the others are passed whole."""

    def run(words, *more):
        capsys.readouterr()
        status = main([*words.split(), *map(str, more)])
        return Printed(status, *capsys.readouterr())

    return run
