"""Each driver's exact bytes, against replies in the form that the instruments' manuals give."""

import math
from collections import deque

import pytest

from drivers.bench import BenchFault
from drivers.links import SerialLink, VisaLink
from drivers.registry import driver_class
from drivers.roles import Reads, Sample, Setup

OK, TOUCH_OK = '0,"No error"', '0,"No error;0;0 0"'
ZERO, ONE = "0.00000e+00", "1.00000e+00"
SETUP = Setup(range_volts=2, range_amps=1e-3, compliance_amps=1e-3, nplc=1)


class Wire:
    """Expects these lines in order. A pair is a line and its reply."""

    def __init__(self):
        self.script, self.replies = deque(), deque()
        self.line_end, self.reply_end = "\n", "\n"

    def expect(self, *script):
        assert not self.script
        self.script.extend((each, None) if isinstance(each, str) else each for each in script)

    def write(self, sent):
        line, reply = self.script.popleft() if self.script else ("nothing more", None)
        if sent != (line + self.line_end).encode():
            pytest.fail(f"sent {sent!r}\nnot  {line!r}")
        if reply is not None:
            self.replies.append((reply + self.reply_end).encode())

    def read(self):
        return self.replies.popleft()


@pytest.fixture
def wire(mocker):
    wire = Wire()
    mocker.patch("secrets.token_hex", return_value="c0ffee")
    mocker.patch("drivers.languages.ScpiInstrument._marker", 41)
    resource = mocker.patch("pyvisa.ResourceManager").return_value.open_resource.return_value
    resource.write_raw, resource.visalib.read = wire.write, lambda *_: (wire.read(), 0)
    port = mocker.patch("serial.serial_for_url").return_value
    port.write, port.read, port.in_waiting = wire.write, lambda _: wire.read(), 1
    yield wire
    assert not wire.script


def driver(role, model, *arguments, **settings):
    kind = driver_class(role, model)
    made = kind(kind.Settings(model=model, address="GPIB0::1::INSTR", **settings), *arguments)
    assert isinstance(made.link, VisaLink | SerialLink)
    return made


SCPI_MARKER = ("*CLS;*ESE 42;*ESE?;*OPC?", "42;1")
TSP_MARKER = ('errorqueue.clear() print("hil-c0ffee")', "hil-c0ffee")
NO_TSP_ERROR = ("print(errorqueue.count)", ZERO)


def test_2400(wire):
    smu, no_error = driver("source", "keithley-2400"), (":SYST:ERR?", OK)
    settings = ":SOUR:VOLT?;:SENS:CURR:PROT?;:SYST:ERR?"
    wire.expect(
        ("*IDN?", "KEITHLEY INSTRUMENTS INC.,MODEL 2400,1234567,C30 Mar 17 2006 09:29:29/A02 /K/J"),
        SCPI_MARKER,
        ":ABOR",
        ":OUTP OFF",
        ":OUTP OFF",
        (":OUTP?;:SYST:ERR?", f"0;{OK}"),
        '*RST;:SOUR:FUNC VOLT;:SOUR:VOLT 0;:OUTP:SMOD NORM;:SENS:FUNC "CURR"',
        (":OUTP?;:SYST:LFR?;:SYST:ERR?", f"0;50;{OK}"),
    )
    assert "1234567" in smu.connect()
    wire.expect(
        ":SOUR:VOLT 0;:SOUR:VOLT:RANG 2;:SENS:CURR:RANG:AUTO ON;:SENS:CURR:PROT 0.001;"
        ":SENS:CURR:RANG 0.001;:SENS:CURR:RANG:AUTO OFF;:SENS:CURR:PROT 0.001",
        no_error,
        ':SENS:FUNC:CONC OFF;:SENS:FUNC "CURR";:FORM:ELEM VOLT,CURR,STAT;:SENS:CURR:NPLC 1;:SYST:AZER:STAT ON;'
        ":SYST:RSEN OFF;:SOUR:DEL 0.001;:SOUR:CLE:AUTO OFF",
        no_error,
        ":SOUR:VOLT 0.1",
        (settings, f"+1.000000E-01;+1.000000E-03;{OK}"),
        ":OUTP ON",
        (":OUTP?;:SYST:ERR?", f"1;{OK}"),
    )
    smu.on(SETUP, 0.1)
    for amps, status, flagged in (
        ("+5.516362E-05", 21508, False),
        ("+1.0E-03", 21516, True),
        ("+1.0E-03", 87044, True),
    ):
        wire.expect((f":READ?;{settings}", f"+1.000000E-01,{amps},{status:+E};+1.0E-01;+1.0E-03;{OK}"))
        assert smu.measure() == Sample(float(amps), None, flagged)
    # The output is on for 50 us + the delay + (0.01 / 50 s + 185 us) + 0.3 ms.
    wire.expect(
        ':SENS:FUNC:CONC OFF;:SENS:FUNC "CURR";:FORM:ELEM VOLT,CURR,STAT;:SENS:CURR:NPLC 0.01;:SYST:AZER:STAT OFF;'
        ":SYST:RSEN OFF;:SOUR:DEL 0.001;:SOUR:CLE:AUTO ON",
        no_error,
        ":SOUR:VOLT -2;:SOUR:DEL 0.004265",
        (settings, f"-2.000000E+00;+1.000000E-03;{OK}"),
        (":SOUR:CLE:AUTO?;:SYST:ERR?", f"1;{OK}"),
        (f":READ?;:OUTP?;{settings}", f"-2.0E+00,+9.910000E+37,+2.150900E+04;0;-2.0E+00;+1.0E-03;{OK}"),
    )
    smu.arm(SETUP, -2, 0.005)
    assert math.isnan(smu.fire().amps)


def test_2450(wire):
    smu, no_error = driver("source", "keithley-2450"), (":SYST:ERR?", TOUCH_OK)
    settings = ":SOUR:VOLT?;:SOUR:VOLT:ILIM?;:SYST:ERR?"
    wire.expect(
        ("*IDN?", "KEITHLEY INSTRUMENTS,MODEL 2450,04451117,1.6.7c"),
        ("*LANG?", "SCPI"),
        SCPI_MARKER,
        ":ABOR",
        ":OUTP OFF",
        ":OUTP OFF",
        (":OUTP?;:SYST:ERR?", f"0;{TOUCH_OK}"),
        '*RST;:SOUR:FUNC VOLT;:SOUR:VOLT 0;:OUTP:VOLT:SMOD NORM;:SENS:FUNC "CURR"',
        (":OUTP?;:SYST:LFR?;:SYST:ERR?", f"0;50;{TOUCH_OK}"),
        ":SOUR:VOLT 0;:SOUR:VOLT:RANG 2;:SENS:CURR:RANG:AUTO ON;:SOUR:VOLT:ILIM 1e-07;"
        ":SENS:CURR:RANG 1e-07;:SENS:CURR:RANG:AUTO OFF;:SOUR:VOLT:ILIM 1e-07",
        no_error,
        ":SENS:CURR:NPLC 0.01;:SENS:CURR:AZER OFF;:SOUR:VOLT:READ:BACK OFF;:SENS:CURR:RSEN OFF;:SOUR:VOLT:DEL 0",
        no_error,
        ':SOUR:VOLT -2;:TRAC:CLE "defbuffer1";:TRIG:LOAD "Empty";:TRIG:BLOC:SOUR:STAT 1,ON;'
        ":TRIG:BLOC:DEL:CONS 2,0.0048;:TRIG:BLOC:MEAS 3;:TRIG:BLOC:SOUR:STAT 4,OFF",
        (settings, f"-2;1E-07;{TOUCH_OK}"),
        (f':INIT;*WAI;:TRAC:DATA? 1,1,"defbuffer1",READ;:OUTP?;{settings}', f"-5.0E-08;0;-2;1E-07;{TOUCH_OK}"),
    )
    smu.connect()
    smu.arm(Setup(2, 1e-7, 1e-7, 1), -2, 0.005)
    assert smu.fire() == Sample(-5e-8, None, False)
    wire.expect(":OUTP OFF", (":OUTP?;:SYST:ERR?", '0;-113,"Undefined header;1;2018/05/26 14:00:14.871"'))
    with pytest.raises(BenchFault, match="Undefined header"):
        smu.off()


def test_2600b(wire):
    smu = driver("source", "keithley-2600b", channel="b")
    wire.expect(
        ("*IDN?", "Keithley Instruments Inc., Model 2602B, 1398687, 3.0.0"),
        TSP_MARKER,
        "smub.abort() smub.source.output=0",
        "smub.source.output=0 smub.source.levelv=0",
        ("print(smub.source.output, errorqueue.count)", f"{ZERO}\t{ZERO}"),
        "smub.reset() format.data=format.ASCII format.asciiprecision=12 smub.source.func=smub.OUTPUT_DCVOLTS "
        "smub.source.levelv=0 smub.source.offmode=smub.OUTPUT_NORMAL",
        ("print(localnode.linefreq, errorqueue.count)", f"5.00000e+01\t{ZERO}"),
        "smub.source.autorangev=0 smub.source.rangev=2 smub.source.limiti=0.001 "
        "smub.measure.autorangei=0 smub.measure.rangei=0.001",
        NO_TSP_ERROR,
        "smub.measure.nplc=0.01 smub.measure.autozero=smub.AUTOZERO_OFF smub.sense=0 smub.source.delay=0 "
        "smub.measure.delay=0",
        NO_TSP_ERROR,
        "smub.source.levelv=0 smub.nvbuffer1.clear() smub.measure.delay=0.0024 smub.trigger.source.listv({-2}) "
        "smub.trigger.source.action=smub.ENABLE smub.trigger.measure.i(smub.nvbuffer1) "
        "smub.trigger.measure.action=smub.ENABLE trigger.timer[1].delay=0.005 trigger.timer[1].count=1 "
        "trigger.timer[1].passthrough=false trigger.timer[1].stimulus=smub.trigger.ARMED_EVENT_ID "
        "smub.trigger.source.stimulus=0 smub.trigger.endpulse.action=smub.SOURCE_IDLE "
        "smub.trigger.endpulse.stimulus=trigger.timer[1].EVENT_ID smub.trigger.endsweep.action=smub.SOURCE_IDLE "
        "smub.trigger.count=1",
        ("print(smub.source.levelv, smub.source.limiti, errorqueue.count)", f"{ZERO}\t1.00000e-03\t{ZERO}"),
        "smub.source.output=1 smub.trigger.initiate() waitcomplete() smub.source.output=0",
        (
            "print(smub.nvbuffer1.readings[1], smub.source.output, smub.source.limiti, errorqueue.count)",
            f"-1.00000e-03\t{ZERO}\t1.00000e-03\t{ZERO}",
        ),
    )
    smu.connect()
    smu.arm(SETUP, -2, 0.005)
    assert smu.fire() == Sample(-1e-3, None, True)


@pytest.mark.parametrize(
    ("model", "identity", "first", "second"),
    [
        ("keithley-707b", "KEITHLEY INSTRUMENTS INC.,MODEL 707B,00000170,01.10h", "1A01", "1C03"),
        ("keithley-708b", "KEITHLEY INSTRUMENTS INC.,MODEL 708B,00000170,01.10h", "1A01", "1C03"),
        ("keithley-3706a", "KEITHLEY INSTRUMENTS INC.,MODEL 3706A-SNFP,04447336,01.56a", "1101", "2111"),
    ],
)
def test_tsp_matrices(wire, model, identity, first, second):
    matrix, ask = driver("matrix", model), 'print(channel.getclose("allslots") or "nil", errorqueue.count)'
    wire.expect(("*IDN?", identity), TSP_MARKER, 'channel.open("allslots")', NO_TSP_ERROR)
    matrix.connect()
    wire.expect(f'channel.open("{first}") channel.close("{second}")', NO_TSP_ERROR)
    matrix.switch([first], [second])
    for listed in (f"{first};{second}", f"{first},{second}", "nil", ""):
        wire.expect((ask, f"{listed}\t{ZERO}"))
        assert matrix.closed() == ({first, second} if first in listed else set())
    wire.expect(
        'channel.open("allslots")',
        ("print(errorqueue.count)", ONE),
        ("print(errorqueue.next())", f"-2.86000e+02\tTSP Runtime error\t2.00000e+01\t{ONE}"),
    )
    with pytest.raises(BenchFault, match="Runtime error"):
        matrix.open_all()


def test_34980a(wire):
    matrix, ok = driver("matrix", "keysight-34980a", ["1101", "1203"]), '+0,"No error"'
    ask = ":ROUT:CLOS? (@1101,1203);:SYST:MOD:ROW:PROT? 1;:SYST:ERR?"
    wire.expect(
        ("*IDN?", "Agilent Technologies,34980A,MY44001234,2.43-2.42-1.19"),
        ("*CLS;*ESE 42;*ESE?;*OPC?", "+42;1"),
        ":ROUT:OPEN:ALL ALL",
        ("*OPC?;:SYST:ERR?", f"1;{ok}"),
        (":SYST:CTYP? 1;:SYST:ERR?", f"Agilent Technologies,34934A-8x64,MY44004321,1.02;{ok}"),
        ":SYST:MOD:ROW:PROT 1,AUTO0",
        (":SYST:ERR?", ok),
        ":ROUT:OPEN (@1101);*WAI;:ROUT:CLOS (@1203)",
        ("*OPC?;:SYST:ERR?", f"1;{ok}"),
        (ask, f"0,1;AUTO0;{ok}"),
        (ask, f"0,1;AUTO100;{ok}"),
    )
    matrix.connect()
    matrix.switch(["1101"], ["1203"])
    assert matrix.closed() == {"1203"}
    with pytest.raises(BenchFault, match="100 Ω"):
        matrix.closed()


def test_numato(wire):
    def echoed(command, value=None):
        return command, f"{command}\n\r" + (f"{value}\n\r" if value else "")

    board = driver("matrix", "numato", ["0", "2", "11"], settle_seconds=0)
    wire.line_end, wire.reply_end = "\r", ">"
    wire.expect(
        echoed("hilc0ffee"),
        echoed("ver", "00000008"),
        echoed("id get", "00000001"),
        echoed("relay readall", "00ff"),
        *(echoed(f"relay writeall {pattern}") for pattern in ("0000", "0005", "0001", "0801")),
        echoed("relay readall", "0801"),
    )
    board.connect()
    board.switch([], ["0", "2"])
    board.switch(["2"], ["11"])
    assert board.closed() == {"0", "11"}


@pytest.mark.parametrize("number", [6485, 6487])
def test_picoammeters(wire, number):
    meter, ask = driver("ammeter", f"keithley-{number}", Reads(range_amps=1e-4)), ":READ?;:SYST:ZCH?;:SYST:ERR?"
    wire.reply_end = "\r"
    wire.expect(
        ("*IDN?", f"KEITHLEY INSTRUMENTS INC.,MODEL {number},4126216,C01   Jun 23 2010 12:22:00/A02  /J"),
        SCPI_MARKER,
        "*RST;:CURR:RANG:AUTO OFF;:CURR:RANG 0.0002;:CURR:NPLC 1;:FORM:ELEM READ;:SYST:ZCH OFF",
        (":SYST:ZCH?;:SYST:ERR?", f"0;{OK}"),
        *((ask, f"{reply};{OK}") for reply in ("+1.040564E-06A;0", "+9.9E37;0", "+1.0E-14;1")),
    )
    meter.connect()
    assert meter.measure() == 1.040564e-6
    assert math.isnan(meter.measure())
    with pytest.raises(BenchFault, match="zero check"):
        meter.measure()


def test_dmm6500(wire):
    meter, ask = driver("ammeter", "keithley-dmm6500", Reads(range_amps=0.01)), ":READ?;:SENS:FUNC?;:SYST:ERR?"
    wire.expect(
        ("*IDN?", "KEITHLEY INSTRUMENTS,MODEL DMM6500,04400001,1.7.0"),
        ("*LANG?", "SCPI"),
        SCPI_MARKER,
        '*RST;:SENS:FUNC "CURR:DC";:SENS:CURR:RANG:AUTO OFF;:SENS:CURR:RANG 0.01;:SENS:CURR:NPLC 1',
        (":SENS:CURR:RANG?;:SYST:ERR?", f"1.000000E-02;{TOUCH_OK}"),
        (ask, f'1.234567E-04;"CURR:DC";{TOUCH_OK}'),
        (ask, f'1.234567E-04;"VOLT:DC";{TOUCH_OK}'),
    )
    meter.connect()
    assert meter.measure() == 1.234567e-4
    with pytest.raises(BenchFault, match="not direct current"):
        meter.measure()
