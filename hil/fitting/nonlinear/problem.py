"""How far the nonlinear model is from one record, for given unknowns."""

import math
from collections.abc import Collection

import numpy as np

from hil.fitting.candidate import rms
from hil.fitting.nonlinear.unknowns import INDEX, Scales
from hil.fitting.record import Record
from sim_backend.circuit.one_device import Course, play
from sim_backend.models import Floats

# The error is that of the current, which only its largest values decide. This much of the error of its logarithm is
# added, so that the off state is right too, down to currents of the second part of the rms.
_LOGARITHM_PART, _SMALL_PART = 0.03, 0.003
_ANCHOR_PART = 0.15  # of the largest voltage read: under it a reading says little of the state


class Problem:
    """One device is compared reading by reading. An array's devices are compared step by step, each from its read.

    `groups` are the cycles of one device, or the devices of an array. Each may have its own factors on the thresholds.
    """

    def __init__(self, record: Record, scales: Scales, still: Collection[str] = ()) -> None:
        self.record, self.scales, self.still = record, scales, still
        self.stepwise = record.members is not None
        self.groups = np.unique(record.cycles if record.members is None else record.members, return_inverse=True)[1]
        self.no_factors = np.ones((self.groups[-1] + 1, 2))
        seen, anchors = record.seen, self._anchors()
        if self.stepwise:  # each write starts from the read just before it
            writes = np.flatnonzero(seen[:-1] & (record.seconds[1:] > 0) & ~record.restarts[1:]) + 1
            anchors[writes] = writes - 1
        self._course = Course(
            record.volts, record.seconds, record.series_ohms, record.compliance_amps, anchors, record.amps, self.groups
        )
        self.amps, self._rows = record.amps[seen], np.flatnonzero(seen)
        self._amps, self.states = np.empty(len(seen)), np.empty(len(seen))
        self._small, self._origins = _SMALL_PART * scales.amps, np.zeros(len(self.amps))
        self._norm = math.sqrt(len(self.amps))
        if self.stepwise:
            latest = np.maximum.accumulate(np.where(anchors >= 0, np.arange(len(seen)), 0))
            starts = anchors[latest][seen]
            self._origins = record.amps[starts] * record.volts[seen] / record.volts[starts]
            self.changes = self.amps - self._origins
            self._small = max(3 * float(np.quantile(np.abs(self.changes), 0.25)), 1e-3 * scales.amps)
        elif scales.pulsed:  # what matters is how the reads change, however little that is
            self._norm *= max(rms(np.abs(self.amps) - np.abs(self.amps).mean()) / scales.amps, 1e-6)
        self._levels = self._level(self.amps)

    def _anchors(self) -> np.ndarray:
        """For each restart, the next reading that shows the state."""
        record = self.record
        telling = record.seen & (np.abs(record.volts) >= _ANCHOR_PART * np.abs(record.volts[record.seen]).max())
        rows = np.append(np.flatnonzero(telling), -1)
        return np.where(record.restarts, rows[np.searchsorted(rows[:-1], np.arange(len(telling)))], -1)

    def _level(self, amps: Floats) -> Floats:
        return np.arcsinh((amps - self._origins) / self._small)

    def predicted_amps(self, point: Floats, factors: Floats | None = None) -> Floats:
        parameters = self.scales.parameters(point, self.still)
        play(parameters, self._course, self.no_factors if factors is None else factors, self._amps, self.states)
        return self._amps[self._rows] + float(point[INDEX["offset"]]) * self.scales.amps

    def residuals(self, point: Floats, factors: Floats | None = None) -> Floats:
        return self.residuals_of(self.predicted_amps(point, factors))

    def residuals_of(self, amps: Floats) -> Floats:
        """Their norm is about the relative error."""
        levels = self._level(amps) - self._levels
        if self.stepwise:  # writes scatter by a factor, so steps are compared on a logarithmic scale
            return levels / (self._norm * (rms(self._levels) or 1.0))
        linear = (amps - self.amps) / self.scales.amps
        return np.copysign(np.hypot(linear, _LOGARITHM_PART * levels), linear) / self._norm

    def misfit(self, point: Floats, factors: Floats | None = None) -> float:
        return float(np.linalg.norm(self.residuals(point, factors)))
