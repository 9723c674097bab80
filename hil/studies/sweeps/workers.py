"""Running independent jobs in this process, on local cores, or on a Dask cluster."""

import logging
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Any

from drivers.bench import BenchFault, InputError

Job = tuple[Any, ...]  # a function, then its arguments
_CONNECT_SECONDS = 10
_MOST_JOBS = 512


def run_jobs(jobs: Sequence[Job], workers: int | None, scheduler: str | None = None) -> Iterator[Any]:
    """Yield each job's result as it comes, in no fixed order."""
    if workers is not None and not 1 <= workers <= _MOST_JOBS:
        raise InputError(f"jobs: give a number from 1 to {_MOST_JOBS}, or leave it out to use every core")
    if scheduler:
        yield from _on_cluster(jobs, scheduler)
    elif workers == 1 or len(jobs) <= 1:
        yield from (function(*arguments) for function, *arguments in jobs)
    else:
        yield from _on_cores(jobs, workers)


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers itself


def _on_cores(jobs: Sequence[Job], workers: int | None) -> Iterator[Any]:
    # Unlike multiprocessing, loky works from a notebook, and from a script with no __main__ guard.
    import loky

    count = workers or loky.cpu_count()
    single_threaded = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = loky.get_reusable_executor(count, timeout=10, initializer=_ignore_ctrl_c, env=single_threaded)
    waiting = iter(jobs)
    running: set[Future[Any]] = set()
    try:
        while running := running | {pool.submit(*job) for job in islice(waiting, 3 * count - len(running))}:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    except loky.BrokenProcessPool:
        raise BenchFault("a worker process died, perhaps for lack of memory. Run it again to continue") from None
    finally:
        if running:
            pool.shutdown(wait=False, kill_workers=True)


def _on_cluster(jobs: Sequence[Job], scheduler: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. In the hil folder, run: pip install ".[cluster]"') from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler} ({error}). Check its address") from None
    with client:
        if not client.nthreads():
            logging.getLogger("hil").warning("the scheduler has no workers yet; waiting for one")
        submit: Callable[..., Any] = client.submit
        futures = [submit(*job, pure=False) for job in jobs]
        try:
            yield from (result for _, result in distributed.as_completed(futures, loop=client.loop, with_results=True))
        except (distributed.KilledWorker, OSError) as error:
            raise BenchFault(f"the cluster failed ({error}). Run it again to continue") from None
