"""The manual's examples run, and its reference tables say what the code does."""

import dataclasses
import inspect
import re
import shlex
import tomllib

import pytest

import hil
from drivers.instruments import registry
from hil.cli.parser import build_parser
from hil.log.exports import COLUMNS, DRIVE_COLUMNS
from protocols.engine.stages import StageResult
from sim_backend.emulator.world.truth import HAZARDS
from tests.helpers import manual, reference

WITH_EXAMPLES = [page for page in manual.PAGES if any(each[:2] == ("sh", "") for each in manual.blocks(page))]


def tables(page):
    """By heading, each row's first cell with no backticks, and its second."""
    found = {}
    for section in re.split(r"^#+ ", (manual.PROJECT / "docs" / page).read_text("utf-8"), flags=re.MULTILINE):
        rows = re.findall(r"^\| ([^|]*`[^|]*) \|([^|]*)\|", section, re.MULTILINE)
        found[section.partition("\n")[0]] = {first.replace("`", ""): second.strip() for first, second in rows}
    return found


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run_as_written(page):
    assert manual.run_examples(page)


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_other_blocks_parse(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
    for language, _, text in manual.blocks(page):
        if language == "toml":
            tomllib.loads(text)
        for line in re.findall(r"^hil (.*)", text, re.MULTILINE) if language == "sh" else ():
            build_parser().parse_args(shlex.split(line, comments=True))


def test_every_command_and_flag():
    commands = build_parser()._subparsers._group_actions[0].choices
    offered = {
        f"hil {name}": {(each.option_strings or [each.metavar])[-1] for each in command._actions} - {"--help", "--json"}
        for name, command in commands.items()
    }
    assert {name: set(rows) for name, rows in tables("commands.md").items() if name.startswith("hil ")} == offered


@pytest.mark.parametrize("page", ["bench-file.md", "campaign-file.md", "emulator.md"])
def test_the_reference_tables_are_those_of_the_settings(page):
    text = (manual.PROJECT / "docs" / page).read_text("utf-8")
    assert text == reference.rewritten(page, reference.tables()[page]), "run python -m tests.helpers.reference"


def test_every_model_and_every_key_of_a_stage_is_named():
    bench, campaign = ((manual.PROJECT / f"docs/{name}-file.md").read_text("utf-8") for name in ("bench", "campaign"))
    assert all(f"`{model}`" in bench for role in registry.ROLES for model in registry.models(role))
    assert all(f"`{key}`" in campaign for key in reference.EVERY_STAGE)


def test_the_hazards_and_the_exported_columns():
    assert tables("emulator.md")["Hazards"].keys() == HAZARDS.keys()
    assert ", ".join(tables("logs.md")["Exports"]).split(", ") == list(COLUMNS)
    assert {*", ".join(tables("logs.md")["Drives"]).split(", "), "time", "origin", "chip"} == set(DRIVE_COLUMNS)


def test_every_public_name_argument_and_result():
    found = tables("python.md")
    assert found["Python"].keys() == set(hil.__all__)
    for name, cell in found["Python"].items():
        if inspect.isfunction(function := getattr(hil, name)):
            assert re.findall(r"\w+", cell.partition(")")[0]) == list(inspect.signature(function).parameters)
    for name, cell in found["Results"].items():
        kind = (
            StageResult if "stages" in name else inspect.signature(getattr(hil, name.split(",")[0])).return_annotation
        )
        assert re.findall(r"\w+", cell) == [field.name for field in dataclasses.fields(kind)]


def test_the_architecture_page_has_a_line_for_each_folder():
    folders = {
        each.parent.relative_to(manual.PROJECT).as_posix()
        for package in ("hil", "drivers", "protocols", "sim_backend", "sim_backend/emulator")
        for each in (manual.PROJECT / package).glob("*/__init__.py")
    }
    listed = tables("architecture.md")["Folders"]
    assert {each for each in listed if not each.endswith(".py")} == {*folders, "tests"}
    named = re.findall(r"`(\w+/[\w/.]+)`", (manual.PROJECT / "docs/architecture.md").read_text("utf-8"))
    assert [each for each in named if not (manual.PROJECT / each).exists()] == []
