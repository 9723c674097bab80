"""Each kind of plot that a description can ask for has the right numbers, and every view can draw it."""

import io
import json

import numpy as np
import pytest

import hil
from hil.display.figures import figure_of
from hil.views.web.charts import for_plotly
from tests.helpers.chips import sim
from tests.hil.views.test_described import shown

PLOTS = [
    hil.Plot("Fit", "delay", "gain", "gains", "points", fit="smooth.gain", spread="bars", y_scale="linear"),
    hil.Plot("Band", "delay", "ohms", "gains", spread="band", x_scale="log"),
    hil.Plot("Levels", "pulse", "ohms", "trains", "points", group="limit", fit="fitted"),
    hil.Plot("Median", "limit", "ohms", "trains", "median"),
    hil.Plot("Words", "shape", "ohms", "trains", "median"),
    hil.Plot("Histogram", y="ohms", table="trains", style="histogram", group="limit"),
    hil.Plot("Cumulative", y="ohms", table="trains", style="cumulative", group="limit"),
    hil.Plot("Confusion", "answer", "count", "answers", "matrix", group="label", y_scale="linear"),
    hil.Plot("Devices", "step", "siemens", "reads", group="pair"),
]
QUANTITIES = {"delay": ("Δt", "s"), "gain": ("gain", "%"), "limit": ("compliance", "A"), "trains.ohms": ("LRS", "Ω")}
PAIRS = [(0, 0), (1, 2)]


@hil.described(lambda settings: hil.Description(QUANTITIES, plots=PLOTS, pairs=PAIRS))
def of_every_kind(bench, settings, choices):
    for pair in PAIRS * 3:
        bench.read(*pair, 0.1)
        bench.end_step()
    return {
        "gains": {
            "delay": [0.001, 0.01, 0.1],
            "gain": [0.8, 0.4, 0.1],
            "gain_error": [0.1, 0.1, 0.5],
            "ohms": [100, 200, 300],
            "ohms_low": [90, 150, 200],
            "ohms_high": [110, 220, 330],
        },
        "smooth": {"delay": [0, 0.02, 0.05, 0.1], "gain": [0.8, 0.3, 0.15, 0.1]},
        "trains": {
            "pulse": [1, 2, 3, 1, 2, 3],
            "limit": [1e-4, 1e-4, 1e-4, 5e-5, 5e-5, 5e-5],
            "shape": ["square", "square", "square", "ramp", "ramp", "ramp"],
            "ohms": [1000, 1100, 1500, 2000, 2300, 2400],
            "fitted": [950, 1200, 1450, 2030, 2230, 2430],
        },
        "answers": {"label": ["z", "z", "v", "v"], "answer": ["z", "v", "z", "v"], "count": [9, 1, 0, 10]},
    }


@pytest.fixture(scope="module")
def charts(tmp_path_factory):
    return shown(hil.run(of_every_kind, sim(), log=tmp_path_factory.mktemp("kinds") / "run.sqlite").log)[1]


def test_a_fit_is_drawn_over_points_with_their_uncertainty(charts):
    points, fit = charts["Fit"].curves
    assert (fit.style, fit.label, fit.y.tolist()) == ("fit", "fit", [0.8, 0.3, 0.15, 0.1])
    assert points.spread.low == pytest.approx([0.72, 0.36, 0.05])
    assert not points.spread.is_band


def test_a_band_has_the_ends_that_the_table_gives(charts):
    (curve,) = charts["Band"].curves
    assert (curve.spread.is_band, curve.spread.high.tolist()) == (True, [110, 220, 330])


def test_each_group_has_its_name_and_its_own_fit(charts):
    weak, strong, weak_fit, strong_fit = charts["Levels"].curves
    assert (weak.label, strong.label, charts["Levels"].y.label) == ("50 µA", "100 µA", "LRS")
    assert (weak_fit.colour, strong_fit.colour, weak_fit.y[0]) == (weak.colour, strong.colour, 2030)
    assert [curve.x.tolist() for curve in charts["Cumulative"].curves] == [[2000, 2300, 2400], [1000, 1100, 1500]]
    assert [curve.y.sum() / 2 for curve in charts["Histogram"].curves] == [3, 3]


def test_medians_are_of_the_rows_that_share_a_place(charts):
    (curve,) = charts["Median"].curves
    assert (curve.x.tolist(), curve.y.tolist()) == ([5e-5, 1e-4], [2300, 1100])
    assert curve.spread.low[0] == np.percentile([2000, 2300, 2400], 16)
    assert (charts["Words"].x.names, charts["Words"].curves[0].y.tolist()) == (("square", "ramp"), [1100, 2300])


def test_a_matrix_keeps_its_labels_in_order(charts):
    matrix = charts["Confusion"]
    assert (matrix.y.label, matrix.y.names, matrix.grid.tolist()) == ("label", ("z", "v"), [[9, 1], [0, 10]])


def test_all_pairs_share_a_chart(charts):
    assert [(curve.label, len(curve.x)) for curve in charts["Devices"].curves] == [("(0, 0)", 3), ("(1, 2)", 3)]


def test_every_view_draws_every_kind(charts):
    assert len(charts) == len(PLOTS)
    for chart in charts.values():
        json.dumps(for_plotly(chart), allow_nan=False)
        figure_of(chart, "").savefig(io.BytesIO(), format="svg")
