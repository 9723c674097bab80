"""Write-verify for filaments, and learning on 1T1R arrays, judged by the simulated chips' true states."""

import statistics
import time

import numpy as np

import hil
from hil.benches.simulation import simulated_bench
from hil.settings.plan import Documents
from protocols.engine.guard import Guard
from protocols.engine.stages import Journal, run_stages
from tests.helpers import cells

FORM = {"protocol": "form", "pairs": "all", "keep_going": True}


def _planned(stages, **chip):
    plan = Documents.read({"stage": stages}, {"kind": "sim", "chip": chip}).plan()
    return plan.stages, simulated_bench(plan.bench)


def _two_levels(inputs, outputs):
    """The number of each cell's window, and the stage that programs them."""
    which = np.indices((inputs, outputs)).sum(axis=0) % 2
    targets = np.mean(cells.WINDOWS, axis=1)[which]
    return which, {"protocol": "program-array", "targets": targets.tolist(), "windows": cells.WINDOWS}


def windows(folder, side=32):
    """Both methods get the same formed cells, each RESET first, and pulses of 1 µs."""
    which, program = _two_levels(side, side)
    for seed in (501, 502, 503):
        twins = []
        for _ in range(2):
            chip = {"preset": "1t1r", "inputs": side, "outputs": side, "write_seconds": 1e-6, "seed": seed}
            stages, bench = _planned([FORM, program], **chip)
            (formed,) = run_stages(Guard(bench), stages[:1], Journal())
            for pair in cells.pairs(bench):
                cells.reset(bench, pair)
            twins.append(bench)
        ours, plain = twins
        is_formed = np.array(formed.results["formed"], bool)

        (result,) = run_stages(Guard(ours), stages[1:], Journal())
        ohms = 1 / np.array(ours.true_siemens())
        least, most = np.moveaxis(np.array(cells.WINDOWS)[which], -1, 0)
        inside = ((least <= ohms) & (ohms <= most))[is_formed].mean()
        of_ispp = [cells.ispp_pulses(plain, pair, cells.WINDOWS[which[pair]]) for pair in np.ndindex(side, side)]
        # ISPP begins with a RESET of its own, which is not counted. Nor are its cells that fail.
        ispp = statistics.fmean(pulses - 1 for pulses in of_ispp if pulses)
        print(
            f"chip {seed}: {is_formed.sum()} formed; truly {inside:.2%} in their windows at the end, by the stage's "
            f"word {result.results['within_tolerance']:.2%}; {ours.chip.defects().shorted.sum()} destroyed; "
            f"{result.pulses / is_formed.sum():.1f} pulses a cell, and plain ISPP {ispp:.1f}",
            flush=True,
        )


def filament_levels(folder, chips=50):
    pulses, errors = [], []
    for seed in range(500, 500 + chips):
        levels = np.random.RandomState(seed).permutation(np.geomspace(1.5e3, 47e3, 8)).tolist()
        programs = [{"protocol": "program", "target_ohms": ohms, "tolerance": 0.05} for ohms in levels]
        stages, bench = _planned(
            [{"protocol": "form", "compliance_amps": 1e-4}, *programs], preset="filament", seed=seed
        )
        guard = Guard(bench)
        run_stages(guard, stages[:1], Journal())
        for stage, ohms in zip(stages[1:], levels, strict=True):
            (result,) = run_stages(guard, [stage], Journal())
            pulses.append(result.pulses)
            errors.append(abs(1 / bench.true_siemens()[0][0] / ohms - 1))
    within = sum(error <= 0.05 for error in errors)
    print(
        f"{within} of {len(errors)} truly within 5 %; "
        f"a median of {statistics.median(pulses):g} pulses, at most {max(pulses)}"
    )


def large_1t1r(folder):
    _, program = _two_levels(128, 64)
    chip = {"preset": "1t1r", "inputs": 128, "outputs": 64, "seed": 501}
    start = time.process_time()
    result = hil.run({"stage": [FORM, program]}, {"kind": "sim", "chip": chip}, log=folder / "large.sqlite")
    formed, programmed = (each.results for each in result.stages)
    print(
        f"128x64, with its log: {time.process_time() - start:.0f} s; {formed['yield']:.2%} formed, "
        f"{programmed['within_tolerance']:.2%} in their windows"
    )


def maps_1t1r(folder, chips=100):
    learned, pulses = 0, []
    for seed in range(500, 500 + chips):
        stages, bench = _planned(
            [FORM, {"protocol": "push-pull", "map": "random", "seed": seed}], preset="1t1r", seed=seed
        )
        _, result = run_stages(Guard(bench), stages, Journal())
        holds = np.argmax(bench.true_siemens(), axis=1).tolist() == result.map
        assert holds or not result.verified
        learned += bool(result.verified)
        pulses.append(result.pulses)
    print(f"{learned} of {chips} 8x8 chips learn a random map, in a median of {statistics.median(pulses):g} pulses")
