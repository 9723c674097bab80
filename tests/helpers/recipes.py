"""The manual's recipes. `python -m tests.helpers.recipes [NAME ...]` draws their figures afresh.

A `sh recipe` block is one command. The text of each picture after it is the title of a plot of its last stage.
"""

import contextlib
import re
import shlex
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from hil.cli import main
from hil.display.figures import figure_of, image_of
from hil.log.described import described_stages
from hil.log.reader import LogReader
from hil.log.results import ORIGINS
from hil.log.sampling import thinned
from hil.views.stage_charts import StageCharts
from tests.helpers import manual

PAGE = manual.PROJECT / "docs/recipes.md"


class Recipe(NamedTuple):
    words: list[str]  # of its command, after `hil`
    status: int  # with which it ends
    pictures: dict[str, Path]  # by title

    @property
    def name(self):
        return Path(self.words[1]).stem


def recipes():
    for section in re.split(r"^### ", PAGE.read_text("utf-8"), flags=re.MULTILINE)[1:]:
        (command,) = re.findall(r"^```sh recipe\n(.*)\n```", section, re.MULTILINE)
        pictures = {title: PAGE.parent / file for title, file in re.findall(r"!\[(.*?)\]\((.*?)\)", section)}
        status = int(command.partition("# exits ")[2] or 0)
        yield Recipe(shlex.split(command, comments=True)[1:], status, pictures)


def charts_of(recipe):
    """Runs it in the current folder, and gives its last stage's charts by title."""
    for _, mark, text in manual.blocks(PAGE):
        if mark.startswith("title="):
            Path(mark.removeprefix("title=")).write_text(text, "utf-8")
    assert main([*recipe.words, "--log", "recipe.sqlite"]) == recipe.status, recipe.name
    with LogReader("recipe.sqlite") as log:
        stage = described_stages(log.header, log.events())[-1]
        return {chart.title: chart for chart in StageCharts(log, stage, thinned)}


def _draw(recipe):
    charts = charts_of(recipe)
    print(f"{recipe.name} has the plots: {', '.join(charts)}")
    for title, path in recipe.pictures.items():
        path.write_bytes(image_of(figure_of(charts[title], ORIGINS["simulated"]), "png", dots_per_inch=125))


if __name__ == "__main__":
    for each in recipes():
        if each.name in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                _draw(each)
