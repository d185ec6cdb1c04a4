"""Positions that only hold a place, as where an ocean model skips its blocks of land."""

import numpy as np

from scieof_xr._labels.fills import looks_like_fill
from scieof_xr._types import Array

_MARKS = (0.0, -1.0)  # and any fill value
_REACH = 2.0  # usual steps; a cell's true position is no further than this from its neighbours'


def without_placeholders(first: Array, second: Array, on_sphere: bool) -> tuple[Array, Array]:
    """Two coordinates of the same shape, with NaN in both where they are a mark and not a position.

    On the sphere they are latitude and longitude in degrees. A latitude beyond the pole that looks
    like a fill value is a mark anywhere. On a grid, so is a pair such as (0, 0), or any that a
    block of cells shares, unless it is next to a neighbour's position as a true one would be.
    """
    marked = np.zeros(first.shape, dtype=bool)
    if on_sphere:
        beyond = np.unique(first[np.abs(first) > 90.001])
        if beyond.size <= len(_MARKS):  # more are no marks, but other coordinates than angles
            marked = np.isin(first, [value for value in beyond if looks_like_fill(value)])
    if sum(size > 1 for size in first.shape) > 1:
        same = np.unique(first[first == second])
        marks = [value for value in same if value in _MARKS or looks_like_fill(value)]
        suspect = ((first == second) & np.isin(first, marks)) | _in_blocks(first, second)
        if suspect.any():
            marked |= suspect & ~_beside_others(first, second, ~(suspect | marked), on_sphere)
    if not marked.any():
        return first, second
    return np.where(marked, np.nan, first), np.where(marked, np.nan, second)


def _in_blocks(first: Array, second: Array) -> Array:
    """Which cells have the one position that neighbouring cells share, if there is just one."""
    places, shared = first + 1j * np.nan_to_num(second), []
    for axis in range(first.ndim):
        along = np.moveaxis(places, axis, 0)
        shared.append(along[1:][along[1:] == along[:-1]])
    repeated = np.concatenate(shared)
    if not repeated.size or (repeated != repeated[0]).any():
        return np.zeros(first.shape, dtype=bool)
    return np.asarray(places == repeated[0])


def _beside_others(first: Array, second: Array, trusted: Array, on_sphere: bool) -> Array:
    """Which cells lie within reach of a trusted neighbour on the grid."""
    near = np.zeros(first.shape, dtype=bool)
    for axis in range(first.ndim):
        a, b, sure, found = (np.moveaxis(x, axis, 0) for x in (first, second, trusted, near))
        across = np.diff(b.astype(np.float64), axis=0)
        across = (across + 180) % 360 - 180 if on_sphere else across
        steps = np.hypot(np.diff(a.astype(np.float64), axis=0), across)
        usual = steps[sure[1:] & sure[:-1] & np.isfinite(steps)]
        close = steps <= (_REACH * np.median(usual) if usual.size else np.inf)
        found[1:] |= close & sure[:-1]
        found[:-1] |= close & sure[1:]
    return near
