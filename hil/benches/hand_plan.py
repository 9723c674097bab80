"""One stage for a bench that is open already, from the keys that it would have in a campaign file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from drivers.bench import InputError
from hil.settings.bench_file import BenchFile
from hil.settings.plan import Plan
from hil.settings.stage_tables import Campaign
from hil.settings.toml_file import Document, fold, without_nones
from protocols.engine.guard import Guard
from protocols.engine.stages import Stage, check_demands


def checked_stage(table: Mapping[str, Any], file: BenchFile, guard: Guard, last_map: Sequence[int] | None) -> Stage:
    """It is refused if its keys show that it would pass a limit, together with all that the guard has let through."""
    document = Document(_name_of(table.get("protocol")), Path.cwd(), dict(table))
    plan = Plan.of(_with_map(document, last_map), file)
    if len(plan.stages) > 1:
        raise InputError(f"{document.name}: makes {len(plan.stages)} stages. On an open bench, run one at a time")
    plan.check(emulate=guard.info.origin == "emulated")
    (stage,) = plan.stages
    try:
        check_demands(stage.demands(guard.info), guard.info, guard.spent, guard.bias_seconds)
    except InputError as error:
        raise type(error)(f"{document.name}: with the writes so far, {error}") from None
    return stage


def _with_map(document: Document, last_map: Sequence[int] | None) -> Document:
    """As in a campaign, a stage that needs a map and has none goes on with the one before it."""
    stage = Campaign.of(document).stages[0]
    field = stage.protocol.settings.model_fields.get("map")
    if last_map and field and field.is_required() and not stage.gives("map"):
        return replace(document, table=document.table | {"map": last_map})
    return document


def _name_of(protocol: object) -> str:
    return str(getattr(protocol, "__name__", protocol or "the stage"))[:60]


def as_saved(table: Mapping[str, Any], stage: Stage) -> dict[str, Any]:
    """The keys as they were typed, in what a log and a campaign file can hold. A random map is the one drawn."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    saved = dict(table)
    if not isinstance(saved.get("protocol"), str):
        saved["protocol"] = stage.protocol.name
    if stage.map is not None:
        saved = {key: value for key, value in saved.items() if fold(key) not in ("map", "maps")} | {"map": stage.map}
    as_json: dict[str, Any] = without_nones(json.loads(json.dumps(saved, default=plain)))
    return as_json
