"""Runs in a process of their own that is killed at a random moment, and resumed until they end."""

import subprocess
import sys
import time

import tomlkit

import hil
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from tests.helpers import logs, racks

HIL = [sys.executable, "-m", "hil"]
SIM_BENCH = {
    "kind": "sim",
    "chip": {"inputs": 4, "bulk": 16, "outputs": 4, "read_noise": 1e-3, "write_noise": 0.1, "drift": 1e-8},
}
RACK_CAMPAIGN = {"protocol": "push-pull", "map": [1, 2, 0]}


def last_seq(log):
    return logs.query(log, "SELECT coalesce(max(seq), 0) FROM operations")[0][0] if log.exists() else 0


def start(folder, campaign, bench, log):
    if log.exists():
        arguments = ["resume", log]
    else:
        (folder / "campaign.toml").write_text(tomlkit.dumps(campaign))
        (folder / "bench.toml").write_text(tomlkit.dumps(bench))
        arguments = ["run", folder / "campaign.toml", "--bench", folder / "bench.toml", "--log", log]
    return subprocess.Popen([*HIL, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def wait_for_operation(log, seq, process):
    """Or for the end of the process. Looking into a log is costly, so it is seldom done until the log grows."""
    at_first = last_seq(log)
    while process.poll() is None:
        exists, last = log.exists(), last_seq(log)
        if exists and last >= seq:
            return
        time.sleep(0.002 if last > at_first else 0.015)


def kill_and_resume(folder, campaign, bench, log, kills, stride, random):
    """Kill up to `kills` times, each within `stride` operations of the last, and give how often it was."""
    killed = 0
    while True:
        due = last_seq(log) + random.randrange(stride)
        process = start(folder, campaign, bench, log)
        if killed == kills:
            break
        wait_for_operation(log, due, process)
        time.sleep(random.uniform(0, 0.005))
        if process.poll() is not None:
            break
        process.kill()
        process.communicate()
        killed += 1
        assert hil.replay(log).identical
    printed = process.communicate()[0]
    assert process.returncode in (0, 1), printed
    replayed = hil.replay(log)
    assert (replayed.identical, replayed.status) == (True, "finished")
    return killed


def on_simulator(folder, seed, kills, random, steps=100):
    """Nearly all the operations are those of the `steps` of learning by mistakes."""
    stages = [
        {"protocol": "push-pull", "map": [1, 2, 3, 0]},
        {"protocol": "perturb"},
        {"protocol": "hold", "checks": 20, "interval_seconds": 1000},
        {"protocol": "mistakes", "maps": 3, "max_steps": steps, "random_write_volts": [0.15, 0.25], "keep_going": True},
    ]
    campaign = {"stage": stages, "seed": seed}
    whole, log = folder / f"whole{seed}.sqlite", folder / f"sim{seed}.sqlite"
    hil.run(campaign, SIM_BENCH, log=whole)
    killed = kill_and_resume(folder, campaign, SIM_BENCH, log, kills, last_seq(whole) // kills, random)
    assert logs.operations(log) == logs.operations(whole)
    assert logs.query(log, "SELECT stage, step, error, margin FROM steps") == logs.query(
        whole, "SELECT stage, step, error, margin FROM steps"
    )
    return killed


def on_rack(folder, name, seed, kills, random):
    """Gives the number of kills, and of pulses whose fate they left unknown."""
    log = folder / f"rack{seed}.sqlite"
    with racks.served(name, chip={"seed": seed}) as emulation:
        killed = kill_and_resume(folder, RACK_CAMPAIGN, emulation.table, log, kills, 900 // kills, random)
        assert (emulation.rack.output_on, emulation.rack.closed) == (False, frozenset())
        events = emulation.rack.events
    assert logs.accounts_for(logs.pulses(log), racks.writes(events))
    # A kill during a read leaves the read voltage on until the resume.
    assert all(event.event == "source-left-on" and abs(event.volts) <= 0.1 for event in racks.hazards(events))
    return killed, sum(pulse[-1] == "unknown" for pulse in logs.pulses(log))


def on_crossbar(folder, name, kills, random):
    """The same for programming an array."""
    log, targets = folder / f"crossbar-{name}.sqlite", [[2e4, 3e4, 5e4], [4e4, 1.5e4, 2.5e4], [6e4, 2e4, 1.3e4]]
    campaign = {"protocol": "program-array", "targets": targets}
    with emulated(load_bench(racks.crossbar(name))) as emulation:
        killed = kill_and_resume(folder, campaign, emulation.table, log, kills, 250 // kills, random)
    pulses, events = logs.pulses(log), emulation.rack.events
    # With two instruments, the second half is also on by itself.
    whole = [each for each in racks.writes(events, 0.2) if any(each.volts == pulse[2] for pulse in pulses)]
    assert logs.accounts_for(pulses, whole if "+" in name else racks.writes(events, 0.2))
    assert all(each.event == "source-left-on" and abs(each.volts) <= 0.2 for each in racks.hazards(events))
    return killed, sum(pulse[-1] == "unknown" for pulse in pulses)
