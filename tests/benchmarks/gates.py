"""1T1R arrays on emulated racks: the whole example, kills, faults, and the forecast of bench time."""

import random
import time
from collections import Counter

import hil
from drivers.bench import PulseRequest
from drivers.rack.timing import Stopwatch
from hil.benches.emulation import emulated
from hil.settings.plan import load_bench
from tests.helpers import fault_runs, gated_runs, logs, racks

TWO_RACKS = ("b2902a", "2400+2450")


def gated_arrays(folder):
    for name in TWO_RACKS:
        result = gated_runs.from_check_to_report(folder, name, 8, 8)
        pulses = Counter(
            stage for (stage,) in logs.query(result.log, "SELECT stage FROM operations WHERE op = 'pulse'")
        )
        print(f"{name}: 64 cells formed with {pulses[0]} pulses, and put in their windows with {pulses[1]}", flush=True)


def gated_kills(folder, each=12):
    choose = random.Random(1)
    for name in TWO_RACKS:
        killed, unknown = gated_runs.with_kills(folder, name, each, choose)
        print(f"{name}: {killed} kills, which left {unknown} pulses unknown; all held", flush=True)


def gated_faults(folder, points=4):
    choose, outcomes = random.Random(1), Counter()
    for name in TWO_RACKS:
        for kind in fault_runs.KINDS:
            for role in gated_runs.roles(name, kind):
                for at in choose.sample(range(gated_runs.MESSAGES[role]), points):
                    log = folder / f"{name} {kind} {role} {at}.sqlite"
                    outcomes[gated_runs.with_a_fault(name, kind, role, at, log)] += 1
    print(f"{outcomes.total()} faults: {dict(outcomes)}")


def gated_forecast(folder):
    file = load_bench(racks.gated(), {"emulator.delays": True, "chip.unformed": 0.0, "chip.x_start": 0.5})
    stopwatch, times = Stopwatch(file.rack()), Counter()
    with emulated(file) as emulation, hil.open_bench(emulation.table, log=folder / "forecast.sqlite") as bench:
        for turn in range(12):
            pair, volts = (turn % 2, turn % 3), (0.1, -0.1)[turn % 2]
            for kind in ("read", "pulse", "pattern"):
                before, start = stopwatch.seconds, time.perf_counter()
                if kind == "read":
                    bench.read(*pair, 0.2)
                    stopwatch.read(*pair)
                elif kind == "pulse":
                    bench.pulse(*pair, volts, 2e-3)
                    stopwatch.pulse(PulseRequest(*pair, volts, 2e-3))
                else:
                    bench.read_pattern([0, 1], 0.2)
                    stopwatch.read_pattern([0, 1])
                times.update({kind: time.perf_counter() - start, f"{kind} forecast": stopwatch.seconds - before})
    for kind in ("read", "pulse", "pattern"):
        print(f"{kind}: {1e3 * times[kind] / 12:.0f} ms, forecast {times[f'{kind} forecast'] / times[kind] - 1:+.0%}")
