"""How a simulated bench connects a chip for one operation: its levels, each on a supply."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from drivers.bench import Level, Levels, Lines
from sim_backend.circuit.hookup import Hookup, Supply, across
from sim_backend.models import Floats

_REMEMBERED_PAIRS = 1024
_REMEMBERED_CELLS = 2**15  # a layout with floating lines is small, as it names only two


class _Layout(NamedTuple):
    """All of a hookup that does not depend on its voltages."""

    driven: list[tuple[Level, tuple[int, ...]]]  # each level with its nodes, the timed one first
    grounded: tuple[int, ...]
    lead_ohms: tuple[float, ...]
    gates_on: tuple[int, ...]


class Hookups:
    """Those of reads, or of writes.

    `leads` has the ohms in series with each terminal. A rack adds `rack_ohms` to a pair, half at each end.
    It adds as much to every other line that it holds, or `held_ohms` if that is more: four wires do not sense those.
    """

    def __init__(
        self,
        lines: Lines,
        reading: bool,
        leads: list[float],
        compliance_amps: float,
        rack_ohms: float = 0.0,
        held_ohms: float = 0.0,
    ) -> None:
        scheme = lines.read_scheme if reading else lines.write_scheme
        self._lines, self._reading, self._gates = lines, reading, lines.gates
        self.first_output = first_output = lines.input_lines  # as a node
        self._compliance = compliance_amps
        self._own_leads = tuple(each + rack_ohms / 2 for each in leads)
        self._other_leads = tuple(each + max(rack_ohms / 2, held_ohms) for each in leads)
        self.has_leads = any(self._other_leads)
        self._layout = lru_cache(_REMEMBERED_CELLS if scheme.pair_alone else _REMEMBERED_PAIRS)(self._lay_out_pair)
        self.series_ohms = [[a + b + rack_ohms for b in leads[first_output:]] for a in leads[:first_output]]
        self.pair_alone = scheme.pair_alone
        self._two_nodes = scheme.pair_alone and not lines.gates
        # The hookup is the same for all of an input's pairs, so that one solve serves them.
        self.same_for_every_output = (
            scheme.output == scheme.other_outputs and self._own_leads == self._other_leads and not lines.gates
        )

    def of(
        self,
        input: int,
        output: int,
        volts: float,
        compliance_amps: float | None = None,
        gate_volts: float | None = None,
    ) -> Hookup:
        own_amps = self._compliance if compliance_amps is None else min(compliance_amps, self._compliance)
        if self._two_nodes:
            return across(input, self.first_output + output, volts, self.series_ohms[input][output], own_amps)
        layout = self._layout(input, 0 if self.same_for_every_output else output, self.swaps(volts))
        return self._hookup(layout, volts, own_amps, gate_volts)

    def swaps(self, volts: float) -> bool:
        """Whether the first supply is then on the output, so that the pair's current is minus its own."""
        return self._gates is not None and not self._reading and self._gates.swaps(volts)

    def of_pattern(self, inputs: Sequence[int], output: int, volts: float, gate_volts: float | None = None) -> Hookup:
        """While one output is measured."""
        layout = self._lay_out(self._lines.pattern(inputs, output), [(input, output) for input in inputs])
        return self._hookup(layout, volts, self._compliance, gate_volts)

    def of_whole_pattern(self, inputs: Sequence[int], volts: float, gate_volts: float | None) -> Hookup:
        """Of a chip with gates, for all its outputs at once. With no leads, wires or compliance, each gets the same."""
        lines = self._lines
        driven = range(lines.input_lines) if lines.paired else inputs
        grounded = set(range(self.first_output + lines.output_lines)).difference(driven)
        gates_on = range(lines.outputs) if self._gates and self._gates.layout == "outputs" else inputs
        supply = Supply(tuple(driven), volts, 0.0, math.inf)
        return Hookup((supply,), tuple(grounded), gate_volts=self._gate_levels(gates_on, volts, gate_volts))

    def _hookup(self, layout: _Layout, volts: float, own_amps: float, gate_volts: float | None) -> Hookup:
        supplies = [
            Supply(nodes, level.volts(volts), 0.0, own_amps if level.feeds_pair else self._compliance)
            for level, nodes in layout.driven
        ]
        gate_levels = self._gate_levels(layout.gates_on, volts, gate_volts)
        return Hookup(tuple(supplies), layout.grounded, layout.lead_ohms, None, gate_levels)

    def _gate_levels(self, gates_on: Sequence[int], volts: float, gate_volts: float | None) -> Floats | tuple[()]:
        if self._gates is None:
            return ()
        if gate_volts is None:
            gate_volts = self._gates.read_volts if self._reading else self._gates.write_volts(volts)
        levels = np.empty(self._lines.gate_lines)
        levels.fill(self._gates.off_volts)
        levels.put(gates_on, gate_volts)
        return levels

    def _lay_out_pair(self, input: int, output: int, swapped: bool) -> _Layout:
        pair = input, output
        return self._lay_out(self._lines.read(pair) if self._reading else self._lines.write(pair, swapped), [pair])

    def _lay_out(self, levels: Levels, pairs: Sequence[tuple[int, int]]) -> _Layout:
        leads = self._other_leads
        if leads != self._own_leads:
            cells = [self._lines.cell(pair) for pair in pairs]
            sensed = {node for cell in cells for node in (cell.input, self.first_output + cell.output)}
            leads = tuple(self._own_leads[node] if node in sensed else ohms for node, ohms in enumerate(leads))
        driven = [(level, self._nodes(level)) for level in levels.driven]
        return _Layout(driven, self._nodes(levels.grounded), leads, levels.gates_on)

    def _nodes(self, level: Level) -> tuple[int, ...]:
        return (*level.inputs, *[self.first_output + output for output in level.outputs])
