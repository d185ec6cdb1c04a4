"""Observations that a prediction or a fill draws on, matched with the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._core.neighbours import canonical_order
from scieof_xr._errors import InputError, warn
from scieof_xr._labels import covariates as cov
from scieof_xr._labels import roles
from scieof_xr._labels.align import label_positions
from scieof_xr._labels.space import Space, space_like
from scieof_xr._labels.time import Time, refuse_repeats, time_like
from scieof_xr._labels.values import as_dataset, decoded, is_numeric, streamed, time_by_space
from scieof_xr._results import fixed, locate
from scieof_xr._results.targets import fields_of
from scieof_xr._state import State
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Response:
    """The response in other data, decoded, with its axes and as (time, space...) `values`."""

    data: xr.Dataset
    array: xr.DataArray
    space: Space
    time: Time
    values: Any


def check_response(state: State, array: xr.DataArray, subject: str) -> None:
    """Warn if a response has other units than the fitted one, or is at another level."""
    cov.check_units(state.response, array, subject)
    for name, fitted in state.loadings.space.frame.coords.items():
        if name not in array.coords or not roles.plays("level", fitted):
            continue
        given = array.coords[name]
        if fitted.size == given.size == 1 and label_positions(fitted, given)[0] < 0:
            warn(
                f"{state.response.name!r} is at {name}={given.item()} in {subject}, but the model "
                f"was fitted at {fitted.item()}. Select that level, or drop the coordinate."
            )


def read_response(state: State, data: object, subject: str, comparable: bool) -> Response:
    """Find the model's response in other data. A DataArray is taken to be it."""
    name = state.response.name
    dataset = as_dataset(data, name, subject)
    array = cov.variable(dataset, name, "response", subject)
    if not is_numeric(array) or not array.size:
        raise InputError(f"{name!r} in {subject} holds no numbers. Give a field of real numbers.")
    time = time_like(array, state.scores.time, subject, comparable)
    space = space_like(dataset, state.loadings.space, time.dim, subject)
    extra = [d for d, n in array.sizes.items() if n > 1 and d not in (time.dim, *space.dims)]
    if extra or not set(space.dims) <= set(array.dims):
        raise InputError(
            f"{name!r} in {subject} has the dimensions {list(array.dims)}, but its time and sites "
            f"span {[*time.frame.dims, *space.dims]}. Select one value of any extra dimension, "
            "and give it the fit's spatial coordinates."
        )
    array = decoded(streamed(array, time.dim))
    squeezed = array.squeeze([d for d in array.dims if d not in (time.dim, *space.dims)])
    used = ~locate.match_cells(state.loadings, space)[1] if state.loadings.masked.any() else None
    values = time_by_space(squeezed, space.frame, time.frame, used)
    return Response(dataset, array, space, time, values)


@dataclass(frozen=True, eq=False)
class Observed:
    """The `cells` of a response that the fit did not mask, ordered by position.

    `expected` marks those likely to have data, and `fixed` is as from `fixed_at_times`.
    """

    response: Response
    arrays: list[Any]
    cells: Array
    sites: locate.Sites
    steps: locate.Steps
    expected: Array
    fixed: Array

    @property
    def places(self) -> Array:
        """Each cell's place among `cells`, or -1; and a last -1, for the index -1."""
        places = np.full(self.response.space.frame.size + 1, -1)
        places[self.cells] = np.arange(self.cells.size)
        return places


def read_observed(state: State, data: object, subject: str, strict: bool) -> Observed:
    """Match observations with the model. Unless `strict`, R and H covariates may be absent."""
    response = read_response(state, data, subject, strict)
    dataset, space, time, side = response.data, response.space, response.time, state.loadings
    refuse_repeats(time, subject)
    check_response(state, response.array, subject)
    for covariate in (*side.covariates, *state.scores.covariates) if strict else ():
        cov.variable(dataset, covariate.name, "covariate", subject)
    used = ~locate.match_cells(side, space)[1]
    if not used.any():
        raise InputError(
            f"Every site of {subject} was masked in the fit. Give fitted or new sites."
        )
    sites = locate.with_fitted_covariates(
        side, locate.sites_of(side, dataset, (space, time), used, None)
    )
    cells = np.flatnonzero(used)
    cells = cells[canonical_order(sites.points[cells], sites.cells[cells])]
    sites = sites.take(cells)
    arrays = [response.values, *fields_of(state.fields, dataset, space, time, subject, used)]
    steps = locate.steps_of(state, dataset, space, time, None)
    # A cell that the fit found empty, such as the sea in a land field, is most likely still so.
    expected = (sites.rows >= 0) | (sites.cells < 0)
    terms = fixed.fixed_at_times(state, dataset, space, time, subject)
    return Observed(response, arrays, cells, sites, steps, expected, terms)
