"""The report in a real browser, and the terminal views."""

import io
from pathlib import Path

from rich.console import Console

import hil
from hil.log.progress import Progress
from hil.views.live import panel
from tests.helpers import racks
from tests.helpers.browser import chromium
from tests.helpers.chips import sim

NAME = "=1+1</script>"
NOTES = "<img src=x onerror=\"document.title='run'\"> [red]{{ 7*7 }} $x^$"
LEARN = {"protocol": "push-pull", "map": [1, 2, 0]}


def test_the_report_in_a_browser(tmp_path):
    bench = racks.rack(emulator={"faults": [{"kind": "garbage", "containing": ":INIT", "at": 600}]})
    result = hil.run(LEARN, bench, emulate=True, chip=NAME, notes=NOTES)
    with chromium(tmp_path / "profile") as browser:
        browser.get(hil.report(result.log).absolute().as_uri())

        def text(selector):
            return browser.find_element("css selector", selector).text

        assert text("h1") == NAME
        assert browser.title == f"{NAME}: hil report"
        assert NOTES in text("#provenance")
        assert "MODEL 2450" in text("#provenance")
        assert "EMULATED" in text("#origin")
        assert "Learned and verified" in text("#verdict")
        assert "may or may not have fired" in text("#faults")
        assert len(browser.find_elements("css selector", "#after .wanted.strongest")) == 3
        assert len(browser.find_elements("css selector", "#before .wanted.strongest")) < 3
        drawn = browser.execute_script("return [...document.images].map(each => [each.alt, each.naturalWidth > 0])")
        assert drawn == [["Error and margin", True], ["Pulse history", True]]
        assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
        assert browser.get_log("browser") == []


def test_reports_of_an_empty_log_and_of_a_large_chip():
    hil.open_bench(sim(), log="empty.sqlite").close()
    assert "0 reads" in hil.report("empty.sqlite").read_text("utf-8")
    result = hil.run({"protocol": "resistance-map"}, sim(inputs=12, outputs=10))
    assert 'alt="Currents before and after"' in hil.report(result.log).read_text("utf-8")


def test_names_stay_text_in_the_terminal(cli):
    name = f"{NAME}[bold]\x1b[2J"
    result = cli("run --json --log log.sqlite --chip", name).json
    progress, screen = Progress(Path("log.sqlite")), Console(file=io.StringIO(), width=100)
    progress.refresh()
    screen.print(panel(progress, 100))
    for shown in (screen.file.getvalue(), cli("list").out):
        assert f"{NAME}[bold]\\x1b[2J" in shown
        assert "\x1b" not in shown
    for part in (f"pulses {result['pulses']}", "margin 1.", "in 2", "SIMULATED"):
        assert part in screen.file.getvalue()
