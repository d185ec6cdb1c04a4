"""Masks and site weights."""

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.align import aligned
from scieof_xr._labels.areas import area_weights
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._labels.values import decoded, flat, is_numeric, static
from scieof_xr._types import Array


def _per_site(array: xr.DataArray, space: Space, time: Time | None, what: str) -> Array:
    array = aligned(decoded(array), space, time, what)
    return flat(static(array, time.dim if time else None, what), space.frame)


def site_mask(mask: object, space: Space, time: Time | None) -> Array:
    """Which cells to use."""
    if mask is None:
        return np.ones(space.frame.size, dtype=bool)
    if not isinstance(mask, xr.DataArray):
        raise InputError(
            f"mask is a {type(mask).__name__}, which has no labels to match by. "
            "Give a boolean DataArray, such as ds.FRLAND > 0.5."
        )
    if mask.dtype != bool:
        raise InputError(
            f"mask holds {mask.dtype} values, not booleans. Compare it, as in mask > 0.5."
        )
    return _per_site(mask, space, time, "mask")


def site_weights(
    weights: object, data: xr.Dataset, field: xr.DataArray, space: Space, time: Time, used: Array
) -> Array:
    """The weight of each of a field's cells. It may be NaN where one is not `used`, or is empty."""
    if weights is None:
        return np.ones(space.frame.size)
    if isinstance(weights, str) and weights == "area":
        return area_weights(data, field, space)
    if not isinstance(weights, xr.DataArray) or not is_numeric(weights):
        shown = repr(weights) if isinstance(weights, str) else f"a {type(weights).__name__}"
        raise InputError(f"weights is {shown}. Give None, 'area' or a numeric DataArray.")
    values = _per_site(weights, space, time, "weights").astype(np.float64)
    # The cosine of a pole in single precision is slightly negative.
    rounding = 1e-7 * np.max(values[np.isfinite(values)], initial=0.0)
    if (used & ((values < -rounding) | np.isinf(values))).any():
        raise InputError("weights has negative or infinite values. Give finite weights >= 0.")
    return np.maximum(values, 0.0)


def cyclic_copies(space: Space) -> tuple[Array, Array]:
    """The cells whose longitude repeats another column's a turn later, and those originals."""
    none = np.empty(0, dtype=np.intp)
    if not space.on_sphere or space.frame[space.names[1]].ndim != 1:
        return none, none
    lon = space.frame[space.names[1]]
    if lon.dims == space.frame[space.names[0]].dims or abs(np.ptp(lon.values) - 360) > 1e-4:
        return none, none
    cells = np.arange(space.frame.size).reshape(space.frame.shape)
    axis = space.frame.get_axis_num(lon.dims[0])
    ends = (np.argmax(lon.values), np.argmin(lon.values))
    return np.take(cells, ends[0], axis).ravel(), np.take(cells, ends[1], axis).ravel()
