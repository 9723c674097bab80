import os
import random
import signal
import subprocess
import time
from pathlib import Path

import pytest

import hil
from hil.benches.emulation import emulated
from hil.benches.recorder import Recorder
from hil.settings.plan import load_bench
from sim_backend.emulator.world.settings import Fault
from tests.helpers import kill_runs, logs, racks
from tests.helpers.chips import EVERY_KIND, lab

needs_signals = pytest.mark.skipif(os.name == "nt", reason="Windows cannot send a process these signals")
TRAIN = {"protocol": "pulse-train", "pulses": 4}


def interrupt_after(mocker, pulses):
    sent, pulse = [], Recorder.pulse

    def counted(*arguments):
        sent.append(pulse(*arguments))
        if len(sent) in pulses:
            raise KeyboardInterrupt
        return sent[-1]

    mocker.patch.object(Recorder, "pulse", counted)


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.005)


def test_kills_on_the_simulator(tmp_path):
    assert kill_runs.on_simulator(tmp_path, 1, 3, random.Random(1), steps=15) >= 2


@pytest.mark.parametrize("name", ["2450+707b+dmm6500", "2400+numato+6485"])
def test_kills_on_the_rack(name, tmp_path):
    assert kill_runs.on_rack(tmp_path, name, 1, 3, random.Random(1))[0] >= 2


@pytest.mark.parametrize("name", list(racks.RACKS)[:3])
def test_after_a_kill_in_mid_pulse_the_chip_sees_only_that_pulse(name, tmp_path):
    campaign, log = {"protocol": "pulse-train", "pulses": 1, "volts": [-2], "write_seconds": 0.6}, Path("log.sqlite")
    with racks.served(name, emulator={"delays": True}, source={"baud": 115_200}, reads={"nplc": 0.1}) as emulation:
        process = kill_runs.start(tmp_path, campaign, emulation.table, log)
        wait_until(lambda: emulation.rack.output_volts == -2, process)
        process.kill()
        process.communicate()
        time.sleep(1)
        assert not emulation.rack.output_on
        assert hil.resume(log).unknown_pulses == 1
    assert [(each.volts, each.seconds) for each in racks.writes(emulation.rack.events)] == [
        pytest.approx((-2, 0.6), rel=2e-3)
    ]


@needs_signals
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_lets_the_pulse_end_makes_the_rack_safe_and_says_how_to_go_on(name, tmp_path):
    campaign, log = {"protocol": "pulse-train", "pulses": 1, "write_seconds": 0.5}, Path("log.sqlite")
    with racks.served(emulator={"delays": True}, reads={"nplc": 0.1}) as emulation:
        process = kill_runs.start(tmp_path, campaign, emulation.table, log)
        wait_until(lambda: log.exists() and logs.pulses(log), process)
        process.send_signal(getattr(signal, name))
        printed = process.communicate()[0]
        assert (process.returncode, emulation.rack.output_on, emulation.rack.closed) == (130, False, frozenset())
        assert "To continue: hil resume log.sqlite" in printed
        assert logs.pulses(log) == [(0, 0, -2, 0.5, "ok")]
        assert hil.resume(log).succeeded
    assert logs.accounts_for(logs.pulses(log), racks.writes(emulation.rack.events))


def test_every_characterisation_resumes_as_often_as_needed(mocker):
    bench = lab(read_noise=1e-3, drift=1e-6)
    whole = hil.run(EVERY_KIND, bench)
    interrupt_after(mocker, range(3, whole.pulses, 7))
    with pytest.raises(KeyboardInterrupt):
        hil.run(EVERY_KIND, bench, log="log.sqlite")
    for _ in range(10, whole.pulses, 7):
        with pytest.raises(KeyboardInterrupt):
            hil.resume("log.sqlite")
    assert hil.resume("log.sqlite").stages == whole.stages
    assert logs.operations("log.sqlite") == logs.operations(whole.log)


def test_after_a_bench_fault():
    with racks.served(reads={"retries": 0}) as emulation:
        emulation.rack.inject(Fault(kind="garbage", role="ammeter", at=8))
        with pytest.raises(hil.BenchFault):
            hil.run(TRAIN, emulation.table, log="log.sqlite")
        assert hil.resume("log.sqlite").pulses == 8
    assert logs.accounts_for(logs.pulses("log.sqlite"), racks.writes(emulation.rack.events))


@pytest.fixture
def interrupted(mocker):
    """Gives the chip of a rack that has since been switched off."""
    interrupt_after(mocker, [3])
    with racks.served() as emulation, pytest.raises(KeyboardInterrupt):
        hil.run(TRAIN, emulation.table, log="log.sqlite")
    return emulation.chip


def test_a_changed_address_is_fine_with_the_bench_named(interrupted):
    with emulated(load_bench(racks.rack()), chip=interrupted) as moved:
        for overrides in (
            {"limits.max_volts": 5},
            {"chip.name": "another"},
            {"wiring.ground": ["1D04", "1D05", "1D06"]},
        ):
            with pytest.raises(hil.InputError, match="is not the bench of this run"):
                hil.resume("log.sqlite", bench=moved.table, overrides=overrides)
        assert hil.resume("log.sqlite", bench=moved.table).pulses == 8
    assert hil.replay("log.sqlite").identical


def test_a_changed_chip_is_refused_until_accepted(interrupted):
    with racks.served(chip={"seed": 77}) as other:
        same_file = {"chip.seed": 1}
        for _ in range(2):
            with pytest.raises(hil.InputError, match="not as the log left it"):
                hil.resume("log.sqlite", bench=other.table, overrides=same_file)
        assert racks.writes(other.rack.events) == []
        assert hil.resume("log.sqlite", bench=other.table, overrides=same_file, accept_change=True).succeeded


def test_a_run_on_its_own_emulator_resumes(mocker):
    interrupt_after(mocker, [3])
    with pytest.raises(KeyboardInterrupt):
        hil.run(TRAIN, racks.rack(), log="log.sqlite", emulate=True)
    assert hil.resume("log.sqlite").origin == "emulated"
    assert len(logs.pulses("log.sqlite")) == 8


@needs_signals
def test_emulate_serves_until_stopped_and_watch_follows_a_run(cli, examples):
    command = [*kill_runs.HIL, "emulate", "lab.toml", "--write-bench", "served.toml", "--truth", "truth.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as server:
        try:
            wait_until(Path("served.toml").exists, server)
            run = [*kill_runs.HIL, "run", "learn.toml", "--bench", "served.toml", "--log", "log.sqlite"]
            with subprocess.Popen(run, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as running:
                wait_until(Path("log.sqlite").exists, running)
                watched = cli("watch log.sqlite")
            truth = [line.split(",") for line in Path("truth.csv").read_text().splitlines()]
        finally:
            server.terminate()
            server.communicate()
    assert (server.returncode, running.returncode) == (0, 0)
    assert "[emulated] push-pull" in watched.err
    assert "Learned and verified" in watched.out
    assert truth[0][:6] == ["event", "input", "output", "volts", "seconds", "amps"]
    assert {row[0] for row in truth[1:]} == {"drive"}
    assert sum(abs(float(row[3])) > 0.2 for row in truth[1:]) == len(logs.pulses("log.sqlite"))
    assert not list(Path().glob("log.sqlite-*"))
