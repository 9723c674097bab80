"""The SMUs of the 4200A and the B1500A, against what the emulated chip really got."""

import io
import random
import re

import pytest

import hil
from drivers.links.trace import tracing
from sim_backend.emulator.world.settings import VARIANTS, Fault
from tests.helpers import analyser_runs, analysers, logs, racks
from tests.helpers.analysers import SOURCES, fast, opened

LOOP = [-0.2, -0.4, -0.6, -0.4, -0.2]
RISING = [0.2, 0.4, 0.6, 0.8, 1.0]
NAMED = {
    "interlock-open": "the interlock is open",
    "kxci-no-remote-modules": "has no remote module on PMU1-1",
    "kxci-old-clarius": "needs Clarius 1.13 or later",
}
TESTED_ALONE = ("oscillation", "kxci-slow-start", "kxci-readings-in-turn", "kxci-init-moves-modules")
REPLIES = {name: text for name, text in VARIANTS.items() if name not in TESTED_ALONE}
KXCI_VARIANTS = [name for name, text in REPLIES.items() if "4200A" in text or name == "other-overflow"]
FLEX_VARIANTS = [name for name, text in REPLIES.items() if "B1500A" in text]


def written(rack):
    return racks.writes(rack.events)


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("line_hz", [50, 60])
def test_pulses_and_sweeps_have_their_levels_widths_and_currents(name, line_hz):
    with opened(fast(name, emulator={"line_hz": line_hz})) as (rack, bench):
        points = [bench.pulse(0, 0, 0.5, 0.0123), *bench.sweep(0, 0, LOOP, 0.02).points]
        assert not rack.output_on
    assert [each.volts for each in written(rack)] == [0.5, *LOOP]
    assert [each.seconds for each in written(rack)] == pytest.approx([0.0123, *[0.02] * 5], rel=5e-3)
    assert [each.amps for each in points] == pytest.approx([each.amps for each in written(rack)], abs=1.5e-6)
    assert racks.hazards(rack.events) == []


@pytest.mark.parametrize(
    ("name", "variant"),
    [
        *(("4200a", each) for each in KXCI_VARIANTS if each not in NAMED),
        *(("4200a on GPIB", each) for each in ("reply-cr", "reply-crlf", "kxci-comma", "kxci-reset-answers")),
        *(("b1500a", each) for each in FLEX_VARIANTS),
    ],
)
def test_every_unconfirmed_reply_is_accepted(name, variant):
    with opened(fast(name, emulator={"variants": [variant], "dirty": True})) as (rack, bench):
        reading = bench.read(0, 0, 0.1)
        stopped = bench.sweep(0, 0, RISING, 0.005, compliance_amps=8e-5, stop_at_compliance=True)
        loop = bench.sweep(0, 0, LOOP, 0.005)
        pulse = bench.pulse(0, 0, 0.5, bench.info.shortest_pulse_seconds)
    assert stopped.compliance == [False, False, True]
    assert not loop.unknown
    assert 0.1 / reading.amps == pytest.approx(0.5 / pulse.amps, rel=0.1)
    assert [each for each in logs.faults(bench.log) if "on connecting" not in each] == []
    assert racks.hazards(rack.events) == []


@pytest.mark.parametrize("variant", NAMED)
def test_a_4200a_that_cannot_be_used_says_why(variant):
    with pytest.raises(hil.BenchFault, match=NAMED[variant]), opened(fast(emulator={"variants": [variant]})) as both:
        both[1].read(0, 0, 0.1)


@pytest.mark.parametrize("variant", ["kxci-no-error-text", "kxci-error-answered", "kxci-error-unanswered"])
def test_a_refused_setting_is_noticed_however_the_4200a_answers(variant):
    with opened(fast(source={"timeout_seconds": 1.0}, emulator={"variants": [variant]})) as (rack, bench):
        rack.inject(Fault(kind="refused-setting", containing="SOURCE:RANGE"))
        assert not bench.pulse(0, 0, 0.5, 1e-6).unknown
    assert logs.faults(bench.log)
    assert len(written(rack)) == 1


def test_a_4200a_that_is_told_a_wrong_level_does_not_pass_for_a_reading():
    with opened(fast()) as (rack, bench):
        true_amps = bench.read(0, 0, 0.1).amps
        rack.inject(Fault(kind="panel", containing="TI1", command="DV1,1,0.05,1e-4"))
        assert bench.read(0, 0, 0.1).amps == pytest.approx(true_amps, rel=1e-3)
    assert "measures 0.0" in logs.faults(bench.log)[0]


def test_a_compliance_that_a_4200a_would_raise_silently_is_refused():
    with opened(fast()) as (rack, bench), pytest.raises(hil.BenchFault, match="under 1e-07 A"):
        bench.pulse(0, 0, 1.0, 0.01, compliance_amps=1e-8)
    assert written(rack) == []


def test_a_remote_module_that_someone_has_moved_is_moved_back():
    with opened(fast()) as (rack, bench):
        true_amps = bench.read(0, 0, 0.1).amps
        rack.touch("source", ":PMU:RPM:CONFIGURE PMU1-1, 0")
        assert bench.read(0, 0, 0.1).amps == pytest.approx(true_amps, rel=1e-3)


@pytest.mark.parametrize(
    "operation", [lambda bench: bench.read(0, 0, 0.1), lambda bench: bench.pulse(0, 0, 0.3, 0.005)]
)
def test_a_4200a_gives_all_its_digits_though_someone_has_asked_for_fewer(operation):
    with opened(fast(emulator={"ideal": False})) as (rack, bench):
        operation(bench)
        rack.touch("source", "RS 3")
        amps = operation(bench).amps
    assert amps != pytest.approx(float(f"{amps:.2e}"), rel=1e-7, abs=0)


def test_a_gate_that_is_wired_through_the_other_remote_module_gets_its_level():
    def pulse_amps(*variants):
        table = analysers.one_t_one_r("4200a", 1, 1, chip={"unformed": 0.0}, emulator={"variants": list(variants)})
        with opened(table) as (_, bench):
            return bench.pulse(0, 0, 2.0, 1e-6).amps

    assert pulse_amps("kxci-init-moves-modules") == pytest.approx(pulse_amps(), rel=0.05)


def test_every_remote_module_is_left_on_its_pmu():
    messages = io.StringIO()
    with tracing(messages), opened(fast(pulser=None)) as (_, bench):
        bench.read(0, 0, 0.1)
    last_modes = dict(re.findall(r"RPM:CONFIGURE (PMU1-\d), (\d)", messages.getvalue()))
    assert last_modes == {"PMU1-1": "0", "PMU1-2": "0"}


def test_a_4200a_that_is_slow_to_begin_a_test_is_waited_for():
    with opened(fast(emulator={"variants": ["kxci-slow-start"], "delays": True})) as (rack, bench):
        assert not bench.pulse(0, 0, 0.5, 0.01).unknown
    assert logs.faults(bench.log) == []
    assert len(written(rack)) == 1


@pytest.mark.parametrize("name", ["4200a", "b1500a"])
def test_an_smu_that_oscillates_gives_no_current_and_does_not_hide_its_compliance(name):
    with opened(fast(name, emulator={"variants": ["oscillation"]})) as (_, bench):
        points = bench.sweep(0, 0, RISING, 0.005, compliance_amps=8e-5).points
    assert [(each.amps is None, each.compliance) for each in points] == [(False, False)] * 2 + [(True, True)] * 3


def test_the_first_level_to_which_a_b1500a_returns_after_a_stop_is_logged():
    with opened(fast("b1500a")) as (rack, bench):
        bench.sweep(0, 0, RISING, 0.005, compliance_amps=8e-5, stop_at_compliance=True)
    drives = [each for each in logs.drives(bench.log) if each.purpose == "sweep"]
    assert [each.volts for each in drives] == [each.volts for each in rack.events[-4:]] == [*RISING[:3], RISING[0]]
    assert drives[-1].status == "unknown"
    assert hil.replay(bench.log).identical


def test_a_b1500a_sweep_that_something_else_stops_at_its_last_point_is_unknown():
    with opened(fast("b1500a")) as (rack, bench):
        assert not bench.sweep(0, 0, [0.1], 0.005, stop_at_compliance=True).unknown
        rack.inject(Fault(kind="overflow", containing="XE"))
        assert bench.sweep(0, 0, [0.1], 0.005, stop_at_compliance=True).unknown
    assert "not for its compliance" in logs.faults(bench.log)[0]


@pytest.mark.parametrize("command", ["DV 1,0,0.3,0.1", "CL 1", "*RST"])
def test_a_b1500a_that_someone_has_changed_is_set_again(command):
    with opened(fast("b1500a")) as (rack, bench):
        true_amps = bench.read(0, 0, 0.1).amps
        rack.touch("source", command)
        assert bench.read(0, 0, 0.1).amps == pytest.approx(true_amps, rel=1e-3)
    assert len(logs.faults(bench.log)) == 1


def test_a_b1500a_sweeps_straight_runs_and_refuses_what_it_cannot_end_by_itself():
    with opened(fast("b1500a")) as (rack, bench):
        bent = [0.2, 0.3, 0.4, -0.5, -0.2, 0.25]
        assert bench.sweep(0, 0, bent, 0.01).volts == bent
        with pytest.raises(hil.LimitError, match="too many for one trigger"):
            bench.sweep(0, 0, [0.2, -0.3, 0.45] * 10, 0.01)
        with pytest.raises(hil.LimitError, match="can stop at compliance only"):
            bench.sweep(0, 0, bent, 0.01, stop_at_compliance=True)
        assert bench.sweep(0, 0, LOOP, 0.01, stop_at_compliance=True).volts == LOOP
    assert [each.volts for each in written(rack)] == bent + LOOP
    logged_seconds = [each.seconds for each in logs.drives(bench.log) if each.purpose == "sweep"]
    assert logged_seconds[-5:] == pytest.approx([each.seconds for each in written(rack)[-5:]], rel=0.01)
    assert logged_seconds[-3] == pytest.approx(0.02, rel=0.01)  # there and back, it repeats its peak


@pytest.mark.parametrize(("name", "variants"), [("4200a", []), ("4200a", ["kxci-readings-in-turn"]), ("b1500a", [])])
@pytest.mark.parametrize("write", ["half", "third"])
def test_spare_smus_hold_a_bias_and_measure_grounded_reads(name, variants, write):
    model = SOURCES[name]["model"]
    table = analysers.with_tables(
        racks.crossbar("2612b"),
        source=SOURCES[name] | {"channel": 1},
        ammeter={"model": model, "address": None, "channel": 4},
        bias={"write": write},
        emulator={"variants": variants},
        reads={"lowest_range_amps": None},
        wiring={"third": "2E01..2E03" if write == "third" else None},
    )
    with analysers.served(table) as emulation, hil.open_bench(emulation.table) as bench:
        before = emulation.chip.resistances_at(0.2).reshape(3, 3)
        assert 0.2 / bench.read(1, 2, 0.2).amps == pytest.approx(before[1, 2], rel=0.03)
        bench.pulse(1, 2, -1.8, 0.01)
        bench.sweep(1, 2, [-0.6, -1.2, -0.6], 0.01)
        moved = emulation.chip.resistances_at(0.2).reshape(3, 3) / before > 1.01
    on_the_pair = [each for each in racks.writes(emulation.rack.events, 0.2) if each.input is not None]
    assert [each.volts for each in on_the_pair] == pytest.approx([-1.8, -0.6, -1.2, -0.6])
    assert [each.seconds for each in on_the_pair] == pytest.approx([0.01] * 4, rel=0.01)
    assert (moved.sum(), moved[1, 2]) == (1, True)
    assert racks.hazards(emulation.rack.events) == []


@pytest.mark.parametrize(
    ("name", "tables", "message"),
    [
        ("4200a", {"source": {"channel": 5}}, "has no SMU5"),
        ("b1500a", {"source": {"channel": 7}}, "no SMU in slot 7"),
        ("b1500a", {"reads": {"four_wire": True}}, "no command for remote sense"),
        ("b1500a", {"pulser": {"model": "keithley-4200a"}}, r"needs that 4200A as the \[source\]"),
    ],
)
def test_a_bench_file_that_does_not_fit_the_mainframe(name, tables, message):
    with pytest.raises(hil.HilError, match=message), opened(fast(name, **tables)):
        pass


@pytest.mark.parametrize("kind", analyser_runs.KINDS)
def test_a_fault_anywhere_leaves_the_log_true_and_the_outputs_off(kind, tmp_path):
    """A seeded sample of what `python -m tests.benchmarks analyser-faults` tries."""
    choose = random.Random(kind)
    for name, messages in (("4200a", 190), ("b1500a", 80)):
        analyser_runs.assert_survives(name, kind, choose.randrange(messages), tmp_path / f"{name}.sqlite")
