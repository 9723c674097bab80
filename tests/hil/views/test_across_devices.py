"""Statistics across devices, from many logs and from one."""

import html
import re
import shutil
import sqlite3
import statistics
from contextlib import closing
from pathlib import Path

import pytest

import hil
from hil.log.devices import Device, Trial, Value
from hil.log.devices import Test as Measurement
from hil.views.across_devices import Population
from hil.views.gallery import Gallery
from protocols.toolkit.description import Quantity
from tests.helpers.chips import sim

FORM = {"protocol": "form", "compliance_amps": 1e-4, "step_volts": 0.25}
LOOPS = {"protocol": "iv-loop", "set_compliance_amps": 2e-4, "step_volts": 0.1}
DEAD = {4: {"stuck_open": 1}, 13: {"stuck_short": 1}}
TWO_BY_TWO = sim(preset="analog", inputs=2, bulk=0, outputs=2) | {"bias": {"read": "ground", "write": "half"}}


@pytest.fixture(scope="module")
def wafer(tmp_path_factory):
    """Its folder, and the results of each living device's loop."""
    folder = tmp_path_factory.mktemp("wafer")
    results = []
    for number in range(20):
        bench = sim({"max_volts": 4}, preset="filament", seed=number, **DEAD.get(number, {}))
        result = hil.run({"stage": [FORM, LOOPS]}, bench, log=folder / f"{number}.sqlite", chip=f"device {number}")
        results += [stage.results for stage in result.stages[1:]]
    return folder, results


@pytest.fixture(autouse=True)
def charts(mocker):
    """By title, in place of their pictures."""
    found = {}

    def note(gallery, charts, stamp, part=""):
        found.update({chart.title: chart for chart in charts})
        return []

    mocker.patch.object(Gallery, "pictures", note)
    return found


def page_of(logs, **more):
    return html.unescape(hil.report(logs, "report.html", overwrite=True, **more).read_text("utf-8"))


def rows_in(page, name):
    table = page.partition(f'class="{name} numbers"')[2].partition("</table>")[0]
    headings, *rows = (re.findall("<t[dh]>(.*?)</t[dh]>", row) for row in table.split("<tr>")[1:])
    return [dict(zip(headings, row, strict=True)) for row in rows]


def test_twenty_devices_with_two_dead_give_the_yield_and_the_distributions_of_the_rest(wafer, charts):
    folder, results = wafer
    page = page_of(folder, figures="figures")
    assert "Yield 90 %: 18 of 20 devices passed (95 % interval 70 to 97 %)" in page
    devices = rows_in(page, "devices")
    assert (len(devices), [each["name"] for each in devices if each["verdict"] == "failed"]) == (
        20,
        ["device 4", "device 13"],
    )
    highs = [each["high_ohms"] for each in results]
    found = {row["result"]: row for row in rows_in(page, "statistics")}
    assert (found["HRS"]["devices"], found["HRS"]["median"]) == ("18", f"{statistics.median(highs) / 1e3:.3g} kΩ")
    assert found["HRS"]["σ / mean"] == f"{100 * statistics.stdev(highs) / statistics.mean(highs):.2g} %"
    assert found["resistance"]["devices"] == "18"  # the open device has one too
    high, low = charts["HRS and LRS across devices"].curves
    assert (high.x.tolist(), low.x.tolist()) == (sorted(highs), sorted(each["low_ohms"] for each in results))
    assert "Results over time" not in page
    assert len(Path("figures/report-devices.csv").read_text("utf-8-sig").splitlines()) == 3 + 20


def test_copies_altered_logs_and_other_files_do_not_count(wafer, cli):
    shutil.copytree(wafer[0], "wafer")
    shutil.copy("wafer/0.sqlite", "wafer/backup.sqlite")
    Path("wafer/notes.sqlite").write_text("no log")
    with closing(sqlite3.connect("wafer/1.sqlite")) as database, database:
        database.execute("UPDATE operations SET amps = 1 WHERE seq = 1")
    printed = cli("report wafer")
    assert "17 of 19 devices passed" in printed.out and "notes.sqlite" in printed.err
    assert "table of runs: 1.sqlite" in Path("wafer/wafer-comparison.html").read_text("utf-8")
    assert "9 of 10 devices passed" in cli("report wafer/1?.sqlite --out pattern.html").out
    assert cli("report wafer/0.sqlite wafer/notes.sqlite").status == 2
    Path("empty").mkdir()
    assert "no log in this folder" in cli("report empty").err


def test_runs_of_one_chip_are_its_history_and_its_latest_counts(wafer, charts):
    formed = sim(preset="filament", unformed=0)
    again = hil.run(LOOPS | {"set_compliance_amps": 1e-4}, formed, chip="device 0")
    page = page_of([wafer[0] / "0.sqlite", wafer[0] / "1.sqlite", again.log])
    assert "2 of 2 devices passed" in page
    assert "same settings in iv-loop: set_compliance_amps." in page
    low_ohms = again.stages[0].results["low_ohms"]
    assert rows_in(page, "devices")[0]["LRS"] == f"{low_ohms / 1e3:.3g} kΩ"
    (history,) = charts["iv-loop: LRS"].curves
    assert (history.name, history.y.tolist()) == ("device 0", [wafer[1][0]["low_ohms"], low_ohms])


def test_logs_with_no_name_are_a_device_each_and_with_one_name_a_run_each(charts):
    def logs(chip):
        stage = LOOPS | {"vary": {"cycles": [1, 2]}}
        return [hil.run(stage, sim(preset="filament", unformed=0, seed=seed), chip=chip).log for seed in range(3)]

    assert "3 of 3 devices passed" in page_of(logs(""))
    (median,) = charts["LRS against cycles"].curves
    assert all(median.spread.low < median.y) and median.x.tolist() == [1, 2]
    assert "3 of 3 runs passed" in page_of(logs("wafer 3"))


def test_one_log_of_many_pairs_gives_its_yield_and_the_plots_of_each(charts):
    stage = {"protocol": "program", "pairs": "all", "target_ohms": 3e4, "max_failed": 1}
    result = hil.run(stage, TWO_BY_TWO, overrides={"chip.stuck_open": 0.25, "chip.seed": 1})
    assert len(result.stages[0].results["failed"]) == 1
    page = page_of(result.log)
    assert "Yield 75 %: 3 of 4 devices passed" in page
    assert "in 3 pairs" in page
    assert {f"Approach to the target: input {i}, output {o}" for i in (0, 1) for o in (0, 1)} <= charts.keys()


def test_a_stage_that_was_cut_short_gives_a_range_for_the_yield():
    stage = {"protocol": "program", "pairs": "all", "target_ohms": 5e4}
    page = page_of(hil.run(stage, TWO_BY_TWO, overrides={"limits.max_pulses": 3}).log)
    assert "Yield 0 % to 100 %: 0 of 4 devices passed, and 4 did not finish" in page


def statistics_of(*devices):
    """Each is a verdict, a number of cycles, and whether that is only a bound."""

    def device(fate, cycles, is_bound):
        values = {"endurance": Value(Quantity("endurance"), cycles, is_bound)}
        return Device("", None, {Measurement("endurance", 1): Trial(0, fate, "", values, {})})

    population = Population("device", [device(*each) for each in devices])
    headings, (row,) = population.section(Gallery(None, ""), "")["statistics"]
    return dict(zip(headings, row, strict=True))


def test_survivors_count_as_over_what_they_have_lasted():
    worn_out = [("failed", cycles, False) for cycles in (100, 200, 300)]
    found = statistics_of(*worn_out, *[("passed", 1000, True)] * 2)
    assert (found["devices"], found["median"], found["range"]) == ("5", "300", "100 to over 1,000")
    assert "mean ± σ" not in found
    assert statistics_of(*worn_out, *[("passed", 1000, True)] * 4)["median"] == "over 1,000"
