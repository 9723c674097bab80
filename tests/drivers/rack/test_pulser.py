"""A pulser beside the source: which pulses it gets, and what keeps their current within the limit."""

import pytest

import hil
from drivers.instruments.keithley_4225 import Keithley4225
from hil.examples import EXAMPLES
from sim_backend.chips.bench import SimBench
from sim_backend.emulator.world.settings import Fault
from tests.helpers import analysers, logs, racks
from tests.helpers.analysers import fast, opened

NO_RESISTOR = {"series_ohms": 0.0}
SHORTED = {"stuck_short": 1.0}


def logged(log, columns):
    return logs.query(log, f"SELECT {columns} FROM operations WHERE op = 'pulse'")


@pytest.mark.parametrize("name", ["4200a", "4200a on GPIB"])
def test_the_width_chooses_and_log_and_truth_agree(name):
    widths = [1e-7, 1e-6, 4.9e-3, 5e-3]
    with opened(fast(name)) as (rack, bench):
        pulses = [bench.pulse(0, 0, 0.9, seconds) for seconds in widths]
        assert not rack.output_on
    truth = racks.writes(rack.events)
    assert [(each.volts, each.seconds) for each in truth] == [(0.9, pytest.approx(each)) for each in widths]
    assert [(each.edge_seconds, each.source_ohms) for each in truth] == [(2e-8, 50.0)] * 3 + [(0.0, 0.0)]
    assert logged(bench.log, "timed_by, edge_seconds, source_ohms")[:3] == [("pulser", 2e-8, 50.0)] * 3
    assert logged(bench.log, "timed_by")[3] != ("pulser",)
    assert [each.amps for each in pulses] == pytest.approx([each.amps for each in truth], rel=0.04)
    at_the_terminal = [(0.9 - 50 * each.amps,) for each in truth[:3]]
    assert logged(bench.log, "measured_volts")[:3] == [pytest.approx(each, abs=0.01) for each in at_the_terminal]
    assert racks.hazards(rack.events) == []


def test_the_simulator_and_the_emulator_move_a_device_alike():
    table = fast(emulator={"ideal": True}, chip={"write_noise": 0.0, "cycle_sigma": 0.0}, pulser={"edge_seconds": 4e-8})
    with opened(table) as (_, emulated), hil.open_bench(table | {"kind": "sim"}) as simulated:
        amps = [each.pulse(0, 0, 3.0, 1e-7).amps for each in (emulated, simulated)]
    assert amps[0] == pytest.approx(amps[1], rel=1e-3)
    assert amps[0] > 1.1 * 3.0 / 5e3


@pytest.mark.parametrize("kind", ["sim", "instruments"])
@pytest.mark.parametrize(
    ("tables", "compliance", "message"),
    [
        ({"chip": NO_RESISTOR}, None, "could draw 0.06 A, which is past limits.max_amps = 0.002. Put 1450 Ω"),
        ({"chip": {"series_ohms": [1400, 0]}}, None, "past limits.max_amps"),
        ({}, 1e-4, "compliance of 0.0001 A cannot be given"),
        ({"pulser": {"accept_unlimited_current": True}}, 1e-4, "cannot be given"),
        ({"chip": {"compliance_positive_amps": 1e-4}}, None, "cannot be given"),
        ({"source": {"compliance_amps": 1e-3}}, None, "cannot be given"),
    ],
)
def test_a_pulse_whose_current_is_not_bounded_is_refused(kind, tables, compliance, message):
    table = fast(**tables) | {"kind": kind}
    with hil.open_bench(table, emulate=kind != "sim") as bench:
        with pytest.raises(hil.LimitError, match=message):
            bench.pulse(0, 0, 3.0, 1e-6, compliance)
        assert not bench.pulse(0, 0, 0.3, 0.01, compliance).unknown  # the source has a compliance


@pytest.mark.parametrize(
    ("tables", "compliance"),
    [({"chip": NO_RESISTOR, "pulser": {"accept_unlimited_current": True}}, None), ({}, 5e-4)],
)
def test_it_is_sent_if_that_is_accepted_or_the_resistor_gives_the_compliance(tables, compliance):
    with opened(fast(**tables)) as (rack, bench):
        bench.pulse(0, 0, 0.9, 1e-6, compliance)
    assert len(racks.writes(rack.events)) == 1


def test_under_a_microsecond_through_a_matrix_waits_to_be_allowed():
    with racks.opened("4200a+707b") as (rack, bench):
        with pytest.raises(hil.LimitError, match="allow_short_pulses_through_matrix"):
            bench.pulse(0, 1, -2.0, 9e-7)
        bench.pulse(0, 1, -2.0, 1e-6)
    with racks.opened("4200a+707b", pulser={"allow_short_pulses_through_matrix": True}) as (allowed, bench):
        bench.pulse(0, 1, -2.0, 1e-7)
    edges = [(each.seconds, each.edge_seconds) for each in racks.writes(rack.events + allowed.events)]
    assert edges == [(1e-6, 1e-7), (1e-7, 2e-8)]


def test_a_missing_resistor_stops_the_pulser_as_soon_as_a_read_or_a_pulse_shows_it():
    for show in (lambda bench: bench.read(0, 0, 0.1), lambda bench: bench.pulse(0, 0, 0.4, 1e-6)):
        with opened(fast(chip={"x_start": 1.0}, reads={"range_amps": 1e-3}), chip=NO_RESISTOR) as (rack, bench):
            show(bench)
            with pytest.raises(hil.BenchFault, match=r"pulser is not used.*chip\.series_ohms"):
                bench.pulse(0, 0, 0.3, 1e-6)
        assert all(each.volts != 0.3 for each in racks.writes(rack.events))


def test_a_wrong_voltage_is_not_logged_as_the_right_one_and_is_not_repeated():
    with opened(fast()) as (rack, bench):
        rack.inject(Fault(kind="panel", containing="EXECUTE", command=":PMU:LOAD 1, 50"))
        assert bench.pulse(0, 0, 0.3, 1e-6).unknown
        with pytest.raises(hil.BenchFault, match=r"gave 0\.\d+ V when told 0\.3 V"):
            bench.pulse(0, 0, 0.3, 1e-6)
    assert [each.volts for each in racks.writes(rack.events)] == [pytest.approx(0.6)]


def test_a_voltage_of_the_wrong_sign_is_noticed_with_no_current_to_go_by(monkeypatch):
    monkeypatch.setattr(Keithley4225, "fire", lambda _: hil.Sample(None, volts=-0.3))
    with opened(fast()) as (_, bench):
        assert bench.pulse(0, 0, 0.3, 1e-6).unknown
        with pytest.raises(hil.BenchFault, match=r"gave -0\.3 V when told 0\.3 V"):
            bench.pulse(0, 0, 0.3, 1e-6)


def test_a_pulse_that_the_pmu_refuses_at_its_trigger_is_not_taken_for_fired():
    with opened(fast()) as (rack, bench):
        rack.inject(Fault(kind="panel", containing="EXECUTE", command=":PMU:INIT 1"))
        assert bench.pulse(0, 0, 0.5, 1e-6).unknown
    assert racks.writes(rack.events) == []


def test_trial_pulses_that_the_last_user_left_on_are_not_fired():
    with opened(fast(emulator={"dirty": True})) as (rack, bench):
        bench.pulse(0, 0, 0.5, 1e-6)
    assert [(each.volts, each.repeats) for each in racks.writes(rack.events)] == [(0.5, 1)]


@pytest.mark.parametrize(
    ("chip", "really", "ok", "says"),
    [
        ({}, {}, True, "a device can hide a missing resistor"),
        (SHORTED, {}, False, "the resistor is there"),
        ({"x_start": 1.0}, {"chip": NO_RESISTOR}, False, "2000 Ω of chip.series_ohms are not there"),
        ({}, {"pulser": {"channel": 2}}, False, "Check its cable, pulser.channel"),
        (NO_RESISTOR, {}, True, "the pulser is refused above 0.1 V"),
    ],
)
def test_the_check_looks_for_the_resistor_and_the_pulsers_path(chip, really, ok, says):
    stated = fast(chip=chip, reads={"range_amps": 1e-3})
    with analysers.served(analysers.with_tables(stated, **really)) as emulation:
        table = emulation.table | {name: stated[name] for name in really}
        result = hil.check(table)
    assert result.ok == ok, result.problems
    assert says in " ".join([*result.problems, *result.advice])
    assert racks.writes(emulation.rack.events) == racks.hazards(emulation.rack.events) == []


@pytest.mark.parametrize(
    ("pulser", "message"),
    [
        ({"below_seconds": 1e-3}, "pulser.below_seconds: must be from 0.005 s to 1 s"),
        ({"edge_seconds": 1e-8}, "pulser.edge_seconds: its shortest is 2e-08 s"),
        ({"transistor_amps": 1e-3}, "this chip has no transistors"),
    ],
)
def test_keys_that_do_not_fit(pulser, message):
    with pytest.raises(hil.InputError, match=message):
        hil.open_bench(fast(pulser=pulser), emulate=True)


def test_the_example_forms_and_needs_more_voltage_the_shorter_the_pulse():
    result = hil.run(EXAMPLES / "speed.toml", EXAMPLES / "fast.toml", overrides={"kind": "sim"})
    thresholds = [each["threshold_volts"] for each in result.stages[2].results["each_value"]]
    assert [each.stopped for each in result.stages] == [""] * 4
    assert min(thresholds[:2]) > max(thresholds[-2:])
    assert result.stages[3].results["cycles"] == 10**6


@pytest.mark.parametrize(("name", "seconds"), [("4200a", 1e-6), ("b1500a", 2e-3)])
def test_a_1t1r_array_is_formed_and_programmed(name, seconds):
    targets = [[6e3, 9e3]]
    stages = [
        {"protocol": "form", "pairs": "all"},
        {"protocol": "program-array", "targets": targets, "tolerance": 0.05},
    ]
    with analysers.served(analysers.one_t_one_r(name, inputs=1)) as emulation:
        result = hil.run({"write_seconds": seconds, "stage": stages}, emulation.table, log="log.sqlite")
    truth = [each for each in emulation.rack.events if each.input is not None and abs(each.volts) > 0.2]
    assert result.stages[1].results["within_tolerance"] == 1
    (true_siemens,) = SimBench(emulation.chip).true_siemens(0.2)
    assert [1 / each for each in true_siemens] == pytest.approx(targets[0], rel=0.1)  # as cells relax
    assert logs.accounts_for(logs.pulses("log.sqlite"), truth)
    assert [(each.seconds, each.gate_volts) for each in truth] == [
        pytest.approx(each) for each in logged("log.sqlite", "seconds, gate_volts")
    ]
    assert {row[3] for row in logs.pulses("log.sqlite")} == {seconds}
    assert racks.hazards(emulation.rack.events) == []


def test_a_transistor_bounds_the_current_only_once_it_is_stated():
    unstated = analysers.one_t_one_r("4200a", pulser={"transistor_amps": None}) | {"kind": "sim"}
    with hil.open_bench(unstated) as bench, pytest.raises(hil.LimitError, match=r"pulser\.transistor_amps"):
        bench.pulse(0, 0, 2.4, 1e-6)
