"""The preset `1t1r` beside real cells, and what the simulator's operations on gates, patterns and filaments cost."""

import time
from pathlib import Path

import numpy as np

from tests.helpers import cells, kinds

_CYCLING = Path(__file__).parents[3] / "shared/measurements/1t1r/ni-rram/100cyc.tsv"


def _percentiles(ohms):
    low, median, high = np.percentile(ohms, [16, 50, 84]) / 1e3
    return f"{median:.3g} kΩ ({low:.3g} to {high:.3g})"


def real_cells(folder):
    bench = cells.bench(inputs=32, outputs=32, seed=11)
    formed = [pair for pair in cells.pairs(bench) if cells.form(bench, pair)]
    print(f"SkyWater's recipe forms {len(formed) / 32**2:.1%} of 1,024 cells; 92.7 % of real ones")

    after_set, after_reset = cells.blind_cycles(bench, formed, 50)
    print(f"Cycles 25 and 50: SET {_percentiles(after_set[:, 24::25])}, RESET {_percentiles(after_reset[:, 24::25])}")
    print("RESETs that fail: {:.1%}, and in both cycles {:.1%}".format(*cells.failed_resets(after_reset[:, 24::25])))
    if _CYCLING.exists():
        real_set, real_reset = np.loadtxt(_CYCLING, usecols=(1, 2)).T
        print(f"Real cells: SET {_percentiles(real_set)}, RESET {_percentiles(real_reset)}")
        print("Real RESETs that fail: {:.1%}, {:.1%}".format(*cells.failed_resets(real_reset.reshape(-1, 2))))

    for gate_volts, real_ohms in cells.OHMS_BY_GATE.items():
        ohms = [cells.set_from_100_kohm(bench, pair, gate_volts) for pair in formed[:100]]
        print(f"Gate {gate_volts} V: {_percentiles(ohms)}; real {real_ohms / 1e3:g} kΩ")

    for window in cells.WINDOWS:
        pulses = [cells.ispp_pulses(bench, pair, window) for pair in formed]
        reached = [each for each in pulses if each]
        print(
            f"ISPP to {window} Ω: {len(reached) / len(pulses):.1%} of cells, "
            f"in a mean of {np.mean(reached):.1f} pulses and a median of {np.median(reached):g}"
        )
    print(f"Destroyed: {bench.chip.defects().shorted.sum()}")


def _microseconds(operation, arguments):
    """Of CPU time, for each."""
    operation(arguments[0])
    start = time.process_time()
    for each in arguments:
        operation(each)
    return 1e6 * (time.process_time() - start) / len(arguments)


def _cell_costs(bench):
    pairs = cells.pairs(bench)
    chosen = pairs[:: len(pairs) // 64]

    def ramp(pair):
        for gate_volts in np.linspace(1.5, 1.75, 25).tolist():
            bench.pulse(*pair, 2.0, 1e-6, gate_volts=gate_volts)

    def cycle(pair):
        bench.pulse(*pair, -2.6, 1e-6)
        bench.pulse(*pair, 2.4, 1e-6)

    step = _microseconds(ramp, chosen) / 25
    switch = _microseconds(cycle, chosen) / 2
    read = _microseconds(lambda pair: bench.read(*pair, 0.2), chosen * 5)
    return f"a step of ISPP {step:.0f} µs, a whole SET or RESET {switch:.0f} µs, a read {read:.0f} µs"


def operation_cost(folder):
    for inputs, outputs in [(8, 8), (128, 64), (256, 256)]:
        print(f"{inputs}x{outputs} 1t1r: {_cell_costs(cells.bench(inputs=inputs, outputs=outputs, unformed=0.0))}")

    luck = np.random.RandomState(0)
    patterns = [np.flatnonzero(luck.rand(64) < 1 / 3).tolist() for _ in range(500)]
    for line_ohms in (0.0, 2.0):
        array = {"inputs": 64, "outputs": 10, "line_ohms": line_ohms}
        for name, bench in [
            ("analog", kinds.bench("analog", "plain", "biased", **array, read_noise=1e-3)),
            ("1t1r", cells.bench(**array, unformed=0.0, x_start=(0.05, 0.5))),
        ]:
            cost = _microseconds(lambda inputs, bench=bench: bench.read_pattern(inputs, 0.2), patterns)
            print(f"64x10 {name}, wires of {line_ohms:g} Ω: a pattern read {cost:.0f} µs")

    filament = kinds.bench("filament", "single", unformed=0.0)
    cost = _microseconds(lambda volts: filament.pulse(0, 0, volts, 0.01, 1e-4 if volts > 0 else None), [1.6, -1.5] * 50)
    print(f"A lone filament: a SET into its compliance and a RESET {2 * cost:.0f} µs")
