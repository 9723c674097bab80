"""Reads, pulses, sweeps and waits exactly as they are listed. It is what work by hand is saved as."""

from collections.abc import Iterator

from pydantic import Field

from drivers.bench import Bench, BenchInfo, Settings
from protocols.toolkit.choices import Choices
from protocols.toolkit.listed import ListedOperation
from protocols.toolkit.protocol import Demand, Outcome, Protocol


class SequenceSettings(Settings):
    operations: tuple[ListedOperation, ...] = Field(min_length=1, description="A table for each, in their order")


def sequence(bench: Bench, settings: SequenceSettings, choices: Choices) -> Outcome:
    """It judges nothing, and watches no other device."""
    for operation in settings.operations:
        operation.on(bench)
        if operation.op in ("pulse", "sweep"):
            bench.end_step()
    return Outcome()


def _demands(settings: SequenceSettings, info: BenchInfo) -> Iterator[Demand]:
    for index, operation in enumerate(settings.operations):
        yield operation.demand(f"operations.{index}", info)


SEQUENCE = Protocol("sequence", 1, SequenceSettings, sequence, _demands)
