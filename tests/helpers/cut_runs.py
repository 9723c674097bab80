"""A resume's comparison of chip and log, at every point where a crash could have cut the log off."""

from typing import NamedTuple

import hil
from hil.benches.simulation import simulated_bench
from hil.log.reader import LogReader
from hil.runs.same_chip import chip_changes
from hil.settings.plan import load_bench
from tests.helpers.chips import EVERY_KIND, sim

PUSH_PULL = {"protocol": "push-pull", "map": [1, 2, 0]}
LAB = {"preset": "lab", "read_noise": 1e-4}
RUNS = {
    "push-pull": (PUSH_PULL, LAB),
    "push-pull, BCM": (PUSH_PULL, LAB | {"preset": "paper-bcm"}),
    "push-pull, 2x4x2": (PUSH_PULL | {"map": [1, 0]}, LAB | {"inputs": 2, "bulk": 4, "outputs": 2}),
    "mistakes": (PUSH_PULL | {"protocol": "mistakes", "max_steps": 40}, LAB),
    "characterisation": (EVERY_KIND, LAB),
    "characterisation, plain crossbar": (EVERY_KIND, LAB | {"bulk": 0}),
}


class Verdicts(NamedTuple):
    cuts: int
    same_refused: int
    other_passed: int


def differs(log, bench):
    return any(change.too_large for change in chip_changes(log, bench))


def compare_at_every_cut(campaign, chip, path, most_cuts=600):
    """The other chip is an untrained one of the same kind."""
    hil.run(campaign, sim(**chip), log=path)
    same, other = (simulated_bench(load_bench(sim(**chip | {"seed": chip["seed"] + more}))) for more in (0, 1000))
    refused = passed = 0
    with LogReader(path) as log:
        rows = log.query("SELECT seq, op, input, output, volts, seconds FROM operations LIMIT ?", (most_cuts,))
        for seq, op, input, output, volts, seconds in rows:
            if op == "read":
                same.read(input, output, volts)
            elif op == "pulse":
                same.pulse(input, output, volts, seconds)
            log.last["operations"] = seq
            refused += differs(log, same)
            passed += not differs(log, other)
    return Verdicts(len(rows), refused, passed)
