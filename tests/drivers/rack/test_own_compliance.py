"""A compliance for one pulse."""

import pytest

import hil
from tests.helpers import racks

FILAMENTS = {"preset": "filament", "inputs": 3, "outputs": 3, "threshold_sigma": 0.0}
TABLES = {"chip": FILAMENTS, "limits": {"max_volts": 4.0, "max_amps": 2e-3}, "reads": {"range_amps": 1e-4}}
CYCLE = [(3.2, 5e-5), (-1.5, None), (1.5, 2e-4), (-1.5, 2e-3), (1.5, 5e-5)]


def cycle(bench):
    ohms = []
    for volts, amps in CYCLE:
        assert bench.pulse(0, 0, volts, 0.01, compliance_amps=amps).compliance == (volts > 0)
        ohms.append(0.1 / bench.read(0, 0, 0.1).amps)
    assert ohms[::2] == pytest.approx([2e4, 5e3, 2e4], rel=0.35)
    assert min(ohms[1::2]) > 1e5


@pytest.mark.parametrize("name", racks.EACH_SOURCE)
def test_each_pulse_keeps_to_its_own_and_the_log_says_which(name):
    with racks.opened(name, **TABLES) as (rack, bench):
        cycle(bench)
    assert racks.hazards(rack.events) == []
    assert [each.amps for each in racks.writes(rack.events)[::2]] == pytest.approx([5e-5, 2e-4, 5e-5])
    pulses = hil.read_log(bench.log).query("op == 'pulse'")
    assert pulses.compliance_amps.fillna(0).tolist() == [amps or 0 for _, amps in CYCLE]
    assert hil.replay(bench.log).identical


def test_the_simulator_does_the_same_and_its_log_can_be_applied_again():
    file = {"kind": "sim", "chip": FILAMENTS | {"read_noise": 0.0}, "limits": TABLES["limits"]}
    with hil.open_bench(file, log="run.sqlite") as bench:
        cycle(bench)
    assert hil.replay("run.sqlite", against=file).against.worst == 0


@pytest.mark.parametrize(
    ("amps", "message"),
    [
        (3e-3, "max_amps"),
        (1e-3, "bench's own"),
        (0, "above 0"),
        (-1e-4, "above 0"),
        (float("nan"), "finite"),
        ("1", "number"),
    ],
)
def test_one_that_is_too_high_or_no_current_is_refused(amps, message):
    opened = racks.opened(**TABLES, source={"compliance_amps": 5e-4})
    with opened as (rack, bench), pytest.raises(hil.InputError, match=message):
        bench.pulse(0, 0, 1.0, 0.01, compliance_amps=amps)
    assert rack.events == []


def test_a_replay_notices_another_compliance():
    def protocol(bench, settings, choices):
        bench.pulse(0, 0, 1.0, 0.01, compliance_amps=amps.pop())

    amps = [2e-4, 1e-4]
    log = hil.run(protocol, {"kind": "sim", "chip": FILAMENTS}).log
    assert "with a compliance of 0.0002 A" in hil.replay(log, protocol=protocol).difference
