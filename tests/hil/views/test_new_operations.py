"""Bursts, pattern reads and gates in the log's tables, in the limits that are shown as used, and in exports."""

from contextlib import closing
from pathlib import Path

import pytest
from qcodes.dataset import connect, load_by_id

import hil
from drivers.bench import Segment
from hil.log.described import WHOLE_LOG
from hil.log.logged_tables import LoggedTables
from hil.log.progress import Progress
from hil.log.reader import LogReader
from hil.log.sampling import thinned
from hil.views.gallery import Gallery
from tests.helpers.chips import sim

# Its last SET runs on into the next repeat's first.
CYCLE = [
    Segment(1.0, 0.002),
    Segment(0, 0.01),
    Segment(-1.1, 0.003),
    Segment(0.1, 0.001, measure=True),
    Segment(1.0, 0.004),
]


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("cells") / "run.sqlite"
    with hil.open_bench(
        sim(
            {"max_sweep_seconds": 1},
            preset="1t1r",
            line_polarity="both",
            gate_off_volts=-1.2,
            inputs=2,
            bulk=0,
            outputs=2,
        ),
        log=path,
    ) as bench:
        bench.pulse(0, 1, 0.5, 0.001, gate_volts=1.2)
        bench.read(0, 1, 0.1)
        bench.burst(0, 1, CYCLE, repeats=50)
        bench.read(0, 1, 0.1)
        bench.sweep(1, 0, [0.5, 1.0, 0.5], 0.1, gate_volts=2.7)
        bench.read_pattern([0, 1], 0.15)
    return path


def test_a_read_counts_all_the_pulses_of_the_burst_before_it(log):
    with LogReader(log) as reader:
        tables = LoggedTables(reader, thinned, (0, 1), WHOLE_LOG, WHOLE_LOG, {})
        reads, pulses = tables.get("reads").columns, tables.get("pulses")
    assert reads["writes"].values.tolist() == [1, 151]
    assert reads["write_gate_volts"].values[0] == 1.2
    assert pulses.columns["volts"].values.tolist() == [0.5, 1.0, -1.1, 1.0]
    assert "burst" in pulses.note


@pytest.mark.parametrize("chunk", [2, 1000])
def test_each_limit_is_used_as_the_guard_counts_it(log, mocker, chunk):
    mocker.patch("hil.log.progress._CHUNK", chunk)
    progress = Progress(log)
    progress.refresh(60)
    used = {key: value for key, value in vars(progress.used).items() if key != "max_amps"}
    assert used == pytest.approx(
        {
            "max_pulses": 152,
            "max_bias_seconds": 0.001 + 50 * 0.01 + 0.3,
            "max_volts": 1.1,
            "max_read_volts": 0.15,
            "max_pulse_seconds": 0.006,
            "max_sweep_seconds": 0.3,
            "max_gate_volts": 2.7,
        }
    )


def test_exports_hold_them_and_a_pattern_has_no_resistance(log):
    patterns = hil.read_log(log).query("op == 'pattern'")
    assert (patterns.inputs.tolist(), patterns.output.tolist(), patterns.ohms.count()) == (["0 1"] * 2, [0, 1], 0)
    count = hil.export(log, "run.db")
    with closing(connect("run.db")) as database:
        assert len(load_by_id(1, database).to_pandas_dataframe()) == count


def test_work_by_hand_is_drawn_for_every_pair_that_was_written(log, mocker):
    titles = []
    mocker.patch.object(
        Gallery, "pictures", lambda _, charts, *rest: titles.extend(each.title for each in charts) or []
    )
    hil.report(log, Path("run.html"))
    assert {"Response: input 0, output 1", "I-V: input 1, output 0", "Gate of each pulse"} <= set(titles)
