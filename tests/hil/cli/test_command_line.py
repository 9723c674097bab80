import subprocess
import sys

import pytest

from tests.helpers import logs

BY_MISTAKES = "run learn.toml --bench sim.toml --set protocol=mistakes --log log.sqlite"


def test_a_run_with_no_arguments_trains_a_chip(cli, tmp_path):
    printed = cli("run")
    assert printed.status == 0
    assert "Learned and verified" in printed.out
    assert "SIMULATED" in printed.out
    assert len(list(tmp_path.glob("hil-logs/*"))) == 1


def test_run_replay_and_an_altered_reading(cli, examples):
    ran = cli(f"{BY_MISTAKES} --json")
    assert (ran.status, ran.json["learned"], ran.json["verified"]) == (0, True, True)
    assert {"margin", "steps", "reads", "pulses"} < ran.json.keys()
    assert cli("replay log.sqlite --json").json["identical"]
    ((seq, input),) = logs.query("log.sqlite", "SELECT seq, input FROM operations WHERE op = 'pulse' LIMIT 1 OFFSET 5")
    deciding = seq - 3 + [1, 2, 0][input]
    altered = logs.tampered("log.sqlite", f"UPDATE operations SET amps = 2 * amps WHERE seq = {deciding}")
    replayed = cli("replay --json", altered)
    assert (replayed.status, replayed.json["differs_at"], replayed.json["altered_at"]) == (1, seq, deciding)
    assert f"first at operation {seq}" in cli("replay", altered).out


def test_stopping_without_error_is_not_passed_off_as_success(cli, examples):
    printed = cli(f"{BY_MISTAKES} --set chip.read_noise=0.001")
    assert printed.status == 1
    assert "Stopped without error, but NOT verified" in printed.out
    assert "push-pull" in printed.out


def test_nothing_of_the_users_is_overwritten(cli, examples, tmp_path):
    cli(BY_MISTAKES)
    (tmp_path / "learn.toml").write_text('protocol = "resistance-map"')
    (tmp_path / "log.db").hardlink_to(tmp_path / "log.sqlite")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for command in (
        "run learn.toml --bench sim.toml --log log.sqlite",
        "run learn.toml --bench sim.toml --log sim.toml",
        "run learn.toml --bench sim.toml --save-devices log.sqlite",
        "run learn.toml --bench sim.toml --save-devices sim.toml",
        "export log.sqlite log.db",
        "emulate lab.toml --write-bench lab.toml",
        "emulate lab.toml --write-bench sim.toml",
        "emulate lab.toml --write-bench new.toml --truth log.sqlite",
        "emulate lab.toml --write-bench new.toml --truth sim.toml",
        "init .",
    ):
        assert cli(command).status == 2, command
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run learn.toml", "--bench"),
        ("run nowhere.toml --bench sim.toml", "nowhere.toml: there is no such file"),
        ("run sim.toml --bench learn.toml", "looks like a campaign file"),
        ("run --bench lab.toml", "never run on instruments"),
        ("run --set margin", "KEY=VALUE"),
        ("run --set bulk=5", "Did you mean chip.bulk"),
        ("run --set chip.bulk=1e12", "lower bulk"),
        ("run --set map=[1,2]", "each of its 3 inputs"),
        ("run --set map=[1,2,3]", "no output 3"),
        ("run --set protocol=pushpull", "Did you mean push-pull"),
        ("run learn.toml --bench sim.toml --emulate", "has no instruments"),
        ("sweep learn.toml --bench sim.toml --chips 0", "at least 1 chip"),
        ("sweep learn.toml --bench sim.toml --vary chip.blk=1,2", "Did you mean bulk"),
        ("dry-run learn.toml --bench sim.toml --chips -1", "from 1"),
        ("replay learn.toml", "not a hil log"),
        ("list learn.toml", "not a folder"),
        ("fit learn.toml", "learn.toml"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(cli, examples, command, message):
    printed = cli(command)
    assert (printed.status, printed.out) == (2, "")
    assert message in printed.err


def test_list_adds_up_each_chips_pulses(cli, tmp_path):
    runs = [
        cli(f"run --json --operator Ü --chip {chip} --log logs/{k}.sqlite --set seed={k}").json
        for k, chip in enumerate("AAB")
    ]
    (tmp_path / "logs/copy.sqlite").write_bytes((tmp_path / "logs/0.sqlite").read_bytes())
    (tmp_path / "logs/broken.sqlite").write_text("not a log")
    printed = cli("list logs --json")
    totals = {each["chip"]: (each["runs"], each["pulses"]) for each in printed.json["chips"]}
    assert totals == {"A": (2, runs[0]["pulses"] + runs[1]["pulses"]), "B": (1, runs[2]["pulses"])}
    assert "broken.sqlite" in printed.err
    assert "Ü" in cli("list logs").out


def test_help_loads_nothing_heavy():
    code = "import sys, hil.cli\ntry: hil.cli.main(['--help'])\nfinally: print(*sys.modules, file=sys.stderr)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "dry-run" in printed.stdout
    assert not {"numba", "qcodes", "matplotlib", "numpy"} & set(printed.stderr.split())
