"""Testing the gate lines of a 1T1R array: their relays, what they leak, and which cells they switch."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from drivers.bench import Pair
from drivers.rack.layout import Rack
from drivers.rack.probes import Finding

# Well above what cables, matrices and transistors that are off leak, and the offset of the gate channel's meter.
_MOST_LEAK_AMPS = 2e-7
_SHORTED_PART = 0.5  # of the gate channel's compliance
_SWITCHED_PART = 0.01  # of a cell's current: a smaller change with its gate may be noise
_CLEARLY = 2  # times what the meter may add


class GateProbes(NamedTuple):
    """Each gives the size of a current, with just some relays closed."""

    gate_amps: Callable[[frozenset[str]], float]  # of the gate channel, at the read level
    cell_amps: Callable[[frozenset[str], float | None], float]  # as a read would, at a gate level


class GateTests:
    def __init__(self, rack: Rack, probes: GateProbes) -> None:
        self._rack = rack
        self._lines = rack.lines
        self._probes = probes
        self.least_amps = _CLEARLY * rack.read_ranges[0].blur_amps  # of a cell, for its gate to be tested

    def relays(self, gate: int) -> Finding:
        """A gate line's two relays must lead to one terminal. Closing both then shorts the gate channel."""
        wiring = self._rack.wiring
        on, off = wiring.gate[gate], wiring.gate_off[gate]
        if self._probes.gate_amps(frozenset([on, off])) >= self._shorted_amps:
            return Finding(True)
        return Finding(
            True,
            f"relays {on} and {off} do not both lead to gate {gate}, so it could not be switched on, or would float "
            "when it should be off. Check both relays, the gate source's leads, wiring.gate and wiring.gate_off",
        )

    def line_problems(self) -> list[str]:
        """Those that show with no current through a cell."""
        problems = [self._leak(gate) for gate in range(self._lines.gate_lines)]
        if self._rack.has_matrix and not any(problems):  # a short would pass the test of the relays
            problems = [self.relays(gate).problem for gate in range(self._lines.gate_lines)]
        return [each for each in problems if each]

    def off_amps(self, pairs: list[Pair]) -> dict[Pair, float]:
        """Each pair's current with every gate off. With word lines, one current stands for a whole output.

        Behind a matrix they are off as those not selected are: by their relays, while the gate channel is on.
        """
        assert self._lines.gates is not None
        gate_volts = None if self._rack.has_matrix else self._lines.gates.off_volts
        by_lines: dict[tuple[int, int], float] = {}
        found = {}
        for pair in pairs:
            input, output, _ = self._lines.cell(pair)
            if (input, output) not in by_lines:
                by_lines[input, output] = self._probes.cell_amps(self._cell_relays(pair), gate_volts)
            found[pair] = by_lines[input, output]
        return found

    def conducting_problems(self, off_amps: Mapping[Pair, float]) -> Iterator[str]:
        most_amps = max(_MOST_LEAK_AMPS, self.least_amps)
        conducting = [pair for pair, amps in off_amps.items() if amps > most_amps]
        if self._lines.paired:
            places = [f"a cell of output {output}" for _, output in conducting]
        else:
            places = [f"cell {pair}" for pair in conducting]
        for place in dict.fromkeys(places):
            yield (
                f"{place} conducts with every gate off. Its transistor is shorted, or its gate is stuck on. Check the "
                "gate's lead, chip.transistor and chip.gate_off_volts, and "
                "which row is wiring.gate and which wiring.gate_off"
            )

    def is_switched(self, on_amps: float, off_amps: float) -> bool:
        return on_amps - off_amps > max(self.least_amps, _SWITCHED_PART * on_amps)

    def misplaced(self, gate: int, pair: Pair, off_amps: float) -> str:
        """For a cell that its own gate does not switch on: a sentence, if another gate does."""
        wiring = self._rack.wiring
        cell_relays = self._cell_relays(pair)
        for other, relay in enumerate(wiring.gate):
            if other != gate and self.is_switched(self._probes.cell_amps(cell_relays | {relay}, None), off_amps):
                return (
                    f"gate {gate} is on the wrong line: its cells are switched on by relay {relay}, which is listed "
                    f"for gate {other}. Correct the order of wiring.gate and wiring.gate_off, or the leads"
                )
        return ""

    def _cell_relays(self, pair: Pair) -> frozenset[str]:
        """Those of its read, with no gate selected."""
        wiring = self._rack.wiring
        return self._rack.read_plan(pair, four_wire=False).relays.difference(wiring.gate, wiring.gate_off)

    def _leak(self, gate: int) -> str:
        amps = self._probes.gate_amps(self._rack.wiring.closing("gate", [gate]))
        if amps >= self._shorted_amps:
            return (
                f"gate {gate} is leaky or shorted: it draws {amps * 1e6:.3g} µA or more. Check its lead, "
                "its relays for a weld, and the order of wiring.gate and wiring.gate_off"
            )
        if amps > _MOST_LEAK_AMPS:
            return f"gate {gate} is leaky: it draws {amps * 1e6:.2g} µA. Its oxide may be damaged, or its lead dirty"
        return ""

    @property
    def _shorted_amps(self) -> float:
        """With two channels joined, the one with the lower compliance gives way."""
        return _SHORTED_PART * min(each.compliance_amps for each in self._rack.gate_setups.values())
