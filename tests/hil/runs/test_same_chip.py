import pytest

import hil
from hil.benches.simulation import simulated_bench
from hil.log.reader import LogReader
from hil.runs.same_chip import chip_changes
from hil.settings.plan import load_bench
from tests.helpers import cut_runs, logs
from tests.helpers.chips import ONE_DEVICE, lab

DEVICE = ONE_DEVICE | {"r_min": 5e3, "r_start": 5e3, "v_threshold": 1.0, "beta": 1e4}


@pytest.mark.parametrize("name", ["push-pull", "push-pull, BCM", "mistakes", "characterisation"])
def test_wherever_a_log_is_cut_its_own_chip_passes_and_another_seldom_does(name):
    campaign, chip = cut_runs.RUNS[name]
    found = cut_runs.compare_at_every_cut(campaign, chip | {"seed": 1}, "log.sqlite", most_cuts=280)
    assert found.cuts > 100
    assert found.same_refused == 0
    assert found.other_passed < 0.15 * found.cuts


def changes_after(seen_volts, last_volts, seen_status="ok", **chip):
    """Logs a pulse between two reads, and then one more. Only a pulse that is `ok` reaches the chip."""
    with hil.open_bench(lab(**DEVICE), log="log.sqlite") as bench:
        bench.read(0, 0, 0.1)
        bench.pulse(0, 0, seen_volts, 0.05 if seen_status == "ok" else 1e-9)
        bench.read(0, 0, 0.1)
        bench.pulse(0, 0, last_volts, 0.05)
        ohms = 0.1 / bench.read(0, 0, 0.1).amps
    log_path = logs.tampered(
        "log.sqlite", f"UPDATE operations SET status = '{seen_status}', seconds = 0.05 WHERE seq = 2"
    )
    with LogReader(log_path) as log:
        log.last["operations"] = 4
        return chip_changes(log, simulated_bench(load_bench(lab(**DEVICE | {"r_start": ohms} | chip))))


@pytest.mark.parametrize(
    "pulses", [(2.0, -2.0), (-0.95, -1.35), (-2.0, -2.0, "unknown")], ids=["other sign", "higher", "never fired"]
)
def test_a_pulse_that_did_nothing_does_not_vouch_for_an_unlike_one(pulses):
    (change,) = changes_after(*pulses)
    assert change.amps < 0.98 * change.logged_amps
    assert not change.too_large


def test_a_pulse_like_one_that_did_nothing_explains_no_change():
    (change,) = changes_after(-0.95, -0.9, r_start=5.1e3)
    assert change.too_large
    assert "a pulse logged after that read" in str(change)


def test_noise_on_a_single_pair_is_not_taken_for_a_change():
    noisy = DEVICE | {"read_noise": 0.05}
    log = hil.run({"protocol": "retention", "seconds": 1, "points": 300}, lab(**noisy)).log
    bench = simulated_bench(load_bench(lab(**noisy, seed=2)))
    with LogReader(log) as reader:
        for seq in range(1, reader.last["operations"], 2):
            reader.last["operations"] = seq
            assert not cut_runs.differs(reader, bench), seq
