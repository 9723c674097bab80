"""Choosing a chip's solver."""

from sim_backend.circuit.general import GeneralSolver
from sim_backend.circuit.ohmic import OhmicSolver
from sim_backend.circuit.solver import Solver
from sim_backend.models.chip_settings import Bias, ChipSettings
from sim_backend.models.devices import Devices

_FASTEST_FIRST: tuple[type[Solver], ...] = (OhmicSolver, GeneralSolver)


def solver_for(settings: ChipSettings, devices: Devices, bias: Bias) -> Solver:
    return next(each for each in _FASTEST_FIRST if each.suits(settings, devices, bias))(settings, devices)
