"""QCoDeS instruments in the three roles, and a third party's driver."""

import socket
from contextlib import closing

import pytest
from qcodes.instrument_drivers.Keithley import Keithley2602B

import hil
from tests.helpers import fault_runs, logs, racks

STATION = """
instruments:
  smu:
    type: qcodes.instrument_drivers.Keithley.Keithley2602B
    address: {source}
    init: {{visalib: "@py", device_clear: false}}
  switch:
    type: qcodes.instrument_drivers.Keysight.Keysight34980A
    address: {matrix}
    init: {{visalib: "@py", device_clear: false}}
  meter:
    type: qcodes.instrument_drivers.Keithley.Keithley6500
    address: {ammeter}
    init: {{visalib: "@py", device_clear: false}}
"""
SOURCE = {
    "model": "qcodes",
    "instrument": "smu",
    "volts": "smua.volt",
    "amps": "smua.curr",
    "output": "smua.output",
    "compliance": "smua.limiti",
    "setup": {"smua.mode": "voltage", "smua.sourcerange_v": 6, "smua.measurerange_i": 0.01},
    "allow_host_timed_pulses": True,
}
MATRIX = {
    "model": "qcodes",
    "instrument": "switch",
    "close": "module.1.connect",
    "open": "module.1.disconnect",
    "is_closed": "module.1.is_closed",
    "setup": {"module.1.protection_mode": "AUTO0"},
}
AMMETER = {
    "model": "qcodes",
    "instrument": "meter",
    "amps": "amplitude",
    "max_amps": 3,
    "setup": {"mode": "dc current", "range": 0.01},
}
EMULATED = {
    "source": {"model": "keithley-2600b"},
    "matrix": {"model": "keysight-34980a"},
    "wiring": {line: racks.lettered(row, columns) for line, row, columns in (
        ("source", 1, racks.INPUTS), ("ammeter", 2, racks.OUTPUTS), ("ground", 3, racks.OUTPUTS)
    )},
}  # fmt: skip


def test_a_run_through_the_adapters_from_a_station_file(tmp_path):
    with racks.served(**EMULATED) as emulation:
        (tmp_path / "station.yaml").write_text(STATION.format(**emulation.rack.addresses))
        roles = {"source": SOURCE, "matrix": MATRIX, "ammeter": AMMETER}
        bench = racks.rack() | {role: table | {"station": "station.yaml"} for role, table in roles.items()}
        bench["wiring"] = {
            line: [f"{name[1]},{name[3]}" for name in names] for line, names in EMULATED["wiring"].items()
        }
        result = hil.run(fault_runs.CAMPAIGN, bench)
        assert (emulation.rack.output_on, emulation.rack.closed) == (False, frozenset())
    truth = racks.writes(emulation.rack.events)
    assert (result.status, result.origin, result.pulses) == ("finished", "emulated", 3)
    assert [pulse[:2] for pulse in logs.pulses(result.log)] == [(each.input, each.output) for each in truth]
    assert racks.hazards(emulation.rack.events) == []
    assert hil.replay(result.log).identical


def test_an_instrument_of_this_process_and_its_host_timed_pulses():
    with (
        racks.served(**EMULATED) as emulation,
        closing(Keithley2602B("smu", emulation.rack.addresses["source"], visalib="@py", device_clear=False)) as smu,
    ):
        with hil.open_bench(emulation.table | {"source": SOURCE | {"allow_host_timed_pulses": False}}) as bench:
            assert bench.read(0, 0, 0.1).amps == pytest.approx(1.35e-4, rel=0.1)
            with pytest.raises(hil.LimitError, match="allow_host_timed_pulses"):
                bench.pulse(0, 0, -2, 0.005)
        assert smu.smua.output() is False


def test_the_command_that_ends_a_host_timed_pulse_is_not_held_back():
    with (
        racks.served(**EMULATED) as emulation,
        closing(Keithley2602B("smu", emulation.rack.addresses["source"], visalib="@py", device_clear=False)) as smu,
        hil.open_bench(emulation.table | {"source": SOURCE}),
    ):
        link = smu.visa_handle.visalib.sessions[smu.visa_handle.session].interface
        assert link.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


DRIVER = """
import hil

class Constant(hil.Ammeter):
    def connect(self):
        return "Acme,Constant,1,1"
    def close(self):
        pass
    def measure(self):
        return 42e-6
"""


def test_a_driver_registered_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "acme_meter.py").write_text(DRIVER)
    (info := tmp_path / "acme-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hil.ammeter]\nacme = acme_meter:Constant\nbroken = acme_meter:Missing\n")
    monkeypatch.syspath_prepend(tmp_path)
    with racks.served() as emulation, hil.open_bench(emulation.table | {"ammeter": {"model": "acme"}}) as bench:
        assert bench.read(0, 0, 0.1).amps == 42e-6
    with pytest.raises(hil.InputError, match="cannot be loaded"):
        hil.open_bench(racks.rack() | {"ammeter": {"model": "broken"}})


def test_an_instrument_of_this_process_is_held_to_its_setup_and_logs_its_true_width():
    with (
        racks.served(**EMULATED, emulator={"delays": True}) as emulation,
        closing(Keithley2602B("smu", emulation.rack.addresses["source"], visalib="@py", device_clear=False)),
        hil.open_bench(emulation.table | {"source": SOURCE}) as bench,
    ):
        bench.read(0, 0, 0.1)
        emulation.rack.touch("source", "smua.source.func=0 smua.source.leveli=5e-3")
        bench.pulse(0, 0, -2, 0.005)
        assert emulation.rack.idle_volts == 0
    (true,), logged = racks.writes(emulation.rack.events), logs.drives(bench.log)[-1]
    assert "smua.mode is 'current', not 'voltage'" in logs.faults(bench.log)[0]
    assert (true.volts, logged.purpose) == (-2, "pulse")
    assert logged.seconds >= max(true.seconds, 0.005)


def test_an_interrupt_switches_an_instrument_of_this_process_off(mocker):
    with (
        racks.served(**EMULATED) as emulation,
        closing(Keithley2602B("smu", emulation.rack.addresses["source"], visalib="@py", device_clear=False)),
        hil.open_bench(emulation.table | {"source": SOURCE}) as bench,
    ):
        mocker.patch("drivers.instruments.qcodes_adapters.pause", side_effect=KeyboardInterrupt)
        with pytest.raises(KeyboardInterrupt):
            bench.pulse(0, 0, -2, 0.005)
        assert not emulation.rack.output_on
        assert bench.read(0, 0, 0.1).ok
