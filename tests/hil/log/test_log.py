import shutil
from pathlib import Path

import pytest

import hil
from drivers.rack.instrument_bench import InstrumentBench
from hil.log.writer import LogWriter
from tests.helpers import logs, racks
from tests.helpers.chips import sim

CAMPAIGN = {"stage": [{"protocol": "mistakes", "map": [1, 2, 0], "seed": 5}, {"protocol": "shuffle"}]}
FIXTURES = Path(__file__).with_name("fixtures")
READERS = ("replay {}", "resume {}", "report {}", "export {} out.csv", "watch {}", "fit {}")


@pytest.fixture
def log():
    return Path(
        hil.run(CAMPAIGN, sim(bulk=100, seed=2), log="log.sqlite", chip="die 4", operator="night", notes="dry").log
    )


def test_it_holds_settings_provenance_and_the_ending(log, tmp_path):
    frame = hil.read_log(log)
    facts = frame.attrs
    assert (facts["origin"], facts["chip"], facts["operator"], facts["notes"]) == ("simulated", "die 4", "night", "dry")
    assert (facts["bench"]["chip"]["seed"], facts["bench"]["chip"]["r_max"]) == (2, [5e3, 5e3])
    assert (facts["stages"][0]["seed"], facts["stages"][0]["settings"]["write_volts"]) == (5, -0.2)
    assert {"hil", "numpy", "python"} < facts["software"].keys()
    assert (facts["status"], facts["ending"]["reads"] + facts["ending"]["pulses"]) == ("finished", len(frame))
    assert frame.time.is_monotonic_increasing
    assert frame.step.max() == facts["ending"]["steps"]
    assert list(tmp_path.iterdir()) == [log.absolute()]


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("UPDATE operations SET amps = amps * (1 + 1e-15) WHERE seq = 2", "operation 2 has been altered"),
        ("UPDATE operations SET time = 0.5 WHERE seq = 9", "operation 9 has been altered"),
        ("UPDATE operations SET amps = 'many' WHERE seq = 9", "operation 9 has been altered"),
        ("UPDATE operations SET amps = NULL WHERE seq = 9", "operation 9 has been altered"),
        ("DELETE FROM operations WHERE seq = 9", "operation 9 is missing"),
        ("DELETE FROM operations WHERE op = 'shuffle'", "is missing"),
        ("DELETE FROM events WHERE kind = 'end'", "is missing"),
        ("UPDATE steps SET margin = 1 WHERE id = 1", "step record 1 has been altered"),
        ("UPDATE run SET value = '\"measured\"' WHERE key = 'origin'", "settings have been altered"),
    ],
)
def test_an_altered_or_missing_row_is_found_by_every_reader(cli, log, statement, problem):
    copy = logs.tampered(log, statement)
    replayed = cli("replay", copy)
    assert (replayed.status, problem in replayed.out) == (1, True)
    assert cli("resume", copy).status == 2
    assert problem in hil.report(copy).read_text("utf-8")
    assert problem in cli("export", copy, "out.csv").err


def foreign_database(log):
    return logs.tampered(log, "PRAGMA application_id = 0").read_bytes()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda log: log.read_bytes()[:20_480], "truncated or damaged"),
        (lambda log: log.read_bytes()[:-100], "truncated or damaged"),
        (lambda log: log.read_bytes()[:50], "not a hil log|truncated"),
        (lambda log: b"", "empty"),
        (lambda log: b"%PDF-1.7\0" * 500, "not a hil log|not a text file"),
        (foreign_database, "not a hil log"),
        (lambda log: logs.tampered(log, "PRAGMA user_version = 99").read_bytes(), "format 99, from a newer hil"),
    ],
)
def test_an_unreadable_file_gets_a_message_and_is_left_alone(cli, log, spoil, message):
    data, path = spoil(log), Path("own/bad.sqlite")
    path.parent.mkdir()
    path.write_bytes(data)
    for command in READERS:
        printed = cli(command.format(path))
        assert printed.status == 2
        assert any(each in printed.err for each in message.split("|")), printed.err
    assert {each: each.read_bytes() for each in path.parent.iterdir()} == {path: data}


def test_reading_a_finished_log_writes_nothing_beside_it(log, tmp_path):
    """That is what lets it open from read-only media, even for root, whom permissions do not stop."""
    before = tmp_path.stat().st_mtime_ns, log.stat().st_mtime_ns
    assert hil.replay(log).identical
    assert len(hil.read_log(log))
    assert (tmp_path.stat().st_mtime_ns, log.stat().st_mtime_ns) == before
    assert logs.query(log, "PRAGMA journal_mode") == [("delete",)]


def test_a_log_of_format_1_still_opens_replays_and_resumes():
    """It has every built-in protocol, and was interrupted in its last stage."""
    log = Path(shutil.copy(FIXTURES / "format-1.sqlite", "old.sqlite"))
    replayed = hil.replay(log, against=hil.read_log(log).attrs["bench"])
    assert (replayed.identical, replayed.status, replayed.operations) == (True, "interrupted", 813)
    assert hil.report(log).exists()
    assert hil.resume(log).status == "finished"
    assert hil.replay(log).identical


def test_a_racks_log_of_format_1_resumes_and_gains_its_drives():
    log = Path(shutil.copy(FIXTURES / "format-1-rack.sqlite", "old.sqlite"))
    before = hil.read_log(log, drives=True)
    assert (hil.replay(log).identical, len(before), log.read_bytes()) == (
        True,
        6,
        (FIXTURES / "format-1-rack.sqlite").read_bytes(),
    )
    assert hil.resume(log).succeeded
    assert (hil.replay(log).identical, logs.query(log, "PRAGMA user_version")) == (True, [(3,)])
    drives = hil.read_log(log, drives=True)
    assert list(drives.volts[:6]) == list(before.volts)
    assert set(drives.purpose[6:]) == {"read", "pulse", "test"}


def test_against_a_simulated_chip(cli, log, examples):
    assert hil.replay(log, against=sim(bulk=100, seed=2)).against.worst == 0
    printed = cli("replay log.sqlite --against sim.toml --set chip.seed=2 --set chip.series_ohms=0.75 --json")
    assert printed.json["against"]["rms"] == pytest.approx(0.5, abs=0.05)
    assert len(printed.json["against"]["last"]) == 9


def test_a_running_log_replays_and_cannot_be_resumed():
    seen = []

    def look(bench, settings, choices):
        bench.read(0, 0, 1e-4)
        if not seen:
            seen.append(None)
            seen.append(hil.replay("log.sqlite", protocol=look))
            with pytest.raises(hil.InputError, match="still being written"):
                hil.resume("log.sqlite", protocol=look)
        bench.read(0, 1, 1e-4)

    hil.run(look, sim(), log="log.sqlite")
    assert (seen[1].identical, seen[1].status, seen[1].operations) == (True, "running", 1)


def test_a_pulses_intent_is_on_disk_before_it_fires(mocker):
    fire, seen = InstrumentBench.pulse, []

    def look_then_fire(*arguments):
        seen.extend(logs.pulses(shutil.copy("log.sqlite", "main-file-alone.sqlite")))
        return fire(*arguments)

    mocker.patch.object(InstrumentBench, "pulse", look_then_fire)
    with hil.open_bench(racks.rack(), log="log.sqlite", emulate=True) as bench:
        bench.pulse(0, 1, -2.0, 0.005)
    assert seen == [(0, 1, -2.0, 0.005, "unknown")]
    assert logs.pulses("log.sqlite") == [(0, 1, -2.0, 0.005, "ok")]


def test_a_full_disk_stops_the_run_before_the_next_pulse(mocker):
    opened = LogWriter.__init__

    def with_little_room(writer, *arguments):
        opened(writer, *arguments)
        (pages,) = writer._database.execute("PRAGMA page_count").fetchone()
        writer._database.execute(f"PRAGMA max_page_count = {pages + 12}")

    patch = mocker.patch.object(LogWriter, "__init__", with_little_room)
    with racks.served() as emulation:
        with pytest.raises(hil.BenchFault, match="disk is full"):
            hil.run({"protocol": "pulse-train"}, emulation.table, log="log.sqlite")
        assert (emulation.rack.output_on, emulation.rack.closed) == (False, frozenset())
        assert 0 < len(logs.pulses("log.sqlite")) < 40
        mocker.stop(patch)
        assert hil.resume("log.sqlite").pulses == 40
    assert logs.accounts_for(logs.pulses("log.sqlite"), racks.writes(emulation.rack.events))


def test_a_lost_folder_stops_the_run_and_its_rows_are_rescued(tmp_path, mocker):
    mocker.patch("tempfile.mkdtemp", return_value=str(tmp_path))

    def lose_folder(bench, settings, choices):
        bench.pulse(0, 0, -2.0, 0.005)
        try:
            shutil.rmtree("night")
        except PermissionError:
            pytest.skip("this system does not let an open log be deleted")
        bench.pulse(1, 1, -2.0, 0.005)

    with racks.served() as emulation, pytest.raises(hil.BenchFault, match="a copy of it has been saved"):
        hil.run(lose_folder, emulation.table, log="night/log.sqlite")
    assert len(racks.writes(emulation.rack.events)) == 1
    assert logs.pulses(tmp_path / "log.sqlite") == [(0, 0, -2.0, 0.005, "ok")]
