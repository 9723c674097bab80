"""Seeded, quick versions of the paper's results."""

from pathlib import Path

import pandas
import pytest

import hil
from hil.cli.parser import FIGURES, STUDIES
from hil.studies.paper import figures
from hil.studies.paper.relearning import all_maps_plan, resistance_history
from tests.helpers import authors

CHIPS = 150


# The rest of 4x70x4's steps take as long as all of these. The benchmark `authors` has them.
@pytest.mark.parametrize(
    ("terminals", "bulk", "last_step"), [(3, 20, 1000), (3, 100, 1000), (3, 400, 1000), (4, 70, 100), (4, 200, 1000)]
)
def test_success_agrees_with_the_authors_program(terminals, bulk, last_step):
    shares = authors.compare(terminals, bulk, CHIPS, last_step)
    assert last_step in shares
    for ours, theirs, error in shares.values():
        assert ours == pytest.approx(theirs, abs=3 * error)


def test_the_coefficient_of_variation_ends_near_a_third():
    moments, _, _ = resistance_history(all_maps_plan())
    assert len(moments) == 271
    assert moments[0][1] < 0.2
    assert 0.27 < moments[-1][1] < 0.37


def test_the_command_knows_every_figure():
    assert tuple(figures.FIGURES) == FIGURES + STUDIES


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("toy", lambda learned, small, large: learned == 6 and large < small),
        ("devices", lambda low, high, end: low == 75 < high == end),
        ("maps", lambda share: 0.2 < share < 0.9),
        ("recovery", lambda share, steps: share > 0.8 and steps < 40),
        ("variants", lambda usual, polarity, equal: min(usual, polarity, equal) > 0.3),
    ],
)
def test_a_figure_its_data_and_its_finding(cli, name, holds):
    found = cli(f"reproduce {name} --quick --jobs 1 --json").json[name]
    assert holds(*found["findings"].values())
    assert Path(found["figure"]).read_bytes().startswith(b"\x89PNG")
    assert set(pandas.read_csv(found["data"]).origin) == {"simulated"}


def test_perturbing_and_shuffling_are_logged_stages_of_simulated_benches_only(cli, examples):
    stages = [{"protocol": name} for name in ("resistance-map", "perturb", "shuffle", "resistance-map")]
    result = hil.run({"stage": stages}, "sim.toml")
    assert result.stages[0].results != result.stages[3].results
    assert hil.replay(result.log, against="sim.toml").against.worst == 0
    with pytest.raises(hil.InputError, match="only on a simulated bench"):
        hil.run({"stage": stages}, "lab.toml", emulate=True)


def test_a_study_beyond_the_paper_says_so_and_has_intervals(cli, mocker):
    mocker.patch("hil.studies.paper.beyond._RATIOS", (0.5, 1, 2))
    found = cli("reproduce transition --quick --jobs 1 --json").json["transition"]
    points = pandas.read_csv(found["data"]).query("panel == 'mistakes' and x == 1").set_index("curve").y
    name = "3 inputs and outputs"
    assert (
        points[f"{name}, 95 % low"]
        < points[name]
        == found["findings"]["mistakes, 3x9x3"]
        < points[f"{name}, 95 % high"]
    )
    assert "For push-pull there is no sharp rise" in found["answer"]
