"""Bursts on the emulated rack, held against the truth."""

import math
from contextlib import contextmanager
from itertools import pairwise

import pytest

import hil
from drivers.bench import Segment, burst_refusal
from drivers.instruments.keithley_2600b_bursts import ChannelBurst
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from sim_backend.chips.bench import SimBench
from sim_backend.chips.chip import Chip
from sim_backend.emulator.world.settings import Fault
from tests.helpers import logs, racks

SOURCES = ("keithley-2600b", "keysight-b2900", "keithley-2450", "keithley-2400")
STARTING = dict(zip(SOURCES, ("hil_played=0", ":INIT (@1)", ":INIT", ":INIT"), strict=True))
CYCLE = [Segment(-2.0, 0.002, measure=True), Segment(2.0, 0.002, measure=True)]
UNEQUAL = [Segment(-1.5, 0.002), Segment(0.0, 0.006), Segment(1.25, 0.008, measure=True), Segment(0.0, 0.002)]
TWO_COMPLIANCES = [
    Segment(-2.0, 0.002, 1e-3, measure=True),
    Segment(0.0, 0.004),
    Segment(2.0, 0.002, 1e-4, measure=True),
]


def one_device(model, **tables):
    """It has 5 to 10 kΩ, and moves little."""
    bench = {
        "kind": "instruments",
        "chip": {"preset": "lab", "inputs": 1, "bulk": 0, "outputs": 1},
        "limits": racks.LIMITS,
        "source": {"model": model, "address": racks.socket(1), "timeout_seconds": 2.0},
        "reads": {"range_amps": 1e-3},
    }
    return bench | {key: bench.get(key, {}) | table for key, table in tables.items()}


@contextmanager
def opened(file):
    with emulated(load_bench(file)) as emulation, hil.open_bench(emulation.table) as bench:
        yield emulation.rack, bench
    assert not racks.hazards(emulation.rack.events)
    assert hil.replay(bench.log).identical


def assert_played(rack, segments, repeats, read_volts=0.1):
    played = racks.writes(rack.events, read_volts)
    asked = [each for each in segments if each.volts] * repeats
    assert [each.volts for each in played] == [each.volts for each in asked]
    assert [each.seconds for each in played] == pytest.approx([each.seconds for each in asked], abs=2e-6)
    assert not rack.output_on
    return played


@pytest.mark.parametrize("model", SOURCES)
@pytest.mark.parametrize("segments", [CYCLE, UNEQUAL])
def test_the_chip_gets_every_repeat_and_the_log_the_currents_of_the_last(model, segments):
    with opened(one_device(model)) as (rack, bench):
        burst = bench.burst(0, 0, segments, 7)
        last_repeat = assert_played(rack, segments, 7)[-2:]
        assert bench.read(0, 0, 0.1).ok
        assert not bench.pulse(0, 0, -1.0, 0.002).unknown
    driven = [(segment, amps) for segment, amps in zip(segments, burst.amps, strict=True) if segment.volts]
    for (segment, amps), true in zip(driven, last_repeat, strict=True):
        assert amps == pytest.approx(true.amps if segment.measure else math.nan, rel=0.03, nan_ok=True)
    drives = [each for each in logs.drives(bench.log) if each.purpose == "burst"]
    assert [each.volts for each in drives] == [each.volts for each in segments]
    assert [each.seconds for each in drives] == pytest.approx([7 * each.seconds for each in segments], rel=0.01)
    assert not logs.faults(bench.log)


@pytest.mark.parametrize("model", SOURCES[:2])
@pytest.mark.parametrize("chips_own", [False, True])
def test_set_and_reset_each_keep_their_compliance(model, chips_own):
    chip = {"compliance_negative_amps": 1e-3, "compliance_positive_amps": 1e-4} if chips_own else {}
    segments = [each._replace(compliance_amps=None) for each in TWO_COMPLIANCES] if chips_own else TWO_COMPLIANCES
    with opened(one_device(model, chip=chip)) as (rack, bench):
        burst = bench.burst(0, 0, segments, 5)
        played = assert_played(rack, segments, 5)
        after = bench.sweep(0, 0, [-1.0], 0.002, 1e-3), bench.pulse(0, 0, -2.0, 0.002, 5e-5)
    assert all(each.amps < -1.5e-4 for each in played[::2])
    assert [each.amps for each in played[1::2]] == pytest.approx([1e-4] * 5)
    assert [each.compliance for each in burst.points] == [False, False, True]
    assert (after[0].compliance, after[1].amps) == ([False], pytest.approx(-5e-5, rel=0.01))
    assert not logs.faults(bench.log)


@pytest.mark.parametrize(("model", "second_amps"), [*((model, 1e-3) for model in SOURCES), (SOURCES[0], 1e-4)])
def test_the_interval_between_two_pulses_is_as_asked(model, second_amps, mocker):
    with emulated(load_bench(one_device(model))) as emulation, hil.open_bench(emulation.table) as bench:
        circuit, timeline, began = emulation.rack._circuit, emulation.rack._timeline, {}
        set_supply = circuit.set_supply

        def noting(supply, line="source"):
            began.setdefault(supply.level, timeline.now)
            set_supply(supply, line)

        mocker.patch.object(circuit, "set_supply", noting)
        bench.burst(0, 0, [Segment(-2.0, 0.002, 1e-3), Segment(0.0, 0.018), Segment(1.5, 0.002, second_amps)])
    assert began[1.5] - began[-2.0] == pytest.approx(0.02, abs=1e-5)


@pytest.mark.parametrize("set_amps", [1e-3, 1e-4])
def test_a_long_train_moves_the_chip_as_on_the_simulator_and_has_a_row_for_each_pulse(set_amps, mocker):
    segments = [Segment(-2.0, 0.002, 1e-3), Segment(0.0, 0.004), Segment(1.2, 0.002, set_amps, measure=True)]
    file = one_device("keithley-2600b", chip={"beta": 2000.0}, emulator={"ideal": True})
    with emulated(load_bench(file)) as emulation, hil.open_bench(emulation.table) as bench:
        hold = mocker.spy(emulation.chip, "hold")
        burst = bench.burst(0, 0, segments, 500)
        assert_played(emulation.rack, segments, 500)
    assert hold.call_count < 300

    twin = SimBench(Chip(emulation.chip.settings))
    before = twin.chip.resistances[0]
    for segment in segments[::2] * 500:
        last = twin.pulse(0, 0, *segment[:3])
    assert twin.chip.resistances[0] > 1.05 * before
    assert emulation.chip.resistances[0] == pytest.approx(twin.chip.resistances[0], rel=0.01)
    assert burst.points[2].amps == pytest.approx(last.amps, rel=0.01)


def test_every_measured_segment_of_a_single_repeat_is_really_measured():
    segments = [Segment(-2.0, 0.002), Segment(0.1, 0.002, measure=True)] * 100
    with opened(one_device("keithley-2600b", emulator={"ideal": True})) as (_, bench):
        amps = bench.burst(0, 0, segments).amps[1::2]
    assert all(later < earlier for earlier, later in pairwise(amps))


@pytest.mark.parametrize("name", ["2612b", "b2902a"])
def test_both_halves_of_a_half_select_burst_keep_together(name):
    segments = [each._replace(volts=each.volts * 0.7) for each in TWO_COMPLIANCES]
    with opened(racks.crossbar(name)) as (rack, bench):
        assert not bench.burst(1, 2, segments, 4).unknown
        played = assert_played(rack, segments, 4, read_volts=0.2)
    assert {(each.input, each.output) for each in played} == {(1, 2)}


def test_the_gate_is_held_through_a_burst_whose_lines_are_swapped():
    segments = [Segment(-2.0, 0.002, measure=True), Segment(0.0, 0.002)]
    with opened(racks.gated()) as (rack, bench):
        burst = bench.burst(1, 2, segments, 3)
        played = assert_played(rack, segments, 3, read_volts=0.2)
    assert {(each.input, each.output, each.gate_volts) for each in played} == {(1, 2, 2.5)}
    assert burst.points[0].volts == -2.0
    assert [each.volts for each in logs.drives(bench.log) if each.purpose == "burst"] == [-2.0, 0.0]


ON_RS232 = one_device("keithley-2400", source={"address": "ASRL1::INSTR"})
THREE_COMPLIANCES = [Segment(1.0, 0.002, 1e-3), Segment(2.0, 0.002, 5e-4), Segment(-2.0, 0.002, 1e-3)]


@pytest.mark.parametrize(
    ("file", "segments", "repeats", "reason"),
    [
        (one_device("keithley-2450"), TWO_COMPLIANCES, 1, "keeps one compliance through a burst"),
        (one_device("keithley-2400", chip={"compliance_positive_amps": 1e-4}), CYCLE, 1, "0.0001 A and 0.01 A"),
        (one_device("keysight-b2900"), THREE_COMPLIANCES, 1, "one compliance for each sign"),
        (one_device("keysight-b2900"), [CYCLE[0], TWO_COMPLIANCES[2]], 1, "at most 10 times"),
        (one_device("keithley-2450"), [CYCLE[0], Segment(0.0, 0.003)], 1, "share only one of 0.001 s"),
        (one_device("keithley-2450"), [Segment(1.0, 0.001)], 1, "less than 0.002 s"),
        (one_device("keithley-2450"), CYCLE, 1001, "2,002 steps of 0.002 s in all"),
        (ON_RS232, CYCLE, 81, "at most 160"),
        (one_device("keithley-2600b"), CYCLE, 2501, "at most 10 s"),
        (racks.crossbar("2400+2450"), CYCLE, 1, "every channel from one instrument"),
        (racks.gated(), CYCLE, 1, "needs relays to move between SET and RESET"),
        (racks.gated(), [Segment(2.0, 0.002), Segment(0.2, 0.002)], 1, "has 1.7 V and 2.5 V"),
    ],
)
def test_a_rack_that_cannot_make_a_burst_says_why(file, segments, repeats, reason):
    assert reason in burst_refusal(load_bench(file).info(), segments, repeats)


def test_a_b2900_with_no_compliance_for_each_sign_sends_nothing_and_names_its_firmware():
    with opened(one_device("keysight-b2900", emulator={"variants": ["one-compliance"]})) as (rack, bench):
        with pytest.raises(hil.BenchFault, match="firmware has no compliance for each sign"):
            bench.burst(0, 0, TWO_COMPLIANCES)
        assert not racks.writes(rack.events)
        assert not bench.burst(0, 0, CYCLE).unknown


@pytest.mark.parametrize("model", SOURCES)
@pytest.mark.parametrize(("when", "repeats_played"), [("before", 0), ("after", 5)])
def test_a_burst_whose_link_is_lost_ends_by_itself_and_is_not_sent_again(model, when, repeats_played):
    with opened(one_device(model, source={"timeout_seconds": 0.3})) as (rack, bench):
        rack.inject(Fault(kind="dropped-link", when=when, containing=STARTING[model]))
        assert bench.burst(0, 0, CYCLE, 5).unknown
        assert_played(rack, CYCLE, repeats_played)
        assert bench.read(0, 0, 0.1).ok
    rows = logs.query(bench.log, "SELECT repeats, status FROM operations WHERE op = 'burst'")
    assert rows == [(5, "unknown")] * 2


@pytest.mark.parametrize(
    ("model", "segments"), [*((model, CYCLE) for model in SOURCES[:3]), (SOURCES[0], TWO_COMPLIANCES)]
)
def test_ctrl_c_cuts_a_burst_short_and_the_next_is_whole(model, segments, mocker):
    with opened(one_device(model, emulator={"delays": True})) as (rack, bench):

        def interrupt_once_it_plays():
            if len(racks.writes(rack.events)) > 4:
                mocker.stopall()
                raise KeyboardInterrupt

        for module in ("waiting", "link"):
            mocker.patch(f"drivers.links.{module}.stop_if_asked", interrupt_once_it_plays)
        with pytest.raises(KeyboardInterrupt):
            bench.burst(0, 0, segments, 600)
        assert not rack.output_on
        assert len(racks.writes(rack.events)) < 1200
        rack.events.clear()
        assert not bench.burst(0, 0, segments, 2).unknown
        assert_played(rack, segments, 2)


def test_a_2600b_that_loses_a_line_of_its_waveform_is_armed_again(mocker):
    loading_lines = ChannelBurst.loading_lines

    def losing_one(self):
        mocker.stopall()
        return [line for line in loading_lines(self) if "limit=0.0001" not in line]

    mocker.patch.object(ChannelBurst, "loading_lines", losing_one)
    with opened(one_device("keithley-2600b")) as (rack, bench):
        assert not bench.burst(0, 0, TWO_COMPLIANCES).unknown
        assert assert_played(rack, TWO_COMPLIANCES, 1)[1].amps == pytest.approx(1e-4)
    assert "has not taken all of the burst's levels" in logs.faults(bench.log)[0]
