"""Observations that a prediction or a fill draws on, matched with the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scieof_xr._core.neighbours import canonical_order
from scieof_xr._errors import InputError
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.time import refuse_repeats
from scieof_xr._prepare.reading import Reading, read
from scieof_xr._results import locate
from scieof_xr._state import State
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Observed:
    """The `cells` of a response that the fit did not mask, ordered by position.

    `expected` marks those likely to have data, and `terms` are the constant and the removed ones.
    """

    reading: Reading
    arrays: list[Any]
    cells: Array
    sites: locate.Sites
    steps: locate.Steps
    expected: Array
    terms: Array

    @property
    def places(self) -> Array:
        """Each cell's place among `cells`, or -1; and a last -1, for the index -1."""
        places = np.full(self.reading.space.frame.size + 1, -1)
        places[self.cells] = np.arange(self.cells.size)
        return places


def read_observed(state: State, data: object, subject: str, strict: bool) -> Observed:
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
    return Observed(reading, arrays, cells, sites, steps, expected, reading.terms())
