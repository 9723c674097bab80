"""What every bench must do, seen through `hil.open_bench`."""

import itertools
import math

import pytest

import hil
from tests.helpers import chips, logs, racks

PAIRS = list(itertools.product(range(3), repeat=2))
BENCHES = {
    "simulated": chips.lab(racks.LIMITS),
    "simulated behind a rack": racks.rack() | {"kind": "sim"},
    **{name: racks.rack(name) for name in racks.RACKS},
}


@pytest.fixture(params=BENCHES)
def bench(request):
    table = BENCHES[request.param]
    with hil.open_bench(table, log="log.sqlite", emulate=table["kind"] != "sim") as opened:
        assert opened.info.origin == ("simulated" if table["kind"] == "sim" else "emulated")
        yield opened


def test_a_reading_has_the_request_and_the_chips_current(bench):
    with hil.open_bench(chips.lab()) as ideal:
        for input, output in PAIRS:
            reading = bench.read(input, output, volts=0.1)
            assert (reading.input, reading.output, reading.volts, reading.ok) == (input, output, 0.1, True)
            assert reading.amps == pytest.approx(ideal.read(input, output, 0.1).amps, rel=0.04)
    assert bench.read(0, 0, -0.1).amps == pytest.approx(-bench.read(0, 0, 0.1).amps, rel=0.06)  # with offset


def test_a_scan_is_its_reads_in_order(bench):
    pairs = [(2, 1), (0, 0), (2, 1)]
    scan = bench.scan(pairs, 0.1)
    assert [(each.input, each.output) for each in scan] == pairs
    assert scan.amps == pytest.approx([bench.read(*pair, 0.1).amps for pair in pairs], rel=4e-3)
    assert scan.ok
    assert len(bench.scan([], 0.1)) == 0


def test_pulses_move_resistance_both_ways_and_reads_do_not(bench):
    def amps():
        return sum(bench.scan([(1, 2)] * 4, 0.1).amps) / 4

    fresh = amps()
    assert amps() == pytest.approx(fresh, rel=2e-3)
    pulse = bench.pulse(1, 2, volts=-2.5, seconds=0.2)
    assert pulse[:4] == (1, 2, -2.5, 0.2)
    assert (pulse.compliance, pulse.unknown, pulse.amps < 0) == (False, False, True)
    pushed = amps()
    bench.pulse(1, 2, 2.5, 0.2)
    assert pushed < 0.95 * fresh
    assert amps() > 1.05 * pushed


def test_what_is_refused_never_reaches_the_log(bench):
    refused = [
        lambda: bench.read(3, 0, 0.1),
        lambda: bench.read(0, -1, 0.1),
        lambda: bench.read(0, 0, math.nan),
        lambda: bench.read(0, 0, "0.1"),
        lambda: bench.scan([(0, 0), (0, 9)], 0.1),
        lambda: bench.pulse(0, 0, -3.001, 0.01),
        lambda: bench.pulse(0, 0, -2, 2.001),
        lambda: bench.pulse(0, 0, -2, 0),
        lambda: bench.pulse(0, 0, math.inf, 0.01),
        lambda: bench.pulse(0, 0, -2, math.nan),
        lambda: bench.wait(-1),
    ]
    for request in refused:
        with pytest.raises(hil.InputError):
            request()
    assert logs.operations("log.sqlite") == []


def test_it_stays_usable_after_going_safe_and_not_after_closing(bench):
    bench.safe()
    bench.wait(0.001)
    assert bench.read(0, 0, 0.1).ok
    bench.close()
    bench.close()
    with pytest.raises(hil.HilError, match="closed"):
        bench.pulse(0, 0, -2, 0.01)
    assert [row[0] for row in logs.operations("log.sqlite")] == ["wait", "read"]
    assert hil.replay("log.sqlite").identical
