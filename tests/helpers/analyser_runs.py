"""One device on a 4200A or a B1500A, with a fault in the midst of each kind of write."""

import contextlib
import math
from collections import Counter

import hil
from hil import Segment
from sim_backend.emulator.world.settings import Fault
from tests.helpers import analysers, fault_runs, logs, racks

KINDS = {name: keys for name, keys in fault_runs.KINDS.items() if not name.startswith("stuck-relay")}
# It does not move at these voltages, so every good current is known. Each level belongs to one write.
_STEADY = {"v_set": 5.0, "v_reset": 5.0, "threshold_sigma": 0.0, "b_off": 0.0, "b_on": 0.0}
_REPEATS = 500


def _operations(bench):
    yield lambda: bench.read(0, 0, 0.1)
    yield lambda: bench.pulse(0, 0, 0.51, 0.01)
    yield lambda: bench.sweep(0, 0, [-0.3, -0.6, -0.45], 0.01)
    if bench.info.pulser:
        yield lambda: bench.pulse(0, 0, 0.72, 1e-6)
        yield lambda: bench.burst(0, 0, [Segment(0.83, 1e-6, measure=True), Segment(-0.84, 1e-6)], _REPEATS)
    yield lambda: bench.read(0, 0, 0.1)


def assert_survives(name, kind, at, log):
    """Gives the number of messages, and "recovered", "stopped", or "missed" if the fault had none to strike."""
    table = analysers.fast(name, chip=_STEADY, source={"timeout_seconds": 0.25}, reads={"lowest_range_amps": None})
    outcome = "recovered"
    with analysers.served(table) as emulation:
        rack, ohms = emulation.rack, emulation.chip.resistance_at(0, 0.1) + 2000
        if kind:
            rack.inject(Fault(kind=kind.split()[0], at=at, **KINDS[kind]))
        try:
            with hil.open_bench(emulation.table, log=log) as bench:
                for operation in _operations(bench):
                    with contextlib.suppress(hil.LimitError):  # after an injected leak
                        operation()
        except hil.BenchFault:
            outcome = "stopped"
        assert not rack.output_on
        outcome = "missed" if rack.pending_faults else outcome
    assert all(each.event == "source-left-on" and abs(each.volts) <= 0.1 for each in racks.hazards(rack.events))
    if log.exists():
        _assert_log_is_true(log, racks.writes(rack.events), ohms)
        assert hil.replay(log).identical
    else:
        assert racks.writes(rack.events) == []
    return rack.messages["source"], outcome


def _assert_log_is_true(log, truth, ohms):
    """Each level reached the chip as often as the log says, or at most so often if its fate is unknown."""
    reached = Counter()
    for event in truth:
        reached[round(event.volts, 6)] += event.repeats
    columns = "op, volts, amps, status, coalesce(repeats, 1), coalesce(source_ohms, 0)"
    for op, volts, amps, status, repeats, source_ohms in logs.query(log, f"SELECT {columns} FROM operations"):
        if status == "ok" and amps is not None:
            assert math.isclose(amps, volts / (ohms + source_ohms), rel_tol=0.03, abs_tol=3e-7), (op, volts, amps)
        if op in ("pulse", "sweep", "burst"):
            count = reached.pop(volts, 0)
            assert count <= repeats if status == "unknown" else count == repeats, (op, volts, status, count)
    assert not reached, f"the log lacks {reached}"
