"""The device models, by the name that `chip.model` gives."""

from sim_backend.models.base import DeviceModel, Floats
from sim_backend.models.bcm import BCM
from sim_backend.models.bms import BMS

MODELS: dict[str, DeviceModel] = {"bms": BMS, "bcm": BCM}

__all__ = ["MODELS", "DeviceModel", "Floats"]
