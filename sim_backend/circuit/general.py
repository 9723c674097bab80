"""The solver for any devices in any network, under any bias."""

from collections.abc import Hashable

import numpy as np

from sim_backend.circuit import supplies as supply
from sim_backend.circuit.hookup import Hookup
from sim_backend.circuit.integration import outcome
from sim_backend.circuit.lines import Lines
from sim_backend.circuit.moving_devices import MovingDevices
from sim_backend.circuit.newton import Newton
from sim_backend.circuit.solver import Driven, Point
from sim_backend.circuit.structures import Direct, Stacked, Structure
from sim_backend.circuit.terminals import Terminals
from sim_backend.circuit.write_noise import WriteNoise
from sim_backend.models import MODELS
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices
from sim_backend.models.shapes import Graph

_MOST_DIRECT_NODES = 250  # beyond which a sparse solve is the quicker
_READ_TOLERANCE, _PULSE_TOLERANCE = 1e-7, 1e-4  # of Newton's method
_MOST_KEPT, _MOST_KEPT_NODES = 300, 64


class GeneralSolver(MovingDevices):
    def __init__(self, settings: ChipSettings, devices: Devices, noise: WriteNoise) -> None:
        super().__init__(settings, devices, noise)
        self._polarity = devices.values["polarity"]
        self._terminals = devices.shape.inputs + devices.shape.outputs
        self._structure = _structure_for(settings, devices)
        self._newton = Newton(self._model, devices.values, self._parameters, self._structure)
        self._terminals_of: dict[Hashable, Terminals] = {}

    @staticmethod
    def suits(settings: ChipSettings, devices: Devices, bias: Bias) -> bool:
        return True

    def _states_changed(self) -> None:
        self._newton.devices_changed()

    def solve(self, hookup: Hookup) -> Point:
        terminals = self._first_solve(hookup, _READ_TOLERANCE)
        drawn = self._structure.at_terminals(self._polarity, self._newton.amps)
        limited = bool(terminals.supplies[:, supply.MODE].any())
        return Point(terminals.supplies[:, supply.AMPS].tolist(), limited, terminals.outer_potentials, drawn)

    def hold(self, hookup: Hookup, seconds: float, euler_steps: int) -> Driven:
        terminals = self._first_solve(hookup, _PULSE_TOLERANCE)
        supplies, before = terminals.supplies, self.states()
        try:
            course = self._newton.follow(terminals, self._states, _PULSE_TOLERANCE, self._moving, seconds, euler_steps)
            self._newton.solve(terminals, self._states, _READ_TOLERANCE)
        except BaseException:
            self._states[:] = before
            raise
        finally:
            self._newton.devices_changed()
        return Driven(*outcome(course, supplies))

    def _first_solve(self, hookup: Hookup, tolerance: float) -> Terminals:
        """Always from rest, so that a result does not depend on what was solved before."""
        key = hookup.connections
        if (terminals := self._terminals_of.get(key)) is None:
            terminals = Terminals(hookup, self._terminals, self._structure.mesh_nodes)
            if len(self._terminals_of) >= _MOST_KEPT:
                self._terminals_of.clear()
            if np.count_nonzero(terminals.ungrounded) <= _MOST_KEPT_NODES:
                self._terminals_of[key] = terminals
        terminals.set_levels(hookup)
        self._newton.start_from_rest(self._states)
        self._newton.solve(terminals, self._states, tolerance)
        return terminals


def _structure_for(settings: ChipSettings, devices: Devices) -> Structure:
    shape = devices.shape
    if not isinstance(shape, Graph):
        if shape.bulk:
            return Stacked(shape)
        return Lines(shape, settings.line_ohms, MODELS[devices.model].ohmic) if settings.line_ohms else Direct(shape)
    if shape.bulk <= _MOST_DIRECT_NODES:
        return Direct(shape)
    from sim_backend.circuit.sparse import Sparse  # SciPy's sparse matrices are slow to import

    return Sparse(shape)
