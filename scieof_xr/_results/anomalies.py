"""Fields less their mean and what `remove` took out, at their own sites."""

from typing import Any, Literal, TypeAlias

import dask.array as da
import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, require_choice
from scieof_xr._labels.references import self_contained
from scieof_xr._prepare.own_climate import less_own_climate
from scieof_xr._prepare.reading import Reading, read
from scieof_xr._results import foreign, labelling, locate
from scieof_xr._results.gaussian import gaussian_values, through_link
from scieof_xr._results.parts import Part
from scieof_xr._state import State
from scieof_xr._types import Array

Climate: TypeAlias = Literal["model", "own"]


def anomalies(climate: Climate, part: Part) -> xr.DataArray:
    """One field's anomalies, on the labels of its data."""
    require_choice(climate, "climate", ("model", "own"))
    state, preparation = part.state, part.state.preparation
    reading = read(preparation, part.data[0])
    reading.require_whole_maps()
    used = ~locate.match_cells(state.layout, reading.space)[1]
    if climate == "own":
        values = own_anomalies(state, reading, used, with_regressors=False)
    else:
        values = _from_model(state, reading, used)
    result = reading.labelled(values.astype(np.result_type(reading.array.dtype, np.float32)))
    result = result.assign_coords(reading.array.coords)
    long_name = f"anomalies of {preparation.linked_name}"
    result.attrs = labelling.attrs(long_name, preparation.linked_units)
    result.encoding = {}  # packing made for the raw values does not suit these
    return self_contained(result, reading.space.frame)


def own_anomalies(state: State, reading: Reading, used: Array, with_regressors: bool) -> Any:
    """The Gaussian field, perhaps less b F, less its own climate, as (sample, space...)."""
    link = state.preparation.link
    z = through_link(link, reading, used)
    if link.censors:
        # The depth beyond a limit needs a climate first, and the model's mean is the one at hand.
        level = np.eye(1, state.preparation.climate.values.shape[1]).repeat(len(z), axis=0)
        z = gaussian_values(state, reading, used, level)
    if with_regressors:
        for b, F in zip(state.b, reading.regressors(state.regressors, used), strict=True):
            z = z - b * F
    if not used.all():
        z = np.where(used.reshape(z.shape[1:]), z, np.nan)
    rows = locate.sites_of(state, reading.data, (reading.space, reading.time), used, None).rows
    return less_own_climate(reading, z, np.where(rows >= 0, state.weights[rows], 0.0))


def _from_model(state: State, reading: Reading, used: Array) -> Any:
    layout, preparation = state.layout, state.preparation
    if preparation.own_climate is None and state.b.size:
        raise InputError(
            "This model was saved by the first release, which kept the intercept for "
            f"{state.regressor_names} but not the response's own mean. Fit it again."
        )
    new = locate.match_cells(layout, reading.space)[0] < 0
    subject = reading.subject if new.any() else None  # fitted sites need no covariates
    sites = locate.sites_of(state, reading.data, (reading.space, reading.time), used, subject)
    sites = locate.with_fitted_covariates(state.loadings, sites)
    locate.refuse_new_sites(state.loadings, sites, used)
    locate.warn_far_sites(layout, locate.site_distance(layout.points, sites, new))
    terms = reading.terms()
    z = gaussian_values(state, reading, used, terms)
    maps = locate.table_at(state, preparation.own_climate or preparation.climate, sites, used)
    maps = maps.reshape(*z.shape[1:], -1)
    if isinstance(z, da.Array):
        maps = da.from_array(maps, (*z.chunks[1:], -1))
        terms = da.from_array(terms, (z.chunks[0], -1))
    return foreign.checked(state, reading, z - np.tensordot(terms, maps, (1, maps.ndim - 1)), sites)
