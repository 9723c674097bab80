"""Which of the values given for a key reaches each stage.

From the weakest to the strongest: the bench's, the one above the first [[stage]], the stage's own, an override,
and an override that names the stage.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from drivers.bench import InputError, Settings
from drivers.bench.keys import InPlaceOf, declared
from hil.settings.toml_file import Document, fold, spelling_in
from hil.settings.user_protocol import OpenSettings, UserFile, from_file, from_function, split_reference
from hil.settings.validation import as_table, choose
from protocols.registry import RELEASES
from protocols.toolkit.protocol import Protocol

MOST_STAGES = 100_000
STAGE_KEYS = ("protocol", "seed", "keep_going", "verify", "map", "maps")


class StageTable(NamedTuple):
    """A stage as typed. With `maps`, it stands for several."""

    prefix: str  # of its keys, in messages and overrides
    protocol: Protocol
    own: dict[str, Any]

    def gives(self, key: str) -> bool:
        """Whether it has its own value for that key, or for one in its place."""
        if fold(key) in map(fold, self.own):
            return True
        given = (fold(own_key) for own_key, value in self.own.items() if value is not None)
        return not alternatives(self.protocol, key).isdisjoint(given)

    def varied_keys(self) -> set[str]:
        """Those in its `vary`, folded."""
        vary = self.own.get(spelling_in(self.own, "vary"))
        is_ours = isinstance(vary, Mapping) and "vary" not in self.protocol.settings.model_fields
        return set(map(fold, vary or ())) if is_ours else set()

    def with_shared(self, shared: Mapping[str, Any]) -> dict[str, Any]:
        table = {key: value for key, value in shared.items() if takes(self.protocol, key) and not self.gives(key)}
        table |= self.own
        # Each key of `verify` is a setting of its own.
        shared_verify, own_verify = shared.get("verify"), self.own.get("verify")
        if isinstance(shared_verify, Mapping) and isinstance(own_verify, Mapping):
            given = set(map(fold, own_verify))
            inherited = {key: value for key, value in shared_verify.items() if fold(key) not in given}
            table["verify"] = {**inherited, **own_verify}
        return table

    def number_of_stages(self, shared: Mapping[str, Any]) -> int:
        maps = None if "maps" in self.protocol.settings.model_fields else self.with_shared(shared).get("maps")
        if isinstance(maps, list | tuple):
            return len(maps)
        return min(maps, MOST_STAGES) if isinstance(maps, int) else 1


class Campaign(NamedTuple):
    shared: dict[str, Any]  # the keys above the first [[stage]]
    stages: list[StageTable]

    @classmethod
    def of(cls, document: Document, release: int = -1) -> "Campaign":
        name = document.name
        keys = set(map(fold, document.table))
        if "kind" in keys and keys.isdisjoint({"protocol", "stage"}):
            raise InputError(f"{name}: looks like a bench file. Give it after --bench")
        shared, tables = split_stages(document)
        stages = []
        for prefix, own in tables.items():
            protocol = find_protocol(own.get("protocol", shared.get("protocol")), f"{name}: {prefix}protocol", release)
            stages.append(StageTable(prefix, protocol, own))
        return cls(shared, stages)

    def table(self) -> dict[str, Any]:
        return join_stages(self.shared, {stage.prefix: stage.own for stage in self.stages})

    def prefixes(self) -> list[str]:
        """For each stage of the run, that of the table from which it comes."""
        return [stage.prefix for stage in self.stages for _ in range(stage.number_of_stages(self.shared))]


def find_protocol(value: object, where: str, release: int = -1) -> Protocol:
    if isinstance(value, UserFile):
        return from_file(value)
    if callable(value):
        return from_function(value)
    return RELEASES[release][choose(value, RELEASES[release], where)]


def takes(protocol: Protocol, key: str) -> bool:
    return protocol.settings is OpenSettings or fold(key) in _keys_taken(protocol.settings)


def alternatives(protocol: Protocol, key: str) -> frozenset[str]:
    """The key, and those that say the same in another way. All are folded."""
    groups = _groups_of_alternatives(protocol.settings)
    return next((group for group in groups if fold(key) in group), frozenset([fold(key)]))


@cache
def _keys_taken(settings: type[Settings]) -> frozenset[str]:
    keys = {"protocol", "seed", "keep_going", *map(fold, settings.model_fields)}
    if "map" in settings.model_fields:
        keys |= {"maps", "verify"}
    return frozenset(keys)


@cache
def _groups_of_alternatives(settings: type[Settings]) -> list[frozenset[str]]:
    groups = {} if "maps" in settings.model_fields else {"map": {"map", "maps"}}
    for key, field in settings.model_fields.items():
        if mark := declared(field, InPlaceOf):
            groups.setdefault(mark.key, {fold(mark.key)}).add(fold(key))
    return [frozenset(group) for group in groups.values()]


def split_stages(document: Document) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The shared keys, and each stage's own by its prefix. Users' protocols are read from their files."""
    name = document.name

    def stage_table(value: object, where: str) -> dict[str, Any]:
        table = as_table(value, (*STAGE_KEYS, "stage"), where)
        typed = table.get("protocol")
        if isinstance(typed, str) and (reference := split_reference(typed)):
            file, function = reference
            table["protocol"] = UserFile.read(document.path(file), function)
        return table

    top = stage_table(document.table, name)
    listed = top.pop("stage", None)
    if listed is None:
        return {}, {"": top}
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError(f"{name}: stage: write each stage as a [[stage]] table, with double brackets")
    return top, {f"stage.{k}.": stage_table(value, f"{name}: stage.{k}") for k, value in enumerate(listed)}


def join_stages(shared: dict[str, Any], tables: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return tables[""] if "" in tables else {**shared, "stage": list(tables.values())}
