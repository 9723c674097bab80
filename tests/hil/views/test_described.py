"""How the built-in protocols' results are written and drawn."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.display.charts import finite
from hil.log.described import described_stages
from hil.log.findings import findings
from hil.log.reader import LogReader
from hil.log.sampling import thinned
from hil.views.stage_charts import StageCharts
from hil.views.web.state import PageState
from tests.helpers.chips import ONE_DEVICE, lab, sim
from tests.helpers.logs import tampered
from tests.helpers.manual import PROJECT

FILAMENT = sim(preset="filament", unformed=0)
ARRAY = sim(preset="analog", inputs=2, bulk=0, outputs=2) | {"bias": {"read": "ground", "write": "half"}}
RELEASED_LOGS = sorted((PROJECT / "tests/hil/log/fixtures").glob("*.sqlite"))


def shown(log, index=-1, pair=None):
    """A stage's findings as text, and its charts, by label and by title."""
    with LogReader(log) as reader:
        stage = described_stages(reader.header, reader.events())[index]
        charts = {chart.title: chart for chart in StageCharts(reader, stage, thinned, pair)}
    return {each.label: each.text for each in findings(stage).values()}, charts


def run(stage, bench):
    result = hil.run(stage, bench)
    return result.stages[-1].results, *shown(result.log)


def test_iv_loops_are_written_and_drawn_as_papers_do():
    results, found, charts = run({"protocol": "iv-loop", "cycles": 3, "set_compliance_amps": 2e-4}, FILAMENT)
    assert found["HRS"] == f"{results['high_ohms'] / 1e3:.3g} kΩ"
    assert found["on/off ratio"] == f"{results['high_ohms'] / results['low_ohms']:.3g}"
    assert list(charts)[:4] == ["I-V", "I-V on a log scale", "Switching voltages", "HRS and LRS"]
    assert charts["HRS and LRS of each cycle"].curves[0].x.tolist() == [1, 2, 3]
    assert charts["I-V on a log scale"].y[:3] == ("|current|", "A", True)
    assert [finite(curve.y).max() for curve in charts["I-V"].curves] == pytest.approx([2e-4] * 3, rel=0.01)
    assert charts["HRS and LRS"].curves[0].x.tolist() == sorted(results["each_cycle"]["high_ohms"])


def test_endurance_gives_an_on_off_ratio_and_both_states_by_cycle():
    results, found, charts = run({"protocol": "endurance", "cycles": 5, "set_compliance_amps": 2e-4}, FILAMENT)
    high, low = charts["Endurance"].curves
    assert (high.label, high.x.tolist(), low.label) == ("HRS", [1, 2, 3, 4, 5], "LRS")
    assert float(found["last on/off ratio"]) == pytest.approx(high.y[-1] / low.y[-1], rel=0.01)
    assert found["on/off ratio"] == f"{results['on_off_ratio']:.3g}"
    assert not any("%" in text for text in found.values())


def test_forming_marks_its_voltage_and_retention_counts_from_the_first_wait():
    results, _, charts = run({"protocol": "form", "compliance_amps": 1e-4}, sim(preset="filament"))
    (mark,) = charts["Forming"].marks
    assert (mark.value, mark.is_vertical) == (results["forming_volts"], True)
    _, _, charts = run({"protocol": "retention", "seconds": 1000, "points": 3, "repeats": 1}, FILAMENT)
    assert np.unique(finite(charts["Retention"].curves[0].x).round()).tolist() == [10, 100, 1000]


def test_each_of_many_pairs_has_its_own_response_and_the_array_its_maps():
    train = {"protocol": "pulse-train", "pairs": [[0, 1], [1, 0]], "pulses": 3, "volts": [-1.6], "max_failed": 4}
    result = hil.run(train, ARRAY)
    for pair in (0, 1), (1, 0):
        _, charts = shown(result.log, pair=pair)
        chart = charts["Response to pulses: input {}, output {}".format(*pair)]
        before, after = chart.curves
        assert (set(before.x), set(after.x), chart.below.curves[0].x.tolist()) == ({0}, {1, 2, 3}, [1, 2, 3])
        assert after.y[-1] == pytest.approx(result.stages[0].results["ohms_after"][pair[0]][pair[1]], rel=0.01)
    wanted = np.array(result.stages[0].results["ohms_highest"], float)
    np.testing.assert_array_equal(charts["Map of the highest resistance"].grid, wanted)


def test_the_page_and_the_report_show_the_same_plots(mocker):
    mocker.patch("hil.views.gallery.image_of", return_value=b"")
    result = hil.run({"protocol": "program-array", "targets": [[2e4, 3e4], [3e4, None]]}, ARRAY)
    on_page = PageState(Path(result.log)).stage(None, None)
    in_report = re.findall('alt="(.*?)"', hil.report(result.log).read_text("utf-8"))
    assert [chart["title"] for chart in on_page] == in_report[:6]
    errors = [each for row in result.stages[0].results["error"] for each in row if each is not None]
    assert on_page[0]["data"][0]["x"] == [2e4, 3e4, 3e4]
    assert on_page[0]["data"][0]["y"] == pytest.approx(errors)


def test_one_device_is_shown_with_no_map_pair_or_margin(cli):
    stages = [{"protocol": "resistance-map"}, {"protocol": "pulse-train", "pulses": 2}]
    log = hil.run({"stage": stages}, lab(**ONE_DEVICE)).log
    state = PageState(Path(log))
    assert (state.map(None), state.stage(None, 0), state.history(None)[0]["title"]) == ([], [], "History")
    report = hil.report(log).read_text("utf-8").partition("<body>")[2].partition("Provenance")[0]
    assert not re.search(r"(?i)\bmargin|verified|input 0|median|>map<", re.sub('src=".*?"', "", report))


@pytest.mark.parametrize("log", RELEASED_LOGS, ids=lambda log: log.stem)
def test_every_stage_of_a_released_log_is_shown(log):
    state = PageState(Path(shutil.copy(log, log.name)))
    with LogReader(log.name) as reader:
        stages = described_stages(reader.header, reader.events())
    for stage in stages:
        charts = state.stage(None, stage.index)
        json.dumps([charts, state.summary(stage.index)], allow_nan=False)
        assert charts or not stage.result.get("pulses")
        if stage.result.get("results"):
            assert stage.description.quantities and findings(stage)
        if stage.name == "endurance" and isinstance(window := stage.results.get("last_window"), float):
            assert findings(stage)["on_off_ratio"].text == f"{window + 1:.3g}"
    assert all(chart["data"][0]["x"] for chart in state.history(None))


def test_a_stage_of_a_later_release_is_shown_by_its_results():
    log = hil.run({"protocol": "iv-loop", "set_compliance_amps": 2e-4}, FILAMENT).log
    later = tampered(log, """UPDATE run SET value = json_set(value, '$[0].version', 99) WHERE key = 'stages'""")
    found, charts = shown(later)
    assert (found["high resistance"], "I-V" in charts) == (shown(log)[0]["HRS"], True)
