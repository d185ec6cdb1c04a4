"""Lazy maps of statistics that need each site's whole series.

Records come in chunks by time, and dask turns those into chunks by site by holding all of them.
Here each chunk goes to a temporary file once it is read, so memory does not grow with the record.
"""

import itertools
import math
import os
import tempfile
import uuid
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from scieof_xr._blocks.layout import merged, plan, split, windows
from scieof_xr._blocks.spool import can_spool
from scieof_xr._core.threads import mapped, one_blas_thread
from scieof_xr._types import Array

_HELD = 2**25  # bytes of a record that may as well be held whole
_TILE = 2**22  # entries that a task reads, and the most that small chunks are merged to
_AT_ONCE = 2**18  # entries, to stay in the processor's cache

Statistics = Callable[[Array], Array]
"""From (step, site) values to (statistic, site) results."""


class _Parked:
    """A (step, space...) chunk in a temporary file, as one (step, site) array for each tile."""

    def __init__(self, tiles: list[slice], dtype: "np.dtype[Any]", chunk: Array) -> None:
        values = np.asarray(chunk, dtype).reshape(len(chunk), -1)
        self._tiles, self.steps, self.dtype = tiles, len(values), dtype
        handle, self._path = tempfile.mkstemp(prefix="scieof-")
        weakref.finalize(self, Path(self._path).unlink, missing_ok=True)
        with os.fdopen(handle, "wb") as file:
            for tile in tiles:
                file.write(np.ascontiguousarray(values[:, tile]).data)

    def read_into(self, tile: slice, rows: Array) -> None:
        """Put a tile's values in contiguous (step, site) `rows`."""
        with Path(self._path).open("rb") as file:
            file.seek(tile.start * self.steps * self.dtype.itemsize)
            if file.readinto(rows.data) != rows.nbytes:
                raise OSError(f"The temporary file {self._path} was cut short.")

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process may not see the file, so it is sent the values."""
        values = np.hstack([_read(tile, [self]) for tile in self._tiles])
        return _Parked, (self._tiles, self.dtype, values)


def _read(tile: slice, chunks: list[_Parked]) -> Array:
    """One tile of consecutive chunks, as (step, site)."""
    steps = tuple(chunk.steps for chunk in chunks)
    values = np.empty((sum(steps), tile.stop - tile.start), chunks[0].dtype)
    for chunk, rows in zip(chunks, windows(steps), strict=True):
        chunk.read_into(tile, values[rows])
    return values


def _parts(values: Array) -> list[Array]:
    sizes = split(values.shape[1], _AT_ONCE // len(values))
    return [values[:, part] for part in windows(sizes)]


def _of_chunk(function: Statistics, chunk: Array) -> Array:
    with one_blas_thread():
        found = [function(part) for part in _parts(np.asarray(chunk).reshape(len(chunk), -1))]
    return np.hstack(found).reshape(-1, *chunk.shape[1:])


def _of_tile(function: Statistics, tile: slice, chunks: list[_Parked]) -> Array:
    return _of_chunk(function, _read(tile, chunks))


def _joined(shape: tuple[int, ...], parts: list[Array]) -> Array:
    return np.hstack(parts).reshape(-1, *shape)


@dataclass(frozen=True, eq=False)
class SiteSeries:
    """A (step, space...) array in memory or in dask, ready to be worked on site by site.

    Results that are computed together read each chunk once. `parking` names the tasks that put the
    chunks in files, or is None if the array holds whole series as it is.
    """

    values: Any
    parking: str | None = None

    @classmethod
    def of(cls, values: Any) -> "SiteSeries":
        """The array in suitable chunks. On a cluster, dask's own shuffle does the work."""
        if not isinstance(values, da.Array):
            return cls(values)
        ready = values.numblocks[0] == 1 or values.nbytes <= _HELD
        if ready or not can_spool([values], int(values.nbytes)):
            small = len(values) * math.prod(values.chunksize[1:]) <= _TILE
            whole = {0: -1} if small else plan(values.shape, values.chunks, "time")
            return cls(values.rechunk(whole))
        steps = values.chunks[0]
        groups = merged(steps, _TILE / math.prod(values.chunksize[1:]))
        values = values.rechunk({0: tuple(sum(steps[k] for k in group) for group in groups)})
        return cls(values, f"park-{uuid.uuid4().hex}")

    def map(self, function: Statistics, count: int) -> Any:
        """The `count` statistics of every site, as (statistic, space...); lazy if the array is."""
        values = self.values
        if not isinstance(values, da.Array):
            found = mapped(function, _parts(values.reshape(len(values), -1)))
            return np.hstack(found).reshape(count, *values.shape[1:])
        name, graph = f"sites-{uuid.uuid4().hex}", dict[Any, Any]()
        for index in itertools.product(*map(range, values.numblocks[1:])):
            if self.parking is None:
                graph[name, 0, *index] = (partial(_of_chunk, function), (values.name, 0, *index))
            else:
                graph |= self._through_files(function, name, index)
        layers = HighLevelGraph.from_collections(name, graph, dependencies=[self.values])
        return da.Array(layers, name, ((count,), *values.chunks[1:]), meta=np.empty(0))

    def _through_files(
        self, function: Statistics, name: str, index: tuple[int, ...]
    ) -> dict[Any, Any]:
        """The tasks for one spatial chunk: park each of its spans of time, then read by tile."""
        values = self.values
        shape = tuple(sizes[k] for sizes, k in zip(values.chunks[1:], index, strict=True))
        tiles = windows(split(math.prod(shape), _TILE // len(values)))
        parked = [(self.parking, k, *index) for k in range(values.numblocks[0])]
        graph: dict[Any, Any] = {
            key: (partial(_Parked, tiles, values.dtype), (values.name, *key[1:])) for key in parked
        }
        results = [(f"tile-{name}", k, *index) for k in range(len(tiles))]
        for key, tile in zip(results, tiles, strict=True):
            graph[key] = (partial(_of_tile, function, tile), parked)
        return graph | {(name, 0, *index): (partial(_joined, shape), results)}
