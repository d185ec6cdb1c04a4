"""Reading a lazy field once, into memory or a temporary file, for work that passes over it often.

Exact EOFs need each site's whole series at once, but records come in files by time. A temporary
file turns the one into the other without holding the record, or decoding it a second time.
"""

import contextlib
import shutil
import tempfile
import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import dask.array as da
import dask.local
import dask.threaded
import numpy as np
from dask.base import get_scheduler
from dask.highlevelgraph import MaterializedLayer

from scieof_xr._blocks.field import Block, Field, Sums
from scieof_xr._types import Array

_IN_MEMORY = 2**24  # bytes: no more than a block takes in any case
_COPIED = 2**28  # bytes: the same for data that dask holds in memory, which a copy only doubles
# A piece has up to this many steps, in panels of this many sites. Then a run of steps and a run of
# sites are both read in stretches of a good part of a megabyte.
_PANEL = 256


@dataclass(frozen=True, eq=False)
class _Panels:
    """Consecutive `steps` at some ascending `sites`, stored as (panel, step, site) at `offset`."""

    steps: range
    sites: Array
    offset: int


class _NoRoomError(OSError):
    """The temporary file cannot be made or cannot grow, as under a quota."""

    def __str__(self) -> str:
        return (
            f"A temporary file cannot be written ({self.__cause__}). Set TMPDIR to a folder with "
            "room for a copy of the data."
        )


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # closing tries again to write what did not fit
        file.close()


class Spool:
    """A (time, site) array in a temporary file, which goes when the array does."""

    def __init__(self, shape: tuple[int, int], dtype: "np.dtype[np.generic]") -> None:
        self.shape, self.dtype = shape, dtype
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        except OSError as error:
            raise _NoRoomError from error
        self._lock, self._pieces, self._size = threading.Lock(), list[_Panels](), 0
        weakref.finalize(self, _close, self._file)

    def write(self, first_step: int, sites: Array, values: Array) -> None:
        """Store (step, site) values. Threads may do so at once."""
        for start in range(0, len(values), _PANEL):
            part, whole = values[start : start + _PANEL], sites.size // _PANEL
            panels = np.empty((-(-sites.size // _PANEL), len(part), _PANEL), self.dtype)
            head, tail = np.split(part, [whole * _PANEL], axis=1)
            panels[:whole] = head.reshape(len(part), whole, _PANEL).transpose(1, 0, 2)
            panels[whole:] = 0
            panels[whole:, :, : tail.shape[1]] = tail
            steps = range(first_step + start, first_step + start + len(part))
            with self._lock:
                self._pieces.append(_Panels(steps, sites, self._size))
                try:
                    self._file.seek(self._size)
                    self._size += self._file.write(panels.data)
                    self._file.flush()
                except OSError as error:
                    raise _NoRoomError from error

    def read(self, steps: slice, sites: slice) -> Array:
        """The values in a window whose slices have both their ends."""
        result = np.empty((steps.stop - steps.start, sites.stop - sites.start), self.dtype)
        for piece in self._pieces:
            early, late = max(steps.start, piece.steps.start), min(steps.stop, piece.steps.stop)
            low, high = np.searchsorted(piece.sites, [sites.start, sites.stop]).tolist()
            if early >= late or low == high:
                continue
            first, length = low // _PANEL, len(piece.steps)
            panels = np.empty((-(-high // _PANEL) - first, length, _PANEL), self.dtype)
            with self._lock:
                self._file.seek(piece.offset + first * panels[0].nbytes)
                self._file.readinto(panels.data)
            rows = panels[:, early - piece.steps.start : late - piece.steps.start]
            values = rows.transpose(1, 0, 2).reshape(late - early, -1)[:, low - first * _PANEL :]
            columns = piece.sites[low:high] - sites.start
            solid = columns[-1] - columns[0] == high - low - 1  # a slice is far quicker
            place = slice(columns[0], columns[-1] + 1) if solid else columns
            result[early - steps.start : late - steps.start, place] = values[:, : high - low]
        return result

    def __getitem__(self, window: tuple[slice, ...]) -> "_SpoolWindow":
        return _SpoolWindow(self, *window)


@dataclass(frozen=True, eq=False)
class _SpoolWindow:
    """Part of a spool, which is read when a task turns it into an array."""

    spool: Spool
    steps: slice
    sites: slice

    def __array__(self, dtype: None = None, copy: bool | None = None) -> Array:
        return self.spool.read(self.steps, self.sites)

    def __len__(self) -> int:
        return int(self.steps.stop - self.steps.start)


def _write(spools: list[Spool], block: Block[Array, Array]) -> Sums:
    for spool, values in zip(spools, block.values, strict=True):
        spool.write(int(block.time[0]), block.site, values)
    return Sums()


def kept(field: Field) -> Field | None:
    """The used values close at hand; None with strays.

    The field stays lazy where its tasks run in other processes, where the temporary folder would
    be more than half filled, or where the file cannot be written.
    """
    if field.chunks is None:
        return field
    if field.n_bytes <= (_COPIED if all(map(_is_held, field.arrays)) else _IN_MEMORY):
        return field.loaded()
    sites, times = np.arange(field.sites.size), np.arange(field.times.size)
    if not can_spool(field.arrays, field.n_bytes):
        return field
    try:
        spools = [Spool((times.size, sites.size), array.dtype) for array in field.arrays]
        if field.reduce(partial(_write, spools), sites, times, "Reading")["strays"]:
            return None
    except _NoRoomError:
        return field
    return replace(field, arrays=spools, sites=sites, times=times, watched=sites[:0])


def can_spool(arrays: Sequence[Any], n_bytes: int) -> bool:
    """Whether the arrays' tasks run in this process, and that much fits the temporary folder."""
    here = get_scheduler(collections=arrays) in (dask.threaded.get, dask.local.get_sync)
    return here and n_bytes <= _room() / 2


def _is_held(array: Array | da.Array) -> bool:
    """Whether as many bytes as the array has are in memory already, as after `persist`."""
    if not isinstance(array, da.Array):
        return True
    layers = (layer for layer in array.dask.layers.values() if isinstance(layer, MaterializedLayer))
    chunks = (task for layer in layers for task in layer.values() if isinstance(task, np.ndarray))
    return bool(sum(chunk.nbytes for chunk in chunks) >= array.nbytes)


def _room() -> int:
    try:
        return shutil.disk_usage(tempfile.gettempdir()).free
    except OSError:  # no folder can be written to
        return 0
