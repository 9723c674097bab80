"""A report of a long or partial run must not give a false picture of it."""

import numpy as np
import pytest

import hil
from hil.log.reader import LogReader
from hil.views.figures import run_plots
from hil.views.stage_figures import stage_plots
from hil.views.thinning import MOST_POINTS
from tests.helpers.chips import sim


def drawn(plots, log):
    with LogReader(log) as reader:
        *_, plot = plots(reader, "")
    return plot.caption, [line.get_xydata() for line in plot.figure.axes[0].lines]


@pytest.mark.parametrize("plots", [run_plots, stage_plots])
def test_both_polarities_of_an_alternating_train_are_drawn(plots):
    log = hil.run({"protocol": "endurance", "cycles": 4000, "repeats": 1}, sim()).log
    caption, (negative, positive) = drawn(plots, log)
    assert "About one in 4 " in caption
    assert len(negative) + len(positive) <= MOST_POINTS
    assert 850 < len(negative) < 1150 and 850 < len(positive) < 1150


def test_the_first_last_and_strongest_pulses_are_drawn():
    with hil.open_bench(sim(), log="run.sqlite") as bench:
        for number in range(1, 7001):
            bench.pulse(0, 0, 0.03 if number == 4322 else 0.01, 1e-3)
    _, (_, positive) = drawn(run_plots, "run.sqlite")
    assert np.all(np.diff(positive[:, 0]) > 0)
    assert {(1, 0.01), (4322, 0.03), (7000, 0.01)} <= set(map(tuple, positive.tolist()))


def test_no_output_is_called_strongest_in_a_row_that_was_read_in_part():
    with hil.open_bench(sim(), log="run.sqlite") as bench:
        bench.scan([(0, 0), (0, 1), (0, 2), (1, 0)], 1e-4)
    assert hil.report("run.sqlite").read_text("utf-8").count('strongest">') == 2  # input 0, before and after
