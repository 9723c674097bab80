"""The manual's example of a lab's own pulser, against a stand-in for its generator."""

import socketserver
import sys
import threading

import pytest

import hil
from tests.helpers import analysers, logs, manual


class Generator(socketserver.StreamRequestHandler):
    """It keeps every setting, and notes them at each trigger. It cannot make a width under 100 ns."""

    def handle(self):
        settings = self.server.settings
        for line in self.rfile:
            for command in line.decode().strip().split(";"):
                name, _, value = command.partition(" ")
                if name.endswith("?"):
                    self.wfile.write(f"{settings[name[:-1]]}\n".encode())
                elif name == "*TRG":
                    self.server.fired.append(dict(settings))
                elif name.endswith("WIDT"):
                    settings[name] = max(float(value), 1e-7)
                else:
                    settings[name] = {"ON": 1, "OFF": 0}.get(value, value)


@pytest.fixture
def generator():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Generator) as server:
        server.daemon_threads = True
        server.settings, server.fired = {"*IDN": "Agilent Technologies,33522B,1,1", ":SYST:ERR": '+0,"No error"'}, []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def pulser_table(generator, tmp_path, monkeypatch):
    blocks = manual.blocks(manual.PROJECT / "docs/instruments.md")
    (tmp_path / "lab_generator.py").write_text(next(text for _, mark, text in blocks if "lab_generator" in mark))
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hil.pulser]\ngenerator = lab_generator:Generator\n")
    monkeypatch.syspath_prepend(tmp_path)
    address = f"TCPIP::127.0.0.1::{generator.server_address[1]}::SOCKET"
    yield {"model": "generator", "address": address, "relay_port": "loop://"}
    sys.modules.pop("lab_generator", None)


def test_it_gets_the_short_pulses_within_the_same_limits(generator, pulser_table):
    on_a_2450 = analysers.fast(source={"model": "keithley-2450", "channel": None}, pulser=None)
    with analysers.served(on_a_2450) as emulation, hil.open_bench(emulation.table | {"pulser": pulser_table}) as bench:
        bench.pulse(0, 0, -0.5, 1e-6)
        bench.pulse(0, 0, 0.5, 0.01)
        with pytest.raises(hil.LimitError, match="cannot be given"):
            bench.pulse(0, 0, 2.0, 1e-6, compliance_amps=1e-4)
        with pytest.raises(hil.BenchFault, match="has not taken :SOUR1:FUNC:PULS:WIDT"):
            bench.pulse(0, 0, 0.5, 6e-8)

    (fired,) = generator.fired
    wanted = {
        ":OUTP1": 1,
        ":OUTP1:LOAD": "INF",
        ":OUTP1:POL": "INV",
        ":SOUR1:VOLT:LOW": "-0.5",
        ":SOUR1:FUNC:PULS:WIDT": 1e-6,
    }
    assert wanted.items() <= fired.items()
    assert generator.settings[":OUTP1"] == 0
    assert [each.volts for each in emulation.rack.events if each.volts > 0.2] == [0.5]
    first = logs.query(bench.log, "SELECT timed_by, edge_seconds, amps, status FROM operations WHERE op = 'pulse'")[0]
    assert first == ("pulser", 1e-8, None, "ok")


def test_it_is_never_used_for_real_in_an_emulated_run(generator, pulser_table):
    with pytest.raises(hil.InputError, match="emulated"):
        hil.open_bench(analysers.fast() | {"pulser": pulser_table}, emulate=True)
    assert generator.settings.keys() == {"*IDN", ":SYST:ERR"}
