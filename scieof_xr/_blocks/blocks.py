"""Building a (layer, time, space...) result block by block, optionally from another record."""

import itertools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from scieof_xr._blocks.field import Block, cut, own_chunks, rechunked, sources_of
from scieof_xr._blocks.layout import Chunks, plan, windows
from scieof_xr._blocks.order import turns
from scieof_xr._core.threads import cores, one_blas_thread
from scieof_xr._types import Array

_SLAB = 2**22  # entries: the model's work on one takes some 500 MB
_SLAB_STEPS = (64, 16384)
_HALO = 16  # steps on either side that inform a slab's ends


@dataclass(frozen=True, eq=False)
class Slab:
    """Some steps of a record, at those `columns` of its sites that have data there."""

    number: int
    steps: Array
    columns: Array
    values: list[Array]


@dataclass(frozen=True, eq=False)
class Feed:
    """Slabs of another record, and how they serve the result's steps.

    Step i of the result draws on slab `served[i]`, which holds those `slabs` steps of the `arrays`
    at their `cells`; cells without data are left out unless `forced`. `digest(slab)` runs once a
    slab, then `draw(digested, group)` once for each group of layers, and then `serve(drawn, time)`
    for each chunk of steps.
    """

    arrays: Sequence[Any]
    cells: Array
    forced: Array
    slabs: list[Array]
    served: Array
    digest: Callable[[Slab], Any]
    serve: Callable[[Any, Any], Any]
    draw: Callable[[Any, int], Any] | None = None


def slabs_of(
    times: Array, sites: int, wanted: Array, longest: int = _SLAB_STEPS[1]
) -> tuple[list[Array], Array]:
    """Overlapping runs of the `times`, and the run that serves each `wanted` time.

    They depend on the record's size alone, not on its chunks or on what is wanted.
    """
    order = np.argsort(times)
    size = int(np.clip(min(_SLAB // max(sites, 1), longest), *_SLAB_STEPS))
    count = max(1, round(order.size / size))
    ends = np.linspace(0, order.size, count + 1).astype(int)
    slabs = [order[max(0, ends[i] - _HALO) : ends[i + 1] + _HALO] for i in range(count)]
    return slabs, np.searchsorted(times[order][ends[1:-1]], wanted, side="right")


@dataclass(frozen=True, eq=False)
class _FeedTasks:
    """What a feed's tasks need of it: all but the arrays."""

    cells: Array
    forced: Array
    digest: Callable[[Slab], Any]
    serve: Callable[[Any, Any], Any]
    draw: Callable[[Any, int], Any] | None


def _piece(reader: _FeedTasks, *chunks: Array) -> tuple[Array, list[Array]]:
    flat = [np.asarray(chunk).reshape(len(chunk), -1) for chunk in chunks]
    columns = np.flatnonzero(~np.isnan(flat[0]).all(axis=0)[reader.cells] | reader.forced)
    return columns, [values.take(reader.cells[columns], axis=1) for values in flat]


def _digest(
    number: int, steps: Array, starts: Array, reader: _FeedTasks, turn: None, *pieces: Any
) -> Any:
    columns = np.unique(np.concatenate([own for own, _ in pieces]))
    shape = (steps.size, columns.size)
    values = [np.full(shape, np.nan, np.result_type(v, np.float32)) for v in pieces[0][1]]
    for (own, parts), start in zip(pieces, starts, strict=True):
        rows = np.flatnonzero((steps >= start) & (steps < start + len(parts[0])))
        cells = rows if own.size == columns.size else np.ix_(rows, np.searchsorted(columns, own))
        for whole, part in zip(values, parts, strict=True):
            whole[cells] = part[steps[rows] - start]
    with one_blas_thread():
        return reader.digest(Slab(number, steps, columns, values))


def _draw(group: int, reader: _FeedTasks, turn: None, digested: Any) -> Any:
    with one_blas_thread():
        return digested if reader.draw is None else reader.draw(digested, group)


def _serve(reader: _FeedTasks, drawn: Any, time: Any) -> Any:
    with one_blas_thread():
        return reader.serve(drawn, time)


def _feed_graph(feed: Feed, groups: int, name: str) -> tuple[dict[Any, Any], list[Any]]:
    """Tasks ("drawn", slab, group) for the slabs that serve a step, and the arrays they read."""
    chunks = plan(feed.arrays[0].shape, own_chunks(feed.arrays), "space")
    arrays, steps, reader = rechunked(feed.arrays, chunks), windows(chunks[0]), f"reader-{name}"
    starts, origin = np.array([step.start for step in steps]), (0,) * (len(chunks) - 1)
    graph, turn = turns(len(feed.slabs) * groups, name)
    graph[reader] = _FeedTasks(feed.cells, feed.forced, feed.digest, feed.serve, feed.draw)
    for i in np.unique(feed.served).tolist():
        used = np.unique(np.searchsorted(starts, feed.slabs[i], side="right") - 1).tolist()
        for k in used:
            sources = sources_of(arrays, (k, *origin), (steps[k],))
            graph[f"piece-{name}", k] = (_piece, reader, *sources)
        digest, slab = partial(_digest, i, feed.slabs[i], starts[used]), (f"slab-{name}", i)
        graph[slab] = (digest, reader, turn[i * groups], *((f"piece-{name}", k) for k in used))
        for g in range(groups):
            graph[f"drawn-{name}", i, g] = (partial(_draw, g), reader, turn[i * groups + g], slab)
    return graph, arrays


def _block(
    task: Callable[..., Array],
    shape: tuple[int, ...],
    site: Any,
    time: Any,
    fed: Any,
    *chunks: Array,
) -> Array:
    block = Block([np.asarray(chunk).reshape(len(chunk), -1) for chunk in chunks], site, time)
    with one_blas_thread():
        result = task(block, fed)
    return result.reshape(*result.shape[:2], *shape)


def build(
    task: Callable[[int, Block[Any, Any], Any], Array],
    chunks: Chunks,
    dtype: "np.dtype[Any]",
    arrays: Sequence[Any],
    by_site: Any,
    by_time: Any,
    feed: Feed | None = None,
) -> da.Array:
    """A lazy array in `chunks` of (layer, time, space...).

    `task(group, block, served)` gives (layer, time, site) for one chunk of layers, from the
    `arrays`, the rows of `by_site` and `by_time`, and what any feed serves.
    """
    name, layers, chunks = f"scieof-{uuid.uuid4().hex}", chunks[0], chunks[1:]
    graph, read = ({}, []) if feed is None else _feed_graph(feed, len(layers), name)
    if feed is not None:
        ends = np.union1d(np.cumsum(chunks[0]), np.flatnonzero(np.diff(feed.served)) + 1)
        chunks = (tuple(np.diff(ends, prepend=0).tolist()), *chunks[1:])
    shape = tuple(map(sum, chunks[1:]))
    arrays, cells = rechunked(arrays, chunks), np.arange(np.prod(shape)).reshape(shape)
    places = itertools.product(*(enumerate(windows(sizes)) for sizes in chunks[1:]))
    tiles = [tuple(zip(*place, strict=True)) for place in places]
    for j, (_, window) in enumerate(tiles):
        own = by_site if len(tiles) == 1 else cut(by_site, cells[window].ravel())
        graph[f"sites-{name}", j] = own
    for i, steps in enumerate(windows(chunks[0])):
        times = (f"times-{name}", i)
        graph[times] = cut(by_time, steps)
        for g in range(len(layers)):
            fed = None
            if feed is not None:
                fed, drawn = (
                    (f"fed-{name}", i, g),
                    (f"drawn-{name}", int(feed.served[steps.start]), g),
                )
                graph[fed] = (_serve, f"reader-{name}", drawn, times)
            for j, (index, window) in enumerate(tiles):
                work = partial(_block, partial(task, g), cells[window].shape)
                sources = sources_of(arrays, (i, *index), (steps, *window))
                graph[name, g, i, *index] = (work, (f"sites-{name}", j), times, fed, *sources)
    lazy: list[Any] = [a for a in (*arrays, *read) if isinstance(a, da.Array)]
    whole = HighLevelGraph.from_collections(name, graph, dependencies=lazy)
    return da.Array(whole, name, (layers, *chunks), meta=np.empty(0, dtype))


def computed(result: da.Array) -> Array:
    """The values, from this machine's threads: the inputs are here, and so is the user."""
    scheduler = "threads" if result.npartitions > 1 else "sync"
    values = np.empty(result.shape, result.dtype)
    da.store(result, values, lock=False, scheduler=scheduler, num_workers=cores())
    return values
