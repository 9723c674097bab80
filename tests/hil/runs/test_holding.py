import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import hil
from hil.benches.recorder import Recorder
from hil.log.reader import LogReader
from hil.log.requests import Requests
from tests.helpers import logs, racks
from tests.helpers.chips import lab
from tests.helpers.kill_runs import last_seq, start
from tests.helpers.racks import until

LOG = Path("run.sqlite")
ENDLESS = {"protocol": "pulse-train", "pulses": 10**8, "volts": [-0.5]}
UNLIMITED = {"max_pulses": 10**8}


def in_background(pool, campaign, bench, log=LOG, **options):
    """The run's ending, once its log has rows."""

    def run():
        try:
            return hil.run(campaign, bench, log=log, **options).status
        except KeyboardInterrupt:
            return "interrupted"
        except hil.BenchFault as fault:
            return str(fault)

    running = pool.submit(run)
    until(lambda: last_seq(log) or running.done())
    return running


def events():
    with LogReader(LOG) as log:
        return [each.kind for each in log.events("pause", "continue", "resume", "end")]


@pytest.mark.parametrize("emulate", [False, True])
def test_a_paused_run_is_logged_goes_on_and_replays(cli, emulate):
    with ThreadPoolExecutor() as pool:
        running = in_background(
            pool,
            ENDLESS,
            racks.rack(limits=UNLIMITED) if emulate else lab(),
            emulate=emulate,
        )
        try:
            assert "Paused. The bench is safe" in cli("pause", LOG).out
            held = last_seq(LOG)
            assert (cli("pause", LOG).status, cli("list --json").json["runs"][0]["verdict"]) == (0, "Paused")
            assert "is only paused" in cli("resume --set limits.max_volts=1", LOG).err
            assert last_seq(LOG) == held
            assert "continues" in cli("resume", LOG).out
            until(lambda: last_seq(LOG) > held)
            cli("pause", LOG)
        finally:
            stopped = cli("stop", LOG)
    assert (stopped.status, running.result()) == (0, "interrupted")
    assert events() == ["pause", "continue", "pause", "end"]
    assert hil.replay(LOG).identical
    assert [each.name for each in Path().glob("run*")] == ["run.sqlite"]
    assert "nothing to pause" in cli("pause", LOG).err


def test_a_long_wait_is_paused_and_stopped_with_every_relay_open(cli, mocker):
    wait = mocker.spy(Recorder, "wait")
    with racks.served(emulator={"delays": True}) as emulation, ThreadPoolExecutor() as pool:
        running = in_background(pool, {"protocol": "retention", "seconds": 1e6, "points": 1}, emulation.table)
        try:
            until(lambda: wait.call_count == 2)  # the first only starts the stage's clock
            assert cli("pause", LOG).status == 0
            assert not emulation.rack.output_on
            assert not emulation.rack.closed
        finally:
            cli("stop", LOG)
    assert running.result() == "interrupted"
    assert logs.query(LOG, "SELECT seconds FROM operations WHERE op != 'read'") == [(0,)]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open log be moved")
@pytest.mark.parametrize(
    "lose",
    [lambda log: log.parent.rename("monday"), lambda log: shutil.rmtree(log.parent), Path.unlink],
    ids=["folder renamed", "drive gone", "log deleted"],
)
def test_a_paused_run_that_loses_its_log_stops_and_keeps_its_rows(cli, mocker, tmp_path, lose):
    mocker.patch("tempfile.mkdtemp", return_value=str(tmp_path))
    log = "night" / LOG
    with ThreadPoolExecutor() as pool:
        running = in_background(pool, ENDLESS, lab(), log)
        cli("pause", log)
        held = last_seq(log)
        lose(log)
        assert "moved or deleted" in running.result(timeout=60)
    assert last_seq(LOG) == held
    assert events() == ["pause"]


def test_a_run_stays_paused_when_its_request_is_deleted(cli, mocker):
    with ThreadPoolExecutor() as pool:
        running = in_background(pool, ENDLESS, lab())
        try:
            cli("pause", LOG)
            held = last_seq(LOG)
            Path(f"{LOG}-pause").unlink()
            looks = mocker.spy(Requests, "standing")
            until(lambda: looks.call_count > 3)
            assert (last_seq(LOG), events()) == (held, ["pause"])
            Requests(LOG).go_on()
            until(lambda: last_seq(LOG) > held)
        finally:
            cli("stop", LOG)
    assert running.result() == "interrupted"


def test_a_request_left_by_a_killed_run_does_not_hold_the_next():
    Path("run.sqlite-stop").touch()
    assert hil.run({"protocol": "resistance-map"}, lab(), log=LOG).status == "finished"


@pytest.mark.parametrize(("emulate", "times"), [(False, 0), (True, 1)])
def test_the_computer_is_kept_awake_while_a_rack_is_open(mocker, emulate, times):
    mode = mocker.patch("wakepy.keep.running").return_value
    with hil.open_bench(racks.rack() if emulate else lab(), emulate=emulate):
        until(lambda: mode.__enter__.call_count == times)
        assert not mode.__exit__.called
    until(lambda: mode.__exit__.call_count == times)


def test_what_someone_does_to_the_rack_during_a_pause_never_reaches_the_chip(cli):
    with racks.served(limits=UNLIMITED) as emulation, ThreadPoolExecutor() as pool:
        running = in_background(pool, ENDLESS, emulation.table)
        try:
            until(lambda: racks.writes(emulation.rack.events))
            cli("pause", LOG)
            emulation.rack.touch("source", ":SOUR:VOLT 1.9;:OUTP ON")
            held = last_seq(LOG)
            cli("resume", LOG)
            until(lambda: last_seq(LOG) > held + 4)
        finally:
            cli("stop", LOG)
    assert (running.result(), racks.hazards(emulation.rack.events)) == ("interrupted", [])
    assert {each.volts for each in emulation.rack.events} == {0.1, -0.5}


def test_a_run_that_is_killed_while_paused_can_be_resumed(tmp_path, cli):
    with start(tmp_path, ENDLESS, lab(), LOG) as process:
        try:
            until(lambda: last_seq(LOG), process)
            assert cli("pause --json", LOG).json["verdict"] == "Paused"
        finally:
            process.kill()
    held = last_seq(LOG)
    assert cli("list --json").json["runs"][0]["status"] == "crashed"
    with start(tmp_path, ENDLESS, lab(), LOG) as process:
        try:
            until(lambda: last_seq(LOG) > held, process)
            cli("stop", LOG)
            process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, events()) == (130, ["pause", "resume", "end"])
