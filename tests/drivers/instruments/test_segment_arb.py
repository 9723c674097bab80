"""Bursts on a 4200A's PMU, against what the emulated chip really got."""

import pytest

import hil
from hil import Segment
from sim_backend.emulator.world.settings import Fault
from tests.helpers import analysers, logs, racks
from tests.helpers.analysers import fast, opened

GENTLE_CYCLE = [Segment(0.5, 1e-6), Segment(0.0, 1e-6), Segment(-0.5, 2e-6)]


def driven(rack):
    return [each for each in rack.events if each.event == "drive" and each.edge_seconds]


def test_a_write_and_its_read_in_one_shot():
    with opened(fast(chip={"x_start": 0.0})) as (rack, bench):
        shot = [Segment(2.5, 1e-7), Segment(0.0, 1e-6), Segment(0.2, 1e-5, measure=True)]
        write, _, read = bench.burst(0, 0, shot).points
        afterwards = bench.read(0, 0, 0.2)
    assert [(each.volts, each.seconds) for each in driven(rack)] == [(2.5, 1e-7), (0.2, 1e-5)]
    assert write.amps is None
    assert read.amps == pytest.approx(afterwards.amps, rel=0.2)
    assert afterwards.amps > 0.2 / 2e4


@pytest.mark.parametrize("name", ["4200a", "4200a on GPIB"])
def test_every_repeat_is_played_once(name):
    with opened(fast(name)) as (rack, bench):
        assert not bench.burst(0, 0, GENTLE_CYCLE, repeats=123_456).unknown
    for segment in GENTLE_CYCLE[::2]:
        its_own = [each for each in driven(rack) if each.volts == segment.volts]
        assert {each.seconds for each in its_own} == {segment.seconds}
        assert sum(each.repeats for each in its_own) == 123_456


def test_long_and_mixed_waveforms_fit_the_pmus_messages_segments_and_samples():
    staircase = [Segment(round(0.2 + step / 1000, 3), 1e-6, measure=True) for step in range(150)]
    mixed = [Segment(0.5, 1e-7, measure=True), Segment(0.0, 2.5), Segment(0.4, 0.9, measure=True)]
    with opened(fast()) as (rack, bench):
        points = [each for segments in (staircase, mixed) for each in bench.burst(0, 0, segments, repeats=2).points]
    assert logs.faults(bench.log) == []
    last_repeats = driven(rack)[150:300] + driven(rack)[-2:]
    measured = [each for each in points if each.volts]
    assert [(each.volts, each.seconds) for each in measured] == [(each.volts, each.seconds) for each in last_repeats]
    assert [each.amps for each in measured] == pytest.approx([each.amps for each in last_repeats], abs=1e-5)


def test_a_current_past_the_fine_ranges_has_no_value_and_the_next_gets_the_coarse_one():
    tables = {"chip": {"series_ohms": 0.0, "stuck_short": 1.0}, "limits": {"max_amps": 0.1}}
    with opened(fast(**tables)) as (rack, bench):
        first, second = (bench.pulse(0, 0, 1.0, 1e-6) for _ in range(2))
    assert (first.unknown, first.amps) == (False, None)
    assert second.amps == pytest.approx(driven(rack)[1].amps, rel=0.02)


@pytest.mark.parametrize("name", ["4200a", "4200a on GPIB"])
def test_a_link_that_is_lost_in_a_burst_leaves_it_unknown_and_cut_short(name):
    table = fast(name, source={"timeout_seconds": 0.5 if "GPIB" in name else 5.0}, emulator={"delays": True})
    with opened(table) as (rack, bench):
        rack.inject(Fault(kind="dropped-link", containing="TEST:STATUS", at=0))
        assert bench.burst(0, 0, [Segment(0.5, 1e-3), Segment(0.0, 4e-3)], repeats=1900).unknown
        assert not rack.output_on
        assert bench.read(0, 0, 0.1).ok
    assert sum(each.repeats for each in driven(rack)) < 1900
    assert logs.query(bench.log, "SELECT DISTINCT status FROM operations WHERE op = 'burst'") == [("unknown",)]
    assert racks.hazards(rack.events) == []


def test_the_gate_is_one_level_through_a_burst():
    with hil.open_bench(analysers.one_t_one_r("4200a") | {"kind": "sim"}) as bench:
        bench.burst(0, 0, [Segment(2.0, 1e-6, gate_volts=1.7)] * 2)
        with pytest.raises(hil.LimitError, match="one gate level"):
            bench.burst(0, 0, [Segment(2.0, 1e-6, gate_volts=1.7), Segment(2.0, 1e-6, gate_volts=1.9)])
