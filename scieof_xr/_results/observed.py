"""Observations that a prediction or a fill draws on, matched with the model."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from scieof_xr._core.neighbours import canonical_order
from scieof_xr._errors import InputError, shown
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.align import aligned
from scieof_xr._labels.time import refuse_repeats
from scieof_xr._labels.values import decoded, is_numeric
from scieof_xr._prepare.reading import Reading, read
from scieof_xr._results import locate
from scieof_xr._state import State
from scieof_xr._types import Array

_GIVE_ERROR = "Give the standard deviation of the errors in observed: a number >= 0 or a DataArray."


@dataclass(frozen=True, eq=False)
class Observed:
    """The `cells` of a response that the fit did not mask, ordered by position.

    `expected` marks those likely to have data, and `terms` are the constant and the removed ones.
    `arrays` are the response and each F, and `error` has the same shape, if there is one.
    """

    reading: Reading
    arrays: list[Any]
    cells: Array
    sites: locate.Sites
    steps: locate.ScoredSteps
    expected: Array
    terms: Array
    error: Any = None

    @property
    def places(self) -> Array:
        """Each cell's place among `cells`, or -1; and a last -1, for the index -1."""
        places = np.full(self.reading.space.frame.size + 1, -1)
        places[self.cells] = np.arange(self.cells.size)
        return places


def _error_like(error: object, reading: Reading, values: Any) -> Any:
    """The standard deviations of ``error=`` in the shape of the `values` (time, space...)."""
    shrinkage = reading.averaged**-0.5  # independent errors partly cancel in a season's mean
    if isinstance(error, xr.DataArray) and error.ndim and is_numeric(error):
        cov.check_units(reading.preparation.response, error.rename("error"), "error")
        space, time = reading.space, reading.time
        array = aligned(decoded(error), space, time, "error").variable
        array = array.set_dims([*time.frame.dims, *space.dims]).data
        array = array.reshape(-1, *(array.shape[time.frame.ndim :] or (1,)))
        if not isinstance(array, da.Array) and (array < 0).any():
            raise InputError(f"error holds {np.nanmin(array):g}. {_GIVE_ERROR}")
        return np.broadcast_to(array * shrinkage, values.shape)
    number = error.values[()] if isinstance(error, xr.DataArray) and not error.ndim else error
    if not isinstance(number, Real) or isinstance(number, bool) or not 0 <= float(number) < np.inf:
        raise InputError(f"error is {shown(number)}. {_GIVE_ERROR}")
    return np.broadcast_to(float(number) * shrinkage, values.shape)


def read_observed(
    state: State, data: object, subject: str, strict: bool, error: object = None
) -> Observed:
    """Match observations with the model. Unless `strict`, R and H covariates may be absent."""
    reading = read(state.preparation, data, subject, strict)
    dataset, space, time, side = reading.data, reading.space, reading.time, state.loadings
    if time.frame.ndim > 1 or (time.frame.ndim and not time.name):
        raise InputError(
            f"{state.response.name!r} in {subject} has the dimensions {list(reading.array.dims)}, "
            f"but its sites span {list(space.dims)}. Select one value of any extra dimension, and "
            "give it the fit's time and spatial coordinates."
        )
    reading.require_whole_maps()
    refuse_repeats(time, subject)
    for covariate in (*side.covariates, *state.scores.covariates) if strict else ():
        cov.variable(dataset, covariate.name, "covariate", subject)
    used = ~locate.match_cells(state.layout, space)[1]
    if not used.any():
        raise InputError(
            f"Every site of {subject} was masked in the fit. Give fitted or new sites."
        )
    sites = locate.with_fitted_covariates(
        side, locate.sites_of(state, dataset, (space, time), used, None)
    )
    cells = np.flatnonzero(used)
    cells = cells[canonical_order(sites.points[cells], sites.cells[cells])]
    sites = sites.take(cells)
    arrays = [reading.values(used), *reading.regressors(state.regressors, used)]
    steps = locate.steps_of(state, dataset, space, time, None)
    # A cell that the fit found empty, such as the sea in a land field, is most likely still so.
    expected = (sites.rows >= 0) | (sites.cells < 0)
    error = None if error is None else _error_like(error, reading, arrays[0])
    return Observed(reading, arrays, cells, sites, steps, expected, reading.terms(), error)
