"""The manual's examples run, and its reference tables say what the code does."""

import dataclasses
import inspect
import re
import shlex
import tomllib

import pytest

import hil
from drivers.bench import Limits
from drivers.instruments import registry
from drivers.rack.wiring import Wiring
from drivers.roles import Reads
from hil.cli.parser import build_parser
from hil.log.exports import COLUMNS, DRIVE_COLUMNS
from hil.settings.campaign_file import STAGE_KEYS
from protocols.engine.stages import StageResult
from protocols.engine.verification import VerifySettings
from protocols.registry import NEWEST
from sim_backend.emulator.world.settings import VARIANTS, EmulatorSettings, Fault
from sim_backend.emulator.world.truth import HAZARDS
from sim_backend.models import MODELS
from tests.helpers import manual

WITH_EXAMPLES = [page for page in manual.PAGES if any(each[:2] == ("sh", "") for each in manual.blocks(page))]
EVERY_STAGE = {*STAGE_KEYS, "read_volts", "write_volts", "write_seconds"}


def tables(page):
    """By heading, each row's first cell with no backticks, and its second."""
    found = {}
    for section in re.split(r"^#+ ", (manual.PROJECT / "docs" / page).read_text("utf-8"), flags=re.MULTILINE):
        rows = re.findall(r"^\| ([^|]*`[^|]*) \|([^|]*)\|", section, re.MULTILINE)
        found[section.partition("\n")[0]] = {first.replace("`", ""): second.strip() for first, second in rows}
    return found


def assert_describes(rows, *classes, without=()):
    fields = {
        key: field for each in reversed(classes) for key, field in each.model_fields.items() if key not in without
    }
    assert rows.keys() == fields.keys()
    for key, field in fields.items():
        if field.is_required() or field.default_factory or field.default in (None, ()):
            assert not rows[key].startswith("`"), key
        else:
            stated = tomllib.loads(f"value = {rows[key].strip('`')}")["value"]
            assert field.default in (stated, (stated, stated), isinstance(stated, list) and tuple(stated)), key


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


def test_every_key_of_a_bench():
    found = tables("bench-file.md")
    assert_describes(found["[chip]"], *(model.settings for model in MODELS.values()))
    for name, kind in {"limits": Limits, "reads": Reads, "wiring": Wiring, "emulator": EmulatorSettings}.items():
        assert_describes(found[f"[{name}]"], kind)
    rows = {
        key: cell
        for name in ("[source]", "[matrix]", "Any instrument", "QCoDeS instruments")
        for key, cell in found[name].items()
    }
    models = [(role, model) for role in registry.ROLES for model in registry.models(role)]
    assert_describes(rows, *(registry.driver_class(*each).Settings for each in models))
    text = (manual.PROJECT / "docs/bench-file.md").read_text("utf-8")
    assert all(f"`{model}`" in text for _, model in models)


def test_every_key_of_a_campaign():
    found = tables("campaign-file.md")
    assert found["Any stage"].keys() == EVERY_STAGE
    assert_describes(found["[verify]"], VerifySettings)
    found["hold"] |= found["push-pull"]
    for name, protocol in NEWEST.items():
        assert_describes(found[name], protocol.settings, without=EVERY_STAGE)


def test_the_emulators_tables_and_the_exported_columns():
    found = tables("emulator.md")
    assert (found["The truth file"].keys(), found["Variants"].keys()) == (HAZARDS.keys(), VARIANTS.keys())
    assert_describes(found["Faults"], Fault)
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
