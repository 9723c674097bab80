"""Warnings of values that are rightly outranked, where the user may well expect otherwise."""

import logging
from collections.abc import Sequence

from drivers.bench import InputError
from hil.settings.campaign_file import FROM_BENCH, bench_keys_of
from hil.settings.overrides import Override
from hil.settings.stage_tables import Campaign, alternatives, takes
from hil.settings.toml_file import Document, fold


def warn_of_unused_keys(document: Document, overrides: Sequence[Override]) -> None:
    campaign = _campaign_in(document)
    overridden = {part for override in overrides for part in override.place}
    for key in campaign.shared:
        takers = [stage for stage in campaign.stages if takes(stage.protocol, key)]
        is_overridden = any(alternatives(stage.protocol, key) & overridden for stage in takers)
        is_merged = fold(key) == "verify"
        if takers and all(stage.gives(key) for stage in takers) and not is_overridden and not is_merged:
            _warn(document, f"{key}, above the stages, is not used: each stage that takes it has its own")


def warn_of_overrides(document: Document, overrides: Sequence[Override]) -> None:
    campaign = _campaign_in(document)
    for override in overrides:
        match override.place:
            case ("chip", key) if key in FROM_BENCH and _has_its_own(campaign, key):
                _warn(document, f"{override.key} is only a default, and a stage has its own. To change that, set {key}")
            case ("stage", number, *_) if number.isdecimal():
                in_the_run = sum(stage.number_of_stages(campaign.shared) for stage in campaign.stages[: int(number)])
                if in_the_run > int(number):
                    _warn(document, f"{override.key} is of the table that, after `maps`, begins at stage {in_the_run}")


def warn_of_lost_vary(typed: Document, overridden: Document, overrides: Sequence[Override]) -> None:
    """An override that is meant for other stages also reaches one that varies its key."""
    if not overrides or any("vary" in override.place for override in overrides):
        return
    for before, after in zip(_campaign_in(typed).stages, _campaign_in(overridden).stages, strict=False):
        for key in sorted(before.varied_keys() - after.varied_keys()):
            _warn(typed, f"{before.prefix}vary.{key} is not used, as an override gives that key one value")


def _campaign_in(document: Document) -> Campaign:
    try:
        return Campaign.of(document)
    except InputError:  # a sweep may yet give it a protocol. If not, making a plan refuses it
        return Campaign({}, [])


def _has_its_own(campaign: Campaign, key: str) -> bool:
    stages = (stage for stage in campaign.stages if key in bench_keys_of(stage.protocol))
    return any(stage._replace(own=stage.with_shared(campaign.shared)).gives(key) for stage in stages)


def _warn(document: Document, warning: str) -> None:
    logging.getLogger("hil").warning("%s: %s", document.name, warning)
