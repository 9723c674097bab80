"""Choosing a chip's solver."""

from sim_backend.circuit.gated import GatedSolver
from sim_backend.circuit.general import GeneralSolver
from sim_backend.circuit.held_lines import HeldLinesSolver
from sim_backend.circuit.ohmic import OhmicSolver
from sim_backend.circuit.solver import Solver
from sim_backend.circuit.write_noise import WriteNoise
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices

_FASTEST_FIRST: tuple[type[Solver], ...] = (GatedSolver, OhmicSolver, HeldLinesSolver, GeneralSolver)


def solver_for(settings: ChipSettings, devices: Devices, bias: Bias, version: int) -> Solver:
    solver = next(each for each in _FASTEST_FIRST if each.version <= version and each.suits(settings, devices, bias))
    return solver(settings, devices, WriteNoise(settings, solver.noisy_devices(devices)))
