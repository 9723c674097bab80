"""The 4200A and the B1500A: a million cycles, and faults at random messages."""

import random
import time
from collections import Counter

import hil
from tests.helpers import analyser_runs, analysers, racks


def fast_cycles(folder):
    levels = {"reset_volts": -3.5, "set_volts": 2.5, "write_seconds": 1e-6}
    campaign = {"protocol": "endurance", "cycles": 10**6, "reads_per_decade": 1, **levels}
    with analysers.served(analysers.fast(emulator={"delays": True})) as emulation:
        began, cpu_began = time.perf_counter(), time.process_time()
        result = hil.run(campaign, emulation.table, log=folder / "cycles.sqlite")
        seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu_began
    sets = sum(each.repeats for each in racks.writes(emulation.rack.events) if each.volts > 0)
    print(
        f"{result.stages[0].results['cycles']:,} cycles logged and {sets:,} in the truth, in {seconds:.1f} s with "
        f"{cpu_seconds:.1f} s of CPU, and {len(racks.hazards(emulation.rack.events))} hazards"
    )


def analyser_faults(folder, points=12):
    choose, outcomes = random.Random(1), Counter()
    for name in analysers.SOURCES:
        messages, _ = analyser_runs.assert_survives(name, None, 0, folder / f"{name}.sqlite")
        for kind in analyser_runs.KINDS:
            for at in choose.sample(range(messages), points):
                try:
                    _, outcome = analyser_runs.assert_survives(name, kind, at, folder / f"{outcomes.total()}.sqlite")
                except AssertionError as error:
                    outcome = "FAILED"
                    print("FAILED", (name, kind, at), error.__traceback__.tb_next.tb_lineno, error, flush=True)
                outcomes[outcome] += 1
    print(dict(outcomes))
