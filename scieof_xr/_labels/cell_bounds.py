"""The bounds of a fit's cells and steps, which a model keeps for the file of its results."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import xarray as xr

from scieof_xr._labels import roles
from scieof_xr._labels.bounds import time_bounds
from scieof_xr._labels.corners import bounds_of
from scieof_xr._labels.time import Time, one_member
from scieof_xr._labels.values import decoded, is_numeric
from scieof_xr._types import Array

_HELD = 0.9  # of the cells; the corners of one at a pole or a fold need not surround its centre


def cell_bounds(data: xr.Dataset, frames: Iterable[xr.DataArray], time: Time) -> dict[str, Array]:
    """The corners of each coordinate that has them, by its name, of shape (*its shape, corners).

    Those of a calendar's axis are days since 1970. Bounds that no longer hold their coordinate, as
    after a change of the longitudes' convention, are left out.
    """
    found = {}
    for frame in frames:
        for name, labels in frame.coords.items():
            own = name in data.variables and is_numeric(labels) and labels.ndim
            bounds = bounds_of(data, data[name]) if own else None
            if bounds is None or not is_numeric(bounds) or set(bounds.dims[:-1]) != {*labels.dims}:
                continue
            corners = decoded(bounds.transpose(*labels.dims, ...)).values.copy()
            if corners.shape[:-1] == labels.shape and _hold(corners, labels):
                found[str(name)] = corners
    steps = time.frame.shape[-1]  # an ensemble's members repeat them
    if time.name in data.coords and data[time.name].shape == (steps,):
        days = time_bounds(data, replace(one_member(time), bounds=None))
        found |= {} if days is None else {time.name: days}
    return found


def _hold(corners: Array, labels: xr.DataArray) -> bool:
    offsets = corners - labels.values[..., None].astype(np.float64)
    if corners.shape[-1] > 2 and roles.plays("longitude", labels):
        offsets = (offsets + 180) % 360 - 180
    held = (offsets.min(axis=-1) <= 0) & (offsets.max(axis=-1) >= 0)
    return bool(held.all() if corners.shape[-1] == 2 else held.mean() >= _HELD)
