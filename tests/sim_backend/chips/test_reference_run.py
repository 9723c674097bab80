"""One whole run of the paper's authors' program."""

import csv
import itertools
from pathlib import Path

import pytest

import hil
from protocols.learning.mistakes import MistakesSettings, mistakes
from tests.helpers import chips, logs


@pytest.fixture
def trace(shared):
    return shared / "reference" / "trace-3x20x3"


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_every_current_and_final_resistance(trace):
    with hil.open_bench(chips.sim(devices=str(trace / "devices.csv"))) as bench:
        for row in rows(trace / "operations.csv"):
            request = int(row["input"]), int(row["output"]), float(row["volts"])
            if row["op"] == "read":
                assert bench.read(*request).amps == pytest.approx(float(row["amps"]), rel=1e-9, abs=0)
            else:
                bench.pulse(*request, float(row["seconds"]))
        bench.save_devices("after.csv")
    ours, theirs = (
        {(row["layer"], row["from"], row["to"]): float(row["r"]) for row in rows(path)}
        for path in ("after.csv", trace / "final.csv")
    )
    assert len(theirs) == 120
    assert ours == pytest.approx(theirs, rel=1e-9)


class TheirChoices:
    """Each step's input is that of the operation with which the authors' step begins."""

    def __init__(self, operations, bench):
        self.operations, self.bench = operations, bench

    def integer(self, count):
        return int(self.operations[self.bench.reads + self.bench.pulses]["input"])


def test_mistakes_asks_for_the_same_writes(trace):
    theirs = rows(trace / "operations.csv")
    writes = [row for row in theirs if row["op"] != "read"]
    settings = MistakesSettings(
        map=(1, 2, 0), read_volts=float(theirs[0]["volts"]), write_volts=float(writes[0]["volts"]), write_seconds=5
    )
    with hil.open_bench(chips.sim(devices=str(trace / "devices.csv")), log="log.sqlite") as bench:
        assert mistakes(bench, settings, TheirChoices(theirs, bench)).learned
        assert (bench.steps, bench.pulses) == (128, 133)
    for ours, row in itertools.zip_longest(logs.operations("log.sqlite"), theirs):
        assert ours[:4] == (
            row["op"].replace("write", "pulse"),
            int(row["input"]),
            int(row["output"]),
            float(row["volts"]),
        )
