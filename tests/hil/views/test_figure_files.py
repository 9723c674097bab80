"""`hil report --figures`: files that a journal, an editor and Origin each take."""

import csv
import io
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import hil
from hil.display.chart_numbers import chart_csv
from hil.display.charts import Axis, Chart, Curve, MapChart, Spread, colour_scale
from hil.display.figures import figure_of
from tests.helpers.chips import sim

LABEL = "=gain $x^$ <b>"
PLOTS = [hil.Plot("../Gain: 5 %?", "delay_seconds", "gain"), hil.Plot("Gain 5", "delay_seconds", "amps")]


@hil.described(lambda settings: hil.Description({"gain": (LABEL, "%")}, plots=PLOTS))
def two_plots(bench, settings, choices):
    return {"delay_seconds": [0.01, 0.02], "gain": [0.07, 0.5], "amps": [1.23456789012e-5, -4e-5]}


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reported")
    hil.report(hil.run(two_plots, sim(), log=folder / "run.sqlite").log, figures=folder / "figures")
    return folder


def rows_of(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))


def test_each_plot_has_three_files_with_a_safe_name_of_its_own(reported):
    names = sorted(each.name for each in (reported / "figures").iterdir())
    assert names == [f"run-gain-5{number}.{kind}" for number in ("-2", "") for kind in ("csv", "pdf", "svg")]


def test_both_pictures_are_one_column_wide_and_their_text_is_text(reported):
    svg = ElementTree.parse(reported / "figures/run-gain-5.svg").getroot()
    assert float(svg.get("width").removesuffix("pt")) == pytest.approx(85 / 25.4 * 72)
    texts = [each.text for each in svg.iter("{http://www.w3.org/2000/svg}text")]
    assert {f"{LABEL} (%)", "Delay (ms)", "SIMULATED chip: nothing was measured"} <= set(texts)
    pdf = (reported / "figures/run-gain-5.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(85 / 25.4 * 72)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_the_numbers_have_names_units_their_origin_and_every_digit(reported):
    assert rows_of((reported / "figures/run-gain-5.csv").read_bytes()) == [
        ["Delay", f"'{LABEL}"],
        ["s", "%"],
        ["SIMULATED chip: nothing was measured", ""],
        ["0.01", "7.0"],
        ["0.02", "50.0"],
    ]
    assert rows_of((reported / "figures/run-gain-5-2.csv").read_bytes())[3] == ["0.01", "1.23456789012e-05"]


def test_only_untouched_figures_of_the_same_run_are_replaced(reported, cli, mocker):
    mocker.patch("hil.views.gallery.figure_of")
    mocker.patch("hil.views.gallery.image_of", return_value=b"<svg/>\n")
    shutil.copytree(reported, "copy")
    again = "report copy/run.sqlite --figures copy/figures"
    other = hil.run(two_plots, sim(), log="run.sqlite").log
    assert cli(f"report {other} --figures copy/figures").status == 2
    assert "Wrote 2 figures" in cli(again).out
    for suffix in ("svg", "pdf", "csv"):
        edited = Path(f"copy/figures/run-gain-5.{suffix}")
        edited.write_bytes(b" " + edited.read_bytes())
        refused = cli(again)
        assert (refused.status, edited.name in refused.err, edited.read_bytes()[:1]) == (2, True, b" ")
        assert cli(again, "--overwrite").status == 0
    assert "Name a folder" in cli(f"report {other} --figures {other}").err


def test_curves_of_unequal_length_spreads_bins_and_maps_become_columns():
    x, y = Axis("cycle", is_count=True), Axis("resistance", "Ω")
    one, two = np.array([1.0]), np.array([1.0, 2.0])
    curves = [Curve(one, 5 * one, "HRS", name="HRS", spread=Spread(4 * one, 7 * one)), Curve(two, 3 * two, "LRS")]
    _, _, comments, first, second = rows_of(chart_csv(Chart("", x, y, curves, note="A sample."), "measured"))
    assert comments == ["measured. A sample.", "HRS", "", "LRS", "", "HRS, low end", "", "HRS, high end"]
    assert (first, second[:4]) == (["1", "5.0", "1", "3.0", "1", "4.0", "1", "7.0"], ["", "", "2", "6.0"])

    bars = Curve(np.repeat([0.0, 2.0, 4.0], 2), np.array([0.0, 5, 5, 7, 7, 0]), style="bars")
    assert rows_of(chart_csv(Chart("", y, x, [bars]), ""))[3:] == [["1.0", "5"], ["3.0", "7"]]

    grid = np.array([[10.0, np.nan]])
    names, _, _, *cells = rows_of(chart_csv(MapChart("", grid, colour_scale("HRS", "Ω", "auto", grid)), ""))
    assert (names, cells) == (["Output", "Input", "HRS"], [["0", "0", "10.0"], ["1", "0", ""]])


@pytest.mark.parametrize(
    ("axis", "values", "label", "tick"),
    [
        (Axis("current", "A"), [-1e-4, 2e-4], "Current (µA)", "100"),
        (Axis("voltage", "V"), [-0.5, 0.5], "Voltage (V)", "0.2"),
        (Axis("σ of HRS", "Ω", is_log=True), [4e3, 6e4], "σ of HRS (kΩ)", "20"),
        (Axis("|current|", "A", is_log=True), [1e-9, 1e-4], "|Current| (A)", r"$\mathdefault{10^{-6}}$"),
        (Axis("error", "%"), [0, 0.05], "Error (%)", "2"),
    ],
)
def test_ticks_are_in_the_unit_that_the_label_names(axis, values, label, tick):
    (axes,) = figure_of(Chart("", Axis(""), axis, [Curve(np.array([0, 1]), np.array(values))]), "").axes
    assert axes.get_ylabel() == label
    assert tick in [each.get_text() for each in axes.get_yticklabels()]
