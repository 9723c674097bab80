import json
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

import hil
from hil.cli import main

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / ".state"))
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")  # or it would talk to the desktop


@pytest.fixture
def shared():
    folder = Path(__file__).parents[2] / "shared"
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
