import csv

import numpy as np
import pytest

from sim_backend.chips.bench import SimBench

ON = ":SENS:CURR:PROT 1e-3;RANG 1e-3;:FORM:ELEM CURR;:SOUR:VOLT:RANG 2;LEV 0.1;:OUTP ON"
METER = "SYST:ZCH OFF;:FORM:ELEM READ;:CURR:RANG 2e-3"


def test_ideal_reads_are_those_of_the_simulated_bench(make_lab):
    lab = make_lab(ammeter="keithley-6485", chip={"series_ohms": (1, 2, 3, 4, 5, 6), "read_noise": 0.01})
    bench = SimBench(lab.twin)
    lab.ammeter.do(METER)
    for input, output in [(0, 0), (1, 2), (2, 1)]:
        lab.route(source=input, ammeter=3 + output)
        lab.source.do(ON)
        assert lab.ammeter.numbers("READ?") == [pytest.approx(bench.read(input, output, 0.1).amps, rel=1e-12)]
        lab.source.do(":OUTP OFF")
    assert [event[:4] for event in lab.rack.events] == [
        ("drive", 0, 0, 0.1),
        ("drive", 1, 2, 0.1),
        ("drive", 2, 1, 0.1),
    ]


def test_wrong_routing_gives_wrong_currents(make_lab):
    lab = make_lab(ammeter="keithley-6485")
    lab.ammeter.do(METER)
    lab.route(source=0, ammeter=3, ground=4)
    lab.source.do(ON)
    (total,), (metered,) = lab.source.numbers(":READ?"), lab.ammeter.numbers("READ?")
    assert metered < 0.1 / lab.ohms() < total
    lab.source.do(":OUTP OFF")
    lab.route(source=0)
    assert lab.source.numbers(":OUTP ON;:READ?;:OUTP OFF") == [0]
    assert [event[:3] for event in lab.rack.events] == [("drive", None, None)]


def test_burden_changes_with_the_range_and_sensing_cancels_it(make_lab):
    lab = make_lab(ammeter="keithley-dmm6500", ideal=False)
    lab.route(source=0, ammeter=3, sense_high=0, sense_low=3)

    def ohms(amps_range, sense):
        lab.ammeter.do(f":FUNC 'CURR';:CURR:RANG {amps_range}")
        lab.source.do(f":SYST:RSEN {sense};{ON}")
        (plus,) = lab.ammeter.numbers(":READ?")
        lab.source.do(":SOUR:VOLT -0.1")
        (minus,) = lab.ammeter.numbers(":READ?")
        lab.source.do(":OUTP OFF")
        return 0.2 / (plus - minus)

    assert ohms(1e-3, "OFF") == pytest.approx(lab.ohms() + 131 + 2.25, abs=1.5)
    assert ohms(1e-4, "OFF") == pytest.approx(lab.ohms() + 1040 + 2.25, abs=1.5)
    assert ohms(1e-3, "ON") == pytest.approx(lab.ohms(), abs=0.5)
    assert lab.hazards == []


def test_a_sensed_pulse_is_unaffected_by_the_leads(make_lab):
    lab = make_lab(matrix="keysight-34980a")
    lab.matrix.do("ROUT:CLOS (@1101,1204,1401,1504)")
    lab.source.ask(":SYST:RSEN ON;:SENS:CURR:PROT 0.01;RANG 0.01;:SOUR:CLE:AUTO ON;:SOUR:VOLT -2;:READ?")
    lab.twin.drive(0, 3, -2.0, lab.drives[0].seconds)
    np.testing.assert_allclose(lab.chip.resistances, lab.twin.resistances, rtol=1e-9)


def test_zero_volts_is_no_drive_but_the_offset_flows(make_lab):
    lab = make_lab(ideal=False)
    lab.route(source=0, ground=3)
    (amps,) = lab.source.numbers(":FORM:ELEM CURR;:SENS:CURR:RANG 1e-6;:OUTP ON;:READ?;:OUTP OFF")
    assert 1e-9 < abs(amps) < 6e-4 / lab.ohms()
    assert lab.rack.events == []


def test_the_chip_drifts_and_only_the_source_limits_its_current(make_lab):
    lab = make_lab(chip={"compliance_amps": 1e-5, "drift": 0.1})
    lab.route(source=0, ground=3)
    assert lab.source.numbers(f"{ON};:READ?;:SENS:CURR:PROT:TRIP?") == [pytest.approx(0.1 / lab.ohms(), rel=0.2), 0]
    assert np.all(lab.chip.resistances > lab.twin.resistances)


def test_sourcing_a_current(make_lab):
    lab = make_lab()
    lab.route(source=0, ground=3)
    line = ":SOUR:FUNC CURR;CURR 1e-5;:SENS:FUNC 'VOLT';:FORM:ELEM VOLT;:OUTP ON;:READ?;:SENS:VOLT:PROT:TRIP?"
    assert lab.source.numbers(line) == pytest.approx([1e-5 * lab.ohms(), 0])


def test_an_output_left_on_keeps_writing(make_lab):
    lab = make_lab()
    lab.route(source=0, ground=3)
    lab.source.do(":SENS:CURR:PROT 0.01;:SOUR:VOLT -2;:OUTP ON")
    lab.source.close()
    lab.until(lambda: lab.hazards and not np.array_equal(lab.chip.resistances, lab.twin.resistances))
    lab.rack.close()
    assert [event.event for event in lab.rack.events] == ["source-left-on", "drive"]


def test_switching_is_a_hazard_only_with_a_level_on(make_lab):
    lab = make_lab()
    lab.source.do(":SOUR:VOLT:RANG 2;:OUTP ON")
    lab.route(source=0, ground=3)
    assert lab.hazards == []
    lab.source.do(":SOUR:VOLT 0.1")
    lab.route()
    assert lab.hazards == ["hot-switch"]


@pytest.mark.parametrize(
    ("role", "line"),
    [("source", ":SOUR:VOLT:RANG 20"), ("source", ":SENS:CURR:RANG 1e-4"), ("ammeter", "CURR:RANG 2e-4")],
)
def test_a_range_change_under_load(make_lab, role, line):
    lab = make_lab(ammeter="keithley-6485")
    lab.ammeter.do(METER)
    lab.route(source=0, ammeter=3)
    lab.source.do(ON, ON)
    assert lab.hazards == []
    getattr(lab, role).do(line)
    assert lab.hazards == ["range-change-under-load"]


def test_an_overloaded_ammeter(make_lab):
    lab = make_lab(ammeter="keithley-6485", chip={"preset": "paper"})
    lab.ammeter.do(METER)
    lab.route(source=0, ammeter=3)
    lab.source.ask(":SENS:CURR:PROT 1;RANG 1;:SOUR:CLE:AUTO ON;:SOUR:VOLT -0.5;:READ?")
    assert lab.hazards == ["ammeter-overload"]


@pytest.mark.parametrize(
    ("sense", "variants", "protection", "volts"),
    [
        ({"sense_high": 0, "sense_low": 3}, [], "NONE", None),
        ({"sense_high": 0}, ["open-sense-falls-back"], "NONE", None),
        ({"sense_high": 1, "sense_low": 3}, [], "NONE", 0.2),
        ({"sense_high": 0}, [], "NONE", 7.4),  # as far as the compliance allows
        ({"sense_high": 0}, [], "PROT5", 4.75),  # the low end of its tolerance
    ],
)
def test_open_and_misplaced_sense_leads_overdrive(make_lab, sense, variants, protection, volts):
    lab = make_lab("keithley-2450", variants=variants, chip={"beta": 0})
    lab.route(source=0, ground=3, **sense)
    settings = f":SOUR:VOLT:PROT {protection};ILIM 0.01;:SENS:CURR:RANG 0.01;RSEN ON;:SOUR:VOLT 0.1"
    lab.source.ask(f"{settings};:OUTP ON;:READ?;:OUTP OFF")
    overdrives = [event.volts for event in lab.rack.events if event.event == "sense-overdrive"]
    assert overdrives == ([pytest.approx(volts, rel=0.05)] if volts else [])


@pytest.mark.parametrize(("model", "hazards"), [("keithley-2450", ["range-change-under-load"]), ("keithley-2400", [])])
def test_a_range_set_with_the_output_off_may_reach_the_hardware_only_as_it_comes_on(make_lab, model, hazards):
    lab = make_lab(model)
    lab.source.do(":SOUR:VOLT:RANG 2;:SENS:CURR:RANG 1e-4;:OUTP ON;:OUTP OFF;:SENS:CURR:RANG 1e-5")
    lab.route(source=0, ground=3)
    lab.source.do(":OUTP ON")
    assert lab.hazards == hazards


def test_the_truth_file_is_written_before_the_reply(make_lab, tmp_path):
    lab = make_lab(truth=tmp_path / "truth.csv")
    lab.route(source=2, ground=4)
    lab.source.ask(f"{ON};:READ?;:OUTP OFF")
    header, row = csv.reader((tmp_path / "truth.csv").read_text().splitlines())
    assert header[:6] == ["event", "input", "output", "volts", "seconds", "amps"]
    assert (row[:4], float(row[5])) == (["drive", "2", "1", "0.1"], pytest.approx(0.1 / lab.ohms(2, 1)))
    assert lab.rack.events == []
