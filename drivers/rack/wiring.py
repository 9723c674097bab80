"""Which relay joins which terminal of the chip to which instrument."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from drivers.bench import InputError, Lines, Settings
from drivers.bench.lines import Cell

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
GATE_LINES = ("gate", "gate_off")


def side_of(line: str) -> str:
    if line in GATE_LINES:
        return "gate"
    return "input" if line in _INPUT_LINES else "output"


def _counts(lines: Lines) -> dict[str, int]:
    """Of the chip's lines on each side."""
    return {"input": lines.input_lines, "output": lines.output_lines, "gate": lines.gate_lines}


class Wiring(Settings):
    """The `[wiring]` table. Each line lists one relay for each input, output or gate line, in order."""

    source: Relays = Field(description="Input to the source's HI")
    ground: Relays = Field(
        (),
        description="Output to the source's LO. Required with no ammeter; with one, writes use it to bypass the meter",
    )
    ammeter: Relays = Field((), description="Output to the ammeter, whose other side is on LO")
    sense_high: Relays = Field((), description="Input to the source's SENSE HI")
    sense_low: Relays = Field((), description="Output to the source's SENSE LO")
    ground_inputs: Relays = Field((), description="Input to the source's LO, for [a bias](#bias) or swapped lines")
    second: Relays = Field((), description="Output to the HI of the second channel, for writes in halves or thirds")
    third: Relays = Field((), description="Output to the HI of the third channel, for writes in thirds")
    gate: Relays = Field((), description="[Gate line](1t1r.md) to the HI of the gate channel")
    gate_off: Relays = Field(
        (),
        description="Gate line to the source's LO, or to the channel that holds `chip.gate_off_volts` if that is not 0",
    )
    source_outputs: Relays = Field((), description="Output to the source's HI, for a write that swaps the lines")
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

    def relays(self, lines: Lines) -> Iterator[tuple[str, int, str]]:
        """(relay, terminal, what it joins that to), with terminals counted through inputs, outputs and gates."""
        first = {"input": 0, "output": lines.input_lines, "gate": lines.input_lines + lines.output_lines}
        leads = {"ground_inputs": "ground", "source_outputs": "source"}
        if lines.gates and not lines.gates.off_volts:
            leads["gate_off"] = "ground"
        for line, names in self.lines.items():
            for terminal, name in enumerate(names, first[side_of(line)]):
                yield name, terminal, leads.get(line, line)

    def closing(self, line: str, terminals: Iterable[int]) -> frozenset[str]:
        """The relays that put these inputs, outputs or gates on a line."""
        relays = self.line(line)
        return frozenset([relays[each] for each in terminals])

    def through_ammeter(self, reading: bool) -> bool:
        """A write goes through it only if there is no way round."""
        return bool(self.ammeter) and (reading or not self.ground)

    def path(self, cell: Cell, reading: bool) -> frozenset[str]:
        """The relays that take the source through a cell, with all else floating, and that select its gate."""
        returning = "ammeter" if self.through_ammeter(reading) else "ground"
        return self.closing("source", [cell.input]) | self.closing(returning, [cell.output]) | self.selecting(cell)

    def selecting(self, cell: Cell) -> frozenset[str]:
        return self.closing("gate", [] if cell.gate is None else [cell.gate])

    def with_other_gates_off(self, relays: frozenset[str]) -> frozenset[str]:
        """No gate may float while anything is on the chip."""
        if not relays:
            return relays
        return relays.union(off for on, off in zip(self.gate, self.gate_off, strict=True) if on not in relays)

    def with_senses(self, relays: frozenset[str]) -> frozenset[str]:
        inputs, outputs = self._terminals(relays)
        return relays | self.closing("sense_high", inputs) | self.closing("sense_low", outputs)

    def with_joins(self, relays: frozenset[str]) -> frozenset[str]:
        return relays.union(self.joins) if relays and self.joins else relays

    def swaps(self, relays: frozenset[str]) -> bool:
        """Whether these relays put the source on an output, so that a cell sees its voltage reversed."""
        return not relays.isdisjoint(self.source_outputs)

    def pair_of(self, relays: frozenset[str], lines: Lines) -> tuple[int | None, int | None]:
        """The pair that these relays put a current through, if there is just one."""
        inputs, outputs = self._terminals(relays)
        gates = self._on("gate", relays) if self.gate else {None}
        if len(inputs) == len(outputs) == len(gates) == 1:
            return lines.pair_at(Cell(*inputs, *outputs, *gates)) or (None, None)
        return None, None

    def _on(self, line: str, relays: frozenset[str]) -> set[int]:
        """The terminals that these relays put on a line."""
        return {terminal for terminal, name in enumerate(self.line(line)) if name in relays}

    def _terminals(self, relays: frozenset[str]) -> tuple[set[int], set[int]]:
        """The inputs and the outputs that carry current. Under a bias, only the pair's own."""
        on = partial(self._on, relays=relays)
        if swapped := on("source_outputs"):
            return on("ground_inputs"), swapped
        held = [on(line) for line in HELD_LINES]
        inputs = on("source")
        if any(held) and not inputs:  # a held channel is tested alone
            inputs = on("ground_inputs")
        outputs = on("ground").union(on("ammeter"), *held)
        # A bias connects every output. The pair's is the one on the ammeter, or on the first held channel.
        named = on("ammeter") | held[0]
        under_bias = len(named) == 1 and len(outputs) == len(self.ground)
        return inputs, named if under_bias else outputs

    def checked(self, lines: Lines, needs: Mapping[str, str], spell: Callable[[str], str]) -> "Wiring":
        """The same wiring in the matrix's own spelling, once it is known to have the lines that the rack needs."""
        problems = []
        if self.ammeter and "ammeter" not in needs:
            problems.append("wiring.ammeter: there is no [ammeter]. Add one, or list these relays as ground")
        spelled: dict[str, list[str]] = {}
        used: dict[str, str] = {}
        for line, names in self:
            side = side_of(line)
            count = _counts(lines)[side]
            in_use = bool(names) or line in needs
            if names and not count:
                problems.append(f"wiring.{line}: the chip has no gates. Set chip.gates, or remove these relays")
            elif line != "joins" and in_use and len(names) != count:
                need = "" if names else f", needed {needs[line]}"
                side = "output, as the inputs are word lines" if lines.paired and side == "input" else side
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
                used[name] = "among the joins" if line == "joins" else f"the {line} relay of {side_of(line)} {index}"
                spelled.setdefault(line, []).append(name)
        if problems:
            raise InputError("\n".join(problems))
        return Wiring.model_validate(spelled)
