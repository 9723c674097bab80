"""The solver for a 1T1R array. An operation visits only the cells whose transistors are open."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from sim_backend.circuit import cell, gated_circuit, open_cells, rush
from sim_backend.circuit import supplies as supply
from sim_backend.circuit.compiled import address_of, kernel, subroutine
from sim_backend.circuit.gated_circuit import Circuit, settle, start_from_rest, sum_lines
from sim_backend.circuit.hookup import Hookup
from sim_backend.circuit.integration import BREAK_AMPS, FLOOR, STATE, Model, Outcome, integrate, outcome
from sim_backend.circuit.moving_devices import MovingDevices
from sim_backend.circuit.open_cells import Array, Outside, find_open_cells, place_nodes
from sim_backend.circuit.solver import Driven, Point
from sim_backend.circuit.write_noise import Draws, WriteNoise
from sim_backend.models import Floats, transistors
from sim_backend.models.base import Numbers
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices

_READ_TOLERANCE, _PULSE_TOLERANCE = 1e-9, 1e-5
_MOST_KEPT = 1024
_NO_WIRING = np.zeros((0, 0))

Plain = tuple[Any, ...]  # Numba takes a plain tuple from Python several times faster than a named one


class _Tables(NamedTuple):
    """Of all cells, and then the same with the open ones copied side by side."""

    conduct: int
    model: Model
    parameters: Floats
    moving: Floats
    cells: Floats
    open_parameters: Floats
    open_moving: Floats
    open_cells: Floats
    open_numbers: Numbers
    drops: Floats
    rush_room: Floats


class _Room(NamedTuple):
    """For a circuit of so many nodes and supplies."""

    nodes: Floats
    mesh: Floats
    equations: Floats


class GatedSolver(MovingDevices):
    def __init__(self, settings: ChipSettings, devices: Devices, noise: WriteNoise) -> None:
        super().__init__(settings, devices, noise)
        values, size = devices.values, devices.shape.size
        lines, gates = transistors.cell_lines(settings), settings.lines.gates
        assert gates is not None
        self._terminals = settings.terminals
        self._array = tuple(
            Array(*lines, float(settings.line_ohms), float(gates.opening_sign), transistors.off_volts(values))
        )
        cells = np.zeros((cell.FIXED_ROWS, size))
        cells[cell.SIGN] = values["polarity"] * (1 if lines.input_side == 0 else -1)
        cells[cell.DEVICE_OHMS] = values.get("device_ohms", 0.0)
        cells[cell.THRESHOLD] = values[transistors.THRESHOLD]
        cells[cell.GAIN] = values[transistors.GAIN]
        cells[cell.TRANSISTOR_OHMS] = values[transistors.OHMS]
        model, _, parameters, moving, _ = self._moving
        self._tables = _Tables(
            conduct=address_of(self._model.kernels.conduct),
            model=model,
            parameters=parameters,
            moving=moving,
            cells=cells,
            open_parameters=np.zeros(len(parameters)),
            open_moving=np.zeros(moving.shape),
            open_cells=np.zeros((cell.ROWS, size)),
            open_numbers=np.zeros(size, np.int64),
            drops=np.zeros((gated_circuit.DROP_ROWS, 2 * size)),
            rush_room=np.zeros((rush.ROWS, 1)),
        )
        self._plain_tables = tuple(self._tables)
        # Noise goes by a cell's place among the open ones.
        self._noise_numbers = np.arange(size) % self.noisy_devices(devices)
        self._connections_of: dict[Hashable, tuple[Numbers, Floats, Floats, Floats, Hookup]] = {}
        self._rooms: dict[tuple[int, int], Plain] = {}
        # The last hookup, the kernels' arguments for it, its open cells, and what flows if that is known.
        self._hookup: Hookup | None = None
        self._circuit: Plain = ()
        self._open = np.arange(0)
        self._point: Point | None = None

    @staticmethod
    def suits(settings: ChipSettings, devices: Devices, bias: Bias) -> bool:
        return settings.gates != "none"

    @staticmethod
    def noisy_devices(devices: Devices) -> int:
        """One gate line's cells. Those are all that a pulse can move, unless several gates are on."""
        return max(devices.shape.inputs, devices.shape.outputs)

    def in_play(self, hookup: Hookup) -> Numbers:
        self._connect(hookup)
        return self._open

    def solve(self, hookup: Hookup) -> Point:
        self._connect(hookup)
        if self._point is None:
            _read(self._circuit)
            _, (nodes, _, _, supplies, _), _, (found, _, _), _ = self._circuit
            rows = supplies.tolist()
            self._point = Point(
                supply_amps=[each[supply.AMPS] for each in rows],
                limited=any(each[supply.MODE] for each in rows),
                potentials=found[gated_circuit.OUTER_POTENTIAL, : nodes.shape[1]].copy(),
                drawn=found[gated_circuit.DRAWN, : self._terminals].copy(),
            )
        return self._point

    def hold(self, hookup: Hookup, seconds: float, euler_steps: int) -> Driven:
        self._connect(hookup)
        self._states_changed()
        return Driven(*_hold(self._circuit, self._noise.draws, self._noise_numbers, float(seconds), euler_steps))

    def _states_changed(self) -> None:
        self._point = None

    def _connect(self, hookup: Hookup) -> None:
        if hookup is self._hookup:
            return
        nodes, lead_ohms, wiring, supplies, _ = self._connections(hookup)
        for k, (_, volts, series_ohms, compliance_amps) in enumerate(hookup.supplies):
            supplies[k, supply.VOLTS] = volts
            supplies[k, supply.SERIES] = series_ohms
            supplies[k, supply.LIMIT] = compliance_amps
        outside = nodes, lead_ohms, wiring, supplies, np.asarray(hookup.gate_volts, float)
        tables = self._tables
        count = _find_open_cells(self._array, outside, tables.open_numbers, tables.open_cells)
        self._circuit = self._array, outside, self._plain_tables, self._room(nodes.shape[1], len(supplies)), count
        self._open = tables.open_numbers[:count].copy()
        self._open.sort()
        self._hookup, self._point = hookup, None

    def _connections(self, hookup: Hookup) -> tuple[Numbers, Floats, Floats, Floats, Hookup]:
        """The first four fields of an `Outside`, and the hookup, which is kept alive for its `connections`."""
        key = hookup.connections
        if known := self._connections_of.get(key):
            return known
        count = self._terminals if hookup.wiring is None else len(hookup.wiring)
        nodes = np.zeros((open_cells.NODE_ROWS, count), np.int64)
        holders = nodes[open_cells.HOLDER]
        holders.fill(open_cells.FLOATING)
        holders.put(hookup.grounded, open_cells.GROUND)
        for k, each in enumerate(hookup.supplies):
            holders.put(each.nodes, k)
        lead_ohms = np.zeros(count)
        if any(hookup.lead_ohms):
            lead_ohms[: len(hookup.lead_ohms)] = hookup.lead_ohms
        wiring = _NO_WIRING
        if hookup.wiring is not None:
            wiring = np.ascontiguousarray(hookup.wiring)
            nodes[open_cells.WIRED] = wiring.any(axis=0)
        if len(self._connections_of) >= _MOST_KEPT:
            self._connections_of.clear()
        supplies = np.zeros((len(hookup.supplies), supply.COLUMNS))
        known = self._connections_of[key] = nodes, lead_ohms, wiring, supplies, hookup
        return known

    def _room(self, nodes: int, supplies: int) -> Plain:
        if (nodes, supplies) not in self._rooms:
            most = nodes + supplies
            room = _Room(
                np.zeros((gated_circuit.NODE_ROWS, most)), np.zeros((most, most)), np.zeros((supplies, supplies + 1))
            )
            self._rooms[nodes, supplies] = tuple(room)
        return self._rooms[nodes, supplies]


@kernel
def _find_open_cells(array: Plain, outside: Plain, numbers: Numbers, table: Floats) -> int:
    return find_open_cells(Array(*array), Outside(*outside), numbers, table[cell.GATE_VOLTS])


@kernel
def _read(plain: Plain) -> None:
    """Fill in each node's potential and current, and the supplies' currents."""
    circuit = _circuit(plain, _READ_TOLERANCE)
    start_from_rest(circuit)
    settle(circuit)
    sum_lines(circuit)
    places, found = circuit.outside.nodes[open_cells.PLACE], circuit.nodes
    for node in range(places.size):
        solved = found[gated_circuit.FED, places[node]] if places[node] >= 0 else 0.0
        found[gated_circuit.OUTER_POTENTIAL, node] = solved


@kernel
def _hold(plain: Plain, draws: Draws, noise_numbers: Numbers, seconds: float, euler_steps: int) -> Outcome:
    """No state changes if it raises NotConverged."""
    _, _, plain_tables, _, count = plain
    tables, circuit = _Tables(*plain_tables), _circuit(plain, _PULSE_TOLERANCE)
    supplies = circuit.outside.supplies
    start_from_rest(circuit)
    moving = tables.model, draws, tables.open_parameters, tables.open_moving, noise_numbers[:count]
    flowing = settle(circuit)
    _, first_amps, _, limited_at_first, _ = outcome((0.0, 0.0, False), supplies)
    left = seconds
    if count == 1 and not euler_steps:
        left -= rush.rush(circuit, moving, flowing, seconds, tables.rush_room)
    joules, peak_amps, limited = integrate(settle, circuit, supplies, moving, flowing, left, euler_steps)
    course = joules, max(peak_amps, first_amps), limited or limited_at_first
    settle(Circuit(*circuit[:-1], _READ_TOLERANCE))
    for k in range(count):
        tables.moving[STATE, circuit.numbers[k]] = tables.open_moving[STATE, k]
    return outcome(course, supplies)


@subroutine
def _circuit(plain: Plain, tolerance: float) -> Circuit:
    """The open cells get their parameters and states."""
    plain_array, plain_outside, plain_tables, plain_room, count = plain
    array, outside = Array(*plain_array), Outside(*plain_outside)
    tables, room = _Tables(*plain_tables), _Room(*plain_room)
    numbers, size = tables.open_numbers[:count], tables.moving.shape[1]
    for row in range(tables.parameters.size // size):
        _gather(tables.parameters[row * size :], numbers, tables.open_parameters[row * size :])
    for row in (STATE, FLOOR, BREAK_AMPS):
        _gather(tables.moving[row], numbers, tables.open_moving[row])
    for row in range(cell.FIXED_ROWS):
        _gather(tables.cells[row], numbers, tables.open_cells[row])
    cells = tables.conduct, array.opening_sign, tables.open_parameters, tables.open_moving[STATE], tables.open_cells
    places = place_nodes(array, outside, numbers)
    return Circuit(
        array, outside, cells, numbers, places, room.nodes, tables.drops, room.mesh, room.equations, tolerance
    )


@subroutine
def _gather(source: Floats, numbers: Numbers, target: Floats) -> None:
    for k in range(numbers.size):
        target[k] = source[numbers[k]]
