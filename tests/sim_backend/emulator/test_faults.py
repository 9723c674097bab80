import os

import pytest

from sim_backend.emulator.rack import InstrumentSpec
from sim_backend.emulator.world.settings import Fault

ON = ":SENS:CURR:PROT 1e-3;RANG 1e-3;:FORM:ELEM CURR;:SOUR:VOLT 0.1;:OUTP ON"
CLOSED = "print(channel.getclose('allslots'))"


def test_a_late_reply_holds_back_later_ones_but_not_their_commands(make_lab):
    lab = make_lab(faults=[Fault(kind="late-reply", seconds=900)])
    lab.source.write("*IDN?")
    lab.source.write(":OUTP ON;:OUTP?")
    lab.until(lambda: lab.rack.output_on)
    with pytest.raises(TimeoutError, match="b''"):
        lab.source.read(timeout=0.05)
    assert lab.connect("source").ask(":OUTP?") == "1"


@pytest.mark.parametrize("kind", ["late-reply", "split-reply"])
def test_delayed_replies_arrive_whole_and_in_order(make_lab, kind):
    source = make_lab(faults=[Fault(kind=kind, seconds=0.02)]).source
    source.send(b"*IDN?\n:OUTP?\n")
    assert source.read().startswith(b"KEITHLEY INSTRUMENTS INC.,MODEL 2400,EMULATED")
    assert source.read() == b"0\n"


def test_a_split_reply_starts_at_once(make_lab):
    source = make_lab(faults=[Fault(kind="split-reply", seconds=900)]).source
    source.write("*IDN?")
    assert source.read(b",") == b"KEITHLEY INSTRUMENTS INC.,"
    with pytest.raises(TimeoutError):
        source.read(timeout=0.05)


def test_a_fault_fires_once_counting_from_its_injection(make_lab):
    lab = make_lab()
    lab.source.do()
    lab.rack.inject(Fault(kind="garbage", at=1))
    assert lab.source.ask(":OUTP?") == "0"
    lab.source.write("*CLS")
    assert not lab.source.ask(":OUTP?").isascii()
    assert lab.source.ask(":OUTP?") == "0"
    assert (lab.rack.messages["source"], lab.rack.pending_faults) == (5, [])


@pytest.mark.parametrize(("when", "on"), [("before", "0"), ("after", "1")])
def test_a_dropped_link(make_lab, when, on):
    lab = make_lab(faults=[Fault(kind="dropped-link", when=when)])
    with pytest.raises(ConnectionError):
        lab.source.ask(":OUTP ON;*OPC?")
    assert lab.connect("source").ask(":OUTP?") == on


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="no ptys here")
def test_a_serial_link_loses_the_message_and_notices_a_client_leaving(make_lab):
    source = InstrumentSpec("keithley-2600b", serial=True)
    lab = make_lab(source, faults=[Fault(kind="dropped-link")])
    lab.source.write("print('lost')")
    lab.until(lambda: not lab.rack.pending_faults)
    assert lab.source.ask("smua.source.levelv=0.1 smua.source.output=1 print('next')") == "next"
    lab.source.close()
    lab.until(lambda: lab.hazards)
    assert (lab.hazards, lab.connect("source").numbers("print(smua.source.output)")) == (
        ["source-left-on"],
        [1],
    )


def test_a_refused_setting_keeps_the_old_value(make_lab):
    source = make_lab(faults=[Fault(kind="refused-setting")]).source
    source.do(":OUTP OFF;:SOUR:VOLT 0;:SENS:CURR:PROT 1e-3;:OUTP ON")
    assert source.numbers(":SENS:CURR:PROT?;:OUTP?;:SYST:ERR:COUN?") == [105e-6, 0, 1]


def test_a_refused_setting_does_not_stop_a_script(make_lab):
    source = make_lab("keithley-2600b", faults=[Fault(kind="refused-setting")]).source
    source.do("smua.source.limiti=1e-3 smua.source.output=1")
    assert source.numbers("print(smua.source.limiti, smua.source.output, errorqueue.count)") == [1, 1, 1]


@pytest.mark.parametrize(("visible", "shown"), [(False, "1A01"), (True, "nil")])
def test_a_relay_stuck_open(make_lab, visible, shown):
    lab = make_lab(faults=[Fault(kind="stuck-relay", visible=visible)])
    lab.route(source=0)
    assert (lab.matrix.ask(CLOSED), lab.rack.closed) == (shown, set())


@pytest.mark.parametrize(("channel", "welded"), [(None, "1A01"), ("1B05", "1B05")])
def test_a_welded_relay(make_lab, channel, welded):
    lab = make_lab(faults=[Fault(kind="stuck-relay", stuck="welded", channel=channel)])
    lab.route(source=0)
    lab.route()
    assert (lab.matrix.ask(CLOSED), lab.rack.closed) == ("nil", {welded})


def test_compliance_lasts_one_stretch(make_lab):
    lab = make_lab(faults=[Fault(kind="compliance")])
    lab.route(source=0, ground=3)
    line = f"{ON};:READ?;:SENS:CURR:PROT:TRIP?;:OUTP OFF"
    assert lab.source.numbers(line) == [1e-3, 1]
    assert lab.source.numbers(line) == [pytest.approx(0.1 / lab.ohms()), 0]


@pytest.mark.parametrize(("variants", "sentinel"), [((), 9.91e37), (("other-overflow",), 9.9e37)])
def test_overflow(make_lab, variants, sentinel):
    source = make_lab(faults=[Fault(kind="overflow")], variants=variants).source
    assert source.numbers(f"{ON};:READ?;:READ?") == [sentinel, 0]


@pytest.mark.parametrize("role", ["source", "matrix"])
def test_a_power_cycle_loses_the_state(make_lab, role):
    lab = make_lab()
    lab.route(source=0, ground=3)
    lab.source.do(ON, "*CLS")
    lab.matrix.do("*CLS")
    lab.rack.inject(Fault(kind="power-cycle", role=role))
    with pytest.raises(ConnectionError):
        getattr(lab, role).ask("*IDN?")
    assert lab.connect(role).ask("*ESR?") == "128"
    assert (lab.rack.output_on, bool(lab.rack.closed)) == (role == "matrix", role == "source")
    assert (len(lab.drives), lab.hazards) == (1, [])
