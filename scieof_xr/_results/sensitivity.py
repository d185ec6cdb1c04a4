"""The prediction's derivative with respect to a fitted covariate."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from scieof_xr._bases.functions import Expansion
from scieof_xr._errors import InputError, shown
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.dates import clock_of
from scieof_xr._prepare.terms import Terms
from scieof_xr._results import labelling
from scieof_xr._results.site_maps import trend_unit
from scieof_xr._state import State
from scieof_xr._types import Array


def _slopes(
    expansion: Expansion | None, covariates: Sequence[Covariate], own: Covariate, basis: str
) -> Array:
    """The (function, free column) slopes of an expansion whose last covariates are these."""
    if expansion is None:
        raise InputError(
            f"{own.name!r} does not enter the predictions, because {basis} is the identity. Fit "
            f"with {basis}='auto', or see its effect on each mode in model.attribution."
        )
    names = [c.name for c in covariates for _ in c.columns]
    slopes = expansion.slopes[-len(names) :][np.array(names) == own.name]
    return np.asarray(slopes if own.categories is None else slopes[1:] - slopes[0]).T


def _over_time(state: State, covariate: Covariate) -> Array:
    """(fitted step, free column), through the loadings, the mean and the removed cycles."""
    space = state.loadings
    slopes = _slopes(space.expansion, space.covariates, covariate, "spatial_basis")
    climate = _slopes(state.preparation.climate.expansion, space.covariates, covariate, "")
    return np.asarray(state.scores.values @ slopes + state.preparation.time_columns @ climate)


def _over_space(state: State, covariate: Covariate) -> Array:
    """(fitted site, free column), through the scores and any removed series of that name."""
    time, terms = state.scores, state.preparation.terms
    values = np.zeros((state.layout.cells.size, len(covariate.free_columns)))
    if covariate in time.covariates:
        slopes = _slopes(time.expansion, time.covariates, covariate, "temporal_basis")
        values += state.loadings.values @ slopes
    if terms is not None and covariate in terms.covariates:
        slopes = _slopes(terms.expansion, terms.covariates, covariate, "")
        values += state.preparation.climate.values[:, 1:] @ slopes
    return values


def _removed_trend(state: State, terms: Terms) -> xr.DataArray:
    """The mean rate of change, over the record, of the removed terms that do not repeat."""
    clock, expansion, frame = clock_of(state.time), terms.expansion, state.layout.space.frame
    assert clock is not None
    times = clock.values[state.steps]
    ends, (length, unit) = np.array([[times.min()], [times.max()]]), trend_unit(clock)
    change = np.sum([np.diff(functions(ends), axis=0)[0] for functions in expansion.trends], axis=0)
    values = state.preparation.climate.values[:, 1:] @ change * length / np.ptp(times)
    values = labelling.spread_out(values, state.layout.cells, frame.size)
    long_name = f"trend of {state.preparation.linked_name} per {unit.name}"
    units = labelling.per_unit(state.preparation.linked_units, unit)
    return labelling.on_frame(values, frame, "sensitivity", long_name, units)


def sensitivity(state: State, name: object) -> xr.DataArray:
    """A series for a covariate of R, a map for one of H or the trend, and a number for one of F."""
    known = {covariate.name: covariate for covariate in state.covariates}
    if isinstance(name, str) and name == "trend" and name not in known:
        terms = state.preparation.terms
        if terms is None or not terms.expansion.trends:
            raise InputError(
                "The fit removed no trend. Fit with remove='trend', or use data.scieof.trend()."
            )
        return _removed_trend(state, terms)
    if not isinstance(name, str) or name not in known:
        raise InputError(
            f"name is {shown(name)}, but the model's covariates are {list(known)}. Give one of "
            "those; attribute() and regression_maps() take others."
        )
    covariate, space = known[name], state.loadings
    if covariate in state.regressors:
        frame, values = (
            xr.DataArray(),
            state.b[np.isin(state.regressor_names, covariate.columns)][None],
        )
    elif covariate in space.covariates:
        frame = state.time.frame
        values = labelling.spread_out(_over_time(state, covariate), state.steps, frame.size)
    else:
        frame = state.layout.space.frame
        values = labelling.spread_out(_over_space(state, covariate), state.layout.cells, frame.size)
    long_name = f"change in {state.preparation.linked_name} per unit of {name}"
    units = labelling.per_unit(state.preparation.linked_units, covariate)
    if covariate.categories is None:
        return labelling.on_frame(values[:, 0], frame, "sensitivity", long_name, units)
    long_name = f"difference in {state.preparation.linked_name} from that at {covariate.columns[0]}"
    result = labelling.on_frame(values, frame, "sensitivity", long_name, units)
    return result.rename(mode="covariate").assign_coords(covariate=covariate.free_columns)
