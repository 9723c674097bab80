"""The solver for ohmic devices in one crossbar or two, with ideal wires and floating terminals."""

import math

import numpy as np

from sim_backend.circuit import dynamics, kirchhoff
from sim_backend.circuit.compiled import rates_address
from sim_backend.circuit.solver import Driven, Hookup, Point, Solver, Waveform
from sim_backend.models import MODELS, Floats
from sim_backend.models.base import Flags
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices
from sim_backend.models.shapes import Shape


class OhmicSolver(Solver):
    def __init__(self, settings: ChipSettings, devices: Devices) -> None:
        model, values, shape = MODELS[devices.model], devices.values, devices.shape
        assert isinstance(shape, Shape)
        self._names = model.parameters
        terminals = shape.inputs + shape.outputs
        scaled = settings.write_noise or values["polarity"].min() < 0
        self._chip = dynamics.Crossbars(
            rates_address(model.kernels.rates),
            model.still_volts(values),
            shape.inputs,
            shape.bulk,
            np.array([values[name] for name in model.parameters]),
            np.zeros((dynamics.STATE_ROWS, shape.size)),
            np.array([values["polarity"], np.ones(shape.size)]) if scaled else np.ones((2, 0)),
            kirchhoff.scratch_block(terminals, shape.bulk or shape.outputs),
            np.zeros((terminals, terminals)),
        )
        self._unwired = _outside(np.zeros((terminals, terminals)))
        # Numba finds the type of a plain tuple several times faster than that of a named one.
        self._plain_chip, self._plain_unwired = tuple(self._chip), tuple(self._unwired)
        self._inverse = np.zeros((terminals, terminals))
        self._pair_ohms = np.zeros((shape.inputs, shape.outputs))
        self._pair_ohms_list: list[list[float]] | None = None
        self.set_states(values["r"])

    @staticmethod
    def suits(settings: ChipSettings, devices: Devices, bias: Bias) -> bool:
        crossbars = isinstance(devices.shape, Shape) and not settings.line_ohms
        return crossbars and MODELS[devices.model].ohmic and bias.floating

    def states(self) -> Floats:
        return np.array(self._chip.state[dynamics.OHMS])

    def set_states(self, states: Floats) -> None:
        chip = self._chip
        ohms, shares = chip.state[dynamics.OHMS], chip.state[dynamics.SHARES]
        np.clip(states, chip.parameters[0], chip.parameters[1], out=ohms)
        kirchhoff.reduce_to_mesh(chip.inputs, chip.bulk, ohms, shares, chip.block, chip.mesh)
        self._pair_ohms_list = None

    def set_gains(self, gains: Floats) -> None:
        self._chip.factors[dynamics.GAIN] = gains

    def set_parameter(self, name: str, which: Flags, values: Floats) -> None:
        self._chip.parameters[self._names.index(name), which] = values

    def solve(self, hookup: Hookup) -> Point:
        mesh = self._chip.mesh
        wiring, work, per_amp = _outside(self._unwired.wiring if hookup.wiring is None else hookup.wiring)
        ohms = kirchhoff.solve_pair(mesh, wiring, hookup.high, hookup.low, work, per_amp)
        wanted = abs(hookup.volts) / (ohms + hookup.series_ohms)
        amps = math.copysign(min(wanted, hookup.compliance_amps), hookup.volts)
        potentials = amps * per_amp
        ends = potentials[: len(mesh)]
        return Point(amps, wanted > hookup.compliance_amps, potentials, (mesh * (ends[:, None] - ends)).sum(axis=1))

    def pair_ohms(self) -> list[list[float]]:
        if self._pair_ohms_list is None:
            chip = self._chip
            kirchhoff.solve_all_pairs(chip.inputs, chip.mesh, self._unwired.work, self._inverse, self._pair_ohms)
            self._pair_ohms_list = self._pair_ohms.tolist()
        return self._pair_ohms_list

    def hold(self, hookup: Hookup, seconds: float, euler_steps: int) -> Driven:
        high, low, volts, series_ohms, compliance_amps, wiring, _, _ = hookup
        outside = self._plain_unwired if wiring is None else tuple(_outside(wiring))
        self._pair_ohms_list = None
        source = high, low, float(volts), float(series_ohms), float(compliance_amps)
        return tuple.__new__(Driven, dynamics.drive(self._plain_chip, outside, source, float(seconds), euler_steps))

    def play(self, waveform: Waveform) -> Floats:
        ohms, self._pair_ohms_list = np.zeros(len(waveform.volts)), None
        dynamics.play(self._chip, self._unwired, waveform, ohms)
        return ohms


def _outside(wiring: Floats) -> dynamics.Outside:
    return dynamics.Outside(wiring, np.zeros_like(wiring), np.zeros(len(wiring)))
