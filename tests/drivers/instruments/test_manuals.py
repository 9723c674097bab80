"""The drivers against what the makers' manuals say of pulses, ranges, links and sibling models."""

import os
import re
import socket
import time
from pathlib import Path

import pytest
import serial

import hil
from drivers.links.visa import VisaLink, resource_name
from hil.settings.plan import load_bench
from sim_backend.emulator.world.settings import Fault
from tests.helpers import logs, racks

needs_ptys = pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no ptys to stand for serial ports")


def widths(rack):
    return [each.seconds for each in racks.writes(rack.events)]


@pytest.mark.parametrize("line_hz", [50, 60])
@pytest.mark.parametrize(("name", "shortest"), list(zip(racks.EACH_SOURCE, (2e-3, 0.75e-3, 0.5e-3), strict=True)))
def test_pulses_of_either_sign_last_as_long_as_logged_down_to_the_shortest(name, shortest, line_hz):
    with racks.opened(name, emulator={"line_hz": line_hz}) as (rack, bench):
        for volts, seconds in ((-2, shortest), (2, shortest), (-2, 0.005)):
            bench.pulse(0, 0, volts, seconds)
        with pytest.raises(hil.LimitError, match="cannot make a pulse"):
            bench.pulse(0, 0, -2, 0.99 * shortest)
    assert widths(rack) == pytest.approx([shortest, shortest, 0.005])


@pytest.mark.parametrize(("name", "usual"), list(zip(racks.EACH_SOURCE, (1.6e-3, 0.735e-3, 0), strict=True)))
def test_a_measured_overhead_takes_the_place_of_the_makers(name, usual):
    for overhead in (0, 0.003):
        with racks.opened(name, source={"pulse_overhead_seconds": overhead}) as (rack, bench):
            bench.pulse(0, 0, -2, 0.005)
        assert widths(rack) == [pytest.approx(0.005 + usual - overhead)]
        assert bench.info.shortest_pulse_seconds > overhead


def test_a_2400_takes_no_pulse_longer_than_its_source_delay():
    with racks.opened("2400+34980a", limits={"max_pulse_seconds": 5000}) as (rack, bench):
        bench.pulse(0, 0, -0.3, 999)
        with pytest.raises(hil.LimitError, match="cannot make a pulse"):
            bench.pulse(0, 0, -0.3, 1001)
    assert widths(rack) == [pytest.approx(999)]


@pytest.mark.parametrize(("source", "most"), [("keithley-2450", 5), ("keithley-2400", 20)])
def test_a_sense_relay_that_dies_meets_the_protection_and_stops_the_run(source, most):
    tables = {
        "source": {"model": source},
        "chip": {"beta": 0},
        "limits": {"max_amps": 0.1},
        "reads": {"range_amps": 0.1},
    }
    wiring = racks.RACKS["2600b+3706a"]["wiring"]
    tables["reads"]["four_wire"] = True
    with racks.opened("2400+34980a", wiring=wiring, **tables) as (rack, bench):
        first = bench.read(0, 0, 0.1)
        rack.inject(Fault(kind="stuck-relay", channel="1301"))
        with pytest.raises(hil.BenchFault, match="a sense line is open"):
            bench.read(0, 0, 0.1)
    assert max(each.volts for each in racks.hazards(rack.events)) == pytest.approx(0.95 * most, rel=0.01)
    assert [row[5] for row in logs.operations(bench.log)] == [first.amps]


def test_check_warns_where_protection_cannot_hold_four_wires_to_the_limit():
    assert "can rise past limits.max_volts" in " ".join(hil.check(racks.rack("2600b+3706a"), emulate=True).advice)


@needs_ptys
def test_a_serial_port_is_not_reconfigured_while_it_is_in_use(mocker):
    with racks.opened("2400+numato+6485") as (_, bench):
        reconfigure = mocker.spy(serial.Serial, "_reconfigure_port")
        bench.read(0, 0, 0.1), bench.pulse(0, 0, -2, 0.005)
        assert reconfigure.call_count == 0


@pytest.mark.parametrize(
    ("name", "blocking"),
    [
        ("2400+34980a", ":SOUR:CLE:AUTO ON;:SOUR:DEL 900;:READ?"),
        ("2600b+3706a", "smub.source.output=1 delay(900)"),
    ],
)
def test_a_source_left_blocked_by_another_program_is_taken_over(name, blocking):
    with racks.served(name, emulator={"delays": True}, source={"timeout_seconds": 1}) as emulation:
        with socket.create_connection(("127.0.0.1", int(emulation.rack.addresses["source"].split("::")[2]))) as other:
            other.sendall(blocking.encode() + b"\n")
        racks.until(lambda: emulation.rack.output_on)
        with hil.open_bench(emulation.table):
            assert not emulation.rack.output_on


def test_prompts_left_on_are_switched_off():
    with racks.served("2600b+3706a") as emulation:
        for role in ("source", "matrix"):
            emulation.rack.touch(role, "localnode.prompts=1 localnode.showerrors=1")
        assert hil.check(emulation.table).ok


def test_a_3732_joined_to_another_card_through_the_backplane():
    wiring = {
        "source": ["11101", "111A1", "111B2"],
        "ground": ["2204", "2205", "2206"],
        "sense_high": [],
        "sense_low": [],
    }
    with racks.served(
        "2600b+3706a", reads={"four_wire": False}, wiring=wiring | {"joins": ["10912", "2912"]}
    ) as emulation:
        assert hil.check(emulation.table).ok
        assert emulation.rack.closed == frozenset()
        assert not hil.check(emulation.table, overrides={"wiring.joins": []}).ok


def test_a_matrix_is_reset_but_keeps_its_forbidden_channels():
    with racks.served("2600b+3706a") as emulation:
        emulation.rack.touch("matrix", 'channel.setbackplane("1101", "1913") channel.setforbidden("1616")')
        with hil.open_bench(emulation.table) as bench:
            bench.read(0, 0, 0.1)
        assert emulation.rack.touch("matrix", 'print(channel.getforbidden("allslots"))') == "1616"
    assert logs.faults(bench.log) == []


@pytest.mark.parametrize("name", racks.EACH_SOURCE)
def test_no_range_reaches_the_hardware_with_the_chip_connected(name):
    with racks.opened(name, reads={"range_amps": 1e-3}) as (rack, bench):
        for _ in range(2):
            bench.read(0, 0, 0.1), bench.pulse(0, 0, -2, 0.005)
    assert racks.hazards(rack.events) == []


@pytest.mark.parametrize("source", ["keithley-2450", "keithley-2636b"])
def test_a_read_on_a_low_range_gets_the_instruments_own_settling_time(source):
    tables = {"source": {"model": source}, "chip": {"r_min": 1e9, "r_max": 1e10}}
    with racks.opened("2400+34980a", reads={"range_amps": 1e-8, "nplc": 0.01}, **tables) as (rack, bench):
        reading = bench.read(0, 0, 0.1)
    assert (reading.resolution, reading.amps) == (pytest.approx(1e-14), pytest.approx(0.1 / 1e8, rel=0.1))
    assert rack.events[0].seconds > 0.05


@pytest.mark.parametrize("model", ["2401", "2410", "2601b", "2604b", "2611b", "2614b", "2634b", "2636b"])
def test_a_sibling_model_works_under_its_own_name_and_its_familys(model):
    family = "keithley-2600b" if model.endswith("b") else "keithley-2400"
    with racks.served("2400+34980a", source={"model": f"keithley-{model}"}) as emulation:
        for overrides in ({}, {"source.model": family}):
            with hil.open_bench(emulation.table, overrides=overrides) as bench:
                assert model.upper() in bench.info.instruments["source"]
                assert bench.pulse(0, 0, -2, 0.005).amps == pytest.approx(-2 / 740, rel=0.05)
            assert logs.faults(bench.log) == []


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"source": {"model": "keithley-2602b"}, "limits": {"max_volts": 41}}, "largest range, 40"),
        ({"source": {"model": "keithley-2401"}, "limits": {"max_volts": 25}}, "largest range, 20"),
        ({"source": {"model": "keithley-2636b"}, "limits": {"max_amps": 2}}, r"at most 1\.5 A"),
        ({"source": {"model": "keithley-2611b", "channel": "b"}}, "has no channel b"),
    ],
)
def test_each_family_has_its_own_ranges(tables, message):
    with pytest.raises(hil.InputError, match=message):
        load_bench(racks.rack("2400+34980a", **tables))


def test_a_family_name_is_held_to_the_ranges_of_the_model_that_answers():
    with racks.served("2600b+3706a") as emulation, pytest.raises(hil.InputError, match="largest range, 40"):
        hil.open_bench(emulation.table, overrides={"limits.max_volts": 100})
    offsets = [
        load_bench(racks.rack("2400+34980a", source={"model": f"keithley-{each}"})).info().blur_volts
        for each in ("2602b", "2612b")
    ]
    assert offsets == [1.8e-3, 5e-3]


def test_an_open_interlock_is_named():
    tables = {"source": {"model": "keithley-2612b"}, "emulator": {"variants": ["interlock-open"]}}
    assert hil.check(racks.rack("2400+34980a", **tables), emulate=True).ok
    with pytest.raises(hil.BenchFault, match="selects the 200 V range"):
        hil.check(racks.rack("2400+34980a", limits={"max_volts": 25}, **tables), emulate=True)


@pytest.mark.parametrize("name", racks.EACH_SOURCE[:2])
def test_rear_terminals_are_chosen_again_after_every_reset(name):
    with racks.served(name, source={"terminals": "rear"}) as emulation:
        emulation.rack.inject(Fault(kind="power-cycle", at=60))
        assert hil.check(emulation.table).ok
        assert not emulation.rack.pending_faults
        assert "front or rear" in hil.check(emulation.table, overrides={"source.terminals": "front"}).problems[0]


@pytest.mark.parametrize("typed", ["COM3", "com3", "ASRL3::INSTR", "ASRLCOM3::INSTR"])
def test_a_serial_port_may_be_named_as_windows_names_it(typed, mocker):
    mocker.patch("pyvisa_py.serial.IS_WIN", True)
    port = mocker.patch("serial.serial_for_url", side_effect=OSError("no such port"))
    bench = racks.rack("2400+34980a", source={"address": typed})
    with pytest.raises(hil.BenchFault, match=r"no such port.*Check the port's name"):
        load_bench(bench).rack().source.connect()
    assert port.call_args.args[0] == "COM3"
    assert resource_name("/dev/ttyUSB0") == "ASRL/dev/ttyUSB0::INSTR"


def test_usb_gets_as_far_as_looking_for_the_instrument():
    pytest.importorskip("libusb_package", reason="the usb extra is not installed")
    source = load_bench(racks.rack(source={"address": "USB0::0x05E6::0x2450::0000::INSTR"})).rack().source
    with pytest.raises(hil.BenchFault, match="No device found"):
        source.connect()


@needs_ptys
def test_a_wrong_baud_rate_is_named():
    with (
        racks.served("2400+numato+6485", source={"timeout_seconds": 0.1}) as emulation,
        pytest.raises(hil.BenchFault, match=r"RS-232 at 19200 baud.*line ending"),
    ):
        hil.open_bench(emulation.table, overrides={"source.baud": 19200})


def test_a_held_socket_is_named_and_freed_when_asked():
    with racks.served(source={"dead_socket_port": 5030}) as emulation:
        emulation.rack.inject(Fault(kind="held-socket"))
        with pytest.raises(hil.BenchFault, match=r"still hold the socket.*dead_socket_port = 5030"):
            hil.open_bench(emulation.table, overrides={"source.dead_socket_port": None})
        assert hil.check(emulation.table).ok


def test_a_socket_that_this_run_has_lost_is_freed_unasked(mocker):
    with racks.opened() as (rack, bench):
        mocker.patch("drivers.links.visa._KEITHLEY_SOCKET", int(rack.addresses["source"].split("::")[2]))
        mocker.patch("drivers.links.visa._KEITHLEY_DEAD_SOCKET", rack.dead_socket_ports["source"])
        rack.inject(Fault(kind="held-socket", containing=":READ?"))
        assert bench.read(0, 0, 0.1).ok


def test_a_link_that_is_down_for_a_while_is_waited_for():
    with racks.opened(reads={"retries": 0}) as (rack, bench):
        bench.read(0, 0, 0.1)
        rack.inject(Fault(kind="outage", containing=":READ?", seconds=0.3))
        with pytest.raises(hil.BenchFault, match="closed the link"):
            bench.read(0, 0, 0.1)
        assert not rack.output_on
    assert racks.hazards(rack.events) == []


def test_a_try_to_connect_that_hangs_past_the_end_of_an_outage_is_not_the_last(mocker):
    with racks.opened(source={"timeout_seconds": 0.5}) as (rack, bench):
        bench.read(0, 0, 0.1)
        connect, hangs = VisaLink._open, [0.6, 0.0]

        def through_an_outage(link):
            if hangs:
                time.sleep(hangs.pop())
                raise OSError("no answer")
            connect(link)

        mocker.patch.object(VisaLink, "_open", through_an_outage)
        rack.inject(Fault(kind="dropped-link", containing=":READ?"))
        assert bench.read(0, 0, 0.1).ok
        assert not hangs


def test_the_chip_is_cut_off_from_a_source_that_is_gone_for_good(mocker):
    pauses = mocker.patch("drivers.rack.safe_rack.pause", side_effect=time.sleep)
    with racks.served(source={"timeout_seconds": 1}) as emulation:
        emulation.rack.inject(Fault(kind="outage", containing=":READ?", seconds=900))
        with pytest.raises(hil.BenchFault, match="MAY NOT BE SAFE"):
            hil.run({"protocol": "resistance-map"}, emulation.table)
        assert (emulation.rack.output_on, emulation.rack.closed) == (True, frozenset())
    first, second = (call.args[0] for call in pauses.call_args_list[:2])
    assert second == 2 * first


def test_a_trace_has_every_message_with_its_time(cli, examples):
    with racks.served() as emulation:
        emulation.write_bench(path := Path("served.toml"))
        assert cli("check --bench served.toml --trace new/trace.txt").status == 0
        assert cli("run learn.toml --bench served.toml --trace new/trace.txt --set limits.max_pulses=1").status == 1
    lines = (path.parent / "new/trace.txt").read_text().splitlines()
    assert sum(" > " in line for line in lines if not line.startswith("#")) == sum(emulation.rack.messages.values())
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:]{8}\.\d{6}[+-][\d:]+ keithley-2450 at \S+ > '\*IDN\?'", lines[2])
    assert "KEITHLEY INSTRUMENTS,MODEL 2450" in lines[3]
    assert "holds something else" in cli("check --bench lab.toml --emulate --trace learn.toml").err
