"""Overrides of a campaign. Each is written into every stage that it is meant for, where nothing can outrank it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from drivers.bench import InputError
from hil.settings.overrides import Override, with_overrides
from hil.settings.stage_tables import Campaign, StageTable, alternatives, join_stages, split_stages, takes
from hil.settings.toml_file import Document, fold, spelling_in


def overridden_campaign(document: Document, overrides: Sequence[Override]) -> Document:
    """Users' protocols are read from their files on the way."""
    for_all = [each for each in overrides if each.place[0] != "stage"]
    whole_stages = [each for each in overrides if each.place[0] == "stage" and len(each.path) <= 2]
    keys_of_stages = [each for each in overrides if each.place[0] == "stage" and len(each.path) > 2]
    shared, tables = split_stages(replace(document, table=with_overrides(document.table, whole_stages)))
    for_one = _by_stage(keys_of_stages, list(tables), document.name)

    # The protocols come first, as they decide which keys a stage takes.
    for override in _of_protocol(for_all):
        shared, tables = _with_protocol(override, shared, tables)
    tables = {prefix: with_overrides(own, _of_protocol(for_one[prefix])) for prefix, own in tables.items()}
    document = replace(document, table=join_stages(shared, tables))
    if any("protocol" not in shared | own for own in tables.values()):
        return document  # a sweep may yet give one. If not, making a plan refuses it
    campaign = Campaign.of(document)

    for override in for_all:
        _refuse_if_outranked(override, campaign, for_one)
    campaign = _in_every_stage(campaign, _of_settings(for_all))
    stages = [_in_stage(stage, _of_settings(for_one[stage.prefix]), campaign.shared) for stage in campaign.stages]
    return replace(document, table=campaign._replace(stages=stages).table())


def _of_settings(overrides: Sequence[Override]) -> list[Override]:
    return [each for each in overrides if each.place[0] != "protocol"]


def _of_protocol(overrides: Sequence[Override]) -> list[Override]:
    return [each for each in overrides if each.place[0] == "protocol"]


def _by_stage(overrides: Sequence[Override], prefixes: Sequence[str], name: str) -> dict[str, list[Override]]:
    """Those that begin with stage.N, without that. A campaign with no [[stage]] is stage 0."""
    by_number = {str(number): prefix for number, prefix in enumerate(prefixes)}
    found: dict[str, list[Override]] = {prefix: [] for prefix in prefixes}
    for override in overrides:
        number = override.place[1]
        if number not in by_number:
            raise InputError(
                f"cannot set {override.key}: the stages of {name} are a list of {len(prefixes)}, counted from 0. "
                "A stage with `maps` counts as one"
            )
        found[by_number[number]].append(override._replace(path=override.path[2:]))
    return found


def _with_protocol(
    override: Override, shared: dict[str, Any], tables: dict[str, dict[str, Any]]
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """It replaces one protocol by another, and does not make stages of different kinds all alike."""
    if any("protocol" not in own for own in tables.values()) and "" not in tables:
        return override.applied_to(shared), tables
    if len({fold(own.get("protocol")) for own in tables.values()}) > 1:
        raise InputError(f"cannot set {override.key}: the stages have different ones. Set stage.N.protocol")
    return shared, {prefix: override.applied_to(own) for prefix, own in tables.items()}


def _refuse_if_outranked(override: Override, campaign: Campaign, for_one: Mapping[str, list[Override]]) -> None:
    def outranks(other: Override, stage: StageTable) -> bool:
        in_its_place = other.place[0] in alternatives(stage.protocol, override.path[0])
        return in_its_place and other.place[1:] == override.place[1 : len(other.place)]

    takers = [stage for stage in campaign.stages if takes(stage.protocol, override.path[0])]
    stronger = [[other for other in for_one[stage.prefix] if outranks(other, stage)] for stage in takers]
    if stronger and all(stronger):
        raise InputError(f"{override.key} would change nothing, as {stronger[0][0].key} is given too. Remove one")


def _in_every_stage(campaign: Campaign, overrides: Sequence[Override]) -> Campaign:
    """They stand above the stages too, where a seed decides a random map, and a key that none takes is refused."""

    def is_for(stage: StageTable, override: Override) -> bool:
        is_the_only_stage = not stage.prefix
        return is_the_only_stage or takes(stage.protocol, override.path[0])

    shared = campaign.shared
    for override in overrides:
        if len(override.path) == 1 or not any(is_for(stage, override) for stage in campaign.stages):
            shared = override.applied_to(shared)
    stages = []
    for stage in campaign.stages:
        taken = [each for each in overrides if is_for(stage, each)]
        stages.append(_in_stage(stage, taken, shared))

    of_maps = [each.place for each in overrides if each.place[0] in ("map", "maps")]
    if of_maps == [("map",)] and stages[0].prefix:
        # Only above the stages is "random" one map for them all.
        shared = _without(shared, {"maps"})
        stages = [stage._replace(own=_without(stage.own, {"map"})) for stage in stages]
    return Campaign(shared, stages)


def _without(table: Mapping[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if fold(key) not in keys}


def _in_stage(stage: StageTable, overrides: Sequence[Override], shared: Mapping[str, Any]) -> StageTable:
    keys = {override.place[0] for override in overrides}
    with_a_value = {override.place[0] for override in overrides if override.value is not None}
    displaced = {other for key in with_a_value for other in alternatives(stage.protocol, key)} - keys
    own = _without(stage.own, displaced)
    if "vary" not in stage.protocol.settings.model_fields:
        own = _without_varied(own, with_a_value | displaced)
        varied = _varied_by(overrides)
        own = _without(own, {other for key in varied for other in alternatives(stage.protocol, key)})
    for key in keys - set(map(fold, own)):
        # An override may be of one item, and then the others stay as they were above the stages.
        if (spelling := spelling_in(shared, key)) in shared:
            own[spelling] = shared[spelling]
    return stage._replace(own=with_overrides(own, overrides))


def _without_varied(own: dict[str, Any], keys: set[str]) -> dict[str, Any]:
    """An override outranks the stage's own values of a key, also where those are in `vary`."""
    vary = spelling_in(own, "vary")
    if not isinstance(own.get(vary), Mapping) or not own[vary]:
        return own
    left = _without(own[vary], keys)
    return {**own, vary: left} if left else _without(own, {"vary"})


def _varied_by(overrides: Sequence[Override]) -> set[str]:
    """The keys that they put into `vary`."""
    keys: set[str] = set()
    for override in overrides:
        match override.place:
            case ("vary", key, *_):
                keys.add(key)
            case ("vary",) if isinstance(override.value, Mapping):
                keys.update(map(fold, override.value))
    return keys
