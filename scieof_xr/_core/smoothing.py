"""A roughness penalty for each mode, by restricted likelihood."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._types import Array

_PER_DECADE = 6  # penalties tried; the best is then missed by about 20% at most


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """For each column: its coefficients' factors, its rough part's variance, -2 log likelihood."""

    factors: Array
    nugget: Array
    deviance: Array


def _grid(low: float, high: float, per_decade: float) -> Array:
    """Numbers from low to high, evenly spaced in their logarithm."""
    decades = np.log10([low, high])
    return np.asarray(
        10 ** np.linspace(decades[0], decades[1], int(np.ptp(decades) * per_decade) + 1)
    )


def _log(variance: Array) -> Array:
    """The logarithm; that of an empty mode's variance is as low as any number's."""
    return np.asarray(np.log(np.maximum(variance, np.finfo(float).tiny)))


def shrinkage(c: Array, roughness: Array, outside: Array, outside_count: int) -> Shrinkage:
    """Choose a penalty for each column of coefficients c (orthonormal function, column).

    The model is c_i ~ N(0, nugget (1 + 1 / (penalty roughness_i))), the Bayesian form of a
    smoothing spline. Functions without roughness are left out of the likelihood, which is what
    restricts it. The posterior mean keeps 1 / (1 + penalty roughness_i) of c_i. `outside` is each
    column's sum of squares that the basis leaves unexplained, on `outside_count` degrees of
    freedom.
    """
    d, squares = roughness[roughness > 0], c[roughness > 0] ** 2
    if d.size + outside_count < 3 or not d.size:
        return Shrinkage(np.ones(c.shape), np.zeros(c.shape[1]), np.zeros(c.shape[1]))
    grid = _grid(0.01 / d.max(), 100 / d.min(), _PER_DECADE)
    removed, count = grid[:, None] * d / (1 + grid[:, None] * d), d.size + outside_count
    nugget = (removed @ squares + (outside if outside_count else 0.0)) / count
    deviance = count * _log(nugget) - np.log(removed).sum(axis=1)[:, None]
    best = (np.argmin(deviance, axis=0), np.arange(c.shape[1]))
    return Shrinkage(1 / (1 + roughness[:, None] * grid[best[0]]), nugget[best], deviance[best])


def with_features(
    c: Array, roughness: Array, outside: Array, outside_count: int, features: Array
) -> tuple[Shrinkage, Array]:
    """`shrinkage` of c less `features @ alpha`, and the expected alpha (feature, column).

    `features` is (function, feature), and alpha is independent and normal, with a variance chosen
    beside the penalty. For each penalty, one SVD of the whitened features makes the covariance
    diagonal at every such variance.
    """
    rough, columns = roughness > 0, np.arange(c.shape[1])
    d, count = roughness[rough], rough.sum() + outside_count
    best = Shrinkage(np.ones(c.shape), np.zeros(columns.size), np.full(columns.size, np.inf))
    alpha = np.zeros((features.shape[1], columns.size))
    for penalty in _grid(0.1 / d.max(), 10 / d.min(), 1):
        root = np.sqrt(penalty * d / (1 + penalty * d))[:, None]
        left, s, right = np.linalg.svd(features[rough] * root, full_matrices=False)
        y = c[rough] * root
        along = left.T @ y
        rest = np.sum((y - left @ along) ** 2, axis=0) + (outside if outside_count else 0.0)
        ratios = _grid(0.1, 1e16, 2)[:, None] / s[0] ** 2
        inflation = 1 + ratios * s**2
        nugget = (rest + (1 / inflation) @ along**2) / count
        deviance = count * _log(nugget) + np.log(inflation).sum(axis=1)[:, None]
        deviance -= 2 * np.log(root).sum()
        at = np.argmin(deviance, axis=0)
        won = deviance[at, columns] < best.deviance
        best.deviance[won], best.nugget[won] = deviance[at, columns][won], nugget[at, columns][won]
        best.factors[:, won] = 1 / (1 + roughness[:, None] * penalty)
        alpha[:, won] = (right.T @ ((ratios * s / inflation)[at].T * along))[:, won]
    return best, alpha


def real_share(nugget: Array, noise: float) -> Array:
    """The share of a mode's rough part that the field's own noise cannot account for."""
    return np.asarray(1 - noise / np.maximum(nugget, noise))


def reorthogonalise(U: Array, V: Array, w: Array) -> tuple[Array, Array]:
    """Matrices A and B with U A (V B)' = U V', for loadings U (site, mode) and scores V.

    V B has orthonormal columns, and U A is orthogonal under the weights w, longest first. This is
    the SVD of the product, from the triangular factors of U and V.
    """
    left, triangle = (np.asarray(np.linalg.qr(X, mode="r")) for X in (U * np.sqrt(w)[:, None], V))
    turn = np.linalg.svd(left @ triangle.T)[2].T
    return triangle.T @ turn, np.linalg.pinv(triangle, rcond=1e-13) @ turn
