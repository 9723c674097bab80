"""The solver for ohmic devices in one crossbar or two, with ideal wires and floating terminals."""

import math
from functools import cached_property

import numpy as np

from sim_backend.circuit import dynamics, kirchhoff
from sim_backend.circuit.compiled import address_of
from sim_backend.circuit.general import GeneralSolver
from sim_backend.circuit.hookup import Hookup
from sim_backend.circuit.solver import Driven, Point, Solver, Waveform
from sim_backend.circuit.write_noise import WriteNoise
from sim_backend.models import MODELS, Floats
from sim_backend.models.base import Numbers
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices
from sim_backend.models.shapes import Shape


class OhmicSolver(Solver):
    def __init__(self, settings: ChipSettings, devices: Devices, noise: WriteNoise) -> None:
        model, values, shape = MODELS[devices.model], devices.values, devices.shape
        assert isinstance(shape, Shape)
        self._settings, self._devices, self._noise = settings, devices, noise
        self._names = model.parameters
        self._parameters = np.array([values[name] for name in model.parameters])
        terminals = shape.inputs + shape.outputs
        scaled = settings.write_noise or values["polarity"].min() < 0
        self._chip = dynamics.Crossbars(
            address_of(model.kernels.rates),
            float(model.still_volts(values).min()),
            shape.inputs,
            shape.bulk,
            self._parameters.ravel(),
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

    def state_of(self, device: int) -> float:
        return float(self._chip.state[dynamics.OHMS, device])

    def set_states(self, states: Floats) -> None:
        chip = self._chip
        ohms, shares = chip.state[dynamics.OHMS], chip.state[dynamics.SHARES]
        np.clip(states, self._parameters[0], self._parameters[1], out=ohms)
        kirchhoff.reduce_to_mesh(chip.inputs, chip.bulk, ohms, shares, chip.block, chip.mesh)
        self._pair_ohms_list = None

    def vary_rates(self) -> None:
        self._noise.next_pulse()
        self._noise.fill(self._chip.factors[dynamics.GAIN])

    def set_threshold(self, name: str, devices: Numbers, volts: Floats) -> None:
        self._parameters[self._names.index(name), devices] = volts

    def solve(self, hookup: Hookup) -> Point:
        if (source := _lone_source(hookup)) is None:
            return self._in_general().solve(hookup)
        high, low, volts, series_ohms, compliance_amps = source
        mesh = self._chip.mesh
        wiring, work, per_amp = _outside(self._unwired.wiring if hookup.wiring is None else hookup.wiring)
        ohms = kirchhoff.solve_pair(mesh, wiring, high, low, work, per_amp)
        wanted = abs(volts) / (ohms + series_ohms)
        amps = math.copysign(min(wanted, compliance_amps), volts)
        potentials = amps * per_amp
        ends = potentials[: len(mesh)]
        drawn = (mesh * (ends[:, None] - ends)).sum(axis=1)
        return Point([amps], wanted > compliance_amps, potentials, drawn)

    def pair_ohms(self) -> list[list[float]]:
        if self._pair_ohms_list is None:
            chip = self._chip
            kirchhoff.solve_all_pairs(chip.inputs, chip.mesh, self._unwired.work, self._inverse, self._pair_ohms)
            self._pair_ohms_list = self._pair_ohms.tolist()
        return self._pair_ohms_list

    def hold(self, hookup: Hookup, seconds: float, euler_steps: int) -> Driven:
        if (source := _lone_source(hookup)) is None:
            driven = self._in_general().hold(hookup, seconds, euler_steps)
            self.set_states(self._general.states())
            return driven
        outside = self._plain_unwired if hookup.wiring is None else tuple(_outside(hookup.wiring))
        self._pair_ohms_list = None
        return tuple.__new__(Driven, dynamics.drive(self._plain_chip, outside, source, float(seconds), euler_steps))

    def play(self, waveform: Waveform) -> Floats:
        ohms, self._pair_ohms_list = np.zeros(len(waveform.volts)), None
        dynamics.play(self._chip, self._unwired, waveform, ohms)
        return ohms

    @cached_property
    def _general(self) -> GeneralSolver:
        return GeneralSolver(self._settings, self._devices, self._noise)

    def _in_general(self) -> GeneralSolver:
        """The chip as it is now, for a hookup that its bias did not foresee."""
        self._general.set_states(self.states())
        return self._general


def _lone_source(hookup: Hookup) -> dynamics.Source | None:
    """The hookup as one source between two nodes, if it is no more than that."""
    supplies, grounded, lead_ohms, _, _ = hookup
    nodes, volts, series_ohms, compliance_amps = supplies[0]
    if lead_ohms or not len(supplies) == len(nodes) == len(grounded) == 1:
        return None
    return nodes[0], grounded[0], float(volts), float(series_ohms), float(compliance_amps)


def _outside(wiring: Floats) -> dynamics.Outside:
    return dynamics.Outside(wiring, np.zeros_like(wiring), np.zeros(len(wiring)))
