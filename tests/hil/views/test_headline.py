"""Every view gives one headline, which leads with what failed and agrees with the exit status."""

import html
import re
from pathlib import Path

import pytest

import hil
from hil.log.described import DescribedStage
from hil.log.findings import findings
from hil.views.web.state import PageState
from tests.helpers.chips import ONE_DEVICE, lab

TUNE = 'protocol = "program-array"\ntargets = [[2e4, 3e4], [3e4, 2e4]]\n'
TWO_DEAD = """
kind = "sim"
chip = { preset = "analog", inputs = 2, bulk = 0, outputs = 2, stuck_open = 0.5, seed = 2 }
bias = { read = "ground", write = "half" }
"""
OWN = 'import hil\ndef own(bench, settings, choices):\n    return hil.Outcome(stopped="it never spiked. Try more")\n'
THEN_LEARN = """
[[stage]]
protocol = "own.py"
keep_going = true
[[stage]]
protocol = "push-pull"
map = [0, 1, 2]
"""


@pytest.fixture(autouse=True)
def no_pictures(mocker):
    mocker.patch("hil.views.gallery.Gallery.pictures", return_value=[])


@pytest.mark.parametrize(
    ("campaign", "bench", "status", "mood", "verdict"),
    [
        (TUNE, "two-dead.toml", 1, "bad", r"Failed: 2 of 4 devices within tolerance"),
        (TUNE + "max_failed = 2", "two-dead.toml", 0, "flawed", r"2 of 4 devices failed\. Otherwise finished"),
        (THEN_LEARN, "sim.toml", 1, "bad", r"Failed in stage 0 \(own.py:own\): it never spiked"),
        ('protocol = "push-pull"\nmap = [0, 1, 2]', "sim.toml", 0, "good", "Learned and verified"),
    ],
)
def test_every_view_agrees_with_the_exit_status(cli, examples, campaign, bench, status, mood, verdict):
    Path("own.py").write_text(OWN)
    Path("campaign.toml").write_text(campaign)
    Path("two-dead.toml").write_text(TWO_DEAD)
    ran = cli(f"run campaign.toml --bench {bench} --log run.sqlite")
    page = PageState(Path("run.sqlite")).summary()
    assert re.fullmatch(verdict, page["verdict"])
    assert (ran.status, page["mood"]) == (status, mood)
    assert page["verdict"] in ran.out.splitlines()
    assert page["verdict"] == cli("list --json").json["runs"][0]["verdict"]
    assert page["verdict"] == cli("watch run.sqlite").out.splitlines()[0]
    report = html.unescape(hil.report("run.sqlite").read_text("utf-8"))
    assert f'<div id="verdict" class="{mood}">\n<strong>{page["verdict"]}</strong>' in report


def test_notes_and_disturbed_devices_are_shown_in_every_view(cli, examples):
    harm = {"notes": ["It was too noisy."], "disturbed": [{"pair": [0, 1], "ohms_before": 2e4, "ohms_after": None}]}
    Path("own.py").write_text(f"def own(bench, settings, choices):\n    return {harm}\n")
    Path("campaign.toml").write_text('protocol = "own.py"')
    terminal = cli("run campaign.toml --bench sim.toml --log run.sqlite").out
    for view in terminal, str(PageState(Path("run.sqlite")).summary()), hil.report("run.sqlite").read_text("utf-8"):
        assert "1 device moved unasked. Otherwise finished" in view
        assert "Disturbed, input 0, output 1: from 20 kΩ to no reading" in view
        assert "It was too noisy." in view


def test_an_interrupted_stage_shows_what_it_has_measured(mocker):
    def interrupt_at_the_third(book, error, margin):
        if book.step == 2:
            raise KeyboardInterrupt
        book.step += 1

    mocker.patch("hil.benches.logbook.Logbook.end_step", interrupt_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        hil.run({"protocol": "endurance", "cycles": 9}, lab(**ONE_DEVICE), log="run.sqlite")
    page = PageState(Path("run.sqlite")).summary()
    assert (page["verdict"], page["results"][0][:2]) == ("Interrupted", ["endurance", "over 3 cycles"])
    assert "endurance (not finished)" in hil.report("run.sqlite").read_text("utf-8")


@pytest.mark.parametrize(
    ("ohms", "over", "text"),
    [
        ([1e3, 2e3, None], [None, None, 1e6], "2 kΩ"),
        ([1e3, None, None], [None, 1e6, 2e6], "over 1 MΩ"),
        ([1e3, 5e6, None], [None, None, 1e6], "over 1 MΩ"),
        ([None, None, None], [None, 1e6, None], "over 1 MΩ"),
    ],
)
def test_a_median_that_rests_on_a_bound_is_a_bound(ohms, over, text):
    record = {"protocol": "resistance-map", "version": 2, "settings": {"read_volts": 0.1}}
    stage = DescribedStage(0, record, (1, 3), {"results": {"ohms": [ohms], "ohms_over": [over]}})
    assert findings(stage)["ohms"].text == text


def test_the_one_value_of_many_pairs_is_not_given_as_the_stages():
    record = {"protocol": "resistance-map", "version": 2, "settings": {"read_volts": 0.1}}
    stage = DescribedStage(0, record, (1, 3), {"results": {"ohms": [[None, 2e3, None]]}})
    assert findings(stage)["ohms"].detail == "(2 kΩ in 1 pair)"
