"""Taking the mean and a model's kinds of terms from the data themselves."""

from typing import Any

import dask.array as da
import numpy as np

from scieof_xr._blocks.residuals import less_own_fit
from scieof_xr._errors import InputError
from scieof_xr._labels.dates import middles_of, months_of
from scieof_xr._labels.further import valid_times
from scieof_xr._prepare.reading import Reading
from scieof_xr._prepare.terms import terms_like
from scieof_xr._types import Array


def less_own_climate(reading: Reading, values: Any, weights: Array) -> Any:
    """A reading's `values` (sample, space...) less their own fit on what the model removed.

    The fit's members share a climate, as they did in the fit, and each value of any further
    dimension has its own. One mean for the whole field is taken under the cells' `weights`.
    """
    preparation, time = reading.preparation, reading.time
    if preparation.center is None:
        return values
    pooled = (time.dim, preparation.layout.time.members)
    labels = np.zeros(time.frame.shape, int)
    for axis, size in enumerate(time.frame.shape):
        if time.frame.dims[axis] not in pooled:
            labels = labels * size + np.indices(labels.shape)[axis]
    columns = terms_like(preparation.terms, preparation.layout, reading.data, (reading.space, time))
    groups = [np.flatnonzero(labels.ravel() == label) for label in np.unique(labels)]
    # The fit too asks for two steps in each month, since one alone would be its own mean.
    least = np.linalg.matrix_rank(columns[groups[0]]) + 1
    if preparation.terms and preparation.terms.months:
        clock = middles_of(valid_times(time, preparation.layout.time, "The data"))
        assert clock is not None
        least = max(least, 2 * np.unique(months_of(clock).month[groups[0]]).size)
    if preparation.center == "site" and groups[0].size < least:
        removed = (
            "".join(f", {label}" for label in preparation.terms.labels) if preparation.terms else ""
        )
        raise InputError(
            f"climate='own' fits the mean{removed} to the data themselves, whose {groups[0].size} "
            f"steps would leave no anomalies in some or all. Give at least {least}, or use "
            "climate='model'."
        )
    parts = [values if len(groups) == 1 else values[rows] for rows in groups]
    if preparation.center == "site":
        parts = [
            less_own_fit(part, columns[rows]) for part, rows in zip(parts, groups, strict=True)
        ]
    else:
        w = (weights if weights.any() else np.ones(weights.size)).reshape(values.shape[1:])
        parts = [part - np.nansum(part * w) / np.sum(~np.isnan(part) * w) for part in parts]
    if len(parts) == 1:
        return parts[0]
    join = da.concatenate if isinstance(values, da.Array) else np.concatenate
    return join(parts)[np.argsort(np.concatenate(groups))]
