"""Meeting by label: exactly where labels are exact, within rounding where they are floats."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from scieof_xr._core.neighbours import locate, tolerance
from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.bounds import as_placed
from scieof_xr._labels.corners import bounds_of
from scieof_xr._labels.dates import times_on
from scieof_xr._labels.meeting import Meeting, meet, one_series
from scieof_xr._labels.rasters import with_geographic_axes
from scieof_xr._labels.space import Space, horizontal, space_like
from scieof_xr._labels.steps import edge_coords
from scieof_xr._labels.time import (
    Time,
    as_numbers,
    edge_names,
    is_dated,
    listed,
    same_units,
    time_dims,
    with_bounds,
    with_fitted_dates,
)
from scieof_xr._labels.values import as_text, frame_of, is_numeric, label_values, without_fills
from scieof_xr._types import Array


def label_positions(wanted: xr.DataArray, labels: xr.DataArray) -> Array:
    """The position of each wanted label among `labels`; -1 where it is absent or ambiguous."""
    if _levels(wanted) and set(_levels(wanted)) == set(_levels(labels)):
        return _stacked_positions(wanted, labels)
    if (is_dated(wanted) or is_dated(labels)) and not same_units(wanted, labels):
        return _date_positions(wanted, labels)
    a, b = (as_text(np.ravel(label_values(array))) for array in (wanted, labels))
    if a.dtype == b.dtype and pd.Index(a).equals(pd.Index(b)):
        return np.arange(a.size)
    if is_dated(wanted) and is_dated(labels):
        return _date_positions(wanted, labels)
    for dated, other in ((wanted, labels), (labels, wanted)):
        if is_dated(dated) and not is_numeric(dated) and is_numeric(other):  # perhaps digits
            return _date_positions(wanted, labels)
    if is_numeric(wanted) and is_numeric(labels):
        a, b = a.astype(np.result_type(a, b)), b.astype(np.result_type(a, b))
        found = _number_positions(a, b)
        for turn in (360, -360) if roles.plays("longitude", wanted) else ():
            found = np.where(found < 0, _number_positions(a + float(turn), b), found)
        return found
    return _exact_positions(a, b)


def _unless_repeated(found: Array, labels: Array) -> Array:
    return np.where(np.append(pd.Index(labels).duplicated(keep=False), True)[found], -1, found)


def _exact_positions(wanted: Array, labels: Array) -> Array:
    once = np.flatnonzero(~pd.Index(labels).duplicated(keep=False))
    return np.asarray(np.append(once, -1)[pd.Index(labels[once]).get_indexer(pd.Index(wanted))])


def _number_positions(wanted: Array, labels: Array) -> Array:
    if wanted.dtype.kind != "f" or not wanted.size or not labels.size:
        return _exact_positions(wanted, labels)
    a, b = wanted.astype(np.float64)[:, None], labels.astype(np.float64)[:, None]
    close = tolerance(b, max(np.nanmax(np.abs(a)), np.nanmax(np.abs(b))))
    return _unless_repeated(locate(a, b, close), labels)


def _date_positions(wanted: xr.DataArray, labels: xr.DataArray) -> Array:
    # Digits such as 20010131 name no calendar, so they take that of the other labels.
    b, other = as_numbers(labels)
    a, kind = as_numbers(wanted, other)
    if kind != other:
        b, other = as_numbers(labels, kind)
    if kind != other or (kind == "number" and not same_units(wanted, labels)):
        return np.full(a.size, -1)
    return _unless_repeated(locate(a[:, None], b[:, None], 1e-8), b)


def _levels(labels: xr.DataArray) -> list[str]:
    """The levels of a stacked dimension; none for any other coordinate."""
    index = labels.indexes.get(labels.name) if labels.dims == (labels.name,) else None
    return list(index.names) if isinstance(index, pd.MultiIndex) else []


def _stacked_positions(wanted: xr.DataArray, labels: xr.DataArray) -> Array:
    """Match level by level, since tuples know nothing of rounding or of the levels' order."""
    ours, theirs = [], []
    for level in _levels(wanted):
        codes, values = pd.factorize(labels[level].values, use_na_sentinel=False)
        ours.append(label_positions(wanted[level], xr.DataArray(values, attrs=labels[level].attrs)))
        theirs.append(codes)
    cells = np.unique(np.hstack([ours, theirs]), axis=1, return_inverse=True)[1].ravel()
    return _exact_positions(cells[: wanted.size], cells[wanted.size :])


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
    for old, new in names.items():
        edges = zip(edge_names(str(old)), edge_names(new), strict=True)
        array = array.rename(
            {a: b for a, b in edges if a in array.coords and b not in array.coords}
        )
        if new in array.coords and array[new].dims == (old,):
            array = array.swap_dims({old: new})
        else:
            array = array.drop_vars(new, errors="ignore").rename({old: new})
    return array


def _keys(frame: xr.DataArray, other: xr.DataArray, dim: str, key: str) -> tuple[str, str] | None:
    """The coordinate of each that says which value is which along `dim`, if both have one."""
    ours = {str(n): c for n, c in frame.coords.items() if c.dims == (dim,)}
    theirs = {
        str(n): c for n, c in other.coords.items() if c.dims == (dim,) or dim not in other.dims
    }
    pairs = [(key, key)]
    if key in ours and is_dated(ours[key]):
        pairs += [(key, name) for name, labels in theirs.items() if is_dated(labels)]
    pairs += [(key, dim), *((name, name) for name in ours if _identifies(ours[name]))]
    for roles_of_a_pair in (("latitude", "longitude"), ("x", "y")):
        found = [(r, name) for r in roles_of_a_pair for name in ours if roles.plays(r, ours[name])]
        if len(found) == 1:  # an axis of a grid; a list of sites has both
            role, name = found[0]
            pairs += [(name, n) for n, c in theirs.items() if c.ndim and roles.plays(role, c)]
    return next(((a, b) for a, b in pairs if a in ours and b in theirs), None)


def _identifies(labels: xr.DataArray) -> bool:
    """Whether a coordinate that is no index still names each site, as CF station files have it."""
    named = labels.dtype.kind in "OUST" or "cf_role" in labels.attrs
    return named and bool(pd.Index(as_text(labels.values)).is_unique)


def _along(array: xr.DataArray, frame: xr.DataArray, dim: str, key: str, what: str) -> xr.DataArray:
    """Bring one dimension into the frame's order, by the labels in `key`."""
    keys = _keys(frame, array, dim, key)
    if keys is None:
        if array.sizes[dim] != frame.sizes[dim]:
            raise InputError(
                f"{what} has {array.sizes[dim]} values along {dim!r} where {frame.sizes[dim]} are "
                f"needed, and no labels to match them by. Give both a {dim!r} coordinate."
            )
        return array
    wanted, labels = frame.coords[keys[0]], array.coords[keys[1]]
    found = label_positions(wanted, labels)
    _require_cover(found >= 0, wanted, labels, what)
    return array if np.array_equal(found, np.arange(labels.size)) else array.isel({dim: found})


def _require_cover(covered: Array, wanted: xr.DataArray, labels: xr.DataArray, what: str) -> None:
    if not covered.all():
        raise InputError(
            f"{what} does not line up along {wanted.dims[0]!r}: it has {_shown(labels)}, the data "
            f"have {_shown(wanted)}, and it lacks or repeats "
            f"{listed(label_values(wanted)[~covered])}. Bring it onto the same labels first, for "
            "example with .interp_like() or .sel(..., method='nearest')."
        )


def _in_time(array: xr.DataArray, time: Time, what: str, partial: bool, lag: int) -> xr.DataArray:
    """Bring the time dimension onto the record's steps, by the rule of `meeting`."""
    record, dim = one_series(time), str(time.dim)
    keys = _keys(time.frame, array, dim, time.name)
    if keys is None:  # then only the order tells
        array = _along(array, time.frame, dim, time.name, what)
        return _on_steps(meet(record, record, lag), array, record) if lag else array
    wanted, labels = time.frame.coords[keys[0]], array.coords[keys[1]]
    own = _own_times(array, keys[1], time, lag)
    if own is None:
        found = Meeting(label_positions(wanted, labels))
        if lag:
            later = meet(record, record, lag).index
            found = Meeting(np.append(found.index, -1)[later])
    else:
        found = meet(record, as_placed(array, own, record), lag, what, drives=True)
    if not (partial and found.covered.any()):
        _require_cover(found.covered, wanted, labels, what)
    in_place = not found.averages and np.array_equal(found.index, np.arange(labels.size))
    if in_place and wanted.variable.equals(labels.variable):
        return array
    return _on_steps(found, array, record)


def _own_times(array: xr.DataArray, name: str, time: Time, lag: int) -> Time | None:
    """The array's axis, if it and the record's both hold times and not mere labels."""
    labels = array.coords[name]
    if not (time.year or (lag and time.kind != "label")) or not labels.size:
        return None
    try:
        values, kind = as_numbers(labels, time.kind)
    except InputError:
        return None
    if not np.isfinite(values).all():
        return None
    frame = frame_of(array, tuple(map(str, labels.dims)))
    return with_bounds(Time(frame, name, values, kind), array)


def _on_steps(found: Meeting, array: xr.DataArray, record: Time) -> xr.DataArray:
    dim = str(record.dim)
    if found.averages and is_numeric(array):  # a mean would disguise fill values
        array = without_fills(array, dim)
    along = {name: c for name, c in record.frame.coords.items() if c.dims == (dim,)}
    if dim in record.frame.indexes and _levels(record.frame[dim]):
        return found.take(array, dim)
    return found.take(array, dim).assign_coords({name: c.variable for name, c in along.items()})


def with_edges(array: xr.DataArray, source: xr.Dataset) -> xr.DataArray:
    """A variable with the time bounds that its Dataset has, as coordinates."""
    for name, labels in array.coords.items():
        own = labels.ndim == 1 and name in source.coords and is_dated(labels)
        if own and bounds_of(source, labels) is not None and labels.equals(source[name]):
            time = times_on(frame_of(array, (str(labels.dims[0]),)), str(name))
            return array.assign_coords(edge_coords(with_bounds(time, source)))
    return array


def _shown(labels: xr.DataArray) -> str:
    """Labels, with what gives them their meaning where equal-looking ones could differ."""
    first = label_values(labels).flat[0] if labels.size else None
    scale = getattr(first, "calendar", None) or (is_dated(labels) and labels.attrs.get("units"))
    return (listed(label_values(labels)) or "no labels") + (f" [{scale}]" if scale else "")


def _by_position(array: xr.DataArray, space: Space, time: str | None, what: str) -> xr.DataArray:
    """Where positions are not index coordinates, let them confirm or set the order."""
    if set(space.names) <= set(space.dims) or all(
        name in array.coords and array.coords.variables[name].identical(space.frame[name].variable)
        for name in space.names
    ):
        return array
    own = space_like(array, space, time, what)
    if not own.names:
        return array
    own, space = horizontal(own), horizontal(space)
    if not own.dims or set(own.dims) != set(space.dims):
        return array
    found = find_sites(own, space)
    indexed = all(dim in array.coords and dim in space.frame.coords for dim in own.dims)
    if np.array_equal(found, _storage_order(own, space)):
        return array
    if (found < 0).any() or indexed:
        cell = int(np.argmax(found != _storage_order(own, space)))
        raise InputError(
            f"{what} is at other positions than the sites: its {list(space.names)} are "
            f"{listed(own.positions[_storage_order(own, space)[cell]])} where theirs are "
            f"{listed(space.positions[cell])}. Bring it onto the same sites first."
        )
    if len(space.dims) == 1 and np.unique(found).size < found.size:
        raise InputError(
            f"{what} lists the sites in another order than the data, and some share a position. "
            f"Give both a {space.dims[0]!r} coordinate that tells them apart."
        )
    index = np.unravel_index(found.reshape(space.frame.shape), own.frame.shape)
    picks = {d: xr.Variable(space.dims, i) for d, i in zip(own.dims, index, strict=True)}
    return array.isel(picks)


def _storage_order(own: Space, space: Space) -> Array:
    cells = own.frame.copy(data=np.arange(own.frame.size).reshape(own.frame.shape))
    return np.ravel(cells.variable.set_dims(dict(space.frame.sizes)).transpose(*space.dims).values)


def aligned(
    array: xr.DataArray,
    space: Space,
    time: Time | None,
    what: str,
    partial: bool = False,
    lag: int = 0,
) -> xr.DataArray:
    """`array` on the labels of these sites and times, with its values from `lag` steps later.

    It must cover them all, except that with `partial` it is NaN at times that it does not reach.
    """
    sizes = {**space.frame.sizes, **(time.frame.sizes if time else {})}
    for dim in [dim for dim in array.dims if dim not in sizes]:
        if (levels := _levels(array[dim])) and set(levels) <= set(sizes):
            boolean = array.dtype == bool
            array = array.unstack([dim], fill_value=False) if boolean else array.unstack([dim])
    array = array if time is None else with_fitted_dates(array, time)
    array = _renamed(with_geographic_axes(array), space, time)
    # One step is a constant's stamp, whatever it says; one site must be the right one.
    lone = [d for d, n in array.sizes.items() if n == 1 and space.frame.sizes.get(d) != 1]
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
    for dim in map(str, time.frame.dims[:-1]) if time else ():  # such as an ensemble's members
        if time is not None and dim in array.dims:
            array = _along(array, time.frame, dim, dim, what)
    if time is not None and time.dim is not None and time.dim in array.dims:
        array = _in_time(array, time, what, partial, lag)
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
        if keys := _keys(known.frame, wanted.frame, dim, dim):
            labels = wanted.frame.coords[keys[1]]
            found = label_positions(labels, known.frame.coords[keys[0]]).reshape(labels.shape)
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


def find_sites(known: Space, wanted: Space) -> Array:
    """Each wanted cell's index among the known ones, or -1.

    Labels come first, since they tell apart stations that share a position. A position
    alone will do only if it picks out one known cell, which it does not across levels.
    """
    cells = _cells_by_label(known, wanted)
    if not (known.names and wanted.names and cells.size):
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
    if lost.size and set(known.dims) <= spanned:
        distance, nearest = KDTree(ours[placed]).query(theirs[lost], distance_upper_bound=2 * close)
        cells[lost] = np.where(distance <= close, np.append(placed, -1)[nearest], -1)
    return cells
