"""The method of the paper's program: one dense LAPACK solve of the whole nodal matrix for each read and Euler step."""

import numpy as np
from scipy.linalg.lapack import dgesv

from drivers.bench import Bench, Pulse, Reading
from sim_backend.chips.bench import SimBench


class DenseBench(Bench):
    """A BMS chip. The matrix is assembled only when a device has moved, which favours this baseline."""

    def __init__(self, chip):
        self.info = SimBench(chip).info
        self.inputs, self.bulk, outputs = chip.shape
        self.terminals = self.inputs + outputs
        self.steps = chip.settings.euler_steps
        self.values = {key: column.reshape(self.terminals, self.bulk) for key, column in chip.devices().values.items()}
        self.sign = np.where(np.arange(self.terminals) < self.inputs, 1.0, -1.0)[:, None]
        nodes = self.terminals + self.bulk
        self.matrix, self.work = np.zeros((nodes, nodes), order="F"), np.zeros((nodes, nodes), order="F")
        self.assemble()

    def assemble(self):
        siemens, count = 1 / self.values["r"], self.terminals
        self.matrix[:count, count:] = -siemens
        self.matrix[count:, :count] = -siemens.T
        np.fill_diagonal(self.matrix, np.concatenate([siemens.sum(axis=1), siemens.sum(axis=0)]))

    def potentials(self, input, output, volts):
        np.copyto(self.work, self.matrix)
        known = np.zeros(len(self.work))
        for node, level in ((input, volts), (self.inputs + output, 0.0)):
            self.work[node] = 0
            self.work[node, node], known[node] = 1, level
        return dgesv(self.work, known, overwrite_a=True, overwrite_b=True)[2]

    def read(self, input, output, volts):
        return Reading(input, output, volts, float(self.matrix[input] @ self.potentials(input, output, volts)))

    def pulse(self, input, output, volts, seconds):
        values = self.values
        for _ in range(self.steps):
            nodes = self.potentials(input, output, volts)
            across = self.sign * (nodes[: self.terminals, None] - nodes[self.terminals :])
            beyond = across - np.clip(across, -values["v_threshold"], values["v_threshold"])
            moved = values["r"] - values["beta"] * beyond * seconds / self.steps
            values["r"] = np.clip(moved, values["r_min"], values["r_max"])
            self.assemble()
        return Pulse(input, output, volts, seconds)

    def wait(self, seconds):
        """Nothing drifts."""

    def safe(self):
        """There is no source."""
