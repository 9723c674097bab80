"""An open bench: units, stages between single operations, and what its log then gives."""

import sqlite3
import tomllib
from pathlib import Path

import pytest

import hil
from hil.log.described import described_stages
from hil.log.reader import LogReader

DEVICE = {
    "kind": "sim",
    "chip": {"preset": "filament"},
    "limits": {"max_volts": 4, "max_amps": 2e-3, "max_pulses": 200},
}
ARRAY = {"kind": "sim", "chip": {"preset": "lab", "inputs": 2, "bulk": 6, "outputs": 2}}
WHAT_WAS_DONE = ["op", "input", "output", "volts", "seconds", "compliance_amps", "amps", "status", "stage"]


def rows(log):
    return hil.read_log(log)[WHAT_WAS_DONE].astype(str).values.tolist()


def saved(log):
    hil.export(log, "saved.toml")
    return tomllib.loads(Path("saved.toml").read_text("utf-8"))["stage"]


@pytest.fixture
def afternoon():
    with hil.open_bench(DEVICE, log="hand.sqlite") as bench:
        bench.read(0, 0)
        bench.run("form", compliance_amps="100 uA")
        bench.sweep(0, 0, ["-0.5 V", -1.0, -1.5, -1.0, -0.5], "5 ms")
        bench.sweep(0, 0, [0.1, 0.3], "5 ms", "0.2 mA", stop_at_compliance=True)
        bench.pulse(0, 0, "1500 mV", "10 ms", "200 uA")
        bench.wait("2 s")
        bench.run({"protocol": "iv-loop", "set_compliance_amps": 2e-4}, cycles=2)
        bench.read(0, 0, "50 mV")
    return bench.log


def test_values_take_units_and_a_read_has_its_resistance():
    with hil.open_bench(ARRAY) as typed, hil.open_bench(ARRAY) as plain:
        assert typed.pulse(0, 1, "-2000 mV", "50 ms", "5 mA") == plain.pulse(0, 1, -2.0, 0.05, 5e-3)
        reading = typed.read(0, 1)
        assert reading == plain.read(0, 1, 0.1)
        assert reading.ohms == 0.1 / reading.amps
        assert typed.scan("all").pairs == [(0, 0), (0, 1), (1, 0), (1, 1)]
        with pytest.raises(hil.InputError, match="seconds: '10 mV' is refused"):
            typed.pulse(0, 1, -2, "10 mV")
        assert typed.read(0, 1) == reading
        assert (typed.reads, typed.pulses) == (6, 1)


def test_stages_and_single_operations_are_stages_of_one_log(afternoon):
    with LogReader(afternoon) as log:
        stages = described_stages(log.header, log.events())
        assert [each.name for each in stages] == ["by hand", "form", "by hand", "iv-loop", "by hand"]
        assert all(each.has_ended for each in stages)
        for stage in stages:
            counts = log.counts(*stage.operations)
            assert (counts["reads"], counts["pulses"]) == (stage.result["reads"], stage.result["pulses"])
    replayed = hil.replay(afternoon)
    assert (replayed.identical, replayed.decisions) == (True, True)
    with pytest.raises(hil.InputError, match="no campaign to resume"):
        hil.resume(afternoon)


def test_the_saved_campaign_does_the_same_again(afternoon):
    stages = saved(afternoon)
    assert stages[1] == {"protocol": "form", "compliance_amps": "100 uA"}
    loop, stopping = stages[2]["operations"][:2]
    assert (loop["volts"], loop["step_volts"]) == (-1.5, 0.5)
    assert stopping["stop_at_compliance"]  # though it never got there
    assert rows(hil.run("saved.toml", DEVICE).log) == rows(afternoon)


def test_a_listed_sweep_goes_on_past_its_compliance_unless_told_to_stop():
    sweep = {"op": "sweep", "volts": [0.5, 1.0, 0.5], "seconds": 0.005, "compliance_amps": 1e-6}
    for keys, points in (({}, 3), ({"stop_at_compliance": True}, 1)):
        done = hil.read_log(hil.run({"protocol": "sequence", "operations": [sweep | keys]}, ARRAY).log)
        assert (done["op"] == "sweep").sum() == points


def test_a_replay_notices_a_stage_that_would_decide_otherwise():
    def one_read(bench, settings, choices):
        bench.read(0, 0, 0.1)

    def another(bench, settings, choices):
        bench.read(0, 1, 0.1)

    with hil.open_bench(ARRAY, log="hand.sqlite") as bench:
        bench.read(1, 1)
        bench.run(one_read)
    assert hil.replay(bench.log, protocol=one_read).identical
    assert hil.replay(bench.log, protocol=another).differs_at == 2


def test_an_altered_row_is_found_and_gives_no_endless_stages(afternoon):
    with sqlite3.connect(afternoon) as database:
        database.execute("UPDATE operations SET stage = 4000000000 WHERE seq = (SELECT max(seq) FROM operations)")
    database.close()
    assert "has been altered" in hil.replay(afternoon).problems[0]


def test_a_stage_that_is_cut_short_ends_nothing():
    def interrupted(bench, settings, choices):
        bench.pulse(0, 0, -2.0, 0.05)
        if not replaying:
            raise KeyboardInterrupt
        bench.pulse(0, 0, -2.0, 0.05)

    replaying = False
    with hil.open_bench(ARRAY, log="hand.sqlite") as bench:
        with pytest.raises(KeyboardInterrupt):
            bench.run(interrupted)
        bench.scan("all")
        assert bench.run("push-pull", map="random").verified
        assert bench.run("hold", checks=1, interval_seconds=1).verified
    replaying = True
    assert hil.replay(bench.log, protocol=interrupted).identical
    reads, taught, held = saved(bench.log)
    assert reads["operations"] == [{"op": "read", "pair": "all", "volts": 0.1}]
    assert taught["map"] == held["map"] != "random"
    assert "# This stage did not run to its end" in Path("saved.toml").read_text("utf-8")


def test_a_stage_shares_the_limits_with_all_before_it():
    limited = ARRAY | {"limits": {"max_pulses": 3}}
    two_pulses = [{"op": "pulse", "volts": -2, "seconds": 0.01}] * 2
    with hil.open_bench(limited, log="hand.sqlite") as bench:
        bench.run("sequence", operations=two_pulses)
        with pytest.raises(hil.LimitError, match="with the writes so far"):
            bench.run("sequence", operations=two_pulses)
        with pytest.raises(hil.LimitError, match="max_pulses"):
            bench.run("push-pull", map=[1, 0], margin=0.5)
        bench.read(0, 0)
    assert (hil.read_log(bench.log)["op"] == "pulse").sum() == 3
    assert hil.replay(bench.log).identical


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        ({"op": "pulse", "volts": 1}, "operations: table 1: a pulse needs seconds"),
        ({"op": "read", "volt": 1}, "table 1: volt: is not a known key. Did you mean volts"),
        ({"op": "pulse", "volts": 1, "seconds": 1, "pair": "all"}, "is of one pair"),
        ({"op": "pulse", "volts": [1, 2], "seconds": 1}, "has one voltage"),
        ({"op": "read", "compliance_amps": 1e-3}, "takes no compliance_amps"),
        ({"op": "sweep", "volts": 1, "seconds": 1}, "and step_volts"),
        ({"op": "sweep", "volts": 1, "step_volts": 1e-9, "seconds": 1}, "at most 1000 steps"),
        ({"op": "pulse", "volts": 5, "seconds": 0.01}, "operations.1: a pulse of 5 V is past limits.max_volts"),
        ({"op": "pulse", "volts": 1, "seconds": 0.01, "compliance_amps": 1}, "past limits.max_amps"),
    ],
)
def test_a_sequence_is_refused_before_any_of_it_is_done(operation, message):
    with pytest.raises(hil.InputError, match=message):
        hil.run({"protocol": "sequence", "operations": [{"op": "read"}, operation]}, DEVICE, log="run.sqlite")
    assert not Path("run.sqlite").exists()


def test_gates_bursts_and_patterns_by_hand_and_in_qcodes():
    cells = {"kind": "sim", "chip": {"preset": "1t1r", "inputs": 2, "outputs": 2, "unformed": 0}}
    bench = hil.open_bench(cells, log="hand.sqlite")
    bench.run("resistance-map", repeats=1)
    bench.burst(0, 1, [hil.Segment("1 V", "1 ms", gate_volts="1200 mV"), hil.Segment(0, "1 ms")], repeats=3)
    bench.read_pattern([0, 1], gate_volts="2 V")
    chip = hil.BenchInstrument("cells", bench)
    try:
        chip.gate_volts(2.2)
        assert chip.amps() > 0 and len(chip.read_pattern([1])) == 2
        assert chip.burst([hil.Segment(0.2, 1e-3, gate_volts=1.9, measure=True)])[0] > 0
    finally:
        chip.close()
    done = hil.read_log("hand.sqlite").query("stage == 1 and volts != 0")
    assert list(zip(done["op"], done["gate_volts"], strict=True)) == [
        *[("burst", 1.2), ("pattern", 2.0), ("pattern", 2.0)],
        *[("read", 2.2), ("pattern", 2.2), ("pattern", 2.2), ("burst", 1.9)],
    ]
    assert hil.replay("hand.sqlite").identical
    with pytest.raises(hil.InputError, match="has a burst or a pattern read"):
        hil.export("hand.sqlite", "saved.toml")
