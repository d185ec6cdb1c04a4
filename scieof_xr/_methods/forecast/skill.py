"""Sums over held-out forecasts, from which the table of skill comes."""

import numpy as np
from scipy.special import ndtri

from scieof_xr._methods.forecast.errors import Errors
from scieof_xr._methods.forecast.marginals import Linked, expected, gaussian
from scieof_xr._methods.forecast.regression import mean_square, ratio
from scieof_xr._types import Array

MARGIN = 0.01  # of the RMSE: a forecast that merely equals a rival is ahead of it half the time
WIDENINGS = np.geomspace(1 / 4, 2, 13)  # among which a censored field chooses
_REACH = ndtri(0.95)  # of a 90% interval


def _without_own_block(errors: Errors, variance: Array, blocks: Array) -> Array:
    """The variances (site, lead, start) as they would be if each start's block had had no say."""
    member = (blocks[:, None] == np.unique(blocks)).astype(np.float64)
    sums, counts = ratio(errors.squares, variance) @ member, errors.present @ member
    total, count = sums.sum(axis=2, keepdims=True), counts.sum(axis=2, keepdims=True)
    factor = ratio(ratio(total - sums, count - counts, 1.0), ratio(total, count), 1.0)
    return np.asarray(variance * (factor @ member.T))


def _interval(link: Linked, centre: Array, std: Array) -> list[Array]:
    return [link.inverse(centre + side * _REACH * std) for side in (-1, 1)]


def interval_scores(
    errors: Errors, variance: Array, level: Array, starts: Array, link: Linked
) -> Array:
    """The loss (widening, lead) of a censored field's 90% intervals at some starts.

    It is the interval score of Gneiting and Raftery (2007), in each site's standard deviations.
    """
    casts, found = errors.hindcasts, []
    truth, mean, variance, level = (
        one.take(starts, 2)
        for one in (level + casts.truth, level + casts.forecast, variance, level)
    )
    for widening in WIDENINGS:
        low, high = _interval(link, *gaussian(link, mean, variance, level, widening[None]))
        loss = high - low + 20 * np.abs(truth - np.clip(truth, low, high))
        found.append(ratio(np.ones(1), np.sqrt(errors.climate)) @ np.nansum(loss, axis=2))
    return np.array(found)


def skill_sums(
    errors: Errors, variance: Array, level: Array, blocks: Array, link: Linked, widening: Array
) -> Array:
    """Sums (site, lead, 7) in the field's units. `level` is the climate at each target.

    They are the number of forecasts; the squared errors of the forecast, of damped persistence and
    of the climate; the squares of the forecast's anomalies; the number within the 90% interval;
    and the number whose interval is more than a point.
    """
    casts, present = errors.hindcasts, errors.present
    variance = _without_own_block(errors, variance, blocks)
    if link.kind == "identity":
        parts = [errors.values, casts.truth - casts.persisted, casts.truth, casts.forecast]
        inside = errors.squares <= _REACH**2 * variance
    else:
        truth = level + casts.truth
        truth = np.exp(truth) if link.kind == "logarithm" else truth
        forecast = expected(link, level + casts.forecast, variance)
        rivals = [
            expected(link, level + one, mean_square(casts.truth - one)[..., None])
            for one in (casts.persisted, 0.0)
        ]
        parts = [truth - forecast, truth - rivals[0], truth - rivals[1], forecast - rivals[1]]
        low, high = _interval(
            link, *gaussian(link, level + casts.forecast, variance, level, widening)
        )
        rounding = 1e-9 * np.sqrt(variance)  # a value at a bound has been through the climate
        inside = (low - rounding <= truth) & (truth <= high + rounding)
    squares = [np.square(part).sum(axis=2, where=present) for part in parts]
    spread = present & (variance > 0)
    return np.stack([errors.counts, *squares, (inside & spread).sum(axis=2), spread.sum(axis=2)], 2)


def skill_table(sums: Array) -> dict[str, Array]:
    """The measures of skill, from `skill_sums` that have been summed over sites with weights."""
    count, error, persistence, climate, signal, inside, intervals = np.moveaxis(sums, -1, 0)
    return {
        "rmse": np.sqrt(ratio(error, count, np.nan)),
        "correlation": ratio(climate + signal - error, 2 * np.sqrt(climate) * np.sqrt(signal)),
        "coverage": ratio(inside, intervals, 1.0),
        "rmse_persistence": np.sqrt(ratio(persistence, count, np.nan)),
        "rmse_climatology": np.sqrt(ratio(climate, count, np.nan)),
    }


def horizons(sums: Array) -> Array:
    """The last leads (..., 2) up to which the forecast beats damped persistence and climatology."""
    beats = sums[..., 1:2] < (1 - MARGIN) ** 2 * sums[..., 2:4]
    return np.asarray(np.logical_and.accumulate(beats, axis=-2).sum(axis=-2))
