"""A seeded sample of the faults that `python -m tests.benchmarks faults` injects at many more points."""

import random

import pytest

import hil
from sim_backend.emulator.world.settings import Fault
from tests.helpers import fault_runs, logs, racks

FIRING = {"keithley-2400": ":READ?;:SOUR:VOLT 0", "keithley-2450": ":INIT", "keithley-2600b": "initiate"}


@pytest.mark.parametrize("kind", fault_runs.KINDS)
@pytest.mark.parametrize("name", list(racks.RACKS)[:4])
def test_a_fault_ends_in_recovery_or_a_clear_stop(name, kind, tmp_path):
    choose = random.Random(f"{name}/{kind}")
    outcomes = [
        fault_runs.run_with_fault(name, kind, role, choose.randrange(8, 45), tmp_path / f"{role}.sqlite")
        for role in fault_runs.roles(name, kind)
    ]
    assert set(outcomes) != {"missed"}


@pytest.mark.parametrize(
    ("kind", "when", "fired"), [("garbage", "before", 1), ("dropped-link", "after", 1), ("power-cycle", "before", 0)]
)
@pytest.mark.parametrize("name", list(racks.RACKS)[:3])
def test_a_pulse_of_unknown_fate_is_logged_so_and_not_sent_again(name, kind, when, fired):
    with racks.served(name, source={"timeout_seconds": 0.4}) as emulation, hil.open_bench(emulation.table) as bench:
        firing = FIRING[racks.RACKS[name]["source"]["model"]]
        message = "readings[1]" if (kind, firing) == ("garbage", "initiate") else firing  # TSP asks separately
        emulation.rack.inject(Fault(kind=kind, when=when, containing=message))
        assert bench.pulse(0, 1, -2.0, 0.005).unknown
        assert bench.read(0, 1, 0.1).ok
    assert logs.pulses(bench.log) == [(0, 1, -2.0, 0.005, "unknown")]
    assert len(racks.writes(emulation.rack.events)) == fired


def test_a_refused_compliance_stops_the_pulse_before_it_fires():
    with racks.served("2600b+3706a", reads={"retries": 0}) as emulation, hil.open_bench(emulation.table) as bench:
        emulation.rack.inject(Fault(kind="refused-setting", containing="limiti="))
        with pytest.raises(hil.BenchFault):
            bench.pulse(0, 1, -2.0, 0.005)
    assert [(row[0], row[6]) for row in logs.operations(bench.log)] == [("cancelled", "not sent")]
    assert racks.writes(emulation.rack.events) == []


def test_a_rack_that_cannot_be_made_safe_says_so_loudly():
    with racks.served() as emulation:
        emulation.rack.inject(Fault(kind="stuck-relay", stuck="welded", visible=True, at=8))
        with pytest.raises(hil.BenchFault, match="THE RACK MAY NOT BE SAFE"):
            hil.run(fault_runs.CAMPAIGN, emulation.table, log="log.sqlite")
        assert not emulation.rack.output_on
    assert hil.replay("log.sqlite").status == "fault"


def test_a_weld_from_before_the_run_stops_it_before_any_pulse():
    bench = racks.rack(emulator={"faults": [{"kind": "stuck-relay", "stuck": "welded", "channel": "1A02"}]})
    with pytest.raises(hil.BenchFault, match="welded shut, most likely 1A02"):
        hil.run(fault_runs.CAMPAIGN, bench, log="log.sqlite", emulate=True)
    assert logs.operations("log.sqlite") == []


@pytest.mark.parametrize("bulk", [0, 20])
def test_a_relay_that_dies_unseen_flags_its_readings_and_stops_its_pulses(bulk):
    with (
        racks.served(chip={"bulk": bulk}, reads={"range_amps": 1e-3}) as emulation,
        hil.open_bench(emulation.table) as bench,
    ):
        assert bench.scan([(0, 0), (0, 1), (1, 0), (1, 1)], 0.1).ok
        bench.pulse(1, 1, -2.0, 0.005)
        emulation.rack.inject(Fault(kind="stuck-relay", channel="1A01"))
        assert [each.open_path for each in bench.scan([(0, 0), (1, 0)], 0.1)] == [True, False]
        with pytest.raises(hil.BenchFault, match="has opened"):
            bench.pulse(0, 1, -2.0, 0.005)
    assert [row[6] for row in logs.operations(bench.log)[-3:]] == ["open", "ok", "unknown"]


def test_a_device_that_really_resets_is_not_taken_for_a_dead_relay():
    device = {"bulk": 0, "r_min": 1e3, "r_max": 1e6, "beta": 1e9}
    with hil.open_bench(racks.rack("2600b+3706a", chip=device), emulate=True) as bench:
        before, pulse, after = (
            bench.scan([(0, 1), (1, 0), (0, 0)], 0.1),
            bench.pulse(0, 0, -3, 1),
            bench.read(0, 0, 0.1),
        )
    assert (pulse.unknown, after.ok) == (False, True)
    assert after.amps < before.amps[2] / 50
