import os

import pytest
import serial

from sim_backend.emulator.rack import InstrumentSpec

CLOSED = "print(channel.getclose('allslots'))"


@pytest.mark.parametrize(
    ("variants", "some", "none"),
    [((), "1A01;1A02;1C03", "nil"), (("comma-lists", "empty-string-for-none"), "1A01,1A02,1C03", "")],
)
def test_707b_lists(make_lab, variants, some, none):
    lab = make_lab(variants=variants)
    assert lab.matrix.ask(f"channel.close('1C03,1A01:1A02') {CLOSED}") == some
    assert lab.matrix.ask(f"channel.exclusiveclose('') {CLOSED}") == none
    assert lab.rack.relay_moves == 6


@pytest.mark.parametrize("names", ["1A01,1A13", "1A01,2A01", "allslots", "1A01,1B02", "1101", ""])
def test_one_bad_channel_cancels_the_command(make_lab, names):
    matrix = make_lab().matrix
    assert matrix.ask(f"channel.setforbidden('1B02') channel.close('{names}') {CLOSED}") == "nil"
    assert matrix.numbers("print(errorqueue.count)") == [1]


def test_only_named_slots_hold_a_card(make_lab):
    first, second = make_lab(matrix="keithley-3706a").matrix.ask("print(slot[1].idn, slot[2].idn)").split("\t")
    assert (first[:5], second) == ("3730,", "Empty Slot")


def test_34934a_has_100_ohms_a_row_until_told_otherwise(make_lab):
    lab = make_lab(matrix="keysight-34980a")
    assert lab.matrix.ask("ROUT:CLOS (@1101,1204);:ROUT:CLOS? (@1101:1103,1204)") == "1,0,0,1"
    lab.source.do(":SENS:CURR:PROT 1e-3;:FORM:ELEM CURR;:SOUR:VOLT 0.1;:OUTP ON")
    assert lab.source.numbers(":READ?") == [pytest.approx(0.1 / (lab.ohms() + 200))]
    assert lab.matrix.ask("SYST:MOD:ROW:PROT 1,AUTO0;PROT? 1") == "AUTO0"
    assert lab.source.numbers(":READ?") == [pytest.approx(0.1 / lab.ohms())]
    assert lab.matrix.ask("*RST;:SYST:MOD:ROW:PROT? 1") == "AUTO100"
    lab.matrix.write("ROUT:CLOS (@1101,1165)")
    assert lab.matrix.ask("SYST:ERR?").startswith("+112,")
    assert not lab.rack.closed


@pytest.mark.parametrize("on_pty", [False, hasattr(os, "openpty")])
def test_numato_bytes_and_reconnecting(make_lab, on_pty):
    rack = make_lab(matrix=InstrumentSpec("numato", serial=on_pty)).rack
    for request, value in [
        (b"relay writeall 00000005", b""),
        (b"relay on V", b""),
        (b"relay on 12", b""),
        (b"relay readall", b"80000005\n\r"),
        (b"\nrelay read 2", b"on\n\r"),
        (b"id get", b"EMULATED\n\r"),
        (b"", b""),
    ]:
        with serial.serial_for_url(rack.addresses["matrix"], timeout=20) as board:
            board.write(request + b"\r")
            assert board.read_until(b">") == request + b"\n\r" + value + b">"
    assert rack.closed == {"0", "2", "31"}
