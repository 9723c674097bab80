"""The test of the safety promises at full size, and with one safeguard after another taken out."""

import logging
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.promises.machine import first_broken_promise
from tests.promises.mends import WITHOUT
from tests.promises.watched_rack import TALLY

_WORKERS = 2 * (os.cpu_count() or 1)  # much of a case is waiting


def _pool():
    return ProcessPoolExecutor(_WORKERS, initializer=logging.disable)


def _batch(seed):
    return first_broken_promise(seed, 50), TALLY.copy()


def promises(folder, batches=200):
    tally, failed = Counter(), 0
    with _pool() as pool:
        for seed, (broken, tried) in enumerate(pool.map(_batch, range(batches))):
            tally += tried
            if broken:
                failed += 1
                print(f"FAILED with seed {seed}: {broken}", flush=True)
            if seed % 10 == 9:
                print(f"{tally['cases']:,} cases so far", flush=True)
    print(f"{failed} failures in {dict(tally)}")


def _without(mend):
    with WITHOUT[mend]():
        for seed in range(8):
            if broken := first_broken_promise(seed, 50):
                if not broken.startswith("AssertionError"):
                    return f"NOT found, but it crashed: {broken[:110]}"
                return f"found within {50 * seed + TALLY['cases']} cases: {broken[:110]}"
    return "NOT found in 400 cases"


def mends(folder):
    with _pool() as pool:
        for mend, outcome in zip(WITHOUT, pool.map(_without, WITHOUT), strict=True):
            print(f"without {mend}: {outcome}", flush=True)
