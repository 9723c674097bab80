"""A report of a long or partial run must not give a false picture of it."""

import numpy as np
import pytest

import hil
from hil.log.described import described_stages
from hil.log.reader import LogReader
from hil.log.sampling import MOST_ROWS, glanced, thinned
from hil.views.run_charts import run_charts
from hil.views.stage_charts import StageCharts
from tests.helpers.chips import ONE_DEVICE, lab, sim


def alternating(bench, settings, choices):
    for _ in range(4000):
        for volts in (-1.5, 1.5):
            bench.pulse(0, 0, volts, 0.01)
            bench.read(0, 0, 0.1)


@pytest.mark.parametrize("sampler", [thinned, glanced])
def test_both_polarities_of_an_alternating_train_are_drawn_to_its_end(sampler):
    with LogReader(hil.run(alternating, lab(**ONE_DEVICE)).log) as log:
        (chart,) = StageCharts(log, described_stages(log.header, log.events())[0], sampler)
    assert "is drawn" in chart.note
    for negative, positive in (chart.curves, chart.below.curves):
        assert len(negative.x) + len(positive.x) <= MOST_ROWS
        assert 850 < len(negative.x) < 1150 and 850 < len(positive.x) < 1150
    high, low = chart.curves
    assert (high.label, low.x[-1]) == ("after a negative write", 16_000)
    assert high.y.min() > low.y.max()


def test_the_first_last_and_strongest_pulses_are_drawn():
    with hil.open_bench(sim(), log="run.sqlite") as bench:
        for number in range(1, 7001):
            bench.pulse(0, 0, 0.03 if number == 4322 else 0.01, 1e-3)
    with LogReader("run.sqlite") as log:
        (positive,) = next(run_charts(log, [])).curves
    assert np.all(np.diff(positive.x) > 0)
    assert {(1, 0.01), (4322, 0.03), (7000, 0.01)} <= set(zip(positive.x, positive.y, strict=True))


def test_a_long_list_of_results_is_thinned_but_keeps_its_spike():
    def noisy(bench, settings, choices):
        return {"time_seconds": list(range(20_000)), "amps": [1.0 if k == 12_345 else 1e-3 for k in range(20_000)]}

    with LogReader(hil.run(noisy, sim()).log) as log:
        (chart,) = StageCharts(log, described_stages(log.header, log.events())[0], thinned)
    (curve,) = chart.curves
    assert (len(curve.x) <= MOST_ROWS, curve.x[curve.y.argmax()], curve.x[-1]) == (True, 12_345, 19_999)


def test_of_many_loops_whole_ones_are_drawn_from_the_first_to_the_last():
    loops = {"protocol": "iv-loop", "cycles": 60, "step_volts": 0.5}
    with LogReader(hil.run(loops, lab(**ONE_DEVICE)).log) as log:
        chart = next(iter(StageCharts(log, described_stages(log.header, log.events())[0], glanced)))
    assert (chart.shades.low, chart.shades.high, len(chart.curves)) == (1, 60, 50)
    assert {np.isfinite(curve.x).sum() for curve in chart.curves} == {14}
    assert "sample" in chart.note


def test_no_output_is_called_strongest_in_a_row_that_was_read_in_part():
    with hil.open_bench(sim(), log="run.sqlite") as bench:
        bench.scan([(0, 0), (0, 1), (0, 2), (1, 0)], 1e-4)
    assert hil.report("run.sqlite").read_text("utf-8").count('strongest">') == 2  # input 0, before and after
