"""Building a (time, space...) result block by block, optionally from slabs of another record."""

import itertools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from scieof_xr._chunks.field import Block, cut, own_chunks, rechunked, sources_of
from scieof_xr._chunks.layout import Chunks, plan, windows
from scieof_xr._chunks.order import turns
from scieof_xr._core.threads import cores, one_blas_thread
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Slab:
    """Some steps of a record, at those `columns` of its sites that have data there."""

    steps: Array
    columns: Array
    values: list[Array]


@dataclass(frozen=True, eq=False)
class Feed:
    """Slabs of another record, and how they serve the result's steps.

    Step i of the result draws on slab `served[i]`, which holds those `slabs` steps of the `arrays`
    at their `cells`; cells without data are left out unless `forced`. `worker.digest(slab)` runs
    once a slab, and `worker.serve(digested, time)` once for each chunk of steps.
    """

    arrays: Sequence[Any]
    cells: Array
    forced: Array
    slabs: list[Array]
    served: Array
    worker: Any


def _piece(sites: SimpleNamespace, *chunks: Array) -> tuple[Array, list[Array]]:
    flat = [np.asarray(chunk).reshape(len(chunk), -1) for chunk in chunks]
    columns = np.flatnonzero(~np.isnan(flat[0]).all(axis=0)[sites.cells] | sites.forced)
    return columns, [values.take(sites.cells[columns], axis=1) for values in flat]


def _digest(
    worker: Any, turn: None, place: SimpleNamespace, *pieces: tuple[Array, list[Array]]
) -> Any:
    columns = np.unique(np.concatenate([own for own, _ in pieces]))
    shape = (place.steps.size, columns.size)
    values = [np.full(shape, np.nan, np.result_type(v, np.float32)) for v in pieces[0][1]]
    for (own, parts), start in zip(pieces, place.starts, strict=True):
        rows = np.flatnonzero((place.steps >= start) & (place.steps < start + len(parts[0])))
        cells = rows if own.size == columns.size else np.ix_(rows, np.searchsorted(columns, own))
        for whole, part in zip(values, parts, strict=True):
            whole[cells] = part[place.steps[rows] - start]
    with one_blas_thread():
        return worker.digest(Slab(place.steps, columns, values))


def _serve(worker: Any, digested: Any, time: SimpleNamespace) -> Any:
    with one_blas_thread():
        return worker.serve(digested, time)


def _feed_graph(feed: Feed, name: str) -> tuple[dict[Any, Any], list[Any]]:
    """Tasks ("slab", i) for the slabs that serve a step, and the arrays that they read."""
    chunks = plan(feed.arrays[0].shape, own_chunks(feed.arrays), "space")
    arrays, steps = rechunked(feed.arrays, chunks), windows(chunks[0])
    starts, origin = np.array([step.start for step in steps]), (0,) * (len(chunks) - 1)
    graph, turn = turns(len(feed.slabs), name)
    graph |= {
        f"worker-{name}": feed.worker,
        f"cells-{name}": SimpleNamespace(cells=feed.cells, forced=feed.forced),
    }
    for i in np.unique(feed.served).tolist():
        used = np.unique(np.searchsorted(starts, feed.slabs[i], side="right") - 1).tolist()
        for k in used:
            sources = sources_of(arrays, (k, *origin), (steps[k],))
            graph[f"piece-{name}", k] = (_piece, f"cells-{name}", *sources)
        place = SimpleNamespace(steps=feed.slabs[i], starts=starts[used])
        pieces = [(f"piece-{name}", k) for k in used]
        graph[f"slab-{name}", i] = (_digest, f"worker-{name}", turn[i], place, *pieces)
    return graph, arrays


def _block(
    task: Callable[..., Array],
    site: SimpleNamespace,
    time: SimpleNamespace,
    fed: Any,
    *chunks: Array,
) -> Array:
    block = Block([np.asarray(chunk).reshape(len(chunk), -1) for chunk in chunks], site, time)
    with one_blas_thread():
        result = task(block) if fed is None else task(block, fed)
    return result.reshape(*result.shape[:2], *site.shape)


def build(
    task: Callable[..., Array],
    like: Array,
    chunks: Chunks,
    arrays: Sequence[Any],
    inputs: tuple[dict[str, Array | None], dict[str, Array | None]],
    feed: Feed | None = None,
) -> da.Array:
    """A lazy (layer, time, space...) array, with as many layers as `like` and of its type.

    `task(block)`, or `task(block, served)` with a feed, gives (layer, time, site) from the
    `arrays` and from `inputs` by site and by time. `block.site.cache` outlives a task.
    """
    name, shape = f"scieof-{uuid.uuid4().hex}", tuple(map(sum, chunks))
    graph, read = ({}, []) if feed is None else _feed_graph(feed, name)
    if feed is not None:
        ends = np.union1d(np.cumsum(chunks[0]), np.flatnonzero(np.diff(feed.served)) + 1)
        chunks = (tuple(np.diff(ends, prepend=0).tolist()), *chunks[1:])
    arrays, cells = rechunked(arrays, chunks), np.arange(np.prod(shape[1:])).reshape(shape[1:])
    places = itertools.product(*(enumerate(windows(sizes)) for sizes in chunks[1:]))
    tiles = [tuple(zip(*place, strict=True)) for place in places]
    for j, (_, window) in enumerate(tiles):
        site = cut(inputs[0], cells[window].ravel() if len(tiles) > 1 else slice(None))
        site.shape, site.cache = cells[window].shape, {}
        graph[f"sites-{name}", j] = site
    for i, steps in enumerate(windows(chunks[0])):
        times, fed = (f"times-{name}", i), None
        graph[times] = cut(inputs[1], steps)
        if feed is not None:
            fed, slab = (f"fed-{name}", i), (f"slab-{name}", int(feed.served[steps.start]))
            graph[fed] = (_serve, f"worker-{name}", slab, times)
        for j, (index, window) in enumerate(tiles):
            sources = sources_of(arrays, (i, *index), (steps, *window))
            graph[name, 0, i, *index] = (
                partial(_block, task),
                (f"sites-{name}", j),
                times,
                fed,
                *sources,
            )
    lazy: list[Any] = [a for a in (*arrays, *read) if isinstance(a, da.Array)]
    layers = HighLevelGraph.from_collections(name, graph, dependencies=lazy)
    return da.Array(layers, name, ((len(like),), *chunks), meta=np.empty(0, like.dtype))


def computed(result: da.Array) -> Array:
    """The values, from this machine's threads: the inputs are here, and so is the user."""
    scheduler = "threads" if result.npartitions > 1 else "sync"
    values = np.empty(result.shape, result.dtype)
    da.store(result, values, lock=False, scheduler=scheduler, num_workers=cores())
    return values
