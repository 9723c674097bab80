"""The campaign file: one stage, or a list of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field, NonNegativeInt

from drivers.bench import BenchInfo, InputError, Settings
from hil.settings.bench_file import CHIP_AND_LIMIT_KEYS
from hil.settings.targets_file import read_targets
from hil.settings.toml_file import Document, Given, fold, read_document
from hil.settings.user_protocol import OpenSettings, UserFile, from_file, from_function, split_reference
from hil.settings.validation import as_table, choose, suggestion, validate
from protocols.characterise.program_array import PROGRAM_ARRAY
from protocols.engine.stages import Stage
from protocols.engine.verification import VerifySettings
from protocols.registry import NEWEST, RELEASES
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Protocol

GivenCampaign = Given | Callable[..., Any]

MOST_STAGES = 100_000
STAGE_KEYS = ("protocol", "seed", "keep_going", "verify", "map", "maps")
_FROM_BENCH = ("read_volts", "write_volts", "write_seconds")


class StageOptions(Settings):
    seed: NonNegativeInt = Field(1, description="Decides the stage's random choices")
    keep_going: bool = Field(False, description="Go on to the next stage even if this one gives up")


def read_campaign(given: GivenCampaign) -> Document:
    return read_document({"protocol": given} if callable(given) else given, "campaign")


def with_user_files(document: Document) -> Document:
    """The campaign with its protocols' files and its targets read in, so that it no longer depends on the disk."""

    def loaded(value: object) -> dict[str, Any]:
        table = as_table(value, ("protocol", "stage"), document.name)
        if isinstance(typed := table.get("protocol"), str) and (reference := split_reference(typed)):
            table["protocol"] = UserFile.read(document.path(reference[0]), reference[1])
        return table

    table = loaded(document.table)
    stages = []
    if isinstance(table.get("stage"), list | tuple):
        table["stage"] = stages = [loaded(stage) for stage in table["stage"]]
    # A user's own protocol may have a key of that name too.
    arrays = [each for each in stages or [table] if fold((table | each).get("protocol")) == fold(PROGRAM_ARRAY.name)]
    for each in [*arrays, table] if arrays else ():
        for key, value in each.items():
            if fold(key) == "targets" and isinstance(value, str | Path):
                each[key] = read_targets(document.path(str(value)))
    return replace(document, table=table)


def resolve_stages(document: Document, info: BenchInfo, seed_shift: int = 0, release: int = -1) -> list[Stage]:
    """Keys above the first [[stage]] go to every stage that takes them. `seed_shift` is added to every seed."""
    name = document.name
    shared = as_table(with_user_files(document).table, (*STAGE_KEYS, "stage"), name)
    if "kind" in shared and not shared.keys() & {"protocol", "stage"}:
        raise InputError(f"{name}: looks like a bench file. Give it after --bench")
    tables = shared.pop("stage", None)
    if tables is None:
        return list(_stages(shared, info, [], name, "", seed_shift, release))
    if not isinstance(tables, list) or not tables:
        raise InputError(f"{name}: stage: write each stage as a [[stage]] table, with double brackets")
    if isinstance(shared.get("map"), str):
        # One draw, so that every stage means the same random map.
        seed = validate(StageOptions, {"seed": shared.get("seed", 1)}, name).seed
        shared["map"] = _map(shared["map"], info, f"{seed + seed_shift}/0", f"{name}: map")
    stages: list[Stage] = []
    unused = set(shared)
    for index, value in enumerate(tables):
        prefix = f"stage.{index}."
        own = as_table(value, STAGE_KEYS, f"{name}: stage.{index}")
        protocol = find_protocol(own.get("protocol", shared.get("protocol")), f"{name}: {prefix}protocol")
        taken = {key: item for key, item in shared.items() if takes(protocol, key)}
        unused -= taken.keys()
        given = {fold(key) for key in own} | ({"map", "maps"} if own.keys() & {"map", "maps"} else set())
        inherited = {key: item for key, item in taken.items() if fold(key) not in given}
        stages += _stages(inherited | own, info, stages, name, prefix, seed_shift, release)
    for key in sorted(unused):
        known = {field for stage in stages for field in stage.protocol.settings.model_fields}
        raise InputError(
            f"{name}: {key}: no stage takes it. {suggestion(key, {*known, *STAGE_KEYS, *CHIP_AND_LIMIT_KEYS})}"
        )
    return stages


def find_protocol(value: object, where: str, release: int = -1) -> Protocol:
    if isinstance(value, UserFile):
        return from_file(value)
    if callable(value):
        return from_function(value)
    return RELEASES[release][choose(value, NEWEST, where)]


def takes(protocol: Protocol, key: str) -> bool:
    fields, word = protocol.settings.model_fields, fold(key)
    if word in ("protocol", "seed", "keep_going") or protocol.settings is OpenSettings:
        return True
    return "map" in fields if word in ("maps", "verify") else word in map(fold, fields)


def _stages(
    table: Mapping[str, Any],
    info: BenchInfo,
    earlier: list[Stage],
    name: str,
    prefix: str,
    seed_shift: int,
    release: int,
) -> Iterator[Stage]:
    protocol = find_protocol(table.get("protocol"), f"{name}: {prefix}protocol", release)
    fields = protocol.settings.model_fields
    values = as_table(table, fields, name)
    del values["protocol"]
    given_options = {key: values.pop(key) for key in StageOptions.model_fields if key in values}
    options = validate(StageOptions, given_options, name, prefix)
    verify = validate(VerifySettings, values.pop("verify", {}), name, f"{prefix}verify.")
    from_bench = {key: getattr(info, key) for key in _FROM_BENCH if key in fields and fields[key].is_required()}
    first, seed = len(earlier), options.seed + seed_shift
    maps = _maps(values, protocol, earlier, f"{name}: {prefix}")
    if first + len(maps) > MOST_STAGES:
        raise InputError(f"{name}: has more than {MOST_STAGES:,} stages. Split it")
    for index, wanted in enumerate(maps, first):
        if wanted is not None:
            values["map"] = _map(wanted, info, f"{seed}/{index}", f"{name}: {prefix}map")
        _refuse_others_keys(values, protocol, f"{name}: {prefix}")
        settings = validate(
            protocol.settings, from_bench | values, name, prefix, (*STAGE_KEYS, "stage", *CHIP_AND_LIMIT_KEYS)
        )
        yield Stage(protocol, settings, seed, verify, options.keep_going)


def _refuse_others_keys(values: Mapping[str, Any], protocol: Protocol, where: str) -> None:
    for key in sorted(values.keys() - protocol.settings.model_fields.keys()):
        owners = [other.name for other in NEWEST.values() if fold(key) in other.settings.model_fields]
        if owners and protocol.name in NEWEST:
            raise InputError(f"{where}{key}: is a key of {' and '.join(owners)}, not of {protocol.name}. Remove it")


def _maps(values: dict[str, Any], protocol: Protocol, earlier: list[Stage], where: str) -> list[Any]:
    """A stage that needs a map and has none goes on with the one before it."""
    if "maps" not in values:
        field = protocol.settings.model_fields.get("map")
        if "map" in values or field is None or not field.is_required():
            return [values.get("map")]
        return [next((stage.map for stage in reversed(earlier) if stage.map is not None), None)]
    maps = values.pop("maps")
    if "map" in values:
        raise InputError(f"{where}maps: map is given too. Remove one")
    if type(maps) is int and 0 < maps <= MOST_STAGES:
        return ["random"] * maps
    if not isinstance(maps, list | tuple) or not maps:
        raise InputError(f"{where}maps: give a list of maps, or a number of random ones up to {MOST_STAGES:,}")
    return list(maps)


def _map(value: Any, info: BenchInfo, seed: str, where: str) -> list[int]:
    if isinstance(value, str):
        if choose(value, ("identity", "random"), where) == "random":
            choices = Choices(f"{seed}/map")
            return [choices.integer(info.outputs) for _ in range(info.inputs)]
        value = list(range(info.inputs))
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple) or len(value) != info.inputs:
        raise InputError(
            f"{where}: {value!r:.60} does not fit the chip. List an output for each of its {info.inputs} inputs, "
            'or give "random"'
        )
    for output in value:
        if isinstance(output, bool) or output not in range(info.outputs):
            raise InputError(f"{where}: there is no output {output!r}. Outputs count from 0 to {info.outputs - 1}")
    return [int(output) for output in value]
