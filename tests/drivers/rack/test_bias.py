"""Grounded reads and half-select writes."""

import random
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.benches.emulation import emulated
from hil.benches.simulation import quiet_bench
from hil.settings.plan import load_bench
from sim_backend.emulator.world.settings import Fault
from tests.helpers import kill_runs, logs, racks
from tests.helpers.racks import CROSSBARS, crossbar

TARGETS = [[2e4, 3e4, 5e4], [4e4, 1.5e4, 2.5e4], [6e4, 2e4, 1.3e4]]
PROGRAM = {"stage": [{"protocol": "resistance-map"}, {"protocol": "program-array", "targets": TARGETS}]}


def served(name="2612b", **overrides):
    return emulated(load_bench(crossbar(name), overrides))


def true_ohms(chip):
    devices = chip.devices().values
    return (0.2 / (np.sinh(0.2 * devices["b_on"]) / devices["b_on"]) * chip.resistances).reshape(3, 3)


@pytest.mark.parametrize("name", CROSSBARS)
def test_check_map_and_program(name):
    with served(name) as emulation:
        checked, before = hil.check(emulation.table), true_ohms(emulation.chip)
        result = hil.run(PROGRAM, emulation.table)
    assert (checked.problems, result.succeeded, racks.hazards(emulation.rack.events)) == ([], True, [])
    assert np.array(result.stages[0].results["ohms"]) == pytest.approx(before, rel=0.01)
    assert true_ohms(emulation.chip) == pytest.approx(np.array(TARGETS), rel=0.02)
    halves = [each for each in logs.drives(result.log) if each.purpose in ("pulse", "second half")]
    firsts, seconds = ([each for each in halves if each.purpose == purpose] for purpose in ("pulse", "second half"))
    asked = logs.pulses(result.log)
    assert [(2 * one.volts, -2 * other.volts) for one, other in zip(firsts, seconds, strict=True)] == [
        (pulse[2], pulse[2]) for pulse in asked
    ]
    # The second half was on for the pulse and for whatever it had alone, and the log says no less.
    events = iter(racks.writes(emulation.rack.events, 0.2))
    for pulse, second in zip(asked, seconds, strict=True):
        own = [next(events) for _ in range(3 if "+" in name else 1)]
        assert logs.accounts_for([pulse], own[len(own) // 2 :][:1])
        assert sum(each.seconds for each in own) <= second.seconds * 1.001
    assert hil.replay(result.log).identical


@pytest.mark.parametrize("name", ["2612b", "b2902a"])
def test_the_rack_writes_as_the_simulator_does(name):
    def written(bench):
        sweep = bench.sweep(1, 2, [0.0, 1.0, 1.7, 0.0, -2.0], 0.01)
        return [*sweep.amps, bench.pulse(0, 0, 2.4, 0.01).amps]

    quiet = {"chip.write_noise": 0.0, "chip.read_noise": 0.0, "chip.threshold_sigma": 0.3, "emulator.ideal": True}
    simulated = quiet_bench(load_bench(crossbar(name), quiet | {"matrix.path_ohms": 0.0}))
    before = simulated.chip.resistances
    with served(name, **quiet) as emulation, hil.open_bench(emulation.table) as bench:
        # A source measures a little before a step's end, and the device is still moving.
        assert written(bench) == pytest.approx(written(simulated), rel=0.05, abs=1e-9)
    assert emulation.chip.resistances == pytest.approx(simulated.chip.resistances, rel=0.01)
    assert np.count_nonzero(abs(simulated.chip.resistances / before - 1) > 0.01) > 2  # half-selected ones moved too


def test_kills_lose_no_pulse_and_repeat_none(tmp_path):
    assert kill_runs.on_crossbar(tmp_path, "2612b", 2, random.Random(1))[0]


@pytest.mark.parametrize(
    ("line", "relays", "message"),
    [
        ("second", ["2D02", "2D01", "2D03"], "2D02 does not join the second source to output 0"),
        ("second", "2E01..2E03", "2E01 does not join the second source"),
        ("ground_inputs", ["1C01", "1C03", "1C02"], "1C03 does not lead to input 1"),
    ],
)
def test_check_finds_a_wrong_line_and_a_run_sends_no_pulse(line, relays, message):
    with served() as emulation:
        wrong = emulation.table | {"wiring": emulation.table["wiring"] | {line: relays}}
        assert message in " ".join(hil.check(wrong).problems)
        if line == "second":
            with hil.open_bench(wrong) as bench, pytest.raises(hil.BenchFault, match=message):
                bench.pulse(0, 0, 1.8, 0.002)
    assert racks.writes(emulation.rack.events, 0.2) == racks.hazards(emulation.rack.events) == []


@pytest.mark.parametrize("lines", [("source", "ground_inputs"), ("second", "ground"), ("ammeter", "ground")])
def test_lines_that_have_changed_places_are_found_before_any_pulse(lines):
    with served() as emulation:
        wiring = emulation.table["wiring"]
        wrong = emulation.table | {"wiring": wiring | dict(zip(lines, map(wiring.get, reversed(lines)), strict=True))}
        assert "changed places" in " ".join(hil.check(wrong).problems)
        with hil.open_bench(wrong) as bench, pytest.raises(hil.BenchFault, match=r"changed places|welded"):
            bench.pulse(0, 0, 1.8, 0.002)
    assert racks.writes(emulation.rack.events, 0.2) == []


def test_a_second_relay_that_dies_stops_the_run():
    with served() as emulation, hil.open_bench(emulation.table) as bench:
        bench.pulse(0, 0, 1.0, 0.002)
        emulation.rack.inject(Fault(kind="stuck-relay", channel="2D01"))
        with pytest.raises(hil.BenchFault, match="2D01"):
            bench.pulse(0, 0, 1.0, 0.002)


@pytest.mark.parametrize(
    ("name", "command"), [("2612b", "smub.source.levelv=1 smub.source.output=1"), ("b2902a", ":SOUR2:VOLT 1;:OUTP2 ON")]
)
def test_a_second_channel_that_someone_switches_on_goes_off_before_relays_move(name, command):
    with served(name) as emulation, hil.open_bench(emulation.table) as bench:
        bench.pulse(0, 0, 1.2, 0.002)
        emulation.rack.touch("source", command)
        assert bench.read(1, 1, 0.2).ok
    assert (
        [each.volts for each in logs.drives(bench.log) if each.purpose == "second foreign"],
        racks.hazards(emulation.rack.events),
    ) == ([1], [])


def test_no_one_relay_joins_the_two_sources():
    rack = load_bench(crossbar("2612b")).rack()
    places = {name: (terminal, line) for name, terminal, line in rack.wiring.relays(rack.lines)}
    for pair in np.ndindex(3, 3):
        for wrong in places:
            closed = [places[name] for name in rack.write_plan(pair, False).relays ^ {wrong}]
            first, second = ({terminal for terminal, on in closed if on == line} for line in ("source", "second"))
            assert first.isdisjoint(second)


def test_a_second_source_that_goes_off_too_soon_makes_the_pulse_unknown():
    with (
        served("2400+2450", **{"second_source.lead_seconds": 1.0}) as emulation,
        hil.open_bench(emulation.table) as bench,
    ):
        emulation.rack.inject(Fault(kind="panel", role="second_source", containing=":TRAC:ACT?", command=":ABOR"))
        emulation.rack.inject(Fault(kind="panel", role="second_source", containing=":TRAC:ACT?", command=":OUTP OFF"))
        assert bench.pulse(0, 0, 1.0, 0.002).unknown
        assert not emulation.rack.output_on


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ammeter": None, "wiring.ammeter": []}, r"Add an \[ammeter\]"),
        ({"ammeter.model": "keithley-dmm6500", "reads.range_amps": 1e-4}, "too low. Raise reads.range_amps"),
        ({"wiring.ground_inputs": []}, "wiring.ground_inputs: lists 0 relays"),
        ({"wiring.second": []}, "wiring.second: lists 0 relays"),
        ({"source.model": "keithley-2450"}, r"Add a \[second_source\]"),
        ({"second_source.model": "keithley-2400", "second_source.address": "COM9"}, "answer during one"),
    ],
)
def test_a_rack_that_cannot_do_it_is_refused(change, message):
    file = {key: table for key, table in crossbar("2612b").items() if change.get(key, True)}
    with pytest.raises(hil.InputError, match=message):
        load_bench(file, {key: value for key, value in change.items() if value is not None})


@pytest.mark.parametrize("name", [*CROSSBARS, "simulated"])
def test_a_pulses_own_compliance_holds_the_second_half_too(name):
    """The output's other devices draw far more than the pair, so only the second channel is in compliance."""
    with Path("column.csv").open("w") as table:
        print("layer,from,to,g_on,g_off,x", file=table)
        for input, output in np.ndindex(3, 3):
            print(1, input, output, 1e-3 if input and not output else 1e-6, 1e-7, 1.0, sep=",", file=table)
    overrides = {"chip.devices": "column.csv", "bias.read": "float"}
    if name == "simulated":
        bench = quiet_bench(load_bench(crossbar("2612b"), overrides))
        assert bench.pulse(0, 0, 1.0, 0.002, compliance_amps=1e-4).compliance
        assert bench.peak_amps == pytest.approx(1e-4)
        assert bench.sweep(0, 0, [0.01, 1.0, 1.0], 0.002, 1e-4, stop_at_compliance=True).compliance == [False, True]
        return
    with served(name, **overrides) as emulation:
        table = emulation.table | {"chip": emulation.table["chip"] | {"devices": None}}
        with hil.open_bench(table) as bench:
            pulse = bench.pulse(0, 0, 1.0, 0.002, compliance_amps=1e-4)
            second = "second_source" if "+" in name else "source"
            asking = {"2612b": "print(smub.source.limiti)", "b2902a": ":SENS2:CURR:PROT?"}.get(name, ":SOUR:VOLT:ILIM?")
            assert float(emulation.rack.touch(second, asking)) == pytest.approx(1e-4)
    assert pulse.compliance == ("+" not in name)  # a second instrument's current is not measured


def test_a_sweep_that_cannot_stop_is_refused_before_the_first_write_also_in_a_dry_run(mocker):
    mocker.patch("hil.studies.forecast.remedies._MOST_RUNS", 0)
    loops = {"protocol": "iv-loop", "stop_at_compliance": True, "cycles": 1}
    forecast = hil.dry_run(loops, crossbar("b2902a"))
    assert not forecast.go
    assert "cannot stop both halves" in forecast.reasons[0]
    with pytest.raises(hil.LimitError, match="cannot stop both halves"):
        hil.run(loops, crossbar("b2902a"), emulate=True, log="run.sqlite")
    assert not Path("run.sqlite").exists()


def test_the_simulator_holds_a_second_instruments_half_for_longer_too():
    def disturbed(name):
        bench = quiet_bench(load_bench(crossbar(name), {"chip.write_noise": 0.0, "chip.threshold_sigma": 0.0}))
        before = bench.chip.resistances
        bench.pulse(0, 0, 2.8, 0.002)
        change = (1 - bench.chip.resistances / before).reshape(3, 3)
        return change[1, 0] / change[0, 1]  # on the pair's output, against on its input

    assert disturbed("2400+2450") > 2 * disturbed("2612b")
