"""Where on the chip the closed relays put a drive, as the truth file says it."""

from typing import NamedTuple

from sim_backend.emulator.world.gate_lines import GateLines
from sim_backend.emulator.world.network import Network
from sim_backend.emulator.world.spec import GateSpec


class Place(NamedTuple):
    input: int | None = None  # None unless it is one pair
    output: int | None = None
    inputs: str = ""  # of a pattern: several, on one output
    gate_volts: float | None = None  # on those cells, or on the one that is least on


def place_of(network: Network, gate_lines: GateLines, gates: GateSpec) -> Place:
    inputs, output = list(network.input_lines), network.output_line
    if gates.lines and not gate_lines.selected:
        return Place()
    if gates.layout == "word-lines":
        if inputs != [output]:  # the lines are not those of one output
            return Place()
        inputs = gate_lines.selected
    if output is None:
        return Place()

    gate_volts = None
    if gates.lines:
        rows = [output] if gates.layout == "outputs" else inputs
        gate_volts = min(map(gate_lines.level, rows), key=lambda level: abs(level - gates.off_volts))
    if len(inputs) == 1:
        return Place(inputs[0], output, "", gate_volts)
    return Place(None, output, " ".join(map(str, inputs)), gate_volts)
