"""Testing the gate lines of a 1T1R array."""

from collections.abc import Callable, Iterator, Mapping

from drivers.bench import Pair
from drivers.rack.probes import Finding, Probes

# The size of the gate channel's current at the chip's read level, with just these relays closed.
GateProbe = Callable[[frozenset[str]], float]

_MOST_LEAK_AMPS = 2e-7  # well above what cables and matrices leak, and the offset of the channel's meter
_SHORTED_PART = 0.5  # of the gate channel's compliance
_MOST_OFF_PART = 0.1  # of a cell's current, with its gate off
_CLEARLY = 3  # times the meter's offset


class GateTests:
    def __init__(self, probes: Probes, gate_probe: GateProbe) -> None:
        self._probes = probes
        self._rack = probes.rack
        self._lines = probes.rack.lines
        self._gate_probe = gate_probe

    def relays(self, gate: int) -> Finding:
        """A gate line's two relays must lead to one terminal. Closing both then shorts the gate channel."""
        wiring = self._rack.wiring
        on, off = wiring.gate[gate], wiring.gate_off[gate]
        if self._gate_probe(frozenset([on, off])) >= self._shorted_amps:
            return Finding(True)
        return Finding(
            True,
            f"relays {on} and {off} do not both lead to gate {gate}, so it could not be switched on, or would float "
            "when it should be off. Check both relays, the gate source's leads, wiring.gate and wiring.gate_off",
        )

    def leak_problem(self, gate: int) -> str:
        amps = self._gate_probe(self._rack.wiring.closing("gate", [gate]))
        if amps >= self._shorted_amps:
            return f"gate {gate} is shorted, to ground or to another gate. Check its lead, and for a welded relay"
        if amps > _MOST_LEAK_AMPS:
            return f"gate {gate} is leaky: it draws {amps * 1e6:.2g} µA. Its oxide may be damaged, or its lead dirty"
        return ""

    def switching_problems(self, ohms: Mapping[Pair, float]) -> Iterator[str]:
        """Whether the cells that conduct stop doing so, with every gate off. `ohms` has those cells."""
        assert self._lines.gates is not None
        switched_off = self._probes.with_gate_volts(self._lines.gates.off_volts)
        tested = set()
        for pair, pair_ohms in sorted(ohms.items(), key=lambda each: each[1]):
            cell = self._lines.cell(pair)
            if (cell.input, cell.output) in tested:  # as with word lines, where an output's cells are in parallel
                continue
            tested.add((cell.input, cell.output))
            amps = abs(self._probes.volts) / pair_ohms
            most_amps = max(_MOST_OFF_PART * amps, _CLEARLY * switched_off.least_amps)
            if switched_off.flows_twice(most_amps, *self._rack.path(pair, reading=False)):
                where = f"a cell of output {cell.output}" if self._lines.paired else f"cell {pair}"
                yield (
                    f"{where} conducts with every gate off. Its transistor is shorted, or its gate is stuck on: check "
                    "the gate's lead, chip.transistor and chip.gate_off_volts"
                )

    def misplaced(self, pair: Pair) -> str:
        """For a cell that its own gate does not switch on: a sentence, if another gate does."""
        wiring = self._rack.wiring
        own = self._lines.cell(pair).gate
        path = self._rack.path(pair, reading=False).difference(wiring.gate)
        for gate, relay in enumerate(wiring.gate):
            if gate != own and self._probes.flows_twice(_CLEARLY * self._probes.least_amps, *path, relay):
                return (
                    f"gate {own} is on the wrong line: its cells are switched on by relay {relay}, which is listed "
                    f"for gate {gate}. Correct the order of wiring.gate and wiring.gate_off, or the leads"
                )
        return ""

    @property
    def _shorted_amps(self) -> float:
        """With two channels joined, the one with the lower compliance gives way."""
        return _SHORTED_PART * min(each.compliance_amps for each in self._rack.gate_setups.values())
