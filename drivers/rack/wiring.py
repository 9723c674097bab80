"""Which relay joins which terminal of the chip to which instrument."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from drivers.bench import InputError, Pair, Settings

_RANGE = re.compile(r"(?P<first>\w{0,20}?)(?P<start>[0-9]{1,9})\s*\.\.\s*(?P<last>\w{0,20}?)(?P<end>[0-9]{1,9})")
_MOST_IN_A_RANGE = 256


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _with_ranges(value: Any) -> Any:
    """A range like "1A01..1A32" stands for its two ends and all between, counting in their last digits."""
    if _is_range(value):
        value = [value]
    if not isinstance(value, list | tuple):
        return value
    names: list[Any] = []
    for each in value:
        names += _range(each) if _is_range(each) else [each]
    return names


def _is_range(value: Any) -> bool:
    return isinstance(value, str) and ".." in value


def _range(typed: str) -> list[str]:
    found = _RANGE.fullmatch(typed.strip())
    if not found or found["first"].upper() != found["last"].upper():
        raise ValueError('the two ends of a range may differ only in their last digits, like "1A01..1A32"')
    start, end = int(found["start"]), int(found["end"])
    if abs(end - start) >= _MOST_IN_A_RANGE:
        raise ValueError(f"a range has at most {_MOST_IN_A_RANGE} relays. Give one for each row and card")
    step = 1 if end >= start else -1
    digits = min(len(found["start"]), len(found["end"]))
    return [f"{found['first']}{number:0{digits}}" for number in range(start, end + step, step)]


Relays = Annotated[tuple[Annotated[str, BeforeValidator(_number_as_text)], ...], BeforeValidator(_with_ranges)]
_INPUT_LINES = ("source", "ground_inputs", "sense_high")
# Those of the channels that hold a level beside the source, in the order in which a bias takes them.
HELD_LINES = ("second", "third")


def side_of(line: str) -> str:
    return "input" if line in _INPUT_LINES else "output"


class Wiring(Settings):
    """The `[wiring]` table. Each line lists one relay for each input, or for each output, in order."""

    source: Relays = Field(description="Input to the source's HI")
    ground: Relays = Field(
        (),
        description="Output to the source's LO. Required with no ammeter; with one, writes use it to bypass the meter",
    )
    ammeter: Relays = Field((), description="Output to the ammeter, whose other side is on LO")
    sense_high: Relays = Field((), description="Input to the source's SENSE HI")
    sense_low: Relays = Field((), description="Output to the source's SENSE LO")
    ground_inputs: Relays = Field((), description="Input to the source's LO, for [a bias](#bias)")
    second: Relays = Field((), description="Output to the HI of the second channel, for writes in halves or thirds")
    third: Relays = Field((), description="Output to the HI of the third channel, for writes in thirds")
    joins: Relays = Field(
        (),
        description="Any number of relays that close with every path, such as the backplane relays that join a "
        "3706A's cards",
    )

    @property
    def lines(self) -> dict[str, tuple[str, ...]]:
        return {line: names for line, names in self if line != "joins"}

    @property
    def returns(self) -> tuple[str, ...]:
        """The shortest way from each output back to the source."""
        return self.ground or self.ammeter

    @property
    def has_bypass(self) -> bool:
        """Whether there are ground relays that take a write round the ammeter."""
        return bool(self.ground and self.ammeter)

    def line(self, name: str) -> tuple[str, ...]:
        relays: tuple[str, ...] = getattr(self, name)
        return relays

    def relays(self, inputs: int) -> Iterator[tuple[str, int, str]]:
        """(relay, terminal, line), with terminals counted through the inputs and on through the outputs."""
        for line, names in self.lines.items():
            first = 0 if side_of(line) == "input" else inputs
            for terminal, name in enumerate(names, first):
                yield name, terminal, line.removesuffix("_inputs")

    def closing(self, line: str, terminals: Iterable[int]) -> frozenset[str]:
        """The relays that put these inputs, or outputs, on a line."""
        relays = self.line(line)
        return frozenset([relays[each] for each in terminals])

    def through_ammeter(self, reading: bool) -> bool:
        """A write goes through it only if there is no way round."""
        return bool(self.ammeter) and (reading or not self.ground)

    def path(self, pair: Pair, reading: bool) -> frozenset[str]:
        """The two relays that take the source through a pair, with all else floating."""
        input, output = pair
        returning = "ammeter" if self.through_ammeter(reading) else "ground"
        return self.closing("source", [input]) | self.closing(returning, [output])

    def with_senses(self, relays: frozenset[str]) -> frozenset[str]:
        inputs, outputs = self._terminals(relays)
        return relays | self.closing("sense_high", inputs) | self.closing("sense_low", outputs)

    def with_joins(self, relays: frozenset[str]) -> frozenset[str]:
        return relays.union(self.joins) if relays and self.joins else relays

    def pair_of(self, relays: frozenset[str]) -> tuple[int | None, int | None]:
        """The input and the output that these relays put a current through, if they make one such path."""
        inputs, outputs = self._terminals(relays)
        if len(inputs) == len(outputs) == 1:
            return inputs.pop(), outputs.pop()
        return None, None

    def _terminals(self, relays: frozenset[str]) -> tuple[set[int], set[int]]:
        """The inputs and the outputs that carry current. Under a bias, only the pair's own."""

        def on(line: str) -> set[int]:
            return {terminal for terminal, name in enumerate(self.line(line)) if name in relays}

        held = [on(line) for line in HELD_LINES]
        inputs = on("source")
        if any(held) and not inputs:  # a held channel is tested alone
            inputs = on("ground_inputs")
        outputs = on("ground").union(on("ammeter"), *held)
        # A bias connects every output. The pair's is the one on the ammeter, or on the first held channel.
        named = on("ammeter") | held[0]
        under_bias = len(named) == 1 and len(outputs) == len(self.ground)
        return inputs, named if under_bias else outputs

    def checked(self, inputs: int, outputs: int, needs: Mapping[str, str], spell: Callable[[str], str]) -> "Wiring":
        """The same wiring in the matrix's own spelling, once it is known to have the lines that the rack needs."""
        problems = []
        if self.ammeter and "ammeter" not in needs:
            problems.append("wiring.ammeter: there is no [ammeter]. Add one, or list these relays as ground")
        spelled: dict[str, list[str]] = {}
        used: dict[str, str] = {}
        for line, names in self:
            side = side_of(line)
            count = inputs if side == "input" else outputs
            in_use = bool(names) or line in needs
            if line != "joins" and in_use and len(names) != count:
                need = "" if names else f", needed {needs[line]}"
                problems.append(f"wiring.{line}: lists {len(names)} relays. Give {count}, one per {side}{need}")
            for index, typed in enumerate(names):
                try:
                    name = spell(typed)
                except ValueError as error:
                    problems.append(f"wiring.{line}: {typed!r} is not a channel of this matrix; {error}")
                    break  # the rest of its range would say the same
                if name in used:
                    problems.append(f"wiring.{line}: relay {name} is also {used[name]}. Use each relay once")
                    break
                used[name] = "among the joins" if line == "joins" else f"the {line} relay of {side} {index}"
                spelled.setdefault(line, []).append(name)
        if problems:
            raise InputError("\n".join(problems))
        return Wiring.model_validate(spelled)
