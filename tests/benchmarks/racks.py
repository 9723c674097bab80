"""The bench of instruments on the emulated rack: its overhead, its forecast, and faults at many points."""

import itertools
import random
import statistics
import subprocess
import time
from collections import Counter

import tomlkit

import hil
from drivers.bench import PulseRequest
from drivers.rack.timing import Stopwatch
from hil.settings.plan import load_bench
from tests.helpers import fault_runs, kill_runs, racks

PAIRS = list(itertools.product(range(3), repeat=2))
DELAYS = {"emulator.delays": True}


def host_time(folder):
    """The rack has a process of its own, so this process's CPU time is the host's."""
    for name in (racks.ALL_SOCKETS, "2600b+3706a", "2400+34980a"):
        with (
            racks.served(name) as emulation,
            hil.open_bench(emulation.table, log=folder / f"{name}-count.sqlite") as bench,
        ):
            bench.scan(PAIRS, 0.1)
            messages, moves = sum(emulation.rack.messages.values()), emulation.rack.relay_moves
            bench.scan(PAIRS * 10, 0.1)
            messages, moves = sum(emulation.rack.messages.values()) - messages, emulation.rack.relay_moves - moves
        (folder / "rack.toml").write_text(tomlkit.dumps(racks.rack(name)))
        pointed = folder / f"{name}.toml"
        server = subprocess.Popen(
            [
                *kill_runs.HIL,
                "emulate",
                folder / "rack.toml",
                "--write-bench",
                pointed,
                "--truth",
                folder / "truth.csv",
            ],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        try:
            while not pointed.exists() and server.poll() is None:
                time.sleep(0.05)
            with hil.open_bench(pointed, log=folder / f"{name}.sqlite") as bench:
                bench.scan(PAIRS, 0.1)
                count, seconds = 50 * len(PAIRS), []
                for _ in range(7):
                    start = time.process_time()
                    bench.scan(PAIRS * 50, 0.1)
                    seconds.append(time.process_time() - start)
        finally:
            server.terminate()
            server.wait()
        print(
            f"{name}: {1e3 * statistics.median(seconds) / count:.2f} ms of host time a read; "
            f"{messages / 90:.1f} messages, {moves / 90:.1f} relay moves"
        )


def scan_time(folder):
    """With the emulator's delays on, at 1 NPLC, which is 20 ms."""
    files = {name: racks.rack(name) for name in racks.RACKS} | {"crossbar.toml": racks.crossbar("2612b")}
    for number, (name, file) in enumerate(files.items()):
        if "numato" not in name:  # whose source is on RS-232
            with hil.open_bench(file, log=folder / f"{number}.sqlite", overrides=DELAYS, emulate=True) as bench:
                bench.scan(PAIRS, bench.info.read_volts)
                start = time.perf_counter()
                bench.scan(PAIRS * 8, bench.info.read_volts)
                print(f"{name}: {1e3 * (time.perf_counter() - start) / 72:.1f} ms a read")


def forecast(folder):
    for number, (name, nplc) in enumerate(itertools.product(racks.RACKS, (1.0, 0.1))):
        tables = {"emulator": {"delays": True}, "reads": {"nplc": nplc}}
        stopwatch, times = Stopwatch(load_bench(racks.rack(name, **tables)).rack()), Counter()
        with (
            racks.served(name, **tables) as emulation,
            hil.open_bench(emulation.table, log=folder / f"{number}.sqlite") as bench,
        ):
            for input in range(-1, 5):
                for kind, output in [("read", 0), ("read", 1), ("read", 2), ("pulse", 1)]:
                    before, start = stopwatch.seconds, time.perf_counter()
                    if kind == "read":
                        bench.read(input % 3, output, 0.1)
                        stopwatch.read(input % 3, output)
                    else:
                        bench.pulse(input % 3, output, -2.0, 0.005)
                        stopwatch.pulse(PulseRequest(input % 3, output, -2.0, 0.005))
                    if input >= 0:
                        times.update(
                            {kind: time.perf_counter() - start, f"{kind} forecast": stopwatch.seconds - before}
                        )
        found = [
            f"{kind} {1e3 * times[kind] / count:.1f} ms, forecast {times[f'{kind} forecast'] / times[kind] - 1:+.0%}"
            for kind, count in (("read", 15), ("pulse", 5))
        ]
        print(f"{name}, {nplc} PLC: {'; '.join(found)}")


def faults(folder, points=6):
    choose, outcomes = random.Random(1), Counter()
    for name in racks.RACKS:
        counts = fault_runs.message_counts(name, folder / f"{name}.sqlite")
        for kind in fault_runs.KINDS:
            for role in fault_runs.roles(name, kind):
                # Most messages come in the closing verification, and the pulses before it.
                for at in choose.sample(range(counts[role] // 3), points):
                    case = name, kind, role, at
                    try:
                        outcomes[fault_runs.run_with_fault(*case, folder / f"{outcomes.total()}.sqlite")] += 1
                    except AssertionError as error:
                        outcomes["FAILED"] += 1
                        print("FAILED", case, "at line", error.__traceback__.tb_next.tb_lineno, flush=True)
    print(dict(outcomes))
