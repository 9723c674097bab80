"""What a protocol is, and what it gives back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, NonNegativeInt

from drivers.bench import Bench, BenchInfo, LimitError, Pair, Settings
from protocols.toolkit.choices import Choices

Map = tuple[NonNegativeInt, ...]


def _not_zero(volts: float) -> float:
    if volts == 0:
        raise ValueError("0 V would do nothing: give another voltage")
    return volts


NonZeroVolts = Annotated[float, AfterValidator(_not_zero)]


class Stop(Exception):
    """Ends a stage early. The message gives the likely cause and what to try."""


class TooMuchCurrent(LimitError):
    """A pulse was refused because of its own pair, so one on another pair may still be sent."""


@dataclass(frozen=True)
class Outcome:
    learned: bool | None = None  # None where there is no map to learn
    stopped: str = ""  # why the protocol gave up
    results: Mapping[str, Any] = field(default_factory=dict)


class Demand(NamedTuple):
    """A request that a stage's settings already show, so that it can be refused before the run."""

    key: str
    volts: float | None = None
    seconds: float | None = None  # None for a read
    certain_pulses: int = 0
    pair: Pair | None = None
    wait_seconds: float = 0.0
    compliance_amps: float | None = None
    levels: Sequence[float] | None = None  # of a sweep, with `seconds` at each


def usual_demands(settings: Any, info: BenchInfo) -> Iterator[Demand]:
    """What the keys `read_volts`, `write_volts` and `write_seconds` ask for, in any protocol's settings."""
    read, write, seconds = (getattr(settings, key, None) for key in ("read_volts", "write_volts", "write_seconds"))
    if isinstance(read, int | float):
        yield Demand("read_volts", read)
    if isinstance(write, int | float) and isinstance(seconds, int | float):
        yield Demand("write_volts, write_seconds", write, seconds)


@dataclass(frozen=True)
class Protocol:
    """`version` rises whenever the same readings would lead to other requests."""

    name: str
    version: int
    settings: type[Settings]
    # None for a stage that acts on the inside of a simulated chip, which the journal carries out.
    function: Callable[[Bench, Any, Choices], Outcome] | None
    demands: Callable[[Any, BenchInfo], Iterator[Demand]] = usual_demands
