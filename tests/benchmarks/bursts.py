"""Bursts on the emulated rack: how fast each source cycles a device, and faults and kills in the middle of them."""

import random
import time
import tomllib
from collections import Counter
from itertools import pairwise
from statistics import median

import hil
from hil.examples import EXAMPLES
from tests.helpers import fault_runs, logs, racks
from tests.promises import burst_runs

PULSE_SECONDS = 0.002
SOURCES = {
    "2600B": {"model": "keithley-2602b"},
    "B2900": {"model": "keysight-b2901a"},
    "2450": {"model": "keithley-2450"},
    "2400": {"model": "keithley-2400"},
}
COMPLIANCES = {
    "one compliance": {"set_compliance_amps": 1e-3, "reset_compliance_amps": 1e-3},
    "two compliances": {"set_compliance_amps": 2e-4, "reset_compliance_amps": 1e-3},
}


def _cycles(source, compliances):
    """Enough to show the rate, in under a minute."""
    in_bursts = compliances == "one compliance" or source in ("2600B", "B2900")
    return 10_000 if in_bursts else 100


def _steady_rate(log):
    """From the start of one of the longest bursts to that of the next, with the read between."""
    bursts = logs.query(log, "SELECT time, repeats FROM operations WHERE op = 'burst' AND point = 0")
    if not bursts:
        return "pulse by pulse"
    longest = max(repeats for _, repeats in bursts)
    rates = [longest / (later - began) for (began, repeats), (later, _) in pairwise(bursts) if repeats == longest]
    return f"{median(rates):.3g} from burst to burst" if rates else "in bursts"


def endurance(folder):
    """With the emulator's delays on. The time is the whole stage's, with its reads, one to a decade."""
    device = tomllib.loads((EXAMPLES / "device.toml").read_text("utf-8"))
    for number, (source, compliances) in enumerate((each, other) for each in SOURCES for other in COMPLIANCES):
        cycles, log = _cycles(source, compliances), folder / f"{number}.sqlite"
        stages = [
            {"protocol": "form", "compliance_amps": 1e-4},
            {"protocol": "endurance", "cycles": cycles, "reads_per_decade": 1, "write_seconds": PULSE_SECONDS}
            | COMPLIANCES[compliances],
        ]
        bench = device | {"source": {"address": racks.socket(1), **SOURCES[source]}, "emulator": {"delays": True}}
        bench["limits"] = device["limits"] | {"max_pulses": 100_000}
        began = time.process_time()
        result = hil.run({"stage": stages}, bench, log=log, emulate=True)
        [(seconds,)] = logs.query(log, "SELECT max(time) - min(time) FROM operations WHERE stage = 1")
        done = result.stages[1].results["cycles"]
        print(
            f"{source}, {compliances}: {done / seconds:.3g} cycles a second over {done:,}, {_steady_rate(log)}; "
            f"{time.process_time() - began:.0f} s of CPU",
            flush=True,
        )


def burst_faults(folder):
    """Each kind strikes the message that starts a burst, and each of the two after it. A lost link also with delays."""
    outcomes = Counter()
    kinds = [kind for kind in fault_runs.KINDS if not kind.startswith("stuck-relay")]
    cases = [(kind, at, False) for kind in kinds for at in range(3)] + [("dropped-link after", 0, True)]
    for name in burst_runs.CASES:
        for kind, at, delays in cases:
            try:
                outcomes[burst_runs.with_a_fault(name, kind, at, folder / f"{outcomes.total()}.sqlite", delays)] += 1
            except AssertionError as error:
                outcomes["FAILED"] += 1
                print("FAILED", name, kind, at, delays, error, flush=True)
    print(dict(outcomes))


def burst_kills(folder, kills=3):
    for name in burst_runs.CASES:
        cycles = {"4200a": 100_000, "4200a on GPIB": 100_000, "b1500a": 100}.get(name, 1500)
        unknown = burst_runs.with_kills(folder, name, kills, random.Random(name), cycles)
        print(f"{name}: {kills} kills, which left {unknown} writes unknown", flush=True)
