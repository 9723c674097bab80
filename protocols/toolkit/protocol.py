"""What a protocol is, and what it gives back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, NonNegativeInt

from drivers.bench import Bench, BenchFault, BenchInfo, LimitError, Pair, Segment, Settings, Volts
from protocols.toolkit.choices import Choices
from protocols.toolkit.description import Describe
from protocols.toolkit.trying import Changes, other_read_volts

Map = tuple[NonNegativeInt, ...]


def _not_zero(volts: float) -> float:
    if volts == 0:
        raise ValueError("0 V would do nothing: give another voltage")
    return volts


NonZeroVolts = Annotated[Volts, AfterValidator(_not_zero)]


class Stop(Exception):
    """Ends a stage early. The message's first sentence says what happened, and the rest why, or what to try."""


class TooMuchCurrent(LimitError):
    """A pulse was refused because of its own pair, so one on another pair may still be sent."""


@dataclass(frozen=True)
class Outcome:
    """What a stage comes to. It has failed if `stopped` says anything, and has its `results` even then."""

    learned: bool | None = None  # None where there is no map to learn
    stopped: str = ""  # what failed, worded as a `Stop` is
    results: Mapping[str, Any] = field(default_factory=dict)
    cut_short_by: BaseException | None = None  # one of RUN_ENDERS, raised again once the results have been kept
    harmed: bool = False  # it has failed in such a way that a stage with `vary` must not go on to the next value


# What ends a whole run: a limit, a fault, or Ctrl-C and a request to stop.
RUN_ENDERS = (LimitError, BenchFault, KeyboardInterrupt)
USUAL_MAX_DISTURBANCE = 0.1


def why_cut_short(ender: BaseException) -> str:
    """The `stopped` of a stage that one of `RUN_ENDERS` has ended."""
    return "it was interrupted" if isinstance(ender, KeyboardInterrupt) else str(ender)


@dataclass(frozen=True)
class Goal:
    """How a stage means to leave the chip. A dry run holds the simulated chip's true state against it."""

    # The least and the most for each pair, at the stage's read voltage. (0, inf) asks only for a working device.
    ohms: Mapping[Pair, tuple[float, float]] = field(default_factory=dict)
    switches: bool = False  # each of those pairs is to switch on the way
    max_failed: int = 0  # devices that may miss their goal, or be disturbed
    max_disturbance: float = USUAL_MAX_DISTURBANCE  # the relative change that any other device may take
    may_move: frozenset[Pair] = frozenset()  # devices that are the stage's to use, with no goal for any one
    writes_by_reading: bool = False  # its reads are meant to pass the threshold


class Demand(NamedTuple):
    """A request that a stage's settings already show, so that it can be refused before the run."""

    key: str
    volts: float | None = None
    seconds: float | None = None  # None for a read
    certain_pulses: int = 0
    pair: Pair | None = None
    wait_seconds: float = 0.0
    compliance_amps: float | None = None
    levels: Sequence[float] | None = None  # of a sweep, with `seconds` at each; or else those that a compliance is for
    stop_at_compliance: bool = False
    gate_volts: float | None = None
    segments: Sequence[Segment] | None = None  # of a burst that is played once


def usual_demands(settings: Any, info: BenchInfo) -> Iterator[Demand]:
    """What the keys `read_volts`, `write_volts` and `write_seconds` ask for, in any protocol's settings."""
    read = getattr(settings, "read_volts", None)
    write = getattr(settings, "write_volts", None)
    seconds = getattr(settings, "write_seconds", None)
    if isinstance(read, int | float):
        yield Demand("read_volts", read)
    if isinstance(write, int | float) and isinstance(seconds, int | float):
        yield Demand("write_volts, write_seconds", write, seconds)


def no_goal(settings: Any, info: BenchInfo) -> Goal:
    return Goal()


def usual_changes(settings: Any, info: BenchInfo) -> Changes:
    """Other values for `read_volts`, in any protocol's settings."""
    volts = getattr(settings, "read_volts", None)
    return {"read_volts": other_read_volts(volts)} if isinstance(volts, int | float) else {}


@dataclass(frozen=True)
class Protocol:
    """`version` rises whenever the same readings would lead to other requests."""

    name: str
    version: int
    settings: type[Settings]
    # None for a stage that acts on the inside of a simulated chip, which the journal carries out.
    function: Callable[[Bench, Any, Choices], Outcome] | None
    demands: Callable[[Any, BenchInfo], Iterator[Demand]] = usual_demands
    goal: Callable[[Any, BenchInfo], Goal] = no_goal
    # Other values for its keys, the likeliest first, which a dry run tries after a no-go.
    worth_trying: Callable[[Any, BenchInfo], Changes] = usual_changes
    describe: Describe | None = None  # how views show a stage; an older version is shown as the newest is
    forms: bool = False  # its writes make a device, and say nothing of how the device then switches
