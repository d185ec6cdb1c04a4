"""Meeting by label: exactly where labels are exact, within rounding where they are floats."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from scieof_xr._core.neighbours import locate, tolerance
from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.space import Space, space_like
from scieof_xr._labels.time import Time, as_numbers, is_dated, listed, time_dims
from scieof_xr._labels.values import is_numeric
from scieof_xr._types import Array


def label_positions(wanted: xr.DataArray, labels: xr.DataArray) -> Array:
    """The position of each wanted label among `labels`; -1 where it is absent or ambiguous."""
    a, b = np.ravel(wanted.values), np.ravel(labels.values)
    if a.dtype == b.dtype and pd.Index(a).equals(pd.Index(b)):
        return np.arange(a.size)
    if is_dated(wanted) and is_dated(labels):
        (a, kind), (b, other) = as_numbers(wanted), as_numbers(labels)
        found = locate(a[:, None], b[:, None], 1e-8) if kind == other else np.full(a.size, -1)
    elif is_numeric(wanted) and is_numeric(labels) and "f" in a.dtype.kind + b.dtype.kind:
        a, b = a.astype(np.float64)[:, None], b.astype(np.float64)[:, None]
        close = tolerance(b, max(np.nanmax(np.abs(a)), np.nanmax(np.abs(b))))
        found = locate(a, b, close)
        for turn in (360, -360) if roles.plays("longitude", wanted) else ():
            found = np.where(found < 0, locate(a + turn, b, close), found)
    else:
        once = np.flatnonzero(~pd.Index(b).duplicated(keep=False))
        return np.asarray(np.append(once, -1)[pd.Index(b[once]).get_indexer(pd.Index(a))])
    return np.where(np.append(pd.Index(b.ravel()).duplicated(keep=False), True)[found], -1, found)


def _renamed(array: xr.DataArray, space: Space, time: Time | None) -> xr.DataArray:
    """Give the dimensions that are the same axis under another name the response's names."""
    names = {}
    for role in ("latitude", "longitude"):
        ours = [d for d in space.dims if roles.plays(role, space.frame[d]) and d not in array.dims]
        theirs = [d for d in array.dims if roles.plays(role, array[d]) and d not in space.dims]
        if len(ours) == len(theirs) == 1:
            names[theirs[0]] = ours[0]
    if time is not None and time.dim is not None and time.dim not in array.dims:
        theirs = [dim for dim in time_dims(array) if dim not in space.dims]
        if len(theirs) == 1:
            names[theirs[0]] = time.dim
    return array.drop_vars(list(names.values()), errors="ignore").rename(names)


def _along(array: xr.DataArray, frame: xr.DataArray, dim: str, key: str, what: str) -> xr.DataArray:
    """Bring one dimension into the frame's order, by the labels in `key`."""
    theirs = key if key in array.coords else dim
    if key not in frame.coords or theirs not in array.coords:
        if array.sizes[dim] != frame.sizes[dim]:
            raise InputError(
                f"{what} has {array.sizes[dim]} values along {dim!r} where {frame.sizes[dim]} are "
                f"needed, and no labels to match them by. Give both a {dim!r} coordinate."
            )
        return array
    wanted, labels = frame.coords[key], array.coords[theirs]
    found = label_positions(wanted, labels)
    if (found < 0).any():
        raise InputError(
            f"{what} does not line up along {dim!r}: it has {listed(labels.values)}, the data "
            f"have {listed(wanted.values)}, and it lacks or repeats "
            f"{listed(wanted.values[found < 0])}. Bring it onto the same labels first, for "
            "example with .interp_like() or .sel(..., method='nearest')."
        )
    return array if np.array_equal(found, np.arange(labels.size)) else array.isel({dim: found})


def _by_position(array: xr.DataArray, space: Space, time: str | None, what: str) -> xr.DataArray:
    """Where positions are not index coordinates, let them confirm or set the order."""
    names = [name for name in space.names if name not in space.dims]
    if not names or not all(name in array.coords for name in space.names):
        return array
    own = space_like(array, space, time, what)
    if not own.dims or not set(own.dims) <= set(space.dims):
        return array
    found = find_sites(own, space, within=False)
    indexed = all(dim in array.coords and dim in space.frame.coords for dim in own.dims)
    if set(own.dims) != set(space.dims) or np.array_equal(found, _storage_order(own, space)):
        return array
    if (found < 0).any() or indexed:
        cell = int(np.argmax(found != _storage_order(own, space)))
        raise InputError(
            f"{what} is at other positions than the data: its {list(space.names)} are "
            f"{listed(own.positions[_storage_order(own, space)[cell]])} where the data have "
            f"{listed(space.positions[cell])}. Bring it onto the same sites first."
        )
    index = np.unravel_index(found.reshape(space.frame.shape), own.frame.shape)
    picks = {d: xr.Variable(space.dims, i) for d, i in zip(own.dims, index, strict=True)}
    return array.isel(picks)


def _storage_order(own: Space, space: Space) -> Array:
    cells = own.frame.copy(data=np.arange(own.frame.size).reshape(own.frame.shape))
    return np.ravel(cells.variable.set_dims(dict(space.frame.sizes)).transpose(*space.dims).values)


def aligned(array: xr.DataArray, space: Space, time: Time | None, what: str) -> xr.DataArray:
    """`array` on the labels of these sites and times, which it must cover."""
    sizes = {**space.frame.sizes, **(time.frame.sizes if time else {})}
    array = _renamed(array, space, time)
    lone = [d for d, n in array.sizes.items() if n == 1 and sizes.get(d) != 1]
    array = array.squeeze(lone)
    if time is not None and time.dim is None and time.name in array.dims:
        array = _along(array, time.frame.expand_dims(time.name), time.name, time.name, what)
        array = array.squeeze(time.name)
    stacked = [d for d in space.dims if isinstance(space.frame.indexes.get(d), pd.MultiIndex)]
    for dim in stacked:
        levels = list(space.frame.indexes[dim].names)
        if set(levels) & set(array.dims):
            array = _unstacked_onto(array, space.frame, levels, what)
    extra = [dim for dim in array.dims if dim not in sizes]
    if extra:
        raise InputError(
            f"{what} has the extra dimension {extra[0]!r}; the data's are {list(sizes)}. "
            f"Select one value, as in .isel({extra[0]}=0), or rename the dimension."
        )
    for dim in space.dims:
        if dim in array.dims:
            array = _along(array, space.frame, dim, dim, what)
    if time is not None and time.dim is not None and time.dim in array.dims:
        array = _along(array, time.frame, time.dim, time.name, what)
    return _by_position(array, space, time.dim if time else None, what)


def _unstacked_onto(
    array: xr.DataArray, frame: xr.DataArray, levels: list[str], what: str
) -> xr.DataArray:
    """Pick a gridded array's values at the sites of a stacked dimension."""
    picks = {}
    for level in (level for level in levels if level in array.dims):
        labels, cell = np.unique(frame[level].values, return_inverse=True)
        axis = xr.DataArray(labels, coords={level: (level, labels, frame[level].attrs)})
        array = _along(array, axis, level, level, what)
        picks[level] = xr.Variable(frame[level].dims, cell)
    return array.drop_vars(list(picks), errors="ignore").isel(picks)


def _cells_by_label(known: Space, wanted: Space) -> Array:
    """Match by the index of each of the known dimensions; -1 where that fails."""
    index = []
    for dim in known.dims:
        if dim in known.frame.coords and dim in wanted.frame.coords:
            labels = wanted.frame.coords[dim]
            found = label_positions(labels, known.frame.coords[dim]).reshape(labels.shape)
            picks = xr.Variable(labels.dims, found)
        elif wanted.frame.sizes.get(dim) == known.frame.sizes[dim]:
            picks = xr.Variable(dim, np.arange(known.frame.sizes[dim]))
        else:
            return np.full(wanted.frame.size, -1)
        index.append(
            picks.set_dims(dict(wanted.frame.sizes)).transpose(*wanted.dims).values.ravel()
        )
    if not index:
        return np.zeros(wanted.frame.size, dtype=np.intp)
    cells = np.ravel_multi_index(index, known.frame.shape, mode="clip")
    return np.where(np.min(index, axis=0) < 0, -1, cells)


def find_sites(known: Space, wanted: Space, within: bool = True) -> Array:
    """Each wanted cell's index among the known ones, or -1.

    Labels come first, since they tell apart stations that share a position. `within` demands
    that a position picks out one known cell, which it does not across levels.
    """
    cells = _cells_by_label(known, wanted)
    if not (known.names and wanted.names):
        return cells
    if (
        np.array_equal(known.positions[cells], wanted.positions, equal_nan=True)
        and cells.min() >= 0
    ):
        return cells
    ours, theirs = known.points(), wanted.points()
    placed = np.flatnonzero(np.isfinite(ours).all(axis=1))
    close = tolerance(ours[placed], 5.0 if known.on_sphere else np.abs(ours[placed]).max())
    apart = np.linalg.norm(ours[cells] - theirs, axis=1)
    both_unplaced = np.isnan(ours[cells]).any(axis=1) & np.isnan(theirs).any(axis=1)
    cells = np.where((apart <= close) | both_unplaced, cells, -1)
    spanned = {dim for name in known.names for dim in known.frame[name].dims}
    lost = np.flatnonzero((cells < 0) & np.isfinite(theirs).all(axis=1))
    if lost.size and not (within and set(known.dims) - spanned):
        distance, nearest = KDTree(ours[placed]).query(theirs[lost], distance_upper_bound=2 * close)
        cells[lost] = np.where(distance <= close, np.append(placed, -1)[nearest], -1)
    return cells
