"""Putting the user's labels back on arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.covariates import Covariate, free_columns
from scieof_xr._labels.references import self_contained
from scieof_xr._prepare.layout import Layout
from scieof_xr._prepare.targets import Variables
from scieof_xr._types import Array


def attrs(long_name: str, units: str) -> dict[str, str]:
    """A result's attributes. `units` is "1" for a pure number, and "" where they are unknown."""
    return {"long_name": long_name} | ({"units": units} if units.strip() else {})


def shared_units(units: Iterable[str]) -> str:
    """The units that several numbers have in common, or "" if they differ."""
    distinct = set(units)
    return str(distinct.pop()) if len(distinct) == 1 else ""


def mode_coordinate(count: int) -> dict[str, Any]:
    """The labels 1, 2, ..."""
    return {"mode": ("mode", np.arange(1, count + 1), {"long_name": "mode"})}


def by_mode(values: Array, name: str, long_name: str, units: str) -> xr.DataArray:
    """One number for each mode."""
    return xr.DataArray(values, mode_coordinate(len(values)), "mode", name, attrs(long_name, units))


def spread_out(values: Array, rows: Array, size: int) -> Array:
    """Rows put in their places among `size`, with NaN in the others."""
    if rows.size == size:
        return values.copy(order="K")
    result = np.full((size, *values.shape[1:]), np.nan, order="F")
    result[rows] = values
    return result


def name_for_mode(frame: xr.DataArray) -> str:
    """What results call a dimension or coordinate that the user named "mode"."""
    name = "input_mode"
    while name in (*frame.dims, *frame.coords):
        name = f"input_{name}"
    return name


def on_frame(
    values: Array, frame: xr.DataArray, name: str, long_name: str, units: str
) -> xr.DataArray:
    """Values for each of a frame's cells, with a column for each mode if they have two axes."""
    if "mode" in (*frame.dims, *frame.coords):
        frame = frame.rename(mode=name_for_mode(frame))
    dims = ("mode",) * (values.ndim - 1) + frame.dims
    data = np.ascontiguousarray(values.T).reshape((*values.shape[1:], *frame.shape))
    result = xr.DataArray(data, frame.coords.copy(deep=True), dims, name, attrs(long_name, units))
    if values.ndim > 1:
        result = result.assign_coords(mode_coordinate(values.shape[1]))
    return self_contained(result, frame)


def on_layout(values: Any, frame: xr.DataArray, layout: Layout) -> xr.DataArray:
    """Values (*frame.shape, fitted site) over the frame and the whole space, NaN elsewhere.

    If that gives the fitted dimensions, they come in the fitted order.
    """
    space = layout.space.frame
    if "mode" in frame.dims and "mode" in (*space.dims, *space.coords):
        space = space.rename(mode=name_for_mode(space))

    def spread(block: Array) -> Array:
        result = np.full((*block.shape[:-1], space.size), np.nan, block.dtype)
        result[..., layout.cells] = block
        return result.reshape(*block.shape[:-1], *space.shape)

    if isinstance(values, da.Array):
        values, axes = values.rechunk({-1: -1}), range(frame.ndim, frame.ndim + space.ndim)
        chunks = (*values.chunks[:-1], *zip(space.shape))
        whole = values.map_blocks(
            spread, drop_axis=frame.ndim, new_axis=list(axes), chunks=chunks, dtype=values.dtype
        )
    else:
        whole = spread(values)
    result = xr.DataArray(whole, dims=(*frame.dims, *space.dims))
    result = result.assign_coords(space.coords).assign_coords(frame.coords).copy(deep=False)
    result = result.transpose(*layout.dims) if set(result.dims) == set(layout.dims) else result
    return self_contained(result, layout.space.frame)


def field_on(
    fit: Variables, values: Any, target: xr.Dataset, space: xr.DataArray, time: xr.DataArray
) -> xr.DataArray:
    """(time, space...) values on two frames, ordered as the target's fields or the fitted one."""
    sizes = {**time.sizes, **space.sizes}
    result = xr.DataArray(values.reshape(tuple(sizes.values())), dims=tuple(sizes))
    result = result.assign_coords(space.coords).assign_coords(time.coords)
    result.name, result.attrs = fit.response.name, attrs(fit.long_name, fit.response.units)
    fields = sorted(target.data_vars.values(), key=lambda field: field.name != result.name)
    orders = [*(field.dims for field in fields), fit.dims]
    order = next((dims for dims in orders if set(sizes) <= set(dims)), tuple(sizes))
    return self_contained(result.transpose(*(dim for dim in order if dim in sizes)), space)


def distribution(
    mean: xr.DataArray,
    std: xr.DataArray,
    levels: Array | None = None,
    quantiles: Sequence[xr.DataArray] = (),
) -> xr.Dataset:
    """A prediction with its standard deviation, and its `quantiles` at any `levels`."""
    long_name = f"standard deviation of {mean.attrs['long_name']}"
    result = xr.Dataset({"mean": mean, "std": std.assign_attrs(long_name=long_name)})
    if not quantiles:
        return result
    require_free("quantile", mean)
    stacked = xr.Variable.concat([one.variable for one in quantiles], "quantile")
    stacked.attrs = mean.attrs | {"long_name": f"quantiles of {mean.long_name}"}
    stacked.encoding = mean.encoding
    return result.assign_coords(quantile=levels).assign(quantiles=stacked)


def require_free(dim: str, data: object) -> None:
    """Raise if a target already has a name that its result needs."""
    if isinstance(data, xr.Dataset | xr.DataArray) and dim in (*data.dims, *data.coords):
        raise InputError(f"The target already has a {dim!r}, which the result needs. Rename it.")


def per_unit(units: str, covariate: Covariate) -> str:
    """The units of a covariate's coefficient; unknown if those of either side are."""
    # An indicator is a pure number, and a change in "days since 2000" is one in days.
    per = "1" if covariate.categories is not None else covariate.units.split(" since ")[0].strip()
    if not (per and units.strip()):
        return ""
    if per == "1":
        return units
    return f"{units} / {per}" if per.isalpha() else f"{units} / ({per})"


def coefficient_units(units: str, regressors: Sequence[Covariate]) -> list[str]:
    """The units of each b_k, for a response in these `units`."""
    return [per_unit(units, f) for f in regressors for _ in f.free_columns]


def coefficients(response_units: str, regressors: Sequence[Covariate], b: Array) -> xr.DataArray:
    """The coefficients b, labelled by name. Units that differ are listed in ``comment``."""
    names, units = free_columns(regressors), coefficient_units(response_units, regressors)
    coords = {"covariate": np.array(names, dtype=str)}
    labels = attrs("coefficients of the space-time covariates", shared_units(units))
    if any(units) and "units" not in labels:
        each = (
            f"{name} in {own or 'unknown units'}" for name, own in zip(names, units, strict=True)
        )
        labels["comment"] = "; ".join(each)
    return xr.DataArray(b.copy(), coords, "covariate", "coefficients", labels)
