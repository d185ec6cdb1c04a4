"""Regressing every site's series on the same terms in time, such as a cycle and a trend."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._core.neighbours import nearest
from scieof_xr._types import Array

# A combination of terms with a smaller root mean square than this, where the terms' own is about
# 1, is rounding error: the sine at the Nyquist frequency, or the sum of all monthly indicators.
_NEGLIGIBLE = 1e-6
# A site pins a combination of terms down when its values count for this many observations of it.
# The error of that combination over the whole record is then half the anomalies' spread.
_ENOUGH = 4.0
_LENDERS = 8  # neighbours: the ring around a grid cell


def standardising(values: Array) -> tuple[Array, Array]:
    """Each column's mean and spread; the spread of a constant one is infinite."""
    spread = values.std(axis=0)
    varies = spread > 1e-12 * np.abs(values).max(axis=0, initial=0)
    return values.mean(axis=0), np.where(varies, spread, np.inf)


def whitener(columns: Array) -> Array:
    """W such that `columns @ W` is orthogonal, with mean square 1, and spans what `columns` do.

    `columns` is (step, term), on a scale of about 1. W is (term, independent term).
    """
    _, s, turn = np.linalg.svd(columns / np.sqrt(len(columns)), full_matrices=False)
    return np.asarray(turn[s > _NEGLIGIBLE].T / s[s > _NEGLIGIBLE])


def unexplained(columns: Array, others: Array) -> float:
    """The share of the sum of squares of `columns` that a regression on `others` leaves."""
    basis = others @ whitener(others) / np.sqrt(len(others))
    return float(np.sum((columns - basis @ (basis.T @ columns)) ** 2) / np.sum(columns**2))


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Sums over each site's observed steps, for terms A whose first column is the constant.

    `gram` is A'A, (site, term, term), with one row for all sites if there are no gaps. `products`
    is A'y, (site, term, array), and `squares` is y'y for the first array, (site,).
    """

    gram: Array
    products: Array
    squares: Array


@dataclass(frozen=True, eq=False)
class TermFits:
    """What each site's fit leaves of the first array: `squares` on `freedom` degrees of freedom."""

    squares: Array
    freedom: Array


def solve_sites(equations: NormalEquations, n_steps: int, points: Array) -> TermFits:
    """Least squares at each site, for terms that are orthonormal over all `n_steps` steps.

    With the constant eliminated, let N = V diag(n) V' be a site's normal matrix and r its right
    side. The slopes are c0 + V diag(1 / max(n, least)) V' (r - N c0). That is plain least squares
    where every n is at least `least`. A combination that the site hardly observes, such as a month
    that it always lacks, falls back on c0: the mean over the nearest sites that observe them all.
    """
    gram, products = equations.gram, equations.products
    count, totals = np.maximum(gram[:, :1, :1], 1), gram[:, 1:, :1]
    normal = gram[:, 1:, 1:] - totals * gram[:, :1, 1:] / count
    right = products[:, 1:] - totals * products[:, :1] / count
    evidence, turn = np.linalg.eigh(normal)
    least = min(_ENOUGH, n_steps / 8)  # so that the shortest records stay plain least squares
    inverse = turn / np.maximum(evidence, least)[:, None] @ turn.transpose(0, 2, 1)
    slopes = inverse @ right
    borrowed = np.broadcast_to((evidence < least).any(axis=1), len(products))
    if borrowed.any():
        prior = _nearby_mean(slopes, borrowed, points)
        slopes[borrowed] += prior - inverse[borrowed] @ (normal[borrowed] @ prior)
    level = (products[:, :1] - gram[:, :1, 1:] @ slopes) / count
    coefficients = np.concatenate([level, slopes], axis=1)
    c = coefficients[:, :, :1]
    squares = equations.squares - np.sum(c * (2 * products[:, :, :1] - gram @ c), axis=(1, 2))
    freedom = count.ravel() - 1 - np.minimum(evidence / least, 1).sum(axis=1)
    return TermFits(np.maximum(squares, 0), freedom)


def _nearby_mean(values: Array, wanted: Array, points: Array) -> Array:
    """For each wanted site, the mean of the nearest other sites' values; of all, without points."""
    lenders = ~wanted if not wanted.all() else wanted
    result = np.repeat(values[lenders].mean(axis=0)[None], wanted.sum(), axis=0)
    placed = np.isfinite(points.sum(axis=1)) & bool(points.shape[1])
    if (lenders & placed).any() and (wanted & placed).any():
        index = nearest(points[lenders & placed], points[wanted & placed], _LENDERS)[1]
        result[placed[wanted]] = values[lenders & placed][index].mean(axis=1)
    return np.asarray(result)
