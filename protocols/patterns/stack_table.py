"""What is known of a stacked chip's conductance between each input and each output."""

import numpy as np

from protocols.patterns.rows import Floats
from protocols.toolkit.averaging import Averager

_INPUTS_A_STEP = 10  # that are read after a pulse


class StackTable:
    """`siemens` has a row for each of the first `inputs`, and a column for each of `outputs`."""

    def __init__(self, meter: Averager, precision: float, inputs: int, outputs: list[int]) -> None:
        self._meter = meter
        self._precision = precision
        self._outputs = outputs
        self._stalest_first = list(range(inputs))
        self.read_all()

    def read_all(self) -> None:
        self.siemens = self._read(sorted(self._stalest_first))

    def follow_pulse(self, pulsed_input: int) -> Floats:
        """Read that input and a few others, and give the change of each output's logarithm, against the other outputs.

        The inputs that are not read are taken to change as those few have.
        """
        others = [input for input in self._stalest_first if input != pulsed_input]
        sample, unread = others[: _INPUTS_A_STEP - 1], others[_INPUTS_A_STEP - 1 :]
        read = [pulsed_input, *sample]
        fresh = self._read(read)
        telling = slice(1, None) if sample else slice(None)
        growth = fresh[telling].sum(axis=0) / self.siemens[read][telling].sum(axis=0)
        self.siemens[unread] *= growth
        self.siemens[read] = fresh
        self._stalest_first = [*unread, *read]
        changes = np.log(growth)
        of_others = (changes.sum() - changes) / (len(changes) - 1)
        relative: Floats = changes - of_others
        return relative

    def _read(self, inputs: list[int]) -> Floats:
        pairs = [(input, output) for input in inputs for output in self._outputs]
        siemens = [1 / ohms for ohms in self._meter.ohms(pairs, self._precision)]
        return np.reshape(siemens, (len(inputs), -1))
