"""Runs `nogil` kernels on all cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from threadpoolctl import ThreadpoolController

from napari_decolor.progress import SILENT, Monitor

Item = TypeVar("Item")
Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_cores = CORES

KERNELS: list[Any] = []
"""numba's dispatchers, of the modules that have been imported."""
# Without "nnan": NaN marks missing data.
_RELAXED = {"nsz", "arcp", "contract", "reassoc"}
_OPTIONS: dict[str, Any] = {"fastmath": _RELAXED, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile with numba: cached on disk, and free of the GIL so that other threads can run."""
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No cache folder is writable, so each process compiles for itself.
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    KERNELS.append(compiled)
    return cast(Function, compiled)


def kernel_part(function: Function) -> Function:
    """For a function that only kernels call. It needs no wrapper, and so compiles sooner."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def set_cores(count: int) -> None:
    """Limit `in_parallel` to so many threads, for the rest of this process."""
    global _cores
    _cores = max(count, 1)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(max(CORES - 1, 1), thread_name_prefix="decolor-kernel")


def in_parallel(
    work: Callable[[Item], Value], items: Iterable[Item], monitor: Monitor = SILENT
) -> list[Value]:
    """Map `work` over `items` on all cores, in order, with a chance to cancel before each.

    The caller works too and never waits for an idle pool, so calls can be nested.
    """
    waiting = deque(enumerate(items))
    results: dict[int, Value] = {}

    def drain() -> None:
        try:
            while True:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                monitor.check()
                results[index] = work(item)
        finally:
            waiting.clear()  # after a failure, the others stop too

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(min(_cores, len(waiting)) - 1)]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return [results[index] for index in range(len(results))]


class _BlasLimit:
    """Counts its users, since the limit is process-wide and runs may overlap."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._users = 0
        self._controller: Any = None
        self._limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
                self._release()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.restore_original_limits()
                    self._release()

    def _release(self) -> None:
        """threadpoolctl 3.8 ignores other threads until the one that set a limit leaves a block."""
        with self._controller.limit():
            pass


single_threaded_blas = _BlasLimit().held
"""Avoids oversubscription, and makes BLAS's sums independent of the number of cores."""
