"""The results that a dry run forecasts: those that the protocols put in their headlines."""

from collections.abc import Sequence
from typing import NamedTuple

from protocols.engine.stages import Stage, StageResult
from protocols.registry import NEWEST, describer
from protocols.toolkit.description import Quantity


class HeadlineResult(NamedTuple):
    stage: int
    quantity: Quantity


def headline_results(stages: Sequence[Stage]) -> dict[str, HeadlineResult]:
    """By name. One that several stages give is the last one's."""
    last_of_each_protocol = {stage.protocol.name: index for index, stage in enumerate(stages)}
    found: dict[str, HeadlineResult] = {}
    for index in sorted(last_of_each_protocol.values()):
        protocol = stages[index].protocol
        describe = describer(protocol) if protocol.name in NEWEST else None
        if describe:
            description = describe(stages[index].settings)
            named = [name for name in description.headline if name in description.quantities]
            found |= {name: HeadlineResult(index, description.quantities[name]) for name in named}
    return found


def headline_numbers(stages: Sequence[Stage], results: Sequence[StageResult]) -> dict[str, float]:
    """Of one chip. A map of the array is no single number, and is left out."""
    numbers = {}
    for name, (index, _) in headline_results(stages).items():
        value = results[index].results.get(name) if index < len(results) else None
        if isinstance(value, int | float) and not isinstance(value, bool):
            numbers[name] = value
    return numbers
