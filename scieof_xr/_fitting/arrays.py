"""The arrays of a fit: the response, and each covariate as a map, a series or a field."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from dask.base import compute

from scieof_xr._labels import covariates as cov
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._labels.values import time_by_space
from scieof_xr._types import Array

_PROBE = 2  # steps


@dataclass(frozen=True, eq=False)
class Arrays:
    """`arrays` are Z and each F as (time, space...), and `probe` is (array, first steps, cell)."""

    spatial: dict[str, xr.DataArray]
    temporal: dict[str, xr.DataArray]
    fields: tuple[Covariate, ...]
    arrays: list[Any]
    probe: Array
    notes: list[str]


def read_arrays(
    data: xr.Dataset,
    response: xr.DataArray,
    covariates: Mapping[str, xr.DataArray],
    axes: tuple[Space, Time],
    used: Array,
) -> Arrays:
    """Route each covariate by what it varies over, and look at the first steps of the fields."""
    space, time = axes
    spatial, temporal, both = cov.route(covariates, space, time)
    named = (response, *(array.rename(name) for name, array in both.items()))
    raws = [time_by_space(array, space.frame, time.frame, used) for array in named]
    heads = compute(*(raw[:_PROBE] for raw in raws))
    # A long table repeats every column in every row, the positions too.
    from_table = any(time.dim in data[name].dims for name in space.names)
    fields, arrays, probe, notes = [], [raws[0]], [heads[0]], []
    for (name, array), raw, head in zip(both.items(), raws[1:], heads[1:], strict=True):
        if (constant := cov.repeated_map(array, head, time, from_table)) is not None:
            spatial[name] = constant
            notes.append(f"{name} is the same at every step, so it is a spatial covariate")
        elif from_table and (series := cov.repeated_series(array, head, space)) is not None:
            temporal[name] = series
            notes.append(f"{name} is the same at every site, so it is a temporal covariate")
        else:
            fields.append(cov.describe_field(name, array))
            arrays.extend(a.data for a in cov.as_fields(fields[-1], xr.DataArray(raw)))
            probe.extend(a.values for a in cov.as_fields(fields[-1], xr.DataArray(head)))
    first = np.stack([np.reshape(head, (_PROBE, -1)) for head in probe])
    return Arrays(spatial, temporal, tuple(fields), arrays, first, notes)
