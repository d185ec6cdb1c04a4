"""Sharing the cores between Python threads and BLAS, so that neither oversubscribes them."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from scieof_xr._types import Array

_ROWS = 1024
_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def cores() -> int:
    """The number of threads that BLAS may use now, which respects the user's limits."""
    return max((int(library["num_threads"]) for library in _blas().info()), default=1)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread. The limit is process-wide, so the last thread out lifts it."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_blas().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


def in_blocks(function: Callable[[slice], Array], rows: int, columns: int) -> Array:
    """A matrix whose blocks of rows `function` computes, on all cores."""
    if rows <= _ROWS:
        return function(slice(None))
    result = np.empty((rows, columns))

    def fill(start: int) -> None:
        result[start : start + _ROWS] = function(slice(start, start + _ROWS))

    with ThreadPoolExecutor(cores()) as pool, one_blas_thread():
        list(pool.map(fill, range(0, rows, _ROWS)))
    return result
