"""How a simulated bench connects a pair, and the other terminals, under each bias."""

import math

import numpy as np

from sim_backend.circuit.solver import NO_NODE, Hookup, Supply


class Hookups:
    """`leads` has the ohms in series with each terminal. A rack adds `rack_ohms` to a pair, half at each end."""

    def __init__(self, inputs: int, leads: list[float], rack_ohms: float, compliance_amps: float, others: str) -> None:
        self._inputs, self._compliance, self.others = inputs, compliance_amps, others
        self._leads = [each + rack_ohms / 2 for each in leads]
        self._ties = np.array([1 / each if each else math.inf for each in self._leads])
        self.series_ohms = [[a + b + rack_ohms for b in leads[inputs:]] for a in leads[:inputs]]

    def of(self, input: int, output: int, volts: float, compliance_amps: float | None = None) -> Hookup:
        low = self._inputs + output
        compliance = self._compliance if compliance_amps is None else min(compliance_amps, self._compliance)
        if self.others == "float":
            series = self.series_ohms[input][output]
            return tuple.__new__(Hookup, (input, low, volts, series, compliance, None, None, None))  # for speed
        if self.others == "ground":
            return Hookup(input, NO_NODE, volts, self._leads[input], compliance, None, self._ties)
        second = Supply(low, -volts / 2, self._leads[low], compliance)
        return Hookup(input, NO_NODE, volts / 2, self._leads[input], compliance, None, self._ties, second)
