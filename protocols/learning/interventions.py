"""Stages that reach inside a simulated chip. Only their settings are here; the simulator acts."""

from pydantic import Field

from drivers.bench import Settings
from protocols.toolkit.protocol import Protocol


class PerturbSettings(Settings):
    fraction: float = Field(0.1, ge=0, le=1, description="The share of the devices that change")
    change: float = Field(0.05, gt=-1, le=1e6, description="The relative change of each")


class ShuffleSettings(Settings):
    pass


PERTURB = Protocol("perturb", 1, PerturbSettings, None)
SHUFFLE = Protocol("shuffle", 1, ShuffleSettings, None)
