"""What a user could change after a no-go, as overrides. A limit is never among it."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from drivers.bench import WRITE_SCHEMES, InputError
from hil.settings.bench_file import resolve_bench
from hil.settings.overrides import read_overrides, with_overrides
from hil.settings.plan import Documents, Plan
from hil.settings.stage_tables import Campaign, takes
from hil.settings.toml_file import fold
from hil.studies.forecast.rehearsal import Rehearsal, Setup
from protocols.toolkit.trying import lower_compliances, scaled

Change = Mapping[str, Any]

_IN_WORDS = {
    ("bias.read", "ground"): "grounded reads",
    ("bias.write", "half"): "half-select writes",
    ("bias.write", "third"): "writes in thirds",
    ("reads.four_wire", True): "four wires",
}
_NEED_WIRES = ("bias.read", "bias.write", "reads.four_wire")
_LOWEST_RANGE_AMPS = 1e-8


def changes(setup: Setup, failure: Rehearsal | None, documents: Documents) -> list[Change]:
    """The likeliest first: each key's first value comes before any key's second. A refusal has no `failure`."""
    overridden = {fold(each.key) for each in documents.overrides}
    ladders = [*_connections(setup), *_stage_keys(setup.plan, failure, overridden), *_bench_keys(setup.plan, failure)]
    longest = max(map(len, ladders), default=0)
    return [ladder[rung] for rung in range(longest) for ladder in ladders if rung < len(ladder)]


def in_words(change: Change) -> str:
    settings = []
    for key, value in change.items():
        setting = f"{key} = {json.dumps(value)}"
        name = _IN_WORDS.get((key, value)) if isinstance(value, str | bool) else None
        settings.append(f"{name} ({setting})" if name else setting)
    return " and ".join(settings)


def changed_setup(documents: Documents, change: Change) -> tuple[Setup, str]:
    """Also gives what the rack lacks for it, if anything. Raises `InputError` if it would be refused anyway."""
    try:
        setup, lack = Setup.of(documents.overridden(change).plan()), ""
    except InputError as refusal:
        setup, lack = _on_rewired_rack(documents, change), str(refusal)
    setup.plan.check()
    setup.plan.refuse_endless()
    return setup, lack


def _on_rewired_rack(documents: Documents, change: Change) -> Setup:
    """A rack with the same instruments' noise and resistance, but which has every line and channel."""
    as_wired = documents.overridden({key: value for key, value in change.items() if key not in _NEED_WIRES})
    plan = as_wired.plan()
    chip_alone = {key: table for key, table in as_wired.bench.table.items() if fold(key) in ("chip", "bias", "limits")}
    biases = read_overrides({key: value for key, value in change.items() if key.startswith("bias.")})
    rackless = with_overrides({"kind": "sim", **chip_alone}, biases)
    rewired = Plan.of(plan.campaign, resolve_bench(replace(as_wired.bench, table=rackless)))
    effects = Setup.of(plan).effects
    if change.get("reads.four_wire"):
        write_ohms = 0.0 if rewired.bench.bias.write_scheme.pair_alone else effects.write_ohms
        effects = replace(effects, read_ohms=0.0, write_ohms=write_ohms, info={**effects.info, "series_ohms": 0.0})
    return Setup(rewired, effects)


def _ladder(key: str, values: Iterable[Any]) -> list[Change]:
    return [{key: value} for value in values]


def _connections(setup: Setup) -> Iterator[list[Change]]:
    bench = setup.plan.bench
    if bench.chip.inputs * bench.chip.outputs > 1:
        if not bench.bias.read_scheme.holds_others:
            yield _ladder("bias.read", ["ground"])
        if bench.crossbars and not bench.crossbars.bulk:
            yield _ladder("bias.write", [scheme for scheme in reversed(WRITE_SCHEMES) if scheme != bench.bias.write])
    if setup.effects.read_ohms and not bench.chip.lines.gates:
        yield _ladder("reads.four_wire", [True])


def _stage_keys(plan: Plan, failure: Rehearsal | None, overridden: set[str]) -> Iterator[list[Change]]:
    """What the protocols offer. A change goes to every stage that offers the same, as they are likely to fail alike."""
    info = plan.bench.info()
    prefixes = Campaign.of(plan.campaign).prefixes()
    stages = dict(zip(prefixes, plan.stages, strict=True))
    offers = {prefix: stage.worth_trying(info) for prefix, stage in stages.items()}
    troubled = prefixes
    if failure and not failure.dangers:
        troubled = [prefixes[truth.stage] for truth in failure.stages if not truth.succeeded]
    for prefix in dict.fromkeys(troubled):
        for key, values in offers[prefix].items():
            alike = [other for other, offer in offers.items() if offer.get(key) == values]
            takers = [other for other, stage in stages.items() if takes(stage.protocol, key)]
            # The user's override of one stage's key would outrank a change for all stages.
            is_outranked = any(other and f"{other}{key}" in overridden for other in alike)
            places = [""] if alike == takers and not is_outranked else alike
            yield [{f"{place}{key}": value for place in places} for value in values]


def _bench_keys(plan: Plan, failure: Rehearsal | None) -> Iterator[list[Change]]:
    if failure and failure.trial.destroyed:
        # These serve also a protocol that has no compliance of its own.
        for key in ("compliance_positive_amps", "compliance_negative_amps"):
            present = getattr(plan.bench.chip, key) or failure.costs["peak_amps"]
            yield _ladder(f"chip.{key}", lower_compliances(present))
    if plan.bench.rack_settings:
        reads = plan.bench.rack_settings.reads
        yield _ladder("reads.range_amps", scaled(reads.range_amps, 10, 0.1))
        if not reads.lowest_range_amps:
            yield _ladder("reads.lowest_range_amps", [_LOWEST_RANGE_AMPS])
        yield _ladder("reads.average", [16 * reads.average])
