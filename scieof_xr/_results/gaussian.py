"""Raw values as the Gaussian field that a model's modes describe."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from scieof_xr._blocks.mapwise import by_maps
from scieof_xr._methods.projection import uncensored
from scieof_xr._prepare.links import Link
from scieof_xr._prepare.reading import Reading
from scieof_xr._results import locate
from scieof_xr._state import State
from scieof_xr._types import Array


def through_link(link: Link, reading: Reading, used: Array) -> Any:
    """The linked values as (sample, space...), with censored ones at their limit.

    They are lazy if the reading is. Cells that are not `used` may hold anything, and become NaN.
    """
    values = reading.values(used)
    if link.is_identity:
        return values
    forward, used = partial(_forward, link, str(reading.array.name)), used.reshape(values.shape[1:])
    if not isinstance(values, da.Array):
        return forward(values, used)
    return da.map_blocks(forward, values, da.from_array(used, values.chunks[1:]), meta=np.empty(0))


def _forward(link: Link, name: str, values: Array, used: Array) -> Array:
    return link.forward(np.where(used, values, np.nan), name)


@dataclass(frozen=True, eq=False)
class _Depths:
    """The model at each cell: `maps` has the loadings and then the climate."""

    link: Link
    maps: Array
    std: Array
    b: Array

    def __call__(self, terms: Array, z: Array, *F: Array) -> Array:
        U, climate = np.hsplit(self.maps, [-terms.shape[1]])
        mean = terms @ climate.T + sum(b * f for b, f in zip(self.b, F, strict=True))
        sides = self.link.censoring(z)
        deeper = mean + uncensored(z - mean, sides, U, self.std)
        return np.where((sides != 0) & np.isfinite(deeper), deeper, z)


def gaussian_values(state: State, reading: Reading, used: Array, terms: Array) -> Any:
    """The same, with each censored value as far beyond its limit as the rest of its map suggests.

    The state is of one field, and `terms` are the reading's.
    """
    link = state.preparation.link
    z = through_link(link, reading, used)
    if not link.censors:
        return z
    sites = locate.sites_of(state, reading.data, (reading.space, reading.time), used, None)
    sites = locate.with_fitted_covariates(state.loadings, sites)
    std = np.sqrt(state.residuals.noise * locate.noise_scale(state, sites))
    depths = _Depths(link, locate.maps_at(state, sites, used), std, state.b)
    arrays = [z, *reading.regressors(state.regressors, used)]
    return by_maps(depths, terms, arrays, used.size).reshape(z.shape)
