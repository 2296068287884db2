"""How kernels are compiled and spread over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from queue import SimpleQueue
from typing import Any

import numba

# Multiply-adds that are worth handing to a thread.
_TASK_WORK = 500_000


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable, so compile in each process
        return numba.njit(**options)(function)


def in_threads(run: Callable[[slice], None], count: int, work: int) -> None:
    """Call `run` on slices that cover range(count), for about `work` multiply-adds in all.

    These are Python threads: Numba's own pools fail under either forks or concurrent callers.
    """
    threads = numba.config.NUMBA_NUM_THREADS
    tasks = min(count, 4 * threads, work // _TASK_WORK)
    if threads == 1 or tasks < 2:
        run(slice(None))
        return
    parts = SimpleQueue[slice | None]()
    for i in range(tasks):
        parts.put(slice(count * i // tasks, count * (i + 1) // tasks))
    for _ in range(threads):
        parts.put(None)

    def work_through() -> None:
        for part in iter(parts.get, None):
            run(part)

    helpers = [_pool(os.getpid()).submit(work_through) for _ in range(min(threads, tasks) - 1)]
    work_through()
    for helper in helpers:
        if not helper.cancel():
            helper.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "irs_manifold")
