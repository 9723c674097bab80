"""Staircases that the source times."""

import math

import pytest

import hil
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from sim_backend.emulator.world.settings import Fault
from tests.helpers import logs, racks
from tests.helpers.chips import ONE_DEVICE, lab

SOURCES = ["keithley-2450", "keithley-2400", "keithley-2636b", "keysight-b2911a"]
RESISTOR = {**ONE_DEVICE, "r_min": 1e4, "r_start": 1e4, "v_threshold": 10.0}
LIMITS = racks.LIMITS | {"max_pulse_seconds": 1.0}
SIMULATED = lab(LIMITS, **RESISTOR)


def served(model, **tables):
    source = {"model": model, "address": racks.socket(1)}
    file = {
        "kind": "instruments",
        "chip": {"preset": "lab", **RESISTOR},
        "limits": LIMITS,
        "source": source,
        "reads": {"range_amps": 1e-3},
    }
    return emulated(load_bench(file | tables))


@pytest.mark.parametrize("model", SOURCES)
def test_log_and_truth_agree_point_for_point(model):
    volts = [round(0.01 * k, 2) for k in range(1, 231)]  # more than one message holds
    with served(model) as emulation, hil.open_bench(emulation.table) as bench:
        sweep = bench.sweep(0, 0, volts, 0.004, compliance_amps=2e-4)
        assert (emulation.rack.output_on, emulation.rack.idle_volts) == (False, 0)
        events = emulation.rack.events[:]
        assert bench.read(0, 0, 0.1).amps == pytest.approx(1e-5, rel=0.02)
        assert bench.pulse(0, 0, 1.0, 0.005).amps == pytest.approx(1e-4, rel=0.01)
    assert [(each.event, each.volts) for each in events] == [("drive", each) for each in volts]
    assert [each.seconds for each in events] == pytest.approx([0.004] * 230, abs=2e-6)
    assert sweep.amps == pytest.approx([each.amps for each in events], abs=3e-7)
    assert sweep.compliance[:195] + sweep.compliance[205:] == [False] * 195 + [True] * 25
    rows = hil.read_log(bench.log).query("op == 'sweep'")
    assert (rows.volts.tolist(), rows.amps.tolist(), rows.point.tolist()) == (volts, sweep.amps, list(range(230)))
    assert [each.seconds for each in logs.drives(bench.log)[:230]] == pytest.approx([0.004] * 230, abs=2e-6)
    assert racks.writes(emulation.rack.events)[-1].seconds == pytest.approx(0.005, rel=1e-3)
    assert racks.hazards(emulation.rack.events) == []


def stopping(bench, settings, choices):
    sweep = bench.sweep(0, 0, [0.5, 0.9, 1.3, 1.7, 0.5], 0.01, 1e-4, stop_at_compliance=True)
    assert (sweep.volts, sweep.compliance, sweep.unknown) == ([0.5, 0.9, 1.3], [False, False, True], False)
    bench.read(0, 0, 0.1)


@pytest.mark.parametrize("model", SOURCES)
def test_it_stops_at_compliance_and_replays(model):
    with served(model) as emulation:
        result = hil.run(stopping, emulation.table)
    assert [each.volts for each in emulation.rack.events] == [0.5, 0.9, 1.3, 0.1]
    assert hil.read_log(result.log).volts.tolist() == [0.5, 0.9, 1.3, 0.1]
    assert (result.pulses, hil.replay(result.log, protocol=stopping).identical) == (1, True)


def test_the_simulator_does_the_same_and_a_replay_notices_other_levels():
    log = hil.run(stopping, SIMULATED).log
    assert hil.replay(log, protocol=stopping, against=SIMULATED).identical
    for volts, stop in (([0.5, 0.9, 1.3, 1.7, 0.6], True), ([0.5, 0.9, 1.3, 1.7, 0.5], False), ([0.5, 0.9], True)):

        def other(bench, settings, choices, volts=volts, stop=stop):
            bench.sweep(0, 0, volts, 0.01, 1e-4, stop)
            bench.read(0, 0, 0.1)

        assert not hil.replay(log, protocol=other).identical


@pytest.mark.parametrize("model", SOURCES)
def test_one_whose_link_drops_ends_by_itself_is_unknown_and_is_not_sent_again(model):
    with served(model) as emulation, hil.open_bench(emulation.table) as bench:
        trigger = "trigger.initiate" if "26" in model else ":INIT"
        emulation.rack.inject(Fault(kind="dropped-link", containing=trigger, when="after"))
        sweep = bench.sweep(0, 0, [0.5, 1.0, 1.5], 0.01)
    assert (sweep.unknown, all(map(math.isnan, sweep.amps))) == (True, True)
    assert [(each.event, each.volts) for each in emulation.rack.events] == [("drive", each) for each in sweep.volts]
    assert [(each.volts, each.status) for each in logs.drives(bench.log)] == [(v, "unknown") for v in sweep.volts]


def test_it_is_on_disk_before_it_starts(mocker):
    def look(source):
        seen.extend(logs.query(bench.log, "SELECT op, volts, status FROM operations"))
        raise KeyboardInterrupt

    seen = []
    mocker.patch("drivers.instruments.keithley_2450.Keithley2450.start_sweep", look)
    with served(SOURCES[0]) as emulation, hil.open_bench(emulation.table) as bench, pytest.raises(KeyboardInterrupt):
        bench.sweep(0, 0, [0.5, 1.0], 0.01)
    assert seen == [("sweep", 0.5, "unknown"), ("sweep", 1.0, "unknown")]


@pytest.mark.parametrize(
    ("volts", "seconds", "amps", "message"),
    [
        ([0.5, -3.1], 0.01, None, "max_volts"),
        ([1.0, 1.1, 1.2], 0.4, None, "max_pulse_seconds"),
        ([1.0, -1.0] * 3, 0.01, None, "max_pulses"),
        ([1.0], 0.01, 0.02, "max_amps"),
        ([1.0], 0.001, None, "at least 0.002 s"),
        ([], 0.01, None, "from 1 to"),
        ([0.1] * 2001, 0.01, None, "from 1 to"),
        ([0.1, math.nan], 0.01, None, "finite"),
        (1.0, 0.01, None, "list of numbers"),
    ],
)
def test_what_is_past_a_limit_is_refused(volts, seconds, amps, message):
    file = lab(LIMITS | {"max_pulses": 5}, **RESISTOR, shortest_pulse_seconds=0.002)
    with hil.open_bench(file, log="log.sqlite") as bench:
        with pytest.raises(hil.InputError, match=message):
            bench.sweep(0, 0, volts, seconds, amps)
        assert logs.operations("log.sqlite") == []
        assert len(bench.sweep(0, 0, [1.0, 1.1, 0.0, -1.0, -1.1], 0.4)) == 5
