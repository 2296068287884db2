"""How kernels are compiled and spread over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from queue import SimpleQueue
from typing import Any

import numba
from numba.extending import register_jitable

# Multiply-adds that are worth handing to a thread.
_TASK_WORK = 1_000_000
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a kernel's entry point, which is cached on disk.

    The cache only watches the entry point's own file: after editing a helper in another file,
    delete this folder's __pycache__.
    """
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable, so compile in each process
        return numba.njit(nogil=True, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """For helpers that allocate nothing. At small M, counting references would rival the work.

    They are inlined. A called helper is optimised once in the process that compiles it and twice
    in the cache, and the two versions round differently.
    """
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)


def in_threads(run: Callable[[slice], None], count: int, work: int) -> None:
    """Call `run` on slices that cover range(count), for about `work` multiply-adds in all.

    These are Python threads: Numba's own pools fail under either forks or concurrent callers.
    """
    threads = numba.config.NUMBA_NUM_THREADS
    tasks = min(count, 16 * threads, work // _TASK_WORK)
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

    futures = [_pool(os.getpid()).submit(work_through) for _ in range(min(threads, tasks) - 1)]
    work_through()
    for future in futures:
        if not future.cancel():
            future.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "irs_manifold")
