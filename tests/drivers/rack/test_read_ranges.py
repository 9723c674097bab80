"""Reads that choose their range, and meters that zero themselves once for many reads."""

import pytest

import hil
from tests.helpers import logs, racks

DEVICES = "layer,from,to,g_off,b_off,x\n1,0,0,1e-9,0,0\n1,0,1,1e-6,0,0\n1,0,2,1e-3,0,0\n"


@pytest.mark.parametrize("name", ["2450+708b+6487", "2600b+3706a", "b2900+b2200"])
def test_reads_span_six_decades(name, tmp_path):
    (tmp_path / "devices.csv").write_text(DEVICES)
    chip = {"preset": "analog", "devices": "devices.csv", "read_noise": 0.0}
    wiring = {
        line: relays[:1] for line, relays in racks.RACKS[name]["wiring"].items() if line in ("source", "sense_high")
    }
    reads = {"range_amps": 1e-3, "lowest_range_amps": 1e-9, "both_polarities": True}
    with racks.opened(name, chip=chip, wiring=wiring, reads=reads) as (rack, bench):
        pairs = [(0, 0), (0, 2), (0, 1), (0, 0)]
        assert bench.scan(pairs, 0.2).amps == pytest.approx([2e-10, 2e-4, 2e-7, 2e-10], rel=0.02)
        before = len(rack.events)
        bench.read(0, 0, 1.0)
        assert [each.volts for each in rack.events[before:]].count(1.0) == 1  # one that may write is not repeated
    assert racks.hazards(rack.events) == []


def test_a_device_that_has_formed_since_is_read_on_a_higher_range(examples):
    with hil.open_bench("device.toml", emulate=True) as bench:
        assert bench.read(0, 0, 0.1).amps == pytest.approx(1e-10, rel=0.2)
        bench.pulse(0, 0, 3.5, 0.01, compliance_amps=1e-4)
        assert bench.read(0, 0, 0.1).amps == pytest.approx(1e-5, rel=0.4)
    assert [row[6] for row in logs.operations(bench.log) if row[0] == "read"] == ["ok", "ok"]


@pytest.mark.parametrize("name", [racks.ALL_SOCKETS, "2450+708b+6487", "2400+34980a", "2600b+3706a"])
def test_a_zero_that_has_drifted_is_measured_again(name, mocker):
    def after_an_hour():
        with rack._timeline.lock:
            rack._timeline.now += 3600
        return bench.read(0, 0, 0.0).amps

    with racks.opened(name, reads={"watch_paths": False, "four_wire": False, "range_amps": 0.01}) as (rack, bench):
        mocker.patch("drivers.command_sets.zeroing._GOOD_FOR_SECONDS", 1e9)
        fresh, drifted = bench.read(0, 0, 0.0).amps, after_an_hour()
        mocker.patch("drivers.command_sets.zeroing._GOOD_FOR_SECONDS", 0.0)
        assert abs(after_an_hour() - fresh) < abs(drifted - fresh) / 5
