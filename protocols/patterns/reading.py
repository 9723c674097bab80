"""Pattern reads that may decide something."""

import numpy as np

from drivers.bench import Bench
from protocols.patterns.rows import Floats
from protocols.toolkit.protocol import Stop
from protocols.toolkit.reading import REREADS


def read_patterns(bench: Bench, pixels: Floats, volts: float, repeats: int = 1) -> Floats:
    """Each [pattern, output] current over the voltage, in siemens. A blank pattern has none, and is not read."""
    siemens = np.zeros((len(pixels), bench.info.outputs))
    for number, row in enumerate(pixels):
        if inputs := np.flatnonzero(row).tolist():
            for _ in range(repeats):
                siemens[number] += _clean_amps(bench, inputs, volts)
    return siemens / (repeats * volts)


def _clean_amps(bench: Bench, inputs: list[int], volts: float) -> list[float]:
    """A flagged read is taken again, in case the flag was a passing one."""
    for _ in range(1 + REREADS):
        pattern = bench.read_pattern(inputs, volts)
        if pattern.ok:
            return pattern.amps
    where = f"a pattern read of {len(inputs)} inputs at {volts:g} V"
    if pattern.compliance:
        raise Stop(f"{where} is in compliance. Lower read_volts, raise the compliance, or look for a short")
    raise Stop(f"{where} overflows the meter. Lower read_volts, choose a larger reads.range_amps, or look for a short")
