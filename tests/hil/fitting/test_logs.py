import tomllib
from pathlib import Path

import pytest

import hil
from drivers.bench import InputError, Segment
from hil.fitting.reading.logs import record_of_log
from hil.log.reader import LogReader
from hil.settings.plan import load_bench
from tests.helpers.chips import ONE_DEVICE, lab, sim

DEVICE = ONE_DEVICE | {"r_min": 5e3, "r_start": 8e3, "r_max": 5e5, "v_threshold": 0.65, "beta": 1.2e4}
SWEEP = {"protocol": "iv-sweep", "volts": [0, -2, 2, 0], "step_volts": 0.1, "write_seconds": 0.02}


def test_the_leads_are_not_taken_for_part_of_the_device():
    fitted = hil.fit(hil.run(SWEEP, lab(**DEVICE, series_ohms=1500, read_noise=1e-4)).log, model="bms")
    assert (fitted.chip["r_start"], fitted.chip["v_threshold"]) == pytest.approx((8e3, 0.65), rel=0.02)


def test_reads_at_the_logs_read_voltage_are_no_writes_however_weak_the_pulses():
    bench = sim(preset="analog", inputs=2, bulk=0, outputs=2, v_set=0.9, v_reset=0.9, threshold_sigma=0)
    bench["bias"] = {"read": "ground", "write": "half"}
    run = hil.run({"protocol": "pulse-train", "pairs": "all", "volts": [1.3, -1.3], "pulses": 6}, bench)
    log = run.log
    with LogReader(log) as reader:
        record = record_of_log(reader)
    assert set(record.volts[record.seconds > 0]) == {1.3, -1.3}
    fitted = hil.fit(log, out="model.toml")
    assert hil.run(fitted.campaign, fitted.bench).pulses == run.pulses
    assert (fitted.described, fitted.chip["read_volts"]) == (True, 0.2)


def test_a_fitted_chip_table_changes_no_read_write_or_compliance_of_the_real_bench(examples):
    loops = {"protocol": "iv-loop", "step_volts": 0.1, "set_compliance_amps": 2e-4, "reset_compliance_amps": 1e-3}
    log = hil.run(loops, "device.toml", overrides={"kind": "sim", "chip.unformed": 0}).log
    real = tomllib.loads(Path("device.toml").read_text())
    fitted = hil.fit(log, out="model.toml")
    assert hil.run(fitted.campaign, fitted.bench).stages[0].results["on_off_ratio"] > 10
    copied = real | {"chip": fitted.chip}
    assert load_bench(copied).info() == load_bench(real).info()


def test_a_log_with_gates_is_refused_for_that_reason():
    with hil.open_bench({"kind": "sim", "chip": {"preset": "1t1r"}}, log="cells.sqlite") as bench:
        bench.read(0, 0, 0.2)
    with pytest.raises(InputError, match="its cells have select transistors"):
        hil.fit("cells.sqlite")


def test_every_repeat_of_a_burst_is_played_and_a_long_one_ends_the_record():
    cycle = [Segment(1.5, 2e-3), Segment(-1.6, 2e-3)]
    with hil.open_bench(sim(preset="analog", inputs=1, bulk=0, outputs=1), log="bursts.sqlite") as bench:
        bench.burst(0, 0, cycle, repeats=3)
        bench.read_pattern([0], 0.2)
        bench.read(0, 0, 0.2)
        bench.burst(0, 0, cycle, repeats=2000)
        bench.read(0, 0, 0.2)
    with LogReader("bursts.sqlite") as reader:
        record = record_of_log(reader)
    assert record.volts.tolist() == [1.5, -1.6] * 3 + [0.2]
    assert [note.split(" ")[0] for note in record.notes] == ["pattern", "only"]
