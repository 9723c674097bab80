"""A source wired straight to one device."""

import pytest

import hil
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from tests.helpers import logs, racks

SOURCES = ["keithley-2450", "keithley-2400", "keithley-2636b", "keysight-b2911a"]


def served(model, **overrides):
    return emulated(load_bench("device.toml", {"source.model": model, **overrides}))


@pytest.mark.parametrize("four_wire", [False, True], ids=["two wires", "four wires"])
@pytest.mark.parametrize("model", SOURCES)
def test_check_form_cycle_and_report(examples, model, four_wire):
    stages = {"stage.0.step_volts": 0.2, "stage.1.cycles": 2, "stage.1.step_volts": 0.1}
    with served(model, **{"reads.four_wire": four_wire, "emulator.dirty": not four_wire}) as emulation:
        before = hil.check(emulation.table)
        start = len(emulation.rack.events)
        result = hil.run("form.toml", emulation.table, overrides=stages)
        events = emulation.rack.events[start:]
        after = hil.check(emulation.table)
    assert (before.ok, before.ohms, "unformed" in before.advice[-1]) == (True, [[None]], True)
    assert (result.succeeded, racks.hazards(events)) == (True, [])
    assert (after.ok, after.ohms[0][0]) == (True, pytest.approx(6e3, rel=0.4))
    pulses = hil.read_log(result.log).query("op != 'read'")
    logged = [each for each in logs.drives(result.log) if each.volts]
    assert [(each.input, each.output, each.volts) for each in logged] == [(0, 0, each.volts) for each in events]
    true = [event for event, drive in zip(events, logged, strict=True) if drive.purpose in ("pulse", "sweep")]
    assert [each.seconds for each in true] == pytest.approx(pulses.seconds.tolist(), rel=1e-3)
    assert [each.amps for each in true] == pytest.approx(pulses.amps.tolist(), rel=0.08, abs=3e-7)
    assert all(abs(each.amps) <= limit * (1 + 1e-9) for each, limit in zip(true, pulses.compliance_amps, strict=True))
    assert hil.replay(result.log).identical
    if (model, four_wire) == (SOURCES[0], False):  # a report is slow to draw, and the same for any source
        assert "Stage 1: iv-loop" in hil.report(result.log).read_text("utf-8")


def test_without_the_sources_own_relay_a_range_would_change_under_load(examples, mocker):
    mocker.patch("drivers.command_sets.scpi_smu.ScpiSmu.isolate")
    with served(SOURCES[0]) as emulation, hil.open_bench(emulation.table) as bench:
        bench.read(0, 0, 0.1)
    assert {each.event for each in racks.hazards(emulation.rack.events)} == {"range-change-under-load"}


def test_what_someone_else_puts_on_the_device_is_logged_and_switched_off(examples):
    with served(SOURCES[0]) as emulation, hil.open_bench(emulation.table) as bench:
        bench.read(0, 0, 0.1)
        emulation.rack.touch("source", ":SOUR:VOLT 0.7;:OUTP ON")
        assert bench.read(0, 0, 0.1).ok
        assert not emulation.rack.output_on
    assert [each.volts for each in logs.drives(bench.log) if each.purpose == "foreign"] == [0.7]


def test_a_source_that_is_gone_for_good_is_not_called_safe(examples):
    with served(SOURCES[0], **{"source.timeout_seconds": 0.3}) as emulation:
        bench = hil.open_bench(emulation.table)
        bench.read(0, 0, 0.1)
    with pytest.raises(hil.BenchFault, match="MAY NOT BE SAFE"), bench:
        bench.read(0, 0, 0.1)


def test_the_example_is_a_go_and_a_larger_chip_needs_a_matrix(examples):
    assert hil.dry_run("form.toml", "device.toml", chips=3).go
    with pytest.raises(hil.InputError, match="matrix: is missing"):
        load_bench("device.toml", {"chip.outputs": 2})
