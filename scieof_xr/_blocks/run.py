"""Running a pass in threads, or on the scheduler that the user has chosen, with a progress bar."""

import contextlib
import itertools
import sys
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, TypeAlias, TypeVar

import dask.array as da
from dask.base import get_scheduler
from dask.callbacks import Callback

from scieof_xr._core.threads import cores, one_blas_thread

with warnings.catch_warnings():
    # In a notebook without widgets, tqdm's text bar is just as good.
    warnings.filterwarnings("ignore", "IProgress not found")
    from tqdm.auto import tqdm

Progress: TypeAlias = bool | Literal["auto"]
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_PATIENCE = 2.0  # seconds


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def progress_bar(
    progress: Progress, title: str, total: int | None, steps: Iterable[Any] | None = None
) -> "tqdm[Any]":
    """A bar that, on "auto", appears only in a terminal or notebook and once the work is long."""
    automatic = progress == "auto"
    shown = _watched() if automatic else progress
    delay = _PATIENCE if automatic else 0
    return tqdm(steps, desc=title, total=total, disable=not shown, delay=delay)


def run_here(
    work: Callable[[_Item], _Result],
    items: Sequence[_Item],
    alone: bool,
    progress: Progress,
    title: str,
) -> Generator[_Result, None, None]:
    """Each item's result in order, from this machine's threads, or from this thread `alone`.

    Sending data that is already here to a cluster would cost more than the work. Only a few
    results wait at any time.
    """
    with progress_bar(progress, title, len(items)) as bar:
        if alone:
            for item in items:
                yield work(item)
                bar.update()
            return
        with one_blas_thread(), ThreadPoolExecutor(threads := cores()) as pool:
            futures = (pool.submit(work, item) for item in items)
            waiting = deque(itertools.islice(futures, 2 * threads))
            try:
                while waiting:
                    yield waiting.popleft().result()
                    waiting.extend(itertools.islice(futures, 1))
                    bar.update()
            finally:
                pool.shutdown(cancel_futures=True)


def run(result: da.Array, progress: Progress, title: str) -> Any:
    """The first element of `result`. Its other elements are done as the blocks are."""
    client = getattr(get_scheduler(collections=[result]), "__self__", None)
    with progress_bar(progress, title, result.size - 1) as bar:
        if client is not None and hasattr(client, "persist"):
            return _on_cluster(result, client, bar)

        def count(key: Any, *_: Any) -> None:
            if isinstance(key, tuple) and key[0] == result.name and key[1]:
                bar.update()

        with contextlib.nullcontext() if bar.disable else Callback(posttask=count):
            return result.compute()[0]


def _on_cluster(result: da.Array, client: Any, bar: "tqdm[Any]") -> Any:
    from distributed import as_completed, futures_of

    with warnings.catch_warnings():
        # The basis is in the graph, once, so that it outlives the loss of a worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = {future.key[1]: future for future in futures_of(client.persist(result))}
    try:
        for future in as_completed([f for i, f in futures.items() if i], loop=client.loop):
            if future.status == "error":
                break
            bar.update()
        return futures[0].result()[0]
    except BaseException:
        # A notebook keeps the traceback, and with it these futures, so the cluster would work on.
        with contextlib.suppress(Exception):  # a lost cluster must not hide the first error
            client.cancel(list(futures.values()))
        raise
