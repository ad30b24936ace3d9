"""Spread independent pieces of work over the processor's cores.

Threads are enough, since numpy, our kernels and the compressors all release the interpreter's lock.
Results come back in order, so none depends on the number of cores.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a piece of work in memory, of up to about 20 MB.
_MAX_THREADS = 12
# So many more pieces than threads are under way, so that none waits while a result is being used.
_SPARE_PIECES = 2


def usable_cores() -> int:
    """Those that this process may run on, where the system says."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MAX_THREADS)


def in_parallel(
    work: Callable[[Item], Result], items: Iterable[Item], max_threads: int = _MAX_THREADS
) -> Iterator[Result]:
    """Like `map`. Only a few results are held at once, and no thread outlives the iteration."""
    threads = min(usable_cores(), max_threads)
    running: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) >= threads + _SPARE_PIECES:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def for_each(work: Callable[[Item], object], items: Iterable[Item]) -> None:
    """For work that leaves its result in place."""
    for _ in in_parallel(work, items):
        pass


@contextmanager
def meanwhile(*jobs: Callable[[], object]) -> Iterator[None]:
    """Do jobs that only fill caches on another thread. Their errors are left to whoever needs those.

    At the end, the job under way is waited for, and the rest are dropped.
    """
    with ThreadPoolExecutor(1, "meanwhile") as aside:
        for job in jobs:
            aside.submit(job)
        try:
            yield
        finally:
            aside.shutdown(cancel_futures=True)
