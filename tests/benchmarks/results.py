"""The test of results at full size."""

import logging
import os
from concurrent.futures import ProcessPoolExecutor

from tests.results.holds import FIRST_OF_CELLS, broken_promises


def results(folder, cases=5000, cases_of_cells=2000):
    seeds = [*range(cases), *range(FIRST_OF_CELLS, FIRST_OF_CELLS + cases_of_cells)]
    failed = 0
    with ProcessPoolExecutor(os.cpu_count(), initializer=logging.disable) as pool:
        for seed, broken in zip(seeds, pool.map(broken_promises, seeds, chunksize=20), strict=True):
            failed += bool(broken)
            for promise, what in broken:
                print(f"FAILED with seed {seed}: {promise}: {what}", flush=True)
    print(f"{failed} of {len(seeds):,} cases fail")
