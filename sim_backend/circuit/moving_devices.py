"""What the solvers that integrate any device model share: the table of states, and the parameters that can change."""

from sim_backend.circuit.integration import STATE, all_moving
from sim_backend.circuit.solver import Solver
from sim_backend.circuit.write_noise import WriteNoise
from sim_backend.models import MODELS, Floats
from sim_backend.models.base import Numbers
from sim_backend.models.chip_settings import ChipSettings
from sim_backend.models.devices import Devices


class MovingDevices(Solver):
    def __init__(self, settings: ChipSettings, devices: Devices, noise: WriteNoise) -> None:
        self._model, self._noise = MODELS[devices.model], noise
        self._moving = all_moving(self._model, devices.values, noise.draws)
        _, _, self._parameters, table, _ = self._moving
        self._states: Floats = table[STATE]

    def states(self) -> Floats:
        return self._states.copy()

    def states_of(self, devices: Numbers) -> Floats:
        return self._states[devices]

    def state_of(self, device: int) -> float:
        return float(self._states[device])

    def set_states(self, states: Floats) -> None:
        self._states[:] = states
        self._states_changed()

    def set_states_of(self, devices: Numbers, states: Floats) -> None:
        self._states[devices] = states
        self._states_changed()

    def vary_rates(self) -> None:
        self._noise.next_pulse()

    def set_threshold(self, name: str, devices: Numbers, volts: Floats) -> None:
        row = self._model.parameters.index(name)
        self._parameters[row * len(self._states) + devices] = volts

    def _states_changed(self) -> None:
        """Forget what was worked out for the earlier ones."""
