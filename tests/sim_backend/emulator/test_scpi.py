import os

import pytest

from sim_backend.emulator.rack import InstrumentSpec

needs_pty = pytest.mark.skipif(not hasattr(os, "openpty"), reason="no ptys here")


@pytest.mark.parametrize(
    "line",
    [
        ":SOUR:VOLT 0.25",
        "source:voltage:level:immediate:amplitude +2.5E-1",
        ":SOURce1:VOLT:LEV .25;",
        ":SOUR:VOLT:RANG 2;LEV 0.25\r",
        ":SOUR:VOLT:RANG 2;*CLS;LEV 0.25",
        ":*RST;:SOUR:VOLT   0.25",
    ],
)
def test_any_legal_spelling_is_taken(make_lab, line):
    source = make_lab().source
    source.write(line)
    assert source.ask(":SOUR:VOLT?;:SYST:ERR?") == '+2.5000000000000000E-01;0,"No error"'


@pytest.mark.parametrize(
    ("line", "code"),
    [
        (":SOURC:VOLT 1", -113),
        (":SOUR:VOLT 0;OUTP ON", -113),
        (":SOUR:VOLT", -109),
        (":SOUR:VOLT 1,2", -108),
        (":SOUR:VOLT nan", -104),
        (":SOUR:VOLT 211", -222),
        (":SOUR:VOLT:RANG 0.2;LEV 1", -222),
        (":SOUR::VOLT 1", -102),
        (":SOUR:FUNC OHMS", -224),
        (":SENS:FUNC CURR", -104),
        (":SOUR:FUNC:SHAP PULS", -113),
        (":SOUR:VOLT:ILIM 1e-3", -113),
        (":READ?", 803),
        (":FETC?", -230),
        (":SENS:CURR:RANG 1e-4;PROT 1e-8", 822),
        (":SENS:VOLT:RANG 2", 823),
        (":SENS:CURR:RANG 1e-3", 824),
    ],
)
def test_the_2400_refuses_silently_with_the_right_code(make_lab, line, code):
    source = make_lab().source
    source.write(line)
    assert int(source.ask(":SYST:ERR?").split(",")[0]) == code
    assert source.numbers(":SOUR:VOLT?") == [0]


def test_an_error_drops_the_rest_of_the_line(make_lab):
    lab = make_lab()
    lab.source.do(":OUTP ON;:BAD;:OUTP OFF;:SYST:ERR?")
    assert lab.rack.output_on
    assert lab.source.ask("*STB?;*ESR?;*ESR?") == "4;160;0"


def test_the_error_queue_overflows(make_lab):
    source = make_lab().source
    source.do(*[":BAD"] * 12)
    codes = [source.ask(":SYST:ERR?").split(",")[0] for _ in range(11)]
    assert codes == ["-113"] * 9 + ["-350", "0"]


def test_2400_fields_and_status_after_reset(make_lab):
    fields = make_lab(ideal=False).source.ask(":OUTP ON;:READ?").split(",")
    assert (fields[0], fields[2], fields[4]) == ("+0.000000E+00", "+9.910000E+37", "+2.150800E+04")


def test_2400_measure_switches_the_output_on_and_resets_the_function(make_lab):
    lab = make_lab()
    lab.source.ask(":SENS:CURR:NPLC 0.1;RANG 1e-5;:MEAS:CURR?")
    assert lab.source.numbers(":OUTP?;:SENS:CURR:NPLC?;RANG:AUTO?") == [1, 1, 1]


@pytest.mark.parametrize(("variants", "trip"), [((), 0), (("range-compliance-trips",), 1)])
def test_2400_range_compliance_looks_like_a_valid_reading(make_lab, variants, trip):
    lab = make_lab(variants=variants)
    lab.route(source=0, ground=3)
    lab.source.do(":SENS:CURR:PROT 1e-3;RANG 1e-5;:FORM:ELEM CURR,STAT;:SOUR:VOLT 0.1;:OUTP ON")
    amps, status, tripped = lab.source.numbers(":READ?;:SENS:CURR:PROT:TRIP?")
    assert (amps, int(status) & (1 << 16 | 1 << 3), tripped) == (pytest.approx(1.05e-5), 1 << 16, trip)


def test_2450_errors_overflow_and_limit_floor(make_lab):
    lab = make_lab("keithley-2450", variants=("limit-floor-10-percent",))
    source = lab.source
    assert source.ask(":SYST:ERR?") == '0,"No error;0;0 0"'
    source.write(":SENS:CURR:PROT 1e-3")
    assert source.ask(":SYST:ERR?").startswith('-113,"Undefined header;1;')
    assert source.numbers(":SENS:CURR:RANG 0.1;:SOUR:VOLT:ILIM?") == [pytest.approx(0.0106)]
    lab.route(source=0, ground=3)
    assert source.ask(":SENS:CURR:RANG 1e-6;:SOUR:VOLT 0.1;:OUTP ON;:READ?") == "9.9e+37"


def test_the_command_set_changes_only_with_a_power_cycle(make_lab):
    fault = {"kind": "power-cycle", "containing": "*TST"}
    lab = make_lab("keithley-2450", variants=("language-tsp",), faults=[fault])
    lab.source.do("*LANG SCPI", ":OUTP ON")
    assert (lab.source.ask("*LANG?"), lab.rack.output_on) == ("TSP", False)
    with pytest.raises(ConnectionError):
        lab.source.ask("*TST?")
    assert lab.connect("source").ask("*LANG?") == "SCPI"


def test_zero_check_hides_the_current_until_it_is_off(make_lab):
    lab = make_lab(ammeter="keithley-6485")
    lab.route(source=0, ammeter=3)
    lab.source.do(":SENS:CURR:PROT 1e-3;:SOUR:VOLT 0.1;:OUTP ON")
    reading, _, status = lab.ammeter.ask("READ?").split(",")
    assert (float(reading.removesuffix("A")), reading[-1], float(status)) == (0, "A", 512)
    assert lab.ammeter.numbers("SYST:ZCH OFF;:FORM:ELEM READ;:READ?") == [pytest.approx(0.1 / lab.ohms())]
    assert lab.ammeter.ask("CURR:RANG 2e-9;:READ?") == "+9.900000E+37"


def test_zero_correction_removes_the_meter_offset(make_lab):
    ammeter = make_lab(ammeter="keithley-6487", ideal=False).ammeter
    ammeter.do("FORM:ELEM READ;:CURR:RANG 2e-3;:AVER:COUN 100;:AVER ON", "INIT", "SYST:ZCOR:ACQ")
    (before,), (after,) = ammeter.numbers("FETC?"), ammeter.numbers("SYST:ZCH OFF;ZCOR ON;:READ?")
    assert abs(after) <= 1e-8 and abs(after) <= abs(before)
    assert ammeter.ask("SYST:ERR?") == '0,"No error"'


@needs_pty
@pytest.mark.parametrize(("variants", "end"), [((), b"\r"), (("reply-crlf",), b"\r\n"), (("reply-lfcr",), b"\n\r")])
def test_serial_endings_and_the_clear_byte(make_lab, variants, end):
    source = make_lab(InstrumentSpec("keithley-2400", serial=True), variants=variants).source
    source.send(b":SOUR:VO\x03:OUTP?\r")
    assert source.read(end) == b"0" + end
