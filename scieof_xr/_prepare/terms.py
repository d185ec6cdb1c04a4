"""The terms in time that a fit removed, and their values at other times."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from scieof_xr._bases.functions import Expansion, Waves
from scieof_xr._core.neighbours import locate_times, nearest
from scieof_xr._errors import InputError, warn
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.dates import evenly, middles_of, months_of
from scieof_xr._labels.further import valid_times
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time, on_one_scale
from scieof_xr._prepare.layout import Layout
from scieof_xr._prepare.targets import columns_of
from scieof_xr._types import Array

_MONTH = 27.0  # days: a wave at least this long has much the same phase in every calendar


@dataclass(frozen=True, eq=False)
class Terms:
    """The functions of time that `remove` names, with mean 0 and orthonormal over the fitted steps.

    They are `values` (fitted step, term). At any time they are `expansion`, whose covariates are
    an indicator for each of the calendar `months` and then the columns of the `covariates`.
    `series` holds those columns at the fitted steps. `periods` are those of the harmonic cycles.
    """

    labels: tuple[str, ...]
    months: tuple[int, ...]
    periods: tuple[float, ...]
    covariates: tuple[Covariate, ...]
    series: Array
    values: Array
    expansion: Expansion


def terms_at(
    terms: Terms | None, layout: Layout, data: xr.Dataset, axes: tuple[Space, Time], subject: str
) -> Array:
    """The constant and each removed term at the samples of other data, (sample, 1 + term).

    A row is NaN, with a warning, in a season or at an hour whose cycle the fit never saw, and where
    a removed series is missing. A series that `data` lack has the fit's values at fitted times.
    """
    space, time = axes
    ones = np.ones((time.values.size, 1))
    if terms is None:
        return ones
    if not time.name:
        warn(
            f"{subject.capitalize()} have no time, so only the mean is taken out, and not "
            f"{', '.join(terms.labels)}. That suits a mean over the whole record. For a composite, "
            "use the dated maps and average the result."
        )
        return np.hstack([ones, np.zeros((len(ones), terms.values.shape[1]))])
    if terms.months or terms.expansion.functions:
        time = valid_times(time, layout.time, subject.capitalize())
    series = series_at(terms, layout, data, (space, time), subject)
    times, months = np.zeros(time.values.size), np.empty((time.values.size, 0))
    unseen = np.zeros(time.values.size, dtype=bool)
    if terms.months or terms.expansion.functions:
        clock, fitted = _clock(layout, terms, time, subject), middles_of(layout.time)
        assert fitted is not None
        times = evenly(clock, fitted) * ((fitted.year or 1) / (clock.year or 1))
        for period in terms.periods:
            unseen |= _unseen_phases(evenly(fitted, fitted)[layout.steps], times, period)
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


def terms_like(
    terms: Terms | None, layout: Layout, data: xr.Dataset, axes: tuple[Space, Time]
) -> Array:
    """The constant and the same kinds of term over another record, of any dates and calendar.

    Cycles keep their phase. Trends and splines span that record as they spanned the fitted one.
    """
    time = axes[1]
    columns = [np.ones((time.values.size, 1))]
    if terms is None:
        return columns[0]
    series = series_at(terms, layout, data, axes, "the data")
    if np.isnan(series).any():
        raise InputError("climate='own' needs the removed series at every step. Fill it.")
    spread = series.std(axis=0)
    columns.append((series - series.mean(axis=0)) / np.where(spread > 0, spread, np.inf))
    if terms.months or terms.expansion.functions:
        clock, fitted = (
            middles_of(valid_times(time, layout.time, "The data")),
            middles_of(layout.time),
        )
        assert fitted is not None
        if clock is None or (clock.year is None and (terms.months or terms.periods)):
            raise InputError(
                f"climate='own' fits {', '.join(terms.labels)} to the data, which have no dates. "
                "Give them a time coordinate, or use climate='model'."
            )
        if terms.months:
            columns.append(months_of(clock).month[:, None] == np.arange(1, 13))
        known, times = evenly(fitted, fitted)[layout.steps], evenly(clock, fitted)
        spanning = known.min() + (times - times.min()) * np.ptp(known) / (np.ptp(times) or 1.0)
        for functions in terms.expansion.functions:
            if isinstance(functions, Waves):
                yearly = functions.periods.min() > _MONTH and clock.year and fitted.year
                own = functions(
                    times[:, None] * ((fitted.year or 1) / (clock.year or 1) if yearly else 1)
                )
            else:
                own = functions(spanning[:, None])
            columns.append(own)
    return np.hstack(columns)


def _clock(layout: Layout, terms: Terms, time: Time, subject: str) -> Time:
    """Each sample's time, on a scale on which the terms mean what they did in the fit."""
    clock, fitted = middles_of(time), middles_of(layout.time)
    assert fitted is not None
    if clock is not None and on_one_scale(clock, fitted):
        return clock
    waves = [f for f in terms.expansion.functions if isinstance(f, Waves)]
    if clock and clock.year and fitted.year and all(f.periods.min() > _MONTH for f in waves):
        return clock
    raise InputError(
        f"The model removes {', '.join(terms.labels)}, so it needs times like the fitted ones "
        f"({fitted.show(layout.steps)}), but {time.name!r} of {subject} has "
        f"{time.show(np.arange(time.values.size))}. Give it labels of the same kind."
    )


def _unseen_phases(known: Array, times: Array, period: float) -> Array:
    """Which times are over a step, and a 24th of the period, from every known phase of it.

    Harmonics that were fitted to winters, or to mornings, run wild in the rest of the cycle.
    """
    step = np.quantile(np.diff(np.unique(known)), 0.25)
    phases = np.ravel(np.unique(known % period) + np.array([[-period], [0], [period]]))
    apart = nearest(phases[:, None], times[:, None] % period, 1)[0][:, 0]
    return np.asarray(apart > 1.01 * max(step, period / 24))


def series_at(
    terms: Terms, layout: Layout, data: xr.Dataset, axes: tuple[Space, Time], subject: str
) -> Array:
    """The removed series' columns at each time."""
    time, used = axes[1], np.ones(axes[1].values.size, dtype=bool)
    series = columns_of(data, terms.covariates, axes, time.frame, used, None)
    names = np.array([c.name for c in terms.covariates for _ in c.columns], dtype=str)
    absent = ~np.isin(names, list(map(str, data.variables)))
    if absent.any():
        series[:, absent] = _as_fitted(layout, terms.series[:, absent], time)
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


def _as_fitted(layout: Layout, values: Array, time: Time) -> Array:
    """The fit's rows of `values` at these times; NaN at others, and where its members disagree."""
    fitted, steps = layout.time, layout.steps
    if time.frame.coords.equals(fitted.frame.coords) and time.frame.sizes == fitted.frame.sizes:
        result = np.full((time.values.size, values.shape[1]), np.nan)
        result[steps] = values
        return result
    own, known = middles_of(time), middles_of(fitted)
    if own is None or known is None or not on_one_scale(own, known):
        return np.full((time.values.size, values.shape[1]), np.nan)
    times, first, which = np.unique(known.values[steps], return_index=True, return_inverse=True)
    table = np.vstack([values[first], np.full(values.shape[1], np.nan)])
    table[which[(values != table[which]).any(axis=1)]] = np.nan
    return np.asarray(table[locate_times(own.values, times)])
