"""Sharing the cores between Python threads and BLAS, so that neither oversubscribes them."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from scieof_xr._types import Array

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_ROWS = 512  # in a block: enough for BLAS, and few enough to share among the cores
_PART = 2**19  # entries: less work than on these does not pay for a thread
_THREAD_LIMITS = ("VECLIB_MAXIMUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")
_lock = threading.Lock()
_limit = ExitStack()
_users = 0
_unlimited = 1


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def blas_threads() -> int:
    """The number of threads that BLAS may use now.

    threadpoolctl cannot see every BLAS, and Apple's Accelerate is one that it misses. The answer
    is then the cores that the process may use, or a lower limit from the environment.
    """
    if libraries := _blas().info():
        return max(int(library["num_threads"]) for library in libraries)
    stated = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_LIMITS)
    return min([_usable_cores(), *(int(n) for n in stated if n.isdecimal() and int(n))])


def _usable_cores() -> int:
    """The cores that the process may run on, of which a batch job has only its share."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cores() -> int:
    """The number of cores to use, which respects the user's limits on BLAS but not ours."""
    with _lock:
        return _unlimited if _users else blas_threads()


def _hold_limit() -> None:
    """Limit BLAS from a thread of its own: with OpenBLAS only the thread that did may undo it."""
    held, released = threading.Event(), threading.Event()

    def hold() -> None:
        with ExitStack() as stack:
            try:
                stack.enter_context(_blas().limit(limits=1))
            finally:
                held.set()
            released.wait()

    keeper = threading.Thread(target=hold, daemon=True)
    keeper.start()
    _limit.callback(keeper.join)
    _limit.callback(released.set)
    held.wait()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread. Where the limit is process-wide, the last thread out lifts it."""
    global _users, _unlimited
    with _lock:
        if not _users:
            _unlimited = blas_threads()
            _hold_limit()
        _users += 1
    try:
        with _blas().limit(limits=1):  # for a BLAS whose limit is the calling thread's
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


def mapped(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """The function's value for each item, computed on all cores."""

    def limited(item: _Item) -> _Result:
        with one_blas_thread():
            return function(item)

    if len(items := list(items)) == 1:
        return [limited(items[0])]
    with ThreadPoolExecutor(cores()) as pool, one_blas_thread():
        return list(pool.map(limited, items))


def threads_for(entries: int) -> int:
    """How many threads are worth starting for a few operations on an array of that size."""
    return min(cores(), entries // _PART) if entries >= 2 * _PART else 1


def in_parts(function: Callable[[slice], object], length: int, entries: int) -> None:
    """Call a function that needs no BLAS on even parts of an axis, of an array of that size."""
    if (count := min(length, threads_for(entries))) < 2:
        function(slice(0, length))
        return
    ends = np.linspace(0, length, count + 1).astype(int).tolist()
    with ThreadPoolExecutor(count - 1) as pool:
        others = pool.map(function, map(slice, ends[1:-1], ends[2:]))
        function(slice(0, ends[1]))
        list(others)


def in_blocks(function: Callable[[slice], Array], rows: int, columns: int) -> Array:
    """A matrix whose blocks of rows `function` computes, on all cores."""
    if rows <= _ROWS:
        return function(slice(None))
    result = np.empty((rows, columns))

    def fill(start: int) -> None:
        result[start : start + _ROWS] = function(slice(start, start + _ROWS))

    mapped(fill, range(0, rows, _ROWS))
    return result
