"""A rack without delays skips waits. Its chip and the log's clock do not."""

import pytest

import hil
from sim_backend.chips.chip import Chip
from tests.helpers import logs, racks

DAY = 86_400.0
RACK = "2600b+3706a"


def test_a_skipped_wait_ages_the_chip_and_is_on_the_clock_of_the_log(tmp_path):
    log = tmp_path / "log.sqlite"
    with racks.served(RACK, chip={"drift": 1e-6}) as emulation:
        with hil.open_bench(emulation.table, log=log) as bench:
            bench.read(0, 0, 0.1)
            bench.wait(DAY)
            bench.read(0, 0, 0.1)
        twin = Chip(emulation.chip.settings)
        fresh = twin.resistances
        twin.age(DAY)
        assert max(twin.resistances / fresh) > 1.1
        assert emulation.chip.resistances == pytest.approx(twin.resistances, rel=1e-3)
    times = [time for (time,) in logs.query(log, "SELECT time FROM operations ORDER BY seq")]
    [(last_drive,)] = logs.query(log, "SELECT max(time) FROM drives")
    assert DAY <= times[2] - times[1] < DAY + 60
    assert times[2] <= last_drive < times[2] + 60
    assert hil.replay(log).identical


def test_readings_are_as_good_after_a_skipped_month_as_before():
    with racks.opened(RACK) as (_, bench):
        before = bench.read(0, 0, 0.1).amps
        bench.wait(30 * DAY)
        assert bench.read(0, 0, 0.1).amps == pytest.approx(before, rel=2e-3)


def test_a_rack_with_delays_has_no_clock_to_move():
    with racks.served(RACK, emulator={"delays": True, "clock_port": 1}) as emulation:
        assert "clock_port" not in emulation.table["emulator"]


def test_real_instruments_wait_whatever_the_bench_file_says(tmp_path, mocker):
    mocker.patch("drivers.rack.safe_rack._EMULATED", "in no identity")
    with racks.served(RACK) as emulation, hil.open_bench(emulation.table, log=tmp_path / "log.sqlite") as bench:
        skip = mocker.patch("drivers.rack.waits._skip")
        bench.wait(0.01)
    skip.assert_not_called()


def test_a_clock_that_has_gone_is_a_fault(tmp_path):
    with racks.served(RACK) as ended:
        gone = ended.table["emulator"]
    with (
        racks.served(RACK) as emulation,
        hil.open_bench(emulation.table | {"emulator": gone}, log=tmp_path) as bench,
        pytest.raises(hil.BenchFault, match="clock does not answer"),
    ):
        bench.wait(DAY)
