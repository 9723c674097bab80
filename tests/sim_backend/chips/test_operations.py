"""Pattern reads, bursts and a pulser's pulses, on the simulated bench."""

import numpy as np
import pytest

from drivers.bench import BurstFacts, Limits, PulserFacts, Segment
from sim_backend.chips.bench import SimBench
from sim_backend.chips.rack_effects import FinerEffects, RackEffects
from tests.helpers import cells, kinds, spice


@spice.needed
@pytest.mark.parametrize(("devices", "shape"), [("analog", "wires"), ("rectifying", "plain"), ("bms", "stacked")])
def test_a_pattern_agrees_with_ngspice(devices, shape, tmp_path):
    bench = kinds.bench(devices, shape, "biased", series_ohms=25.0)
    expected = [spice.pattern(bench, [0, 1], output, 0.2, tmp_path) for output in range(bench.info.outputs)]
    assert bench.read_pattern([0, 1], 0.2).amps == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("four_wire", [False, True])
def test_a_pattern_of_one_input_is_its_reads(four_wire):
    chip = kinds.bench("analog", "wires", "biased").chip
    bench = SimBench(chip, rack=RackEffects(read_ohms=4.0, finer=FinerEffects(held_ohms=30.0 * four_wire)))
    pattern = bench.read_pattern([2], 0.2)
    pattern_seconds = bench.clock
    assert pattern.amps == pytest.approx(bench.scan([(2, 0), (2, 1), (2, 2)], 0.2).amps, rel=1e-9)
    assert bench.clock == pytest.approx(2 * pattern_seconds)
    assert bench.read_pattern([], 0.2).amps == [0.0] * 3


def test_a_pattern_that_draws_more_than_the_compliance_is_flagged():
    plain = kinds.bench("analog", "plain", "biased", compliance_amps=6e-5)
    gated = cells.bench(unformed=0.0, x_start=0.8, compliance_amps=6e-5)
    for bench in (plain, gated):
        assert bench.read_pattern([0], 0.2).ok
        assert bench.read_pattern([0, 1, 2], 0.2).compliance


def test_a_pattern_above_the_threshold_writes():
    bench = kinds.bench("analog", "plain", "biased")
    before = kinds.states(bench)
    bench.read_pattern([1], 2.0)
    assert np.flatnonzero(kinds.states(bench) > before).tolist() == [4, 5, 6, 7]


def test_a_burst_is_its_pulses_and_gaps():
    bench, twin = (kinds.bench("filament", "single", unformed=0.0, write_noise=0.3) for _ in range(2))
    segments = [Segment(1.5, 2e-3, 1e-4, measure=True), Segment(0.0, 5e-3), Segment(-1.3, 2e-3, measure=True)]
    burst = bench.burst(0, 0, segments, repeats=3)
    for _ in range(3):
        setting = twin.pulse(0, 0, 1.5, 2e-3, 1e-4)
        twin.wait(5e-3)
        resetting = twin.pulse(0, 0, -1.3, 2e-3)
    assert burst.points[0] == setting and setting.compliance
    assert burst.points[1].amps is None
    assert burst.points[2] == resetting
    assert (bench.clock, bench.write_joules) == pytest.approx((twin.clock, twin.write_joules))


def test_the_skipped_repeats_of_a_burst_have_their_time_and_energy():
    bench = kinds.bench("bms", "single", r_start=1e4)
    bench.burst(0, 0, [Segment(0.2, 1e-6), Segment(0.0, 3e-6)], repeats=1_000_000)
    assert (bench.clock, bench.write_joules) == pytest.approx((4.0, 0.2**2 / 1e4))


def with_pulser(bench, edge_seconds):
    pulser = PulserFacts(below_seconds=1e-3, edge_seconds=edge_seconds, bursts=BurstFacts())
    return SimBench(bench.chip, Limits(max_amps=1e-4), RackEffects(info={"pulser": pulser}))


def test_a_pulser_drives_behind_its_50_ohms_with_no_compliance():
    bench = with_pulser(kinds.bench("bms", "single", r_min=100.0, r_start=150.0, series_ohms=[300, 0]), 2e-8)
    short, long = bench.pulse(0, 0, 0.5, 1e-6), bench.pulse(0, 0, 0.5, 1e-3)
    assert (short.amps, short.measured_volts, short.compliance) == (pytest.approx(1e-3), pytest.approx(0.45), False)
    assert (long.amps, long.measured_volts, long.compliance) == (1e-4, None, True)


@pytest.mark.parametrize("repeats", [1, 3])
def test_a_pulsers_edges_are_straight_ramps_about_the_ends_of_its_width(repeats):
    """This device moves in proportion to the voltage above 1 V, so a pulse of 2 V gets half of each ramp's mean."""
    device = {"r_start": 1e5, "v_threshold": 1.0, "beta": 1e4}
    bench = with_pulser(kinds.bench("bms", "single", **device), 4e-5)
    if repeats == 1:
        bench.pulse(0, 0, -2.0, 1e-4)
    else:
        bench.burst(0, 0, [Segment(-2.0, 1e-4), Segment(0.0, 1e-4)], repeats)
    volt_seconds = (1e-4 - 4e-5) + 2 * 4e-5 / 4
    assert bench.chip.resistances[0] - 1e5 == pytest.approx(repeats * 1e4 * volt_seconds, rel=0.01)


def test_a_pulsers_pulses_vary_as_any_others_do():
    bench = with_pulser(kinds.bench("analog", "single", write_noise=0.3), 2e-8)
    states = [kinds.states(bench)[0]]
    for _ in range(20):
        bench.pulse(0, 0, 1.8, 1e-6)
        states.append(kinds.states(bench)[0])
    assert 0.15 < np.std(np.log(np.diff(states))) < 0.45
