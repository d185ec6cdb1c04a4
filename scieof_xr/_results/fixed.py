"""The fixed part of a field, its mean and what `remove` took out, at any sites and times.

It is ``fixed_at_sites(...) @ fixed_at_times(...).T``, like modes whose scores are known. The first
column on each side belongs to the mean.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from scieof_xr._bases.functions import Waves
from scieof_xr._core.neighbours import locate_times
from scieof_xr._errors import InputError, warn
from scieof_xr._labels.dates import clock_of, months_of
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time, on_one_scale
from scieof_xr._results import locate
from scieof_xr._results.targets import columns_of
from scieof_xr._state import Loadings, SiteTable, State, Terms
from scieof_xr._types import Array

_MONTH = 27.0  # days: a wave at least this long has much the same phase in every calendar


def fixed_at_sites(state: State, sites: locate.Sites, used: Array, smooth: bool = False) -> Array:
    """The mean and each term's coefficient, (site, 1 + term); NaN where the model has none.

    They are the response's less b times each F's, so the raw F keeps its coefficient b. A fitted
    site has its own, unless `smooth` asks for what a new site in its place would get.
    """
    if state.fixed is None:
        lookup = locate.smooth_loadings if smooth else locate.loadings_of
        return lookup(state.loadings, sites, used)[:, -1:]
    return _table_at(state.loadings, state.fixed.net, sites, used, smooth)


def response_fixed_at_sites(state: State, sites: locate.Sites, used: Array) -> Array:
    """The same for the response alone, whatever F does."""
    if state.fixed is not None and state.fixed.response is not None:
        return _table_at(state.loadings, state.fixed.response, sites, used, False)
    if state.b.size:
        raise InputError(
            "This model was saved by the first release, which kept the intercept for "
            f"{state.field_names} but not the response's own mean. Fit it again."
        )
    return fixed_at_sites(state, sites, used)


def _table_at(
    loadings: Loadings, table: SiteTable, sites: locate.Sites, used: Array, smooth: bool
) -> Array:
    # A table reaches other sites exactly as the loadings do, whose last column is their mean.
    values, expansion = table.values, table.expansion
    like = replace(loadings, values=values[:, :-1], mean=values[:, -1], expansion=expansion)
    return (locate.smooth_loadings if smooth else locate.loadings_of)(like, sites, used)


def fixed_at_times(state: State, data: xr.Dataset, space: Space, time: Time, subject: str) -> Array:
    """The constant and each removed term, (time, 1 + term).

    A row is NaN, with a warning, in a season or at an hour whose cycle the fit never saw, and where
    a removed series is missing. A series that `data` lack has the fit's values at fitted times.
    """
    ones = np.ones((time.values.size, 1))
    terms = state.fixed.terms if state.fixed else None
    if terms is None:
        return ones
    series = _series_at(state, terms, data, (space, time), subject)
    times, months = np.zeros(time.values.size), np.empty((time.values.size, 0))
    unseen = np.zeros(time.values.size, dtype=bool)
    if terms.months or terms.expansion.functions:
        clock, fitted = _clock(state, terms, time, subject), clock_of(state.scores.time)
        assert fitted is not None
        times = clock.values * ((fitted.year or 1) / (clock.year or 1))
        for period in terms.periods:
            unseen |= _unseen_phases(fitted.values[state.scores.steps], times, period)
        if terms.months:
            months = months_of(clock).month[:, None] == np.array(terms.months)
            unseen |= ~months.any(axis=1)
    values = terms.expansion(times[:, None], np.hstack([months, series]))
    values[unseen] = np.nan
    if unseen.any():
        warn(
            f"The times {time.show(unseen)} of {subject} are in a season, or at an hour, that the "
            "fit never saw, so the cycle that it removed is unknown there and the result is NaN. "
            "Leave them out, or fit a record that covers them."
        )
    return np.hstack([ones, values])


def _clock(state: State, terms: Terms, time: Time, subject: str) -> Time:
    """Each sample's time, on a scale on which the terms mean what they did in the fit."""
    clock, fitted = clock_of(time), clock_of(state.scores.time)
    assert fitted is not None
    if clock is not None and on_one_scale(clock, fitted):
        return clock
    waves = [f for f in terms.expansion.functions if isinstance(f, Waves)]
    if clock and clock.year and fitted.year and all(f.periods.min() > _MONTH for f in waves):
        return clock
    raise InputError(
        f"The model removes {', '.join(terms.labels)}, so it needs times like the fitted ones "
        f"({fitted.show(state.scores.steps)}), but {time.name!r} of {subject} has "
        f"{time.show(np.arange(time.values.size))}. Give it labels of the same kind."
    )


def _unseen_phases(known: Array, times: Array, period: float) -> Array:
    """Which times are over a step, and a 24th of the period, from every known phase of it.

    Harmonics that were fitted to winters, or to mornings, run wild in the rest of the cycle.
    """
    step = np.quantile(np.diff(np.unique(known)), 0.25)
    phases = np.ravel(np.unique(known % period) + np.array([[-period], [0], [period]]))
    return locate.time_distance(phases, times % period) > 1.01 * max(step, period / 24)


def _series_at(
    state: State, terms: Terms, data: xr.Dataset, axes: tuple[Space, Time], subject: str
) -> Array:
    """The removed series' columns at each time."""
    time, used = axes[1], np.ones(axes[1].values.size, dtype=bool)
    series = columns_of(data, terms.covariates, axes, time.frame, used, None)
    names = np.array([c.name for c in terms.covariates for _ in c.columns], dtype=str)
    absent = ~np.isin(names, list(map(str, data.variables)))
    if absent.any():
        series[:, absent] = _as_fitted(state, terms.series[:, absent], time)
        if (lacking := np.isnan(series[:, absent]).any(axis=1)).any():
            raise InputError(
                f"The model removes the series {np.unique(names[absent]).tolist()}, which is not "
                f"in {subject}, and the fit does not settle it at "
                f"{time.show(np.flatnonzero(lacking))}. Add it by that name, as a variable or a "
                "coordinate."
            )
    if (lacking := np.isnan(series).any(axis=1)).any():
        warn(
            f"The removed series {np.unique(names[np.isnan(series).any(axis=0)]).tolist()} is "
            f"missing at {time.show(np.flatnonzero(lacking))} in {subject}, so the result is "
            "NaN there. Fill it."
        )
    return series


def _as_fitted(state: State, values: Array, time: Time) -> Array:
    """The fit's rows of `values` at these times; NaN at others, and where its members disagree."""
    fitted, steps = state.scores.time, state.scores.steps
    if time.frame.coords.equals(fitted.frame.coords) and time.frame.sizes == fitted.frame.sizes:
        result = np.full((time.values.size, values.shape[1]), np.nan)
        result[steps] = values
        return result
    own, known = clock_of(time), clock_of(fitted)
    if own is None or known is None or not on_one_scale(own, known):
        return np.full((time.values.size, values.shape[1]), np.nan)
    times, first, which = np.unique(known.values[steps], return_index=True, return_inverse=True)
    table = np.vstack([values[first], np.full(values.shape[1], np.nan)])
    table[which[(values != table[which]).any(axis=1)]] = np.nan
    return np.asarray(table[locate_times(own.values, times)])
