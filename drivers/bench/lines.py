"""From an operation on a chip to the level of each of its lines. Rack, simulator, limits and forecast share this."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from drivers.bench.biases import Levels, Pair, Scheme
from drivers.bench.gates import Gates

# A transistor stays off, and its junctions closed, while a line is no further than this on the wrong side.
_HARMLESS_VOLTS = 0.3


class Cell(NamedTuple):
    """The lines that meet at one pair."""

    input: int
    output: int
    gate: int | None


@dataclass(frozen=True)
class Lines:
    """A chip's lines, and the biases under which they are read and written.

    Input lines are positive in a SET, and output lines take the current back. Each input and output is one such line,
    unless the inputs are word lines: then each output is an input line and an output line.
    """

    inputs: int
    outputs: int
    read_scheme: Scheme
    write_scheme: Scheme
    gates: Gates | None = None

    @property
    def input_lines(self) -> int:
        return self.outputs if self.paired else self.inputs

    @property
    def output_lines(self) -> int:
        return self.outputs

    @property
    def gate_lines(self) -> int:
        if self.gates is None:
            return 0
        return self.outputs if self.gates.layout == "outputs" else self.inputs

    @property
    def paired(self) -> bool:
        """Whether the inputs are word lines."""
        return self.gates is not None and self.gates.layout == "word-lines"

    def cell(self, pair: Pair) -> Cell:
        input, output = pair
        if self.gates is None:
            return Cell(input, output, None)
        gate = output if self.gates.layout == "outputs" else input
        return Cell(output if self.paired else input, output, gate)

    def pair_at(self, cell: Cell) -> Pair | None:
        """None if those lines do not meet."""
        input = cell.gate if self.paired and cell.gate is not None else cell.input
        pair = input, cell.output
        return pair if self.cell(pair) == cell else None

    def read(self, pair: Pair) -> Levels:
        """A read never swaps the lines."""
        input, output = pair
        return self.pattern([input], output)

    def pattern(self, inputs: Sequence[int], output: int) -> Levels:
        """A read of one output, with the cells of all these inputs at once. There may be none."""
        return self._levels(self.read_scheme, inputs, output)

    def write(self, pair: Pair, swapped: bool = False) -> Levels:
        input, output = pair
        levels = self._levels(self.write_scheme, [input], output)
        return levels.with_lines_swapped() if swapped else levels

    @property
    def may_swap(self) -> bool:
        return self.gates is not None and self.gates.line_polarity != "both"

    def swaps(self, volts: Sequence[float]) -> bool:
        """For a write with these voltages, which `write_refusal` has passed."""
        return self.gates is not None and any(self.gates.swaps(each) for each in volts)

    @property
    def pattern_refusal(self) -> str:
        if self.gates or self.read_scheme.holds_others or self.inputs == 1:
            return ""
        return 'a pattern read needs the other lines held at 0 V. Set bias.read = "ground"'

    def write_refusal(self, volts: Sequence[float]) -> str:
        """Why one write, during which no relay can move, cannot have these voltages. "" if it can."""
        if self.gates is None:
            return ""
        swapped = {self.gates.swaps(each) for each in volts if each}
        if len(swapped) > 1:
            return (
                f'with chip.line_polarity = "{self.gates.line_polarity}" the lines are swapped between SET and RESET, '
                "so one write cannot have both signs. Make it two"
            )
        return self._opened_gates([-each for each in volts] if any(swapped) else volts)

    def read_refusal(self, volts: float) -> str:
        """Why a read cannot have this voltage. "" if it can."""
        if self.gates is None:
            return ""
        if self.gates.swaps(volts) and abs(volts) > _HARMLESS_VOLTS:
            return (
                f'a read at {volts:g} V is against chip.line_polarity = "{self.gates.line_polarity}", as only a write '
                f"swaps the lines. Read with the other sign, or at {_HARMLESS_VOLTS:g} V or less"
            )
        return self._opened_gates([volts])

    def _opened_gates(self, line_volts: Sequence[float]) -> str:
        """A line that passes the off level turns on the transistors that should be off."""
        gates = self.gates
        assert gates is not None
        if self.gate_lines == 1:
            return ""
        for volts in line_volts:
            if (gates.off_volts - volts) * gates.opening_sign > _HARMLESS_VOLTS:
                return (
                    f"{volts:g} V on a line would turn on the {gates.transistor.upper()} transistors that "
                    f"chip.gate_off_volts = {gates.off_volts:g} holds off. Change that, or chip.line_polarity"
                )
        return ""

    def _levels(self, scheme: Scheme, inputs: Sequence[int], output: int) -> Levels:
        driven = [output] if self.paired else inputs
        levels = scheme.levels(self.input_lines, self.output_lines, (0, output), driven)
        if self.gates is None:
            return levels
        selected = {self.cell((input, output)).gate for input in inputs}
        gates = range(self.gate_lines)
        return levels._replace(
            gates_on=tuple(each for each in gates if each in selected),
            gates_off=tuple(each for each in gates if each not in selected),
        )
