import pytest

import hil
from hil.settings.plan import load_bench
from tests.helpers import racks


@pytest.mark.parametrize(
    ("name", "tables", "message"),
    [
        (racks.ALL_SOCKETS, {"wiring": {"source": ["1A01", "1A02"]}}, "wiring.source: lists 2 relays. Give 3"),
        (
            racks.ALL_SOCKETS,
            {"wiring": {"ground": ["1a01", "1C05", "1C06"]}},
            "1A01 is also the source relay of input 0",
        ),
        (racks.ALL_SOCKETS, {"wiring": {"source": ['1A01") reset() --', "1A02", "1A03"]}}, "is not a channel"),
        (racks.ALL_SOCKETS, {"wiring": {"ammeter": []}}, r"needed by \[ammeter\]"),
        (racks.ALL_SOCKETS, {"reads": {"four_wire": True}}, "needed by reads.four_wire"),
        (racks.ALL_SOCKETS, {"matrix": {"address": racks.socket(1)}}, "matrix.address: is also the source's"),
        (racks.ALL_SOCKETS, {"limits": {"max_amps": None}}, "needs max_amps"),
        (racks.ALL_SOCKETS, {"limits": {"max_amps": 5}}, "at most 1.05 A"),
        (racks.ALL_SOCKETS, {"source": {"compliance_amps": 0.02}}, "past limits.max_amps"),
        (racks.ALL_SOCKETS, {"source": {"model": "keithley-245"}}, "Did you mean keithley-2450"),
        ("2400+34980a", {"wiring": {"source": ["1101;*RST", "1102", "1103"]}}, "is not a channel"),
        ("2400+34980a", {"wiring": {"ammeter": ["1304", "1305", "1306"]}}, r"there is no \[ammeter\]"),
        ("2400+numato+6485", {"wiring": {"source": [0, 1, 32]}}, "from 0 to 31"),
        ("2400+numato+6485", {"reads": {"range_amps": 1}}, "above the instrument's largest range"),
    ],
)
def test_a_rack_is_checked_on_loading(name, tables, message):
    with pytest.raises(hil.InputError, match=message):
        load_bench(racks.rack(name, **tables))


@pytest.mark.parametrize(
    ("name", "typed", "relays"),
    [
        (racks.ALL_SOCKETS, "1a09 .. 1A11", ("1A09", "1A10", "1A11")),
        (racks.ALL_SOCKETS, ["1A03..1A02", "2A01"], ("1A03", "1A02", "2A01")),
        ("2400+numato+6485", [2, "8..9"], ("2", "8", "9")),
        ("2400+34980a", "1107..1109", ("1107", "1108", "1109")),
    ],
)
def test_a_range_stands_for_its_relays(name, typed, relays):
    assert load_bench(racks.rack(name, wiring={"source": typed})).rack().wiring.source == relays


@pytest.mark.parametrize(
    ("typed", "message"), [("1A01..1B03", "last digits"), ("1..999999999", "at most 256"), ("1A01..1A04", "lists 4")]
)
def test_a_wrong_range_is_refused(typed, message):
    with pytest.raises(hil.InputError, match=f"wiring.source.*{message}"):
        load_bench(racks.rack(wiring={"source": typed}))
