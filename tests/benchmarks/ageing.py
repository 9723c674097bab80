"""Simulated endurance, what ageing costs an array, and how far the stated uncertainties of time constants hold."""

import resource
import time

import numpy as np

import hil
from tests.helpers.timed_devices import KNOWN, measure, simulated
from tests.results.in_time import broken_promises

_FILAMENT = {"preset": "filament", "unformed": 0.0, "endurance_cycles": 3e6}
_ONE_CELL = {"preset": "1t1r", "inputs": 1, "outputs": 1, "unformed": 0.0}
_AGELESS = {"endurance_cycles": None, "spread_siemens": 0.0, "spread_loss": 0.0, "telegraph_siemens": 0.0}
_CHIPS = 100


def million_cycles(folder):
    """With a log, after a short run that has compiled everything."""
    filament_keys = {"set_volts": 1.8, "set_compliance_amps": 2e-4}
    for chip, keys in ((_FILAMENT, filament_keys), (_ONE_CELL, {})):
        for cycles in (100, 10**5, 10**6):
            stage = {"protocol": "endurance", "cycles": cycles, "reads_per_decade": 10, "write_seconds": 2e-3, **keys}
            began = time.process_time()
            result = hil.run(stage, {"kind": "sim", "chip": chip}, log=folder / f"{chip['preset']}-{cycles}.sqlite")
            seconds = time.process_time() - began
            assert result.stages[0].results["cycles"] == cycles
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(f"{chip['preset']}, {cycles:,} cycles: {seconds:.1f} s of CPU, peak {megabytes:.0f} MB", flush=True)


def ageing_cost(folder):
    """Of a pulse and its read, with no log."""
    for label, keys in (("ageing", {}), ("no ageing", _AGELESS)):
        bench = simulated({"preset": "1t1r", "inputs": 128, "outputs": 64, "unformed": 0.0, **keys})
        for pairs in ([(0, 0)], list(np.ndindex(128, 64))):  # the first compiles
            began = time.process_time()
            for pair in pairs:
                bench.pulse(*pair, 2.4, 1e-6)
                bench.read(*pair, 0.2)
                bench.wait(1.0)
        print(f"128x64 1t1r, {label}: {1e6 * (time.process_time() - began) / len(pairs):.0f} µs", flush=True)


def time_constants(folder):
    for name, known in KNOWN.items():
        runs = [measure(name, chip={"seed": seed}).results for seed in range(_CHIPS)]
        for figure, true in known.truth.items():
            found, stated = np.array([(run[figure], run[f"{figure}_error"]) for run in runs if run[figure]]).T
            errors = found / true - 1
            covered = np.mean(np.abs(true / found - 1) < 2 * stated)
            print(
                f"{name}, {figure}: given for {len(found)} of {_CHIPS}, off by {errors.mean():+.1%} ± "
                f"{errors.std():.1%}, stated ± {np.median(stated):.1%}; {covered:.0%} within twice that",
                flush=True,
            )


def results_in_time(folder, cases=1000):
    broken = {seed: found for seed in range(cases) if (found := broken_promises(seed))}
    for seed, found in broken.items():
        print(f"FAILED with seed {seed}: {found}")
    print(f"{len(broken)} of {cases:,} cases fail")
