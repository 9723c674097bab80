"""Every way out that Python gets to see leaves the source off."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import tomlkit

import hil
from hil.benches import exits
from sim_backend.emulator.world.settings import Fault
from tests.helpers import kill_runs, logs, racks
from tests.promises.interrupting import Mishap, raising_at

needs_signals = pytest.mark.skipif(os.name == "nt", reason="Windows cannot send a process these signals")
# The output is then on for nearly all the time.
SLOW_READS = {"emulator": {"delays": True}, "reads": {"nplc": 0.01, "settle_seconds": 0.4, "watch_paths": False}}
LONG_PULSE = {"emulator": {"delays": True}, "reads": {"nplc": 0.01}, "limits": {"max_pulse_seconds": 900}}
FOR_EVER = {"protocol": "resistance-map", "repeats": 10_000}


def is_safe(emulation):
    return not emulation.rack.output_on and not emulation.rack.closed


def save(emulation):
    Path("bench.toml").write_text(tomlkit.dumps(emulation.table))


@pytest.mark.parametrize(
    ("name", "kind"), list(zip(racks.EACH_SOURCE, (KeyboardInterrupt, Mishap, SystemExit), strict=True))
)
def test_an_exception_at_any_line_of_a_run(name, kind):
    def read_and_pulse(bench, *_):
        bench.read(0, 0, 0.1), bench.pulse(0, 0, -2, 0.005)

    with racks.served(name, reads={"four_wire": False, "watch_paths": False}) as emulation:
        for line in range(1, 10**6, 97):
            seen, log = len(emulation.rack.events), Path(f"{line}.sqlite")
            with contextlib.suppress(kind, hil.HilError), raising_at(line, kind) as struck:
                hil.run(read_and_pulse, emulation.table, log=log)
            assert not emulation.rack.output_on, struck
            exits.close_all()
            assert is_safe(emulation), struck
            if truth := racks.writes(emulation.rack.events[seen:]):
                assert logs.accounts_for(logs.pulses(log), truth), struck
            if not struck:
                break
    assert line > 3000
    assert racks.hazards(emulation.rack.events) == []


def test_an_interrupt_in_a_notebook_with_no_with():
    from jupyter_client.manager import start_new_kernel

    with racks.served(**SLOW_READS) as emulation:
        save(emulation)
        manager, client = start_new_kernel(cwd=str(Path.cwd()))
        try:
            client.execute("import hil; bench = hil.open_bench('bench.toml', log='log.sqlite')", reply=True)
            for _ in range(2):
                # After an error the kernel would drop a cell that comes at once.
                client.execute("while True: bench.read(0, 0, 0.1)", stop_on_error=False)
                racks.until(lambda: emulation.rack.output_volts)
                manager.interrupt_kernel()
                assert client.get_shell_msg(timeout=60)["content"]["ename"] == "KeyboardInterrupt"
                assert not emulation.rack.output_on
            # The reads that were under way have ended, and are logged.
            assert {each.status for each in logs.drives("log.sqlite")} == {"ok"}
        finally:
            client.stop_channels()
            manager.shutdown_kernel()
        racks.until(lambda: is_safe(emulation))


DAEMON = """
import sys, threading, hil
threading.Thread(target=hil.run, args=({campaign}, "bench.toml"), kwargs=dict(log="log.sqlite"), daemon=True).start()
sys.stdin.read()
"""


@pytest.mark.parametrize(
    ("tables", "campaign", "ending"),
    [
        (SLOW_READS, FOR_EVER, "end"),
        pytest.param(SLOW_READS, FOR_EVER, "SIGINT", marks=needs_signals),
        (LONG_PULSE, {"protocol": "pulse-train", "volts": [-0.3], "write_seconds": 900}, "end"),
    ],
)
def test_a_run_in_a_daemon_thread_when_the_program_ends(tables, campaign, ending):
    with racks.served(**tables) as emulation:
        save(emulation)
        script = [sys.executable, "-c", DAEMON.format(campaign=campaign)]
        process = subprocess.Popen(script, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        racks.until(lambda: emulation.rack.output_volts == campaign.get("volts", [0.1])[0], process)
        if ending == "SIGINT":
            process.send_signal(signal.SIGINT)
        assert "Exception in thread" not in process.communicate(timeout=60)[1]
        assert is_safe(emulation)
    replayed = hil.replay("log.sqlite")
    assert (replayed.status, replayed.identical, racks.hazards(emulation.rack.events)) == ("interrupted", True, [])


@needs_signals
def test_termination_with_the_terminal_stopped():
    import termios

    master, terminal = os.openpty()
    with racks.served(**SLOW_READS) as emulation:
        save(emulation)
        Path("campaign.toml").write_text(tomlkit.dumps(FOR_EVER))
        termios.tcflow(terminal, termios.TCOOFF)  # as Ctrl-S does
        command = [*kill_runs.HIL, "run", "campaign.toml", "--bench", "bench.toml", "--log", "log.sqlite"]
        process = subprocess.Popen(command, stdout=terminal, stderr=terminal)
        try:
            racks.until(lambda: emulation.rack.output_volts, process)
            process.terminate()
            racks.until(lambda: hil.replay("log.sqlite").status == "interrupted")
            assert is_safe(emulation)
        finally:
            process.kill()
            process.wait()
            os.close(master), os.close(terminal)


@needs_signals
@pytest.mark.parametrize("name", [*racks.EACH_SOURCE, "2400+numato+6485"])
def test_a_second_ctrl_c_aborts_a_running_pulse(name):
    with racks.opened(name, source={"baud": 115_200}, **LONG_PULSE) as (rack, bench):

        def press_twice():
            racks.until(lambda: rack.output_volts == -0.3)
            for _ in range(2):
                assert rack.output_volts == -0.3
                os.kill(os.getpid(), signal.SIGINT)
                time.sleep(0.2)

        (other := threading.Thread(target=press_twice)).start()
        with pytest.raises(KeyboardInterrupt):
            bench.pulse(0, 0, -0.3, 900)
        assert not rack.output_on
        other.join()
    (true,), logged = racks.writes(rack.events), logs.drives(bench.log)[-1]
    assert 0.19 <= true.seconds <= logged.seconds < 100
    assert (logged.status, racks.hazards(rack.events)) == ("unknown", [])


def test_a_closed_windows_console(mocker):
    """Windows calls the handler from a thread of its own, and ends the process as soon as it returns."""
    kernel32 = mocker.Mock()
    exits.watch_console(kernel32, ctypes.CFUNCTYPE)
    handler, ctrl_c, close = kernel32.SetConsoleCtrlHandler.call_args.args[0], 0, 2
    found = []
    with racks.served(**SLOW_READS) as emulation:

        def windows():
            for event in (ctrl_c, close):
                racks.until(lambda: emulation.rack.output_volts)
                handler(event)
                found.append(hil.replay("log.sqlite").status)
            found.append(is_safe(emulation))

        (other := threading.Thread(target=windows)).start()
        with pytest.raises(SystemExit):
            hil.run(FOR_EVER, emulation.table, log="log.sqlite")
        other.join()
    assert found == ["running", "interrupted", True]


def test_a_warning_that_blocks_finds_the_source_off(mocker):
    with racks.opened() as (rack, bench):
        on_when_warned = []
        mocker.patch("logging.Logger.warning", lambda *_: on_when_warned.append(rack.output_on))
        for message in (":READ?", ":INIT"):
            rack.inject(Fault(kind="dropped-link", containing=message))
        bench.read(0, 0, 0.1), bench.pulse(0, 0, -2, 0.005)
        rack.touch("source", ":OUTP ON")
        bench.safe()
    assert on_when_warned == [False] * 3
