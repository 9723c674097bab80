"""Each recipe of the manual succeeds as written, and gives the plots that stand under it."""

import pytest

from tests.helpers.recipes import charts_of, recipes


@pytest.mark.parametrize("recipe", list(recipes()), ids=lambda recipe: recipe.name)
def test_it_gives_the_plots_that_the_manual_shows(recipe):
    assert recipe.pictures and recipe.pictures.keys() <= charts_of(recipe).keys()
