"""The device models, by the name that `chip.model` gives."""

from sim_backend.models.base import DeviceModel, Floats
from sim_backend.models.bcm import BCM
from sim_backend.models.bms import BMS
from sim_backend.models.nonlinear import NONLINEAR

MODELS: dict[str, DeviceModel] = {"bms": BMS, "bcm": BCM, "nonlinear": NONLINEAR}

__all__ = ["MODELS", "DeviceModel", "Floats"]
