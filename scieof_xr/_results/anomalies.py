"""Fields less their mean and what `remove` took out."""

from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.further import axes_with_further, valid_times
from scieof_xr._labels.references import self_contained
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._labels.values import as_dataset, decoded, is_numeric, streamed
from scieof_xr._results import fixed, locate, parts, results
from scieof_xr._results.observed import check_response
from scieof_xr._results.prediction import as_gaussian
from scieof_xr._state import State
from scieof_xr._types import Array

_SUBJECT = "the data"


class Anomalies:
    """The method of `Model` that takes the fixed part out of raw fields."""

    _state: State

    def anomalies(self, data: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """The response less its mean and what ``remove`` took out.

        The mean, cycles and trend are the fit's, so a later period keeps the fit's baseline.

        Parameters
        ----------
        data : Dataset or DataArray
            The raw response, at any times and with any further dimensions. A model from `fit`
            takes new sites too. A removed series is looked up by name; where it is absent, the
            fitted times have the fit's values.

        Returns
        -------
        DataArray
            On the labels of `data`, and lazy if it is. A Dataset for a model of several fields.

        Examples
        --------
        >>> import scieof_xr as sx
        >>> ds = sx.sample_ersst()
        >>> model = ds.scieof.eof("sst", n_modes=1, remove="seasonal")
        >>> january = model.anomalies(ds).sel(time=ds.time.dt.month == 1)
        >>> bool(abs(january.mean("time")).max() < 1e-4)
        True
        """
        return parts.by_field(self._state, _anomalies, as_gaussian(self._state, data))


@dataclass(frozen=True, eq=False)
class RawField:
    """The response in other data. `time` spans all its dimensions that are not in `space`."""

    data: xr.Dataset
    array: xr.DataArray
    space: Space
    time: Time


def read_raw(state: State, data: object) -> RawField:
    """Find a one-field model's response in other data. A DataArray is taken to be it."""
    name = state.response.name
    dataset = as_dataset(data, name, "data")
    array = cov.variable(dataset, name, "response", _SUBJECT)
    if not is_numeric(array):
        raise InputError(f"{name!r} in the data holds no numbers. Give a field of real numbers.")
    check_response(state, array, _SUBJECT)
    space, time = axes_with_further(
        dataset, name, state.loadings.space, state.scores.time, _SUBJECT
    )
    # Positions that are data variables must travel with each field, to be matched by.
    dataset = dataset.set_coords(space.names)
    return RawField(dataset, decoded(streamed(dataset[name], time.dim)), space, time)


def terms_of(state: State, field: RawField) -> Array:
    """The constant and the removed terms at each of the field's samples."""
    terms, time = state.fixed.terms if state.fixed else None, field.time
    if terms is not None and not time.name:
        warn(
            f"The data have no time, so only the mean is taken out, and not "
            f"{', '.join(terms.labels)}. That suits a mean over the whole record. For a composite, "
            "use the dated maps and average the result."
        )
        return np.eye(1, 1 + terms.values.shape[1]).repeat(time.values.size, axis=0)
    if terms is not None and (terms.months or terms.expansion.functions):
        time = valid_times(time, state.scores.time, "The data")
    return fixed.fixed_at_times(state, field.data, field.space, time, _SUBJECT)


def _anomalies(part: parts.Part) -> xr.DataArray:
    state, field = part.state, read_raw(part.state, part.data[0])
    array, space, loadings = field.array, field.space, part.state.loadings
    if not set(space.dims) <= set(array.dims):
        raise InputError(
            f"{array.name!r} in the data has the dimensions {list(array.dims)}, but its sites span "
            f"{list(space.dims)}. Give it the fit's spatial coordinates."
        )
    cells, masked = locate.match_cells(loadings, space)
    subject = _SUBJECT if (cells < 0).any() else None  # fitted sites need no covariates
    sites = locate.sites_of(loadings, field.data, (space, field.time), ~masked, subject)
    sites = locate.with_fitted_covariates(loadings, sites)
    locate.refuse_new_sites(loadings, sites, ~masked)
    known = loadings.space.points(loadings.cells)
    locate.warn_far_sites(loadings, locate.site_distance(known, sites, cells < 0))
    factors = [
        _shaped(terms_of(state, field), field.time.frame, array),
        _shaped(fixed.response_fixed_at_sites(state, sites, ~masked), space.frame, array),
    ]
    product = np.tensordot(factors[0], factors[1], (factors[0].ndim - 1, factors[1].ndim - 1))
    values = array.variable - xr.Variable(field.time.frame.dims + space.frame.dims, product)
    result = array.copy(data=values.data.astype(np.result_type(array.dtype, np.float32)))
    result.attrs = results.attrs(f"anomalies of {state.long_name}", state.response.units)
    result.encoding = {}  # packing made for the raw values does not suit these
    return self_contained(result, space.frame)


def _shaped(columns: Array, frame: xr.DataArray, like: xr.DataArray) -> Any:
    """Rows laid out on a frame's dimensions, in the chunks of `like` if it has any."""
    values = columns.reshape(*frame.shape, -1)
    if like.chunks is None:
        return values
    return da.from_array(values, (*(like.variable.chunksizes[dim] for dim in frame.dims), -1))
