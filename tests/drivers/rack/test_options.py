"""No option switches a safeguard off, and the log has every voltage, whatever the options."""

import shutil

import numpy as np
import pytest

import hil
from hil.benches.recorder import Recorder
from sim_backend.emulator.world.settings import Fault
from tests.helpers import chips, logs, racks

WELD = {"faults": [{"kind": "stuck-relay", "stuck": "welded", "channel": "1A02"}]}


def test_a_staircase_is_never_reversed_above_the_read_voltage_and_still_loses_its_offset():
    staircase = {"protocol": "iv-sweep", "mode": "staircase", "volts": [0, -2], "step_volts": 0.25}
    with racks.served(
        "2400+34980a", reads={"both_polarities": True, "range_amps": 0.01}, limits={"max_read_volts": 2.5}
    ) as emulation:
        frame = hil.read_log(hil.run(staircase, emulation.table).log)
    assert max(each.volts for each in emulation.rack.events) == 0.1
    ohms = emulation.chip.pair_ohms()[0][0] * frame.amps.iloc[-1] / frame.amps.iloc[0]
    assert -0.25 / frame.amps[frame.volts == -0.25].item() == pytest.approx(ohms, rel=0.003)


@pytest.mark.parametrize("name", racks.RACKS)
def test_the_drives_of_the_log_are_those_of_the_truth_file(name):
    with racks.opened(name, reads={"both_polarities": True, "average": 2}) as (rack, bench):
        bench.read(0, 1, 0.1), bench.pulse(2, 1, -2.0, 0.005), bench.read(2, 1, -0.2)
    drives = hil.read_log(bench.log, drives=True)
    assert list(drives[drives.purpose == "read"].volts) == [0.1, -0.1, 0.1, -0.1, -0.2, 0, -0.2, 0]
    assert (drives.purpose == "test").sum() >= 2
    paths = drives[drives.input.notna() & (drives.volts != 0)]
    assert list(zip(paths.input, paths.output, paths.volts, strict=True)) == [each[1:4] for each in rack.events]
    assert hil.export(bench.log, "drives.csv", drives=True) == len(drives)
    assert len(hil.read_log(bench.log)) == 3


def test_a_read_is_logged_as_no_shorter_than_it_was_and_for_the_right_reason():
    with racks.opened(emulator={"delays": True}, reads={"nplc": 0.1, "settle_seconds": 0.05}) as (rack, bench):
        bench.read(0, 0, 0.1)
    (logged,), (true,) = [each for each in logs.drives(bench.log) if each.purpose == "read"], rack.events
    assert logged.seconds >= true.seconds >= 0.05 + 0.002


def test_a_simulated_log_has_its_operations_as_drives():
    log = hil.run({"protocol": "pulse-train", "pulses": 2}, chips.lab()).log
    columns = ["seq", "input", "output", "volts", "amps"]
    assert hil.read_log(log, drives=True)[columns].equals(hil.read_log(log)[columns])


def test_an_altered_drive_is_found():
    log = hil.run({"protocol": "resistance-map"}, racks.rack(), emulate=True).log
    assert hil.replay(logs.tampered(log, "UPDATE drives SET volts = 0.2 WHERE id = 3")).problems == [
        "drive 3 has been altered"
    ]


@pytest.mark.parametrize(
    ("campaign", "tables"),
    [
        ({"protocol": "resistance-map", "read_volts": 0.11}, {}),
        ({"protocol": "mistakes", "map": [1, 2, 0], "read_volts": 0.11}, {}),
        ({"protocol": "resistance-map"}, {"limits": {"max_amps": 1.0}, "reads": {"range_amps": 1e-3}}),
        (lambda bench, *_: bench.pulse(0, 0, -2, 0.005), {}),
    ],
)
def test_a_weld_stops_the_run_whatever_it_begins_with(campaign, tables):
    with racks.served(emulator=WELD, **tables) as emulation, pytest.raises(hil.BenchFault, match="most likely 1A02"):
        hil.run(campaign, emulation.table)
    assert racks.writes(emulation.rack.events) == []


def test_the_chips_compliance_acts_on_a_rack_that_knows_nothing_of_it():
    with (
        racks.served() as emulation,
        hil.open_bench(emulation.table, overrides={"chip.compliance_amps": 1e-3}) as bench,
    ):
        assert bench.pulse(0, 0, -2, 0.005).compliance
    assert racks.writes(emulation.rack.events)[0].amps == pytest.approx(-1e-3)


def test_a_pulse_counts_against_the_budget_unless_it_is_known_not_to_have_fired():
    with racks.opened(limits={"max_pulses": 3}, reads={"retries": 0}) as (rack, bench):
        rack.inject(Fault(kind="refused-setting", containing="TRIG:LOAD"))
        for _ in range(8):
            rack.inject(Fault(kind="garbage", containing=":INIT"))
            try:
                bench.pulse(0, 0, -2, 0.005)
            except hil.HilError as error:
                last = error
    assert (len(racks.writes(rack.events)), type(last)) == (3, hil.LimitError)


@pytest.mark.parametrize("kind", ["instruments", "sim"])
@pytest.mark.parametrize("both", [False, True])
def test_a_read_within_the_noise_predicts_nothing(kind, both):
    bench = racks.rack(reads={"both_polarities": both}) | {"kind": kind}
    for most_amps, refused in ((0.01, False), (0.002, True)):
        with hil.open_bench(bench, emulate=kind != "sim", overrides={"limits.max_amps": most_amps}) as opened:
            for volts in np.arange(0.1, -0.001, -0.01):
                opened.read(0, 0, volts)
            if refused:
                with pytest.raises(hil.LimitError, match=r"current of 0\.002[5-7]\d* A"):
                    opened.pulse(0, 0, -2, 0.005)
            else:
                assert not opened.pulse(0, 0, -2, 0.005).compliance


def test_an_earlier_copy_of_a_log_is_not_resumed(mocker):
    pulse = Recorder.pulse

    def copy_at_the_third(recorder, *arguments):
        if len(logs.pulses("log.sqlite")) == 3:
            logs.query("log.sqlite", "VACUUM INTO 'copy.sqlite'")
        return pulse(recorder, *arguments)

    mocker.patch.object(Recorder, "pulse", copy_at_the_third)
    with racks.served() as emulation:
        hil.run({"protocol": "pulse-train", "pulses": 3}, emulation.table, log="log.sqlite")
        shutil.move("log.sqlite", "moved.sqlite")
        with pytest.raises(hil.InputError, match=r"would send them again.*log\.sqlite"):
            hil.resume("copy.sqlite", accept_change=True)
    assert len(racks.writes(emulation.rack.events)) == 6
