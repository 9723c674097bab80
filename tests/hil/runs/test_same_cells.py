"""Resuming on 1T1R cells, which relax while the run is stopped."""

import pytest

import hil
from hil.benches.simulation import apply_log, simulated_bench
from hil.log.reader import LogReader
from hil.runs.same_chip import compare
from hil.settings.plan import load_bench
from protocols.engine.guard import Guard

CHIP = {"preset": "1t1r", "inputs": 4, "outputs": 4}
TARGETS = [[5900, 9000, 2e4, 2e5][shift:] + [5900, 9000, 2e4, 2e5][:shift] for shift in range(4)]


@pytest.mark.parametrize("own_gate", [{}, {"gate_read_volts": 2.0}])
def test_a_night_of_relaxing_is_the_same_chip_and_other_levels_are_not(own_gate):
    stages = [{"protocol": "form", "pairs": "all"}, {"protocol": "program-array", "targets": TARGETS, "passes": 2}]
    bench = {"kind": "sim", "chip": CHIP}
    hil.run({"keep_going": True, **own_gate, "stage": stages}, bench, log="run.sqlite")
    same = simulated_bench(load_bench(bench))
    with LogReader("run.sqlite") as log:
        operations = list(log.operations())
        list(apply_log(log, same))
    same.wait(50_000)
    assert compare(operations, Guard(same)).verdict == "same"
    same.pulse(3, 1, -2.6, 2e-3)
    assert compare(operations, Guard(same)).verdict == "changed"
