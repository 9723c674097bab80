"""One model as fitted to one record, and the measure by which models are compared."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.fitting.record import Record
from sim_backend.models import Floats


def rms(values: Floats) -> float:
    return math.sqrt(float(np.mean(values**2))) if len(values) else 0.0


def relative_error(model_amps: Floats, amps: Floats) -> float:
    return rms(model_amps - amps) / (rms(amps) or 1.0)


@dataclass
class Candidate:
    model: str
    record: Record
    amps: Floats  # the model's, for each measured point
    residual: float  # rms, of the logarithm of the current; for a network, of its changes
    unexplained: float  # the part of the data's own variation that is left
    refusals: list[str]  # why it does not describe the data, if so
    table: dict[str, Any]  # its [chip] keys
    undetermined: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    held_out_error: float | None = None
    conclusive: bool = False  # nothing is left that another model could explain

    @property
    def error(self) -> float:
        return relative_error(self.amps, self.record.amps[self.record.seen])
