"""Someone else touches the rack: at a front panel, or from another program."""

import re
import threading

import pytest

import hil
from sim_backend.emulator.world.settings import Fault
from tests.helpers import chips, logs, racks
from tests.promises.meddling import COMMANDS, SWITCH_ON

TRUE_AMPS = pytest.approx(0.1 / 740, rel=0.03)


def spoken(name, scpi, tsp):
    """For the channel that the rack uses."""
    if name.startswith("b2900"):
        return re.sub(r"(^|;):(SOUR|SENS|OUTP|TRIG)", r"\g<0>2", scpi)
    return tsp.replace("smua", "smub") if name.startswith("2600b") else scpi


@pytest.mark.parametrize("name", racks.EACH_SOURCE)
def test_an_output_switched_on_during_a_wait_is_off_before_a_relay_moves(name, mocker):
    with racks.served(name) as emulation:
        command = spoken(name, *SWITCH_ON.values())
        mocker.patch(
            "drivers.rack.waits.Waits.wait", lambda _, seconds: seconds and emulation.rack.touch("source", command)
        )
        result = hil.run({"protocol": "retention", "seconds": 1, "points": 2}, emulation.table)
    assert (result.succeeded, racks.hazards(emulation.rack.events), racks.writes(emulation.rack.events)) == (
        True,
        [],
        [],
    )
    assert ["found on at 4 V" in each for each in logs.faults(result.log)] == [True, True]


@pytest.mark.parametrize("seconds", [0.005, 0.2])
@pytest.mark.parametrize("name", racks.EACH_SOURCE)
def test_an_idle_source_holds_no_write_level(name, seconds):
    with racks.opened(name) as (rack, bench):
        bench.pulse(0, 0, -2.0, seconds)
        rack.touch("source", spoken(name, ":OUTP ON", "smua.source.output=1"))
        assert (rack.output_on, rack.output_volts) == (True, 0)
    assert [each.seconds for each in racks.writes(rack.events)] == [pytest.approx(seconds)]


def test_what_someone_else_puts_on_a_connected_chip_is_in_the_log():
    with racks.opened() as (rack, bench):
        bench.pulse(1, 2, -2.0, 0.005)
        rack.touch("source", ":SOUR:VOLT 0.4;:OUTP ON")
        assert bench.read(0, 0, 0.1).ok
    (foreign,) = [each for each in logs.drives(bench.log) if each.purpose == "foreign"]
    (true,) = [each for each in rack.events if each.volts == 0.4]
    assert (foreign.input, foreign.output, foreign.volts, foreign.status) == (1, 2, 0.4, "unknown")
    assert foreign.seconds >= true.seconds


def test_overvoltage_protection_bounds_what_a_2450s_panel_can_do():
    with racks.opened() as (rack, bench):
        bench.read(0, 0, 0.1)
        assert rack.touch("source", ":SOUR:VOLT:PROT?") == "PROT5"


EVERY_CHANGE = [
    (name, role, command)
    for name, role, model in [
        (racks.ALL_SOCKETS, "source", "keithley-2450"),
        ("2400+34980a", "source", "keithley-240"),
        ("2600b+3706a", "source", "keithley-26"),
        ("b2900+b2200", "source", "keysight-b29"),
        (racks.ALL_SOCKETS, "ammeter", "keithley-dmm6500"),
        ("2450+708b+6487", "ammeter", "keithley-648"),
    ]
    for command in COMMANDS[model]
    if command not in SWITCH_ON.values()
]


@pytest.mark.parametrize(("name", "role", "command"), EVERY_CHANGE)
def test_a_changed_setting_is_logged_and_undone_before_the_output_goes_on(name, role, command):
    with racks.opened(name) as (rack, bench):
        bench.read(0, 0, 0.1)
        rack.touch(role, spoken(name, command, command))
        assert bench.read(0, 0, 0.1).amps == TRUE_AMPS
        pulse = bench.pulse(0, 0, -2.0, 0.005)
        rack.touch(role, spoken(name, command, command))
        assert bench.pulse(0, 0, -2.0, 0.005).amps == pytest.approx(pulse.amps, rel=0.03)
        rack.touch(role, spoken(name, command, command))
        assert bench.sweep(0, 0, [-2.0], 0.005).amps == [pytest.approx(pulse.amps, rel=0.05)]
        assert pulse.amps == pytest.approx(-2 / 740, rel=0.05)
    assert logs.faults(bench.log)
    writes = [(each.volts, each.seconds) for each in racks.writes(rack.events)]
    assert writes[:2] == [pytest.approx((-2, 0.005))] * 2
    assert writes[2:] == [pytest.approx((-2, 0.005), rel=0.025)]
    assert racks.hazards(rack.events) == []


def test_with_no_retries_a_change_stops_the_run():
    with racks.opened(reads={"retries": 0}) as (rack, bench):
        bench.read(0, 0, 0.1)
        rack.touch("source", ":SOUR:FUNC CURR;:SOUR:CURR 5e-3")
        with pytest.raises(hil.BenchFault, match=r":SOUR:FUNC is CURR, not VOLT. Someone else"):
            bench.read(0, 0, 0.1)
    assert racks.writes(rack.events) == []


@pytest.mark.parametrize("name", racks.EACH_SOURCE)
def test_an_output_switched_off_during_a_read_is_read_again(name):
    with racks.opened(name) as (rack, bench):
        bench.read(0, 0, 0.1)
        off, measuring = spoken(name, ":OUTP OFF", "smua.source.output=0"), spoken(name, ":READ?", "measure.i()")
        rack.inject(Fault(kind="panel", command=off, containing=measuring))
        assert bench.read(0, 0, 0.1).amps == TRUE_AMPS
    assert len(logs.faults(bench.log)) == 1


@pytest.mark.parametrize("name", racks.EACH_SOURCE)
def test_a_pulse_that_someone_cuts_short_is_not_logged_as_whole(name):
    with racks.opened(name, emulator={"delays": True}, reads={"nplc": 0.01}, source={"timeout_seconds": 0.5}) as (
        rack,
        bench,
    ):

        def switch_off():
            racks.until(lambda: rack.output_volts == -0.3)
            rack.press_output_off()

        (other := threading.Thread(target=switch_off)).start()
        pulse = bench.pulse(0, 0, -0.3, 0.6)
        other.join()
    assert pulse.unknown == (racks.writes(rack.events)[0].seconds < 0.59)


@pytest.mark.parametrize(("name", "locked"), [("2600b+3706a", {"source", "matrix"}), ("2400+numato+6485", {"source"})])
def test_front_panels_are_locked_and_then_freed(name, locked):
    with racks.opened(name) as (rack, _):
        assert rack.locked_panels == locked
    assert rack.locked_panels == set()


def test_an_output_left_on_by_the_last_user_is_in_the_log():
    with racks.opened(emulator={"dirty": True}) as (_, bench):
        pass
    assert "on connecting" in logs.faults(bench.log)[0]
    assert "found on at 0.02 V" in logs.faults(bench.log)[0]


def test_resistances_come_from_the_measured_voltage_and_check_names_a_weak_source():
    weak = racks.rack(
        "2400+34980a", emulator={"source_gain": 0.9}, reads={"measure_volts": True, "both_polarities": True}
    )
    true = hil.check(chips.lab()).ohms
    stages = [{"protocol": "resistance-map"}, {"protocol": "retention", "seconds": 1e-3, "points": 1}]
    stages.append({"protocol": "threshold", "write_volts": -0.3, "steps": 1})
    found = [stage.results for stage in hil.run({"stage": stages}, weak, emulate=True).stages]
    checked = hil.check(weak, emulate=True)
    for table in (found[0]["ohms"], checked.ohms):
        assert table == [pytest.approx(row, rel=0.005) for row in true]
    assert [each["ohms_before"] for each in found[1:]] == pytest.approx([true[0][0]] * 2, rel=0.005)
    for result in (checked, hil.check(weak, overrides={"reads.measure_volts": False}, emulate=True)):
        assert not result.ok
        assert "when told 0.1 V, an error of -10%" in result.problems[0]


def test_a_level_that_is_set_just_before_a_2400_switches_off_is_noticed():
    """Its read-back takes several messages, and the last one would wipe the change out."""
    with racks.opened("2400+34980a", reads={"watch_paths": False}) as (rack, bench):
        assert bench.read(0, 0, 0.1).ok
        rack.inject(Fault(kind="panel", containing=":OUTP 0;:SOUR:VOLT 0;:OUTP?", command=":SOUR:VOLT 2.5"))
        assert bench.read(0, 0, 0.1).ok
    assert 2.5 in [each.volts for each in rack.events]
    assert "2.5" in " ".join(logs.faults(bench.log))
