"""The response and its space-time covariates as (time, site) blocks, and sums over them."""

import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from scieof_xr._blocks.layout import Chunks, Whole, merged, plan, windows
from scieof_xr._blocks.run import Progress, run, run_here
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._types import Array

_BLOCK = 2**22  # entries, once the unused sites are gone
_FAN_IN = 4
_RUN = 8  # neighbouring cells, from which on copying them at once beats picking each

# A task's inputs by site or by time: None, an array with a row for each, or a dataclass of those.
BySite = TypeVar("BySite")
ByTime = TypeVar("ByTime")


@dataclass(frozen=True, eq=False)
class Block(Generic[BySite, ByTime]):
    """What one task sees: each field's (time, site) values, and its share of the other inputs."""

    values: list[Array]
    site: BySite
    time: ByTime


@dataclass(eq=False)
class Sums:
    """What a task returns. Arrays in `by_time` and `by_site` run over those along axis 0.

    Other blocks' sums may be added to them in place.
    """

    total: dict[str, Any] = field(default_factory=dict)
    by_time: dict[str, Array] = field(default_factory=dict)
    by_site: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Tile:
    """A spatial chunk: its place, its sites within it and among all, and the cells to watch."""

    index: tuple[int, ...]
    window: tuple[slice, ...]
    cells: Array | slice
    sites: Array | slice
    watched: Array


@dataclass(frozen=True, eq=False)
class _Taken:
    values: list[Array]
    strays: bool


@dataclass(frozen=True)
class _Place:
    """A block's span of steps and its tile, and whether it has the cores to itself."""

    span: int
    tile: int
    alone: bool


_Pieces = dict[tuple[str, str, int], Any]


def own_chunks(arrays: Sequence[Any]) -> Chunks | None:
    """The chunks of the first dask array; None if all are in memory."""
    return next((a.chunks for a in arrays if isinstance(a, da.Array)), None)


def rechunked(arrays: Sequence[Any], chunks: Chunks) -> list[Any]:
    """The dask arrays in these chunks, and the others as they are."""
    return [a.rechunk(chunks) if isinstance(a, da.Array) else a for a in arrays]


def sources_of(
    arrays: Sequence[Any], index: tuple[int, ...], window: tuple[slice, ...]
) -> list[Any]:
    """One chunk of each array, for a graph: its key if it is in dask, or else its values."""
    return [(a.name, *index) if isinstance(a, da.Array) else a[window] for a in arrays]


def _compact(index: Array) -> Array | slice:
    """A slice where possible, since that takes views and not copies."""
    if index.size and index[-1] - index[0] == index.size - 1:
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def _count(index: Array | slice) -> int:
    return int(index.stop - index.start) if isinstance(index, slice) else index.size


def _columns(values: Array, cells: Array | slice) -> Array:
    """Some ascending columns. A mask leaves runs of them, which copy five times as fast."""
    if isinstance(cells, slice):
        return values[:, cells]
    ends = np.flatnonzero(np.diff(cells, append=-1) != 1)
    if cells.size <= _RUN * ends.size or len(values) < _RUN:
        return values.take(cells, axis=1)
    first, last = cells[np.append(0, ends[:-1] + 1)].tolist(), cells[ends].tolist()
    return np.concatenate([values[:, a : b + 1] for a, b in zip(first, last, strict=True)], axis=1)


def _take(steps: Array | slice, tile: _Tile, *chunks: Array) -> _Taken:
    flat = [np.asarray(chunk).reshape(len(chunk), -1)[steps] for chunk in chunks]
    strays = bool(tile.watched.size) and not np.isnan(_columns(flat[0], tile.watched)).all()
    return _Taken([_columns(values, tile.cells) for values in flat], strays)


def _work(
    task: Callable[[Block[BySite, ByTime]], Sums],
    place: _Place,
    site: BySite,
    time: ByTime,
    *pieces: _Taken,
) -> _Pieces:
    result: _Pieces = {("total", "strays", 0): sum(piece.strays for piece in pieces)}
    arrays = zip(*(piece.values for piece in pieces), strict=True)
    values = [np.concatenate(parts) if len(parts) > 1 else parts[0] for parts in arrays]
    if values[0].size:
        with nullcontext() if place.alone else one_blas_thread():
            sums = task(Block(values, site, time))
        for kind, at in (("total", 0), ("by_time", place.span), ("by_site", place.tile)):
            result.update({(kind, name, at): part for name, part in getattr(sums, kind).items()})
    return result


def _add(*parts: _Pieces) -> _Pieces:
    result: _Pieces = {}
    for key, value in itertools.chain(*(part.items() for part in parts)):
        result[key] = _widened(result[key]) + value if key in result else value
    return result


def _widened(value: Any) -> Any:
    """A sum in double precision, so that adding many blocks loses nothing."""
    return value.astype(np.float64) if getattr(value, "dtype", None) == np.float32 else value


def _boxed(keep: bool, pieces: _Pieces) -> Array:
    return np.array([pieces if keep else None], dtype=object)


@dataclass(frozen=True, eq=False)
class Field:
    """Arrays of shape (time, space...), in memory or in dask, at some of their sites and times.

    `sites` index the flattened space, and `times` the steps; both ascend. Each pass also counts
    "strays": blocks in which the first array has data at a `watched` cell.
    """

    arrays: Sequence[Any]
    sites: Array
    times: Array
    watched: Array
    progress: Progress = False

    @property
    def chunks(self) -> Chunks | None:
        """The arrays' own chunks, if they have any."""
        return own_chunks(self.arrays)

    @property
    def n_bytes(self) -> int:
        """The size of the used values."""
        return int(self.sites.size * self.times.size * sum(a.dtype.itemsize for a in self.arrays))

    def _tiles(self, chunks: Chunks) -> list[_Tile]:
        shape = self.arrays[0].shape[1:]
        role = np.full(int(np.prod(shape)), -2)
        role[self.watched], role[self.sites] = -1, np.arange(self.sites.size)
        tiles = []
        for place in itertools.product(*(enumerate(windows(sizes)) for sizes in chunks[1:])):
            index, window = zip(*place, strict=True)
            own = role.reshape(shape)[window].ravel()
            cells, watched = np.flatnonzero(own >= 0), np.flatnonzero(own == -1)
            if cells.size or watched.size:  # a tile that is all masked is never read
                tiles.append(_Tile(index, window, _compact(cells), _compact(own[cells]), watched))
        return tiles

    def reduce(
        self,
        task: Callable[[Block[BySite, ByTime]], Sums],
        by_site: BySite,
        by_time: ByTime,
        title: str,
        whole: Whole = None,
        in_turn: bool = False,
    ) -> dict[str, Any]:
        """Run `task` on every block, reading each chunk once, and put its sums together.

        `in_turn` is for tasks whose sums are so large that there should be only one of them.
        """
        shape = self.arrays[0].shape
        chunks = plan(shape, self.chunks, whole, self.sites.size / math.prod(shape[1:]), in_turn)
        if self.chunks is None:
            return self._here(task, by_site, by_time, title, chunks, in_turn)
        arrays = rechunked(self.arrays, chunks)
        tiles, steps = self._tiles(chunks), windows(chunks[0])
        bounds = np.searchsorted(self.times, [0, *(step.stop for step in steps)])
        widest = max(_count(tile.sites) for tile in tiles)
        spans = merged(tuple(np.diff(bounds)), min(512, _BLOCK / widest))
        name = f"scieof-{uuid.uuid4().hex}"
        graph: dict[Any, Any] = {}
        for j, tile in enumerate(tiles):
            graph[f"tile-{name}", j], graph[f"sites-{name}", j] = tile, cut(by_site, tile.sites)
        leaves = []
        for i, span in enumerate(spans):
            graph[f"times-{name}", i] = cut(by_time, slice(bounds[span[0]], bounds[span[-1] + 1]))
            used = [k for k in span if bounds[k] < bounds[k + 1]]
            for j, tile in enumerate(tiles) if used else ():
                for k in used:
                    take = partial(
                        _take, _compact(self.times[bounds[k] : bounds[k + 1]] - steps[k].start)
                    )
                    sources = sources_of(arrays, (k, *tile.index), (steps[k], *tile.window))
                    graph[f"take-{name}", k, j] = (take, (f"tile-{name}", j), *sources)
                work = partial(_work, task, _Place(i, j, len(spans) * len(tiles) == 1))
                inputs = [(f"sites-{name}", j), (f"times-{name}", i)]
                leaves.append((f"sum-{name}", i, j))
                graph[leaves[-1]] = (work, *inputs, *((f"take-{name}", k, j) for k in used))
        lazy = [a for a in arrays if isinstance(a, da.Array)]
        pieces = run(_reduction(name, graph, leaves, lazy), self.progress, title)
        return self._assemble(pieces, tiles)

    def _here(
        self,
        task: Callable[[Block[BySite, ByTime]], Sums],
        by_site: BySite,
        by_time: ByTime,
        title: str,
        chunks: Chunks,
        in_turn: bool,
    ) -> dict[str, Any]:
        """`reduce` without dask, whose bookkeeping would take as long as a quick pass does."""
        tiles, spans, pieces = self._tiles(chunks), windows(chunks[0]), _Pieces()
        alone = in_turn or len(tiles) * len(spans) == 1
        sites = [cut(by_site, tile.sites) for tile in tiles]

        def work(place: _Place) -> _Pieces:
            tile, steps = tiles[place.tile], spans[place.span]
            rows = slice(*np.searchsorted(self.times, [steps.start, steps.stop]))
            sources = sources_of(self.arrays, (), (steps, *tile.window))
            taken = _take(_compact(self.times[rows] - steps.start), tile, *sources)
            return _work(task, place, sites[place.tile], cut(by_time, rows), taken)

        places = [_Place(i, j, alone) for i in range(len(spans)) for j in range(len(tiles))]
        with closing(run_here(work, places, alone, self.progress, title)) as results:
            for result in results:
                for key in list(result):
                    if key in pieces:
                        pieces[key] = _widened(pieces[key])
                        pieces[key] += result.pop(key)
                    else:
                        pieces[key] = result.pop(key)
        return self._assemble(pieces, tiles)

    def _assemble(self, pieces: _Pieces, tiles: list[_Tile]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for (kind, name), group in itertools.groupby(sorted(pieces), key=lambda key: key[:2]):
            parts = {key[2]: pieces.pop(key) for key in group}
            first = next(iter(parts.values()))
            if kind == "by_site":
                shape, dtype = (self.sites.size, *first.shape[1:]), _widened(first[:0]).dtype
                result[name] = np.empty(shape, dtype, "F" if first.flags.f_contiguous else "C")
                for j, part in parts.items():
                    result[name][tiles[j].sites] = part
            elif kind == "by_time":
                result[name] = np.concatenate(list(parts.values()))
            else:
                result[name] = _widened(first)
        return result

    def loaded(self) -> "Field | None":
        """The used values in memory, for work that passes over them often; None with strays."""
        result = self.reduce(_copy, None, None, "Reading", whole="space")
        if result["strays"]:
            return None
        arrays = [result[str(k)] for k in range(len(self.arrays))]
        sites, times = np.arange(self.sites.size), np.arange(self.times.size)
        return replace(self, arrays=arrays, sites=sites, times=times, watched=sites[:0])


def _copy(block: Block[None, None]) -> Sums:
    return Sums(by_time={str(k): values for k, values in enumerate(block.values)})


def cut(inputs: Any, rows: Array | slice) -> Any:
    """Some rows of a task's inputs."""
    if is_dataclass(inputs) and not isinstance(inputs, type):
        parts = {
            part.name: cut(getattr(inputs, part.name), rows) for part in fields(inputs) if part.init
        }
        return replace(inputs, **parts)
    return None if inputs is None else inputs[rows]


def _reduction(name: str, graph: dict[Any, Any], leaves: list[Any], lazy: list[Any]) -> da.Array:
    """An array whose first element is the sum of the leaves, and whose others mark them done."""
    for i, leaf in enumerate(leaves, start=1):
        graph[name, i] = (partial(_boxed, False), leaf)
    level, depth = leaves, 0
    while len(level) > 1:
        groups = [level[at : at + _FAN_IN] for at in range(0, len(level), _FAN_IN)]
        level, depth = [(f"add-{name}", depth, i) for i in range(len(groups))], depth + 1
        graph.update({key: (_add, *group) for key, group in zip(level, groups, strict=True)})
    graph[name, 0] = (partial(_boxed, True), level[0])
    layers = HighLevelGraph.from_collections(name, graph, dependencies=lazy)
    return da.Array(layers, name, ((1,) * (len(leaves) + 1),), meta=np.empty(0, dtype=object))


def gather(arrays: Sequence[Any], cells: Array, steps: Array, progress: Progress = False) -> Array:
    """Arrays of shape (time, space...) at ascending cells and steps, as (array, site, time)."""
    if not (arrays and cells.size and steps.size):
        return np.empty((len(arrays), cells.size, steps.size))
    field = Field(arrays, cells, steps, cells[:0], progress).loaded()
    assert field is not None  # no cell is watched
    return np.array([values.T for values in field.arrays], dtype=np.float64)
