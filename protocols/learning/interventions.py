"""Stages that reach inside a simulated chip. Only their settings are here; the simulator acts."""

from pydantic import Field

from drivers.bench import Settings
from protocols.toolkit.protocol import Protocol


class PerturbSettings(Settings):
    fraction: float = Field(0.1, ge=0, le=1, description="Of the devices")
    change: float = Field(0.05, gt=-1, le=1e6, description="Relative")


class ShuffleSettings(Settings):
    pass


PERTURB = Protocol("perturb", 1, PerturbSettings, None)
SHUFFLE = Protocol("shuffle", 1, ShuffleSettings, None)
