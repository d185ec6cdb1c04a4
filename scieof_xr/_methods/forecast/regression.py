"""Small regressions for many series at once, with gaps."""

import numpy as np

from scieof_xr._types import Array

_ROUNDING = 1e-10
_PENALTIES = np.logspace(-6, 3, 28)[:, None]  # in units of the regressors' mean sum of squares


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """The quotient where the bottom is positive."""
    result = np.full(np.broadcast(top, bottom).shape, otherwise, np.result_type(top, bottom, "f4"))
    return np.asarray(np.divide(top, bottom, out=result, where=bottom > 0))


def mean_square(values: Array) -> Array:
    """That of the present values along the last axis; 0 where there are none."""
    present = ~np.isnan(values)
    values = values if present.all() else np.where(present, values, 0)
    return ratio(np.einsum("...i,...i->...", values, values), present.sum(axis=-1))


def regress(values: Array, design: Array, penalty: float = 1.0) -> Array:
    """Coefficients (series, column) of `values` (series, step) on a `design` (step, column).

    A complete series gets least squares. Gaps bring in a ridge towards zero, of the `penalty` times
    their share, so that a few values do not fix many coefficients.
    """
    present, count = ~np.isnan(values), design.shape[1]
    gappy = ~present.all(axis=1)
    cross = (np.where(present, values, 0) if gappy.any() else values) @ design
    coefficients = cross @ np.linalg.pinv(design.T @ design, _ROUNDING, hermitian=True)
    if gappy.any():
        seen, grams = present[gappy].astype(np.float64), np.empty((gappy.sum(), count, count))
        for k in range(count):
            grams[:, k, k:] = grams[:, k:, k] = seen @ (design[:, k:] * design[:, [k]])
        grams += penalty * (1 - seen.mean(axis=1))[:, None, None] * np.eye(count)
        coefficients[gappy] = np.linalg.solve(grams, cross[gappy, :, None])[..., 0]
    return np.asarray(coefficients)


def likeliest_ridge(
    gram: Array, cross: Array, squares: Array, count: int, factor: Array | float = 1.0
) -> tuple[Array, Array]:
    """Ridge coefficients (regressor, target), and each target's -2 log marginal likelihood.

    The sums of products are over `count` samples. Each target takes its likeliest penalty, times
    the `factor`, whose leading axes the coefficients gain.
    """
    values, vectors = np.linalg.eigh(gram)
    values, turned = np.maximum(values, 0), vectors.T @ cross
    penalties = (values.mean() or 1.0) * _PENALTIES
    left = ratio(squares - (1 / (values + penalties)) @ turned**2, squares, 1.0)
    deviance = count * np.log(np.maximum(left, np.finfo(float).eps))
    deviance += np.log1p(values / penalties).sum(axis=1, keepdims=True)
    best = penalties[deviance.argmin(axis=0), 0]
    return vectors @ (turned / (values[:, None] + factor * best)), deviance.min(axis=0)


def some_of(count: int, most: int) -> Array:
    """At most that many of `count` indices, ascending; drawn, since a stride can alias a cycle."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def persistence(values: Array, before: Array) -> Array:
    """The correlation of each series (series, step) with itself at the steps `before` (or -1)."""
    now, then = values.compress(before >= 0, axis=1), values.take(before[before >= 0], axis=1)
    both = ~np.isnan(now + then)
    if not both.all():
        now, then = np.where(both, now, 0), np.where(both, then, 0)
    spread = np.linalg.norm(now, axis=1) * np.linalg.norm(then, axis=1)
    return ratio(np.einsum("ij,ij->i", now, then), spread)
