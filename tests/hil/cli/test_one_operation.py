"""One read, or one pulse, as a command."""

from pathlib import Path

import pytest
import tomlkit

import hil
from tests.helpers import racks


@pytest.fixture
def rack():
    with racks.served(reads={"watch_paths": False}) as emulation:
        Path("rack.toml").write_text(tomlkit.dumps(emulation.table))
        yield emulation.rack


def test_a_pulse_is_sent_once_between_two_reads_and_logged(cli, rack):
    pulse = cli("pulse --bench rack.toml --pair 0 1 --volts -2000mV --seconds 50ms --json").json
    (true,) = racks.writes(rack.events)
    assert (true.input, true.output, true.volts) == (0, 1, pytest.approx(-2, abs=0.01))
    assert true.seconds == pytest.approx(0.05, rel=0.05)
    assert pulse["after"]["ohms"] > 1.01 * pulse["before"]["ohms"]
    assert list(hil.read_log(pulse["log"])["op"]) == ["read", "pulse", "read"]
    assert not rack.output_on and not rack.closed

    assert cli("read --bench rack.toml --pair 0 1 --json").json["ohms"] == pytest.approx(pulse["after"]["ohms"], 0.02)
    assert "EMULATED" in cli("read --bench rack.toml --pair 0 1").out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("pulse --volts -2 --seconds 0.01", "Choose with --pair"),
        ("pulse --pair 0 1 --volts -9V --seconds 0.01", "past limits.max_volts"),
        ("pulse --pair 0 1 --volts -2 --seconds 0.01 --gate-volts 1", "gate"),
        ("read --pair 0 3", "no pair"),
    ],
)
def test_what_is_refused_reaches_no_instrument(cli, rack, words, message):
    printed = cli(f"{words} --bench rack.toml")
    assert (printed.status, message in printed.err, sum(rack.messages.values())) == (2, True, 0)


def test_a_current_within_the_noise_is_no_resistance(cli, examples):
    coarse = "read --bench device.toml --set kind=sim --set reads.lowest_range_amps=1e-3"
    assert cli(coarse).out.startswith("Over ")
    assert cli(f"{coarse} --json").json["ohms"] is None


def test_watching_a_run_exits_as_the_run_did(cli, examples):
    failed = cli("run learn.toml --bench sim.toml --set max_steps=1 --log failed.sqlite").status
    finished = cli("run learn.toml --bench sim.toml --log finished.sqlite").status
    assert (cli("watch failed.sqlite").status, cli("watch finished.sqlite").status) == (failed, finished) == (1, 0)
