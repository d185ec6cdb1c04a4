"""Running a graph on the scheduler that the user has chosen, with a progress bar."""

import contextlib
import sys
import warnings
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import dask.array as da
import dask.local
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback

from scieof_xr._core.threads import cores

with warnings.catch_warnings():
    # In a notebook without widgets, tqdm's text bar is just as good.
    warnings.filterwarnings("ignore", "IProgress not found")
    from tqdm.auto import tqdm

Progress: TypeAlias = bool | Literal["auto"]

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


def run(result: da.Array, in_memory: bool, progress: Progress, title: str) -> Any:
    """The first element of `result`. Its other elements are done as the blocks are."""
    ticks = result.size - 1
    # Sending data that is already here to a cluster would cost more than the work.
    scheduler = None if in_memory else get_scheduler(collections=[result])
    client = getattr(scheduler, "__self__", None)
    with progress_bar(progress, title, ticks) as bar:
        if client is not None and hasattr(client, "persist"):
            return _on_cluster(result, client, bar)

        def count(key: Any, *_: Any) -> None:
            if isinstance(key, tuple) and key[0] == result.name and key[1]:
                bar.update()

        with contextlib.nullcontext() if bar.disable else Callback(posttask=count):
            return _here(result) if in_memory else result.compute()[0]


def _here(result: da.Array) -> Any:
    """Run the graph as it is. `compute` would import distributed, which takes half a second."""
    keys = [(result.name, i) for i in range(result.size)]
    if len(keys) <= 2:  # one block
        return dask.local.get_sync(dict(result.dask), keys)[0][0]
    return dask.threaded.get(dict(result.dask), keys, num_workers=cores())[0][0]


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
