"""A chip that ages is rebuilt exactly from its log, so its runs resume, and a dry run judges its stages."""

import pytest

import hil
from hil.benches.simulation import apply_log, simulated_bench
from hil.log.reader import LogReader
from hil.settings.plan import load_bench
from tests.helpers.timed_devices import ANALOG, KNOWN

AGEING = {"volatile_share": 0.3, "volatile_boost": 1.0, "endurance_cycles": 1e4, "drift": 1e-4}
AGEING |= {"spread_siemens": 3e-7, "spread_loss": 0.01, "telegraph_siemens": 4e-7}
BENCH = {"kind": "sim", "chip": ANALOG | AGEING}
CAMPAIGN = {
    "stage": [
        {"protocol": "endurance", "cycles": 3000, "reads_per_decade": 1},
        {"protocol": "relaxation", "pulse_volts": -1.8, "points": 10},
        {"protocol": "telegraph-noise", "seconds": 0.2},
        {"protocol": "stdp", "cycles": 1, "intervals": [0.004]},
        {"protocol": "retention", "seconds": 100, "points": 4},
    ]
}


def test_a_cut_run_resumes_on_the_very_same_chip(mocker):
    cut = mocker.patch("protocols.characterise.retention.Retention.keep", side_effect=[None, KeyboardInterrupt])
    with pytest.raises(KeyboardInterrupt):
        hil.run(CAMPAIGN, BENCH, log="run.sqlite")
    mocker.stop(cut)
    result = hil.resume("run.sqlite")
    assert result.succeeded
    assert hil.replay("run.sqlite").identical
    assert result.stages[-1].results["each_read"]["seconds"][-1] == pytest.approx(100, abs=1)
    with LogReader("run.sqlite") as log:
        reads = list(apply_log(log, simulated_bench(load_bench(BENCH))))
    assert [row.amps for row, _ in reads] == [twin.amps for _, twin in reads]


@pytest.mark.parametrize("name", ["stdp", "paired-pulse", "relaxation", "time-to-switch"])
def test_a_dry_run_goes_ahead_on_a_working_device_and_not_on_an_open_one(name):
    stage, chip, _ = KNOWN[name]
    for stuck_open in (0, 1):
        bench = {"kind": "sim", "chip": chip | {"stuck_open": stuck_open}}
        assert hil.dry_run({"protocol": name, **stage}, bench, chips=1).go == (not stuck_open)
