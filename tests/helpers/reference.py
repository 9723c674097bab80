"""The manual's reference tables, made from the settings classes. `python -m tests.helpers.reference` rewrites them."""

import re

import tomlkit

from drivers.bench import Limits
from drivers.instruments import registry
from drivers.rack.wiring import Wiring
from drivers.roles import Reads
from hil.settings.campaign_file import StageOptions
from hil.settings.stage_tables import STAGE_KEYS
from protocols.characterise.common.cycling import CyclingSettings
from protocols.characterise.common.settings import PairWritingSettings
from protocols.characterise.common.tuning_settings import TuningSettings, WindowSettings
from protocols.engine.verification import VerifySettings
from protocols.registry import NEWEST
from protocols.toolkit.gate_settings import GateSettings
from protocols.toolkit.listed import ListedOperation
from sim_backend.emulator.world.settings import VARIANTS, EmulatorSettings, Fault
from sim_backend.models import MODELS
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.presets import PRESETS
from tests.helpers.manual import PROJECT

EVERY_STAGE = {*STAGE_KEYS, *GateSettings.model_fields, "read_volts", "write_volts", "write_seconds"}
_FROM_PRESET = {key for preset in PRESETS.values() for key in preset}


def fields(*classes, without=()):
    found = {}
    for each in classes:
        found |= {key: field for key, field in each.model_fields.items() if key not in found and key not in without}
    return found


def key_table(keys, required="required", from_preset=()):
    def default(key, field):
        if field.is_required():
            return "preset" if key in from_preset else required
        value = field.default
        if field.default_factory or value in (None, ()):
            return ""
        one_value = isinstance(value, tuple) and isinstance(value[0], float) and value[0] == value[-1]
        value = value[0] if one_value else value
        return f"`{tomlkit.item(float(f'{value:.5g}') if isinstance(value, float) else value).as_string()}`"

    assert not (missing := [key for key, field in keys.items() if not field.description]), missing
    rows = [f"| `{key}` | {default(key, field)} | {field.description} |" for key, field in keys.items()]
    return ["| Key | Default | Meaning |", "|---|---|---|", *(row.replace("|  |", "| |") for row in rows)]


def _instrument_tables():
    by_role = {
        role: fields(
            *(registry.driver_class(role, name).Settings for name in registry.models(role) if name != "qcodes")
        )
        for role in registry.ROLES
    }
    of_all = [by_role[role] for role in ("source", "matrix", "ammeter")]
    common = {key: field for key, field in by_role["ammeter"].items() if all(key in each for each in of_all)}
    own = {f"[{role}]": {k: field for k, field in keys.items() if k not in common} for role, keys in by_role.items()}
    qcodes = (
        registry.driver_class(role, "qcodes").Settings
        for role in registry.ROLES
        if registry.is_built_in(role, "qcodes")
    )
    tables = {**own, "Any instrument": common}
    tables["QCoDeS instruments"] = fields(*qcodes, without={key for keys in tables.values() for key in keys})
    return {heading: key_table(keys) for heading, keys in tables.items() if keys}


def _own_keys(settings, shared):
    """A shared key is listed again only where it means something else."""
    same = [key for key, field in shared.items() if field.description == _description(settings, key)]
    return fields(settings, without={*EVERY_STAGE, *same})


def _description(settings, key):
    return settings.model_fields[key].description if key in settings.model_fields else None


def tables():
    """By page and heading."""
    chip = fields(ChipSettings)
    ohmic = fields(*(model.settings for model in MODELS.values() if model.ohmic), without=chip)
    plain = {"[bias]": Bias, "[limits]": Limits, "[reads]": Reads, "[wiring]": Wiring, "[emulator]": EmulatorSettings}
    of_devices = fields(PairWritingSettings, without=EVERY_STAGE)
    of_cycles = fields(CyclingSettings, without={*EVERY_STAGE, *of_devices})
    of_tuning = fields(TuningSettings, WindowSettings, without={*EVERY_STAGE, *of_devices, *of_cycles})
    shared = of_devices | of_cycles | of_tuning
    stages = {name: _own_keys(protocol.settings, shared) for name, protocol in NEWEST.items()}
    stages["hold"] = fields(NEWEST["hold"].settings, without={*EVERY_STAGE, *stages["push-pull"]})
    variants = [f"| `{name}` | {text[0].upper()}{text[1:]} |" for name, text in VARIANTS.items()]
    return {
        "bench-file.md": {
            "[chip]": key_table(chip, "", _FROM_PRESET),
            "BMS and BCM": key_table(ohmic, "", _FROM_PRESET),
            "Nonlinear": key_table(fields(MODELS["nonlinear"].settings, without=chip)),
            **{heading: key_table(fields(kind)) for heading, kind in plain.items()},
            **_instrument_tables(),
        },
        "campaign-file.md": {
            "Any stage": key_table(fields(StageOptions, GateSettings)),
            "[verify]": key_table(fields(VerifySettings)),
            "An operation": key_table(fields(ListedOperation)),
            "Stages on devices": key_table(of_devices),
            "SET and RESET": key_table(of_cycles),
            "Write-verify": key_table(of_tuning),
            **{name: key_table(keys) for name, keys in stages.items() if keys},
        },
        "emulator.md": {
            "Faults": key_table(fields(Fault)),
            "Variants": ["| Variant | Meaning |", "|---|---|", *variants],
        },
    }


def rewritten(page, its_tables):
    text = (PROJECT / "docs" / page).read_text("utf-8")
    for heading, rows in its_tables.items():
        header = re.escape(rows[0])
        first_table = re.search(
            rf"^#+ {re.escape(heading)}\n(?:(?!#+ ).*\n)*?({header}\n(?:\|.*\n)*)", text, re.MULTILINE
        )
        assert first_table, f"{page} needs a heading {heading} with a table under it"
        text = text[: first_table.start(1)] + "\n".join([*rows, ""]) + text[first_table.end(1) :]
    return text


if __name__ == "__main__":
    for name, its_tables in tables().items():
        (PROJECT / "docs" / name).write_text(rewritten(name, its_tables), "utf-8")
