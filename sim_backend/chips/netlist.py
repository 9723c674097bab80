"""A simulated chip as a SPICE netlist, in ngspice's dialect: a subcircuit, and a read or a pulse on it."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from drivers.bench import Lines
from sim_backend.chips.chip import Chip
from sim_backend.circuit.hookup import Hookup, Supply
from sim_backend.models.shapes import terminal_names
from sim_backend.models.transistors import OHMS, cell_lines, spice_amps

HEADING = "* hil: a simulated chip"
_KNEE = 1e-4  # the part of its voltage that a source loses in coming near its compliance
_PULL_INTO_RANGE = 1e9  # per second
_STEPS = 1000
_TIE_OHMS = 1e10
_OPTIONS = ".options reltol=1e-7 abstol=1e-18 vntol=1e-10"
_GATED_PULSE_OPTIONS = ".options reltol=1e-5 abstol=1e-13 vntol=1e-8"  # with the others, ngspice gives up in a SET
_RISE = 1e-6  # of the width. SPICE needs an edge to start from 0 V


def netlist(chip: Chip, hookup: Hookup, seconds: float | None = None) -> str:
    """The chip under a hookup. The current of supply n, counted from 1, is i(vmeter<n>).

    With `seconds` it is a transient, in which device k's state is the voltage of the node xchip.s<k>.
    """
    shape, terminals = chip.shape, _terminal_names(chip)
    nodes = [*terminals, *(f"n{k}" for k in range(shape.bulk))]
    gates = [f"gate{k}" for k in range(len(hookup.gate_volts))]
    pins = " ".join([*terminals, *gates])
    ends = cell_lines(chip.settings).nodes if gates else shape.ends
    supplied = [node for each in hookup.supplies for node in each.nodes]
    adrift = _one_of_each_island(ends, len(nodes), [*supplied, *hookup.grounded])
    lines = [
        f"{HEADING}, of {shape.size:,} {chip.settings.model} devices. Noise, drift and breakdown are left out.",
        f".subckt chip {pins}",
        *_devices(chip, nodes, seconds is not None),
        *(f"risland{k} {nodes[k]} 0 1" for k in adrift if k >= len(terminals)),
        ".ends",
        f"xchip {pins} chip",
        *(f"v{gate} {gate} 0 {float(volts)!r}" for gate, volts in zip(gates, hookup.gate_volts, strict=True)),
        *(f"risland{k} {nodes[k]} 0 1" for k in adrift if k < len(terminals)),
    ]
    if chip.settings.gates in ("inputs", "outputs"):
        lines += _floating_ties(chip.settings.lines, terminals, hookup, [*supplied, *hookup.grounded])
    for number, supply in enumerate(hookup.supplies, 1):
        lines += _source(number, supply, seconds)
        for node in supply.nodes:
            lines += _lead(terminals[node], hookup.lead_of(node), f"hub{number}")
    for node in hookup.grounded:
        lines += _lead(terminals[node], hookup.lead_of(node), "0")
    lines.append(_GATED_PULSE_OPTIONS if gates and seconds else _OPTIONS)
    if seconds is None:
        lines.append(".op")
    else:
        lines += [f".tran {seconds / _STEPS!r} {seconds!r} uic", ".print tran i(vmeter1)"]
    return "\n".join([*lines, ".end", ""])


def _terminal_names(chip: Chip) -> list[str]:
    if chip.settings.lines.paired:
        return [f"{side}{output}" for side in ("in", "out") for output in range(chip.shape.outputs)]
    return terminal_names(chip.shape)


def _devices(chip: Chip, nodes: list[str], moving: bool) -> Iterator[str]:
    model, values = chip.model, {name: column.tolist() for name, column in chip.devices().values.items()}
    lines = chip.settings.lines
    if ohms := chip.settings.line_ohms:
        yield from _wires(lines, ohms)
        ends = [(f"a{i}_{o}", f"b{i}_{o}") for i, o in np.ndindex(lines.inputs, lines.outputs)]
    elif lines.paired:
        ends = [(f"in{o}", f"out{o}") for _, o in np.ndindex(lines.inputs, lines.outputs)]
    else:
        ends = [(nodes[start], nodes[end]) for start, end in chip.shape.ends.T.tolist()]
    for k, pair in enumerate(ends):
        device = {name: column[k] for name, column in values.items()}
        if lines.gates:
            input_side, output_side = pair
            if chip.settings.set_line == "bit":
                pair, source_line = (input_side, f"d{k}"), output_side
            else:
                pair, source_line = (f"d{k}", output_side), input_side
            yield from _transistor(lines, k, device, source_line)
        (plus, minus), start = pair if device["polarity"] > 0 else pair[::-1], device[model.state]
        if series := device.get("device_ohms"):
            yield f"rseries{k} {plus} m{k} {series!r}"
            plus = f"m{k}"
        if model.ohmic and not moving:
            yield f"r{k} {plus} {minus} {start!r}"
            continue
        state, amps, rate = model.spice(device, f"v({plus},{minus})", f"v(s{k})" if moving else None)
        yield f"b{k} {plus} {minus} i={amps}"
        if moving:
            yield f"brate{k} 0 s{k} i=({rate})+{_PULL_INTO_RANGE:g}*({state}-v(s{k}))"
            yield f"c{k} s{k} 0 1 ic={start!r}"


def _wires(lines: Lines, ohms: float) -> Iterator[str]:
    """The device of a pair lies between the nodes a<input>_<output> and b<input>_<output>."""
    for i, o in np.ndindex(lines.inputs, lines.outputs):
        along_output = f"a{i - 1}_{o}" if i else f"in{o}"
        along_input = f"a{i}_{o - 1}" if o else f"in{i}"
        fed_from = along_output if lines.paired else along_input
        leads_to = f"b{i + 1}_{o}" if i + 1 < lines.inputs else f"out{o}"
        yield f"ra{i}_{o} {fed_from} a{i}_{o} {ohms!r}"
        yield f"rb{i}_{o} b{i}_{o} {leads_to} {ohms!r}"


def _transistor(lines: Lines, k: int, cell: Mapping[str, float], source_line: str) -> Iterator[str]:
    """Its drain is the node d<k>."""
    assert lines.gates is not None
    gate, source = f"gate{lines.cell(divmod(k, lines.outputs)).gate}", source_line
    if cell[OHMS]:
        source = f"t{k}"
        yield f"rtransistor{k} {source} {source_line} {cell[OHMS]!r}"
    yield f"btransistor{k} d{k} {source} i={spice_amps(cell, lines.gates.opening_sign, gate, f'd{k}', source)}"


def _floating_ties(lines: Lines, terminals: list[str], hookup: Hookup, connected: list[int]) -> Iterator[str]:
    """SPICE cannot solve for a line behind transistors that are off, so each is tied to the line of the open gate.

    A floating line that has an open cell is at that voltage anyway, so the ties carry nothing.
    """
    assert lines.gates is not None
    open_gate = int(np.argmax(lines.gates.opening_sign * np.asarray(hookup.gate_volts)))
    its_line = f"in{open_gate}" if lines.gates.layout == "inputs" else f"out{open_gate}"
    for node, terminal in enumerate(terminals):
        if node not in connected and terminal != its_line:
            yield f"rtie{terminal} {terminal} {its_line} {_TIE_OHMS:g}"


def _source(name: int, supply: Supply, seconds: float | None) -> Iterator[str]:
    """It ends at the node hub<name>."""
    volts, ohms, limit = float(supply.volts), float(supply.series_ohms), float(supply.compliance_amps)
    level = repr(volts) if seconds is None else f"pwl(0 0 {_RISE * seconds!r} {volts!r})"
    yield f"vsource{name} level{name} 0 {level}"
    node = f"level{name}"
    if ohms:
        yield f"rsource{name} {node} behind{name} {ohms!r}"
        node = f"behind{name}"
    if limit == math.inf or not volts:
        yield f"vjoin{name} {node} fed{name} 0"
    else:
        yield f"blimit{name} {node} fed{name} i={limit!r}*tanh(v({node},fed{name})/{_KNEE * abs(volts)!r})"
        if seconds:  # too small to matter, but it keeps the voltage from jumping
            yield f"climit{name} fed{name} 0 {limit * _RISE * seconds / abs(volts) / 10!r}"
    yield f"vmeter{name} fed{name} hub{name} 0"


def _lead(terminal: str, ohms: float, end: str) -> Iterator[str]:
    """Through a source of 0 V, so that the current out of the terminal is i(v<terminal>)."""
    node = terminal
    if ohms:
        node = f"lead{terminal}"
        yield f"rlead{terminal} {terminal} {node} {float(ohms)!r}"
    yield f"v{terminal} {node} {end} 0"


def _one_of_each_island(ends: np.ndarray, nodes: int, connected: list[int]) -> list[int]:
    """SPICE cannot solve for a part that no source or ground reaches, so each gets a tie that carries nothing."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    _, islands = connected_components(coo_array((np.ones(ends.shape[1]), ends), shape=(nodes, nodes)), directed=False)
    labels, firsts = np.unique(islands, return_index=True)
    return [int(first) for first in firsts[~np.isin(labels, islands[connected])]]
