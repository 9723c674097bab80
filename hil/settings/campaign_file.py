"""The campaign file: one stage, or a list of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import Field, NonNegativeInt

from drivers.bench import BenchInfo, InputError, Settings
from drivers.bench.keys import GridFile, declared
from hil.settings.bench_file import CHIP_AND_LIMIT_KEYS
from hil.settings.grid_files import read_grid_file
from hil.settings.stage_tables import MOST_STAGES, STAGE_KEYS, Campaign, StageTable, alternatives, takes
from hil.settings.suggestions import suggestion
from hil.settings.toml_file import Document, Given, fold, read_document, spelling_in
from hil.settings.user_protocol import OpenSettings
from hil.settings.validation import TableError, as_table, choose, validate
from hil.settings.vary_table import make_vary, read_vary
from protocols.engine.stages import Stage
from protocols.engine.verification import VerifySettings
from protocols.registry import NEWEST
from protocols.toolkit.choices import Choices
from protocols.toolkit.gate_settings import GateSettings
from protocols.toolkit.protocol import Protocol

GivenCampaign = Given | Callable[..., Any]

FROM_BENCH = ("read_volts", "write_volts", "write_seconds")


class StageOptions(Settings):
    seed: NonNegativeInt = Field(1, description="Decides the stage's random choices")
    keep_going: bool = Field(False, description="Go on to the next stage even if this one gives up")


def read_campaign(given: GivenCampaign) -> Document:
    return read_document({"protocol": given} if callable(given) else given, "campaign")


def with_user_files(document: Document, info: BenchInfo, release: int = -1) -> Document:
    """The campaign with the files that it names read in, so that it no longer depends on the disk."""
    campaign = Campaign.of(document, release)

    @cache
    def grid_in(name: str, mark: GridFile) -> Any:
        return read_grid_file(mark, document.path(name), (info.inputs, info.outputs))

    for stage in campaign.stages:
        table = stage.with_shared(campaign.shared)
        for field, mark in _keys_of_grids(stage.protocol.settings).items():
            key = spelling_in(table, field)
            if isinstance(table.get(key), str | Path):
                stage.own[key] = grid_in(str(table[key]), mark)
    return replace(document, table=campaign.table())


@cache
def _keys_of_grids(settings: type[Settings]) -> dict[str, GridFile]:
    return {key: mark for key, field in settings.model_fields.items() if (mark := declared(field, GridFile))}


def resolve_stages(document: Document, info: BenchInfo, seed_shift: int = 0, release: int = -1) -> list[Stage]:
    """Keys above the first [[stage]] go to every stage that takes them. `seed_shift` is added to every seed."""
    name = document.name
    campaign = Campaign.of(document, release)
    _refuse_keys_of_no_stage(campaign, name)
    shared = campaign.shared
    if isinstance(shared.get("map"), str):
        # One draw, so that every stage means the same random map.
        seed = validate(StageOptions, {"seed": shared.get("seed", 1)}, name).seed
        shared["map"] = _map(shared["map"], info, f"{seed + seed_shift}/0", f"{name}: map")
    stages: list[Stage] = []
    for typed in campaign.stages:
        stages += _stages(typed, shared, info, stages, name, seed_shift)
    return stages


def _refuse_keys_of_no_stage(campaign: Campaign, name: str) -> None:
    for key in campaign.shared:
        if not any(takes(stage.protocol, key) for stage in campaign.stages):
            if fold(key) == "vary":
                raise InputError(
                    f"{name}: {key}: belongs to one stage. Put it under that [[stage]], or set stage.N.vary"
                )
            known = {field for stage in campaign.stages for field in stage.protocol.settings.model_fields}
            hint = suggestion(key, {*known, *STAGE_KEYS, *CHIP_AND_LIMIT_KEYS} - {key})
            raise InputError(f"{name}: {key}: no stage takes it. {hint}")


def _stages(
    typed: StageTable, shared: Mapping[str, Any], info: BenchInfo, earlier: list[Stage], name: str, seed_shift: int
) -> Iterator[Stage]:
    protocol, prefix = typed.protocol, typed.prefix
    where = f"{name}: {prefix}"
    fields = protocol.settings.model_fields
    own, varied = _without_vary(typed, where)
    # Any of its values stands for a varied key, so that those from above the stages and from the bench give way.
    typed = typed._replace(own={**own, **{key: each[0] for key, each in varied.items()}})
    values = as_table(typed.with_shared(shared), fields, name)
    _refuse_alternatives_together(values, protocol, where)

    given_options = {key: values[key] for key in StageOptions.model_fields if key in values}
    options = validate(StageOptions, given_options, name, prefix)
    verify = _verification(values, protocol, name, prefix)
    maps = _maps(values, protocol, earlier, where)
    if len(earlier) + len(maps) > MOST_STAGES:
        raise InputError(f"{name}: has more than {MOST_STAGES:,} stages. Split it")

    # A user's settings may have a key of the same name as one of ours.
    values = {key: value for key, value in values.items() if key in fields or key not in STAGE_KEYS}
    _refuse_others_keys(values, protocol, where)
    values |= _from_bench(values, protocol, info)
    seed = options.seed + seed_shift

    def validated(of_varied_keys: Mapping[str, Any]) -> Settings:
        further_keys = (*STAGE_KEYS, "vary", "stage", *CHIP_AND_LIMIT_KEYS)
        try:
            return validate(protocol.settings, {**values, **of_varied_keys}, name, prefix, further_keys)
        except TableError as error:
            faults = {f"vary.{key}" if key in varied else key: why for key, why in error.faults.items()}
            raise TableError(name, prefix, faults) from None

    for index, wanted in enumerate(maps, len(earlier)):
        if wanted is not None:
            values["map"] = _map(wanted, info, f"{seed}/{index}", f"{where}map")
        vary = make_vary(varied, validated) if varied else None
        settings = vary.variants[-1].settings if vary else validated({})
        yield Stage(protocol, settings, seed, verify, options.keep_going, vary)


def _without_vary(typed: StageTable, where: str) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """The stage's other keys, and the values of those that it varies."""
    protocol = typed.protocol
    key = spelling_in(typed.own, "vary")
    is_a_users_key = "vary" in protocol.settings.model_fields or (
        protocol.settings is OpenSettings and not isinstance(typed.own.get(key), Mapping)
    )
    if typed.own.get(key) is None or is_a_users_key:
        return typed.own, {}
    if protocol.function is None:
        raise InputError(f"{where}vary: {protocol.name} has no results to draw. Use a stage for each value")
    own = {name: value for name, value in typed.own.items() if name != key}
    varied = read_vary(typed.own[key], protocol.settings, f"{where}vary")
    for name in varied:
        if fold(name) in map(fold, own):
            raise InputError(f"{where}{name}: is in vary too. Remove one")
    return own, varied


def _refuse_alternatives_together(values: Mapping[str, Any], protocol: Protocol, where: str) -> None:
    given = {fold(key): value for key, value in values.items() if value is not None}
    for key, value in given.items():
        for other in sorted(alternatives(protocol, key) & given.keys() - {key}):
            is_same_number = isinstance(value, int | float) and value == given[other]
            if not is_same_number:
                raise InputError(f"{where}{other}: {key} is given too. Remove one")


def _verification(values: Mapping[str, Any], protocol: Protocol, name: str, prefix: str) -> VerifySettings:
    if "verify" not in values or "verify" in protocol.settings.model_fields:
        return VerifySettings()
    if not takes(protocol, "verify"):
        raise InputError(f"{name}: {prefix}verify: {protocol.name} learns no map, so none is verified. Remove it")
    return validate(VerifySettings, values["verify"], name, f"{prefix}verify.")


def _from_bench(values: Mapping[str, Any], protocol: Protocol, info: BenchInfo) -> dict[str, Any]:
    given = {fold(key) for key, value in values.items() if value is not None}
    keys = [key for key in bench_keys_of(protocol) if given.isdisjoint(alternatives(protocol, key))]
    usual = protocol.settings.usual_on(info) if issubclass(protocol.settings, GateSettings) else {}
    return {key: getattr(info, key) for key in keys} | {key: each for key, each in usual.items() if key not in given}


def bench_keys_of(protocol: Protocol) -> list[str]:
    """Those for which the bench has the default."""
    fields = protocol.settings.model_fields
    taken = [key for key in FROM_BENCH if key in fields]
    return [key for key in taken if fields[key].is_required() or len(alternatives(protocol, key)) > 1]


def _refuse_others_keys(values: Mapping[str, Any], protocol: Protocol, where: str) -> None:
    if protocol.name not in NEWEST:
        return
    for key in values:
        if key in protocol.settings.model_fields:
            continue
        owners = [other.name for other in NEWEST.values() if fold(key) in other.settings.model_fields]
        if owners:
            raise InputError(f"{where}{key}: is a key of {' and '.join(owners)}, not of {protocol.name}. Remove it")


def _maps(values: Mapping[str, Any], protocol: Protocol, earlier: list[Stage], where: str) -> list[Any]:
    """A stage that needs a map and has none goes on with the one before it."""
    fields = protocol.settings.model_fields
    for key in ("map", "maps"):
        if key in values and not takes(protocol, key):
            raise InputError(f"{where}{key}: {protocol.name} learns no map. Remove it")
    if "maps" not in values or "maps" in fields:
        if "map" in values or "map" not in fields or not fields["map"].is_required():
            return [values.get("map")]
        return [next((stage.map for stage in reversed(earlier) if stage.map is not None), None)]
    maps = values["maps"]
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
