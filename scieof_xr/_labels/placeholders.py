"""Positions that only hold a place, as where an ocean model skips its blocks of land."""

import numpy as np

from scieof_xr._labels.fills import looks_like_fill
from scieof_xr._types import Array

_MARKS = (0.0, -1.0)  # and any fill value
_REACH = 2.0  # usual steps; a cell's true position is no further than this from its neighbours'


def without_placeholders(first: Array, second: Array, on_sphere: bool) -> tuple[Array, Array]:
    """Two coordinates of the same shape, with NaN in both where they are a mark and not a position.

    On the sphere they are latitude and longitude in degrees. A latitude beyond the pole that looks
    like a fill value is one anywhere. On a grid, so is a pair such as (0, 0) that is not next to a
    neighbour's position, which a cell that truly lies there is.
    """
    marked = np.zeros(first.shape, dtype=bool)
    if on_sphere:
        beyond = np.unique(first[np.abs(first) > 90.001])
        if beyond.size <= len(_MARKS):  # more are no marks, but other coordinates than angles
            marked = np.isin(first, [value for value in beyond if looks_like_fill(value)])
    if sum(size > 1 for size in first.shape) > 1:
        same = np.unique(first[first == second])
        marks = [value for value in same if value in _MARKS or looks_like_fill(value)]
        suspect = (first == second) & np.isin(first, marks)
        if suspect.any():
            marked |= suspect & ~_beside_others(first, second, ~(suspect | marked), on_sphere)
    if not marked.any():
        return first, second
    return np.where(marked, np.nan, first), np.where(marked, np.nan, second)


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
