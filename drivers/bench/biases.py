"""What every line of a chip is held at during an operation. Rack, simulator, limits and forecast share these tables."""

from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

Pair = tuple[int, int]
# Of the operation's voltage. None leaves a line floating.
Share = Fraction | None


class Level(NamedTuple):
    """One voltage, and the lines that are held at it."""

    share: Fraction  # of the operation's voltage
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    # Whether the pair's own current passes through it. Only then does it take a write's own compliance.
    feeds_pair: bool

    def volts(self, operation_volts: float) -> float:
        numerator, denominator = self.share.as_integer_ratio()
        return operation_volts * numerator / denominator + 0.0  # which is never -0.0


class Levels(NamedTuple):
    """One operation, as voltages on lines. A line that is in none of these floats.

    The gates come on first and the `held` levels next. Then the `timed` one makes the pulse or the read, and they go
    off in the opposite order.
    """

    timed: Level
    held: tuple[Level, ...]
    grounded: Level
    measured: tuple[int, ...]  # the outputs whose current is the reading
    gates_on: tuple[int, ...] = ()  # the gate lines at the operation's gate voltage
    gates_off: tuple[int, ...] = ()  # all the others, at the chip's off level

    @property
    def driven(self) -> tuple[Level, ...]:
        """Those that each need a source."""
        return self.timed, *self.held

    @property
    def current_sign(self) -> int:
        """Turns the current that the timed source gives into the pair's, from its input to its output."""
        return -1 if self.timed.outputs else 1

    def with_lines_swapped(self) -> "Levels":
        """Of one source across a pair: the same voltage across it, with its input at 0 V."""
        timed = self.timed._replace(share=-self.timed.share, inputs=(), outputs=self.grounded.outputs)
        grounded = self.grounded._replace(inputs=self.timed.inputs, outputs=())
        return self._replace(timed=timed, grounded=grounded, measured=())


class _Place(NamedTuple):
    """Which kinds of line get one share."""

    share: Fraction
    input: bool
    other_inputs: bool
    output: bool
    other_outputs: bool


@dataclass(frozen=True)
class Scheme:
    """A way to bias a chip: the share of an operation's voltage that each kind of line gets."""

    summary: str  # for the manual
    input: Fraction  # the selected one, which is timed
    other_inputs: Share
    output: Fraction  # the selected one
    other_outputs: Share

    def levels(self, inputs: int, outputs: int, pair: Pair, pattern: Collection[int] | None = None) -> Levels:
        """For one pair of a chip with so many lines. Lines with the same share have one level.

        The inputs of a `pattern` take the place of the pair's own.
        """
        input, output = pair
        own_inputs = {input} if pattern is None else set(pattern)

        def level(place: _Place) -> Level:
            return Level(
                place.share,
                inputs=_lines(inputs, own_inputs, selected=place.input, others=place.other_inputs),
                outputs=_lines(outputs, [output], selected=place.output, others=place.other_outputs),
                feeds_pair=place.input or place.output,
            )

        timed, *held, grounded = map(level, self._places)
        return Levels(
            timed=timed,
            held=tuple(each for each in held if each.inputs or each.outputs),
            grounded=grounded,
            measured=(output,),
        )

    @cached_property
    def _places(self) -> list[_Place]:
        """Of the timed share, the held ones and ground. Fractions are too slow to compare for every pair."""
        kinds = self.input, self.other_inputs, self.output, self.other_outputs
        shares = self.input, *self.held_shares, Fraction(0)
        return [_Place(share, *(each == share for each in kinds)) for share in shares]

    @cached_property
    def held_shares(self) -> tuple[Fraction, ...]:
        """Those that need a source besides the timed one. The selected output's comes first."""
        shares = dict.fromkeys((self.output, self.other_outputs, self.other_inputs))
        return tuple(share for share in shares if share and share != self.input)

    @cached_property
    def holds_others(self) -> bool:
        """Whether any line but the pair's own two is kept from floating."""
        return self.other_inputs is not None or self.other_outputs is not None

    @cached_property
    def pair_alone(self) -> bool:
        """Whether it is just one source across the pair."""
        return self.input == 1 and self.output == 0 and not self.holds_others

    @cached_property
    def share_on_its_lines(self) -> float:
        """The most that another device on the pair's input or output can see."""
        on_its_input = _across(self.input, self.other_outputs)
        on_its_output = _across(self.other_inputs, self.output)
        return max(on_its_input, on_its_output)

    @cached_property
    def share_elsewhere(self) -> float:
        """The most that a device on neither of them can see."""
        return _across(self.other_inputs, self.other_outputs)

    @cached_property
    def greatest_share(self) -> float:
        """The most that any device can see. The limits apply to that."""
        return max(_across(self.input, self.output), self.share_on_its_lines, self.share_elsewhere)


def _across(input: Share, output: Share) -> float:
    """A floating line can come near to any other, so its devices may see the whole voltage."""
    if input is None or output is None:
        return 1.0
    return float(abs(input - output))


def _lines(count: int, own: Collection[int], selected: bool, others: bool) -> tuple[int, ...]:
    """Of one side's lines: the operation's own, the others, both or none."""
    if not others:
        return tuple(sorted(own)) if selected else ()
    if selected:
        return tuple(range(count))
    return tuple(line for line in range(count) if line not in own)


def _row(summary: str, input: str, other_inputs: str, output: str, other_outputs: str) -> Scheme:
    def share(written: str) -> Share:
        return None if written == "float" else Fraction(written)

    return Scheme(summary, Fraction(input), share(other_inputs), Fraction(output), share(other_outputs))


READ_SCHEMES = {
    "float": _row(
        "the other terminals are not connected",
        input="1",
        other_inputs="float",
        output="0",
        other_outputs="float",
    ),
    "ground": _row(
        "they are grounded, and the ammeter sees one output alone",
        input="1",
        other_inputs="0",
        output="0",
        other_outputs="0",
    ),
}
WRITE_SCHEMES = {
    "float": READ_SCHEMES["float"],
    "half": _row(
        "+V/2 on the input, −V/2 on the output, and the other terminals grounded",
        input="1/2",
        other_inputs="0",
        output="-1/2",
        other_outputs="0",
    ),
    "third": _row(
        "+2V/3 on the input, −V/3 on the output, +V/3 on the other outputs, and the other inputs grounded",
        input="2/3",
        other_inputs="0",
        output="-1/3",
        other_outputs="1/3",
    ),
}
