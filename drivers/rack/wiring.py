"""Which relay joins which terminal of the chip to which instrument."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from drivers.bench import InputError, Settings

_RANGE = re.compile(r"(?P<first>\w{0,20}?)(?P<start>[0-9]{1,9})\s*\.\.\s*(?P<last>\w{0,20}?)(?P<end>[0-9]{1,9})")
_MOST_IN_A_RANGE = 256


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _with_ranges(value: Any) -> Any:
    """A range like "1A01..1A32" stands for its two ends and all between, counting in their last digits."""
    if isinstance(value, str) and ".." in value:
        value = [value]
    if not isinstance(value, list | tuple):
        return value
    return [name for each in value for name in (_range(each) if isinstance(each, str) and ".." in each else [each])]


def _range(typed: str) -> list[str]:
    found = _RANGE.fullmatch(typed.strip())
    if not found or found["first"].upper() != found["last"].upper():
        raise ValueError('the two ends of a range may differ only in their last digits, like "1A01..1A32"')
    start, end = int(found["start"]), int(found["end"])
    if abs(end - start) >= _MOST_IN_A_RANGE:
        raise ValueError(f"a range has at most {_MOST_IN_A_RANGE} relays. Give one for each row and card")
    step, digits = 1 if end >= start else -1, min(len(found["start"]), len(found["end"]))
    return [f"{found['first']}{number:0{digits}}" for number in range(start, end + step, step)]


Relays = Annotated[tuple[Annotated[str, BeforeValidator(_number_as_text)], ...], BeforeValidator(_with_ranges)]
_INPUT_LINES = ("source", "ground_inputs", "sense_high")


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
    second: Relays = Field((), description="Output to the HI of the second channel or source, for half-select writes")
    joins: Relays = Field(
        (),
        description="Any number of relays that close with every path, such as the backplane relays that join a "
        "3706A's cards",
    )

    @property
    def lines(self) -> dict[str, tuple[str, ...]]:
        return {line: names for line, names in self if line != "joins"}

    def relays(self, inputs: int) -> Iterator[tuple[str, int, str]]:
        """(relay, terminal, line), with terminals counted through the inputs and on through the outputs."""
        for line, names in self.lines.items():
            for index, name in enumerate(names):
                yield name, index if line in _INPUT_LINES else inputs + index, line.removesuffix("_inputs")

    def route(self, input: int, output: int, through_ammeter: bool, four_wire: bool) -> frozenset[str]:
        back = self.ammeter if through_ammeter or not self.ground else self.ground
        sense = (self.sense_high[input], self.sense_low[output]) if four_wire else ()
        return frozenset((self.source[input], back[output], *sense))

    def grounding(self, input: int, output: int) -> frozenset[str]:
        """The relays that ground every other terminal."""
        inputs, outputs = self.ground_inputs, self.ground
        return frozenset((*inputs[:input], *inputs[input + 1 :], *outputs[:output], *outputs[output + 1 :]))

    def pair_of(self, relays: frozenset[str]) -> tuple[int | None, int | None]:
        """The input and the output that these relays put a current through, if they make one such path."""
        inputs, outputs = self._terminals(relays)
        return (*inputs, *outputs) if len(inputs) == len(outputs) == 1 else (None, None)  # type: ignore[return-value]

    def with_senses(self, relays: frozenset[str]) -> frozenset[str]:
        inputs, outputs = self._terminals(relays)
        return relays.union([self.sense_high[each] for each in inputs], [self.sense_low[each] for each in outputs])

    def _terminals(self, relays: frozenset[str]) -> tuple[set[int], set[int]]:
        lines = self.source, self.ground, self.ammeter, self.second
        inputs, grounded, metered, driven = ({k for k, name in enumerate(line) if name in relays} for line in lines)
        named = metered | driven
        if driven and not inputs:  # the second source alone
            inputs = {k for k, name in enumerate(self.ground_inputs) if name in relays}
        under_bias = len(named) == 1 and len(grounded - named) == len(self.ground) - 1
        return inputs, named if under_bias else named | grounded

    def checked(self, inputs: int, outputs: int, needs: Mapping[str, str], spell: Callable[[str], str]) -> "Wiring":
        """The same wiring in the matrix's own spelling, once it is known to have the lines that the rack needs."""
        if self.ammeter and "ammeter" not in needs:
            raise InputError("wiring.ammeter: there is no [ammeter]. Add one, or list these relays as ground")
        spelled: dict[str, list[str]] = {}
        used: dict[str, str] = {}
        for line, names in self:
            count, side = (inputs, "input") if line in _INPUT_LINES else (outputs, "output")
            if line != "joins" and len(names) != count and (names or line in needs):
                need = "" if names else f", needed {needs[line]}"
                raise InputError(f"wiring.{line}: lists {len(names)} relays. Give {count}, one per {side}{need}")
            for index, typed in enumerate(names):
                try:
                    name = spell(typed)
                except ValueError as error:
                    raise InputError(f"wiring.{line}: {typed!r} is not a channel of this matrix; {error}") from None
                if name in used:
                    raise InputError(f"wiring.{line}: relay {name} is also {used[name]}. Use each relay once")
                used[name] = "among the joins" if line == "joins" else f"the {line} relay of {side} {index}"
                spelled.setdefault(line, []).append(name)
        return Wiring.model_validate(spelled)
