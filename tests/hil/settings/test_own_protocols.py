from pathlib import Path

import pytest

import hil
from tests.helpers import logs
from tests.helpers.chips import sim

RULE = """
from pathlib import Path
import hil

Path("executed").touch()

class Keys(hil.Settings):
    count: int = 3
    write_volts: float

def nudge(bench, settings: Keys, choices):
    print("chatter")
    for _ in range(settings.count):
        bench.pulse(choices.integer(3), 0, settings.write_volts, 1.0)
    return {"amps": bench.read(0, 0, 1e-4).amps}
"""


@pytest.fixture
def rule(examples):
    Path("rule.py").write_text(RULE + f"# {Path.cwd()}")
    Path("own.toml").write_text('protocol = "rule.py:nudge"\ncount = 5\n')


def test_from_a_campaign_with_logging_replay_dry_run_and_sweep(cli, rule):
    ran = cli("run own.toml --bench sim.toml --log log.sqlite --json")
    assert (ran.status, ran.json["pulses"], ran.json["learned"]) == (0, 5, None)
    assert cli("replay log.sqlite --protocol rule.py").status == 0
    assert cli("dry-run own.toml --bench sim.toml --json").json["ranges"]["pulses"]["high"] == 5
    assert cli("sweep own.toml --bench sim.toml --chips 4 --jobs 1 --json").json[0]["total_pulses"] == 20
    assert "Did you mean count" in cli("run own.toml --bench sim.toml --set cuont=1").err


def test_a_log_never_makes_hil_run_code(cli, rule):
    cli("run own.toml --bench sim.toml --log log.sqlite")
    Path("executed").unlink()
    Path("rule.py").write_text(RULE.replace("integer(3)", "integer(2)"))
    refused = cli("replay log.sqlite")
    assert (refused.status, "--protocol FILE" in refused.err) == (2, True)
    assert cli("report log.sqlite").status == cli("export log.sqlite log.csv").status == 0
    assert not Path("executed").exists()
    assert cli("replay log.sqlite --protocol rule.py").status == 1


def test_an_error_names_its_line_and_the_run_resumes_once_mended(cli, rule):
    Path("rule.py").write_text(RULE.replace('{"amps"', '1 / 0, {"amps"'))
    failed = cli("run own.toml --bench sim.toml --log log.sqlite")
    assert failed.status == 2
    assert "rule.py, line 15: ZeroDivisionError" in failed.err
    assert "hil resume log.sqlite --protocol rule.py" in failed.err
    assert "hil resume log.sqlite --protocol rule.py" in cli("watch log.sqlite").out
    Path("rule.py").write_text(RULE)
    assert cli("resume log.sqlite --protocol rule.py").status == 0
    assert len(logs.pulses("log.sqlite")) == 5


def test_a_function_gets_limits_without_asking():
    def reckless(bench, settings, choices):
        for volts in (-0.1, -0.2, -0.4):
            bench.pulse(0, 0, volts, 1.0)

    result = hil.run(reckless, sim({"max_volts": 0.3}))
    assert (result.status, result.pulses) == ("limit", 2)
    assert hil.replay(result.log, protocol=reckless).identical


def test_its_claim_to_have_learned_is_verified_like_any_other():
    result = hil.run({"protocol": lambda bench, settings, choices: True, "map": [1, 2, 0]}, sim())
    assert (result.learned, result.verified) == (True, False)
