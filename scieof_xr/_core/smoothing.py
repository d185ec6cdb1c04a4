"""A roughness penalty for each mode, by restricted likelihood."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._types import Array

_PER_DECADE = 6


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """For each column: its penalty, each coefficient's factor, and the rough part's variance."""

    penalties: Array
    factors: Array
    nugget: Array


def shrinkage(c: Array, roughness: Array, outside: Array, outside_count: int) -> Shrinkage:
    """Choose a penalty for each column of coefficients in an orthonormal basis.

    The model is c_i ~ N(0, nugget (1 + 1 / (penalty roughness_i))). `outside` is each column's sum
    of squares that the basis leaves unexplained, on `outside_count` degrees of freedom.
    """
    d, squares = roughness[roughness > 0], c[roughness > 0] ** 2
    if d.size + outside_count < 3 or not d.size:
        return Shrinkage(np.zeros(c.shape[1]), np.ones(c.shape), np.zeros(c.shape[1]))
    low, high = -np.log10(d.max()) - 2, -np.log10(d.min()) + 2
    grid = 10 ** np.linspace(low, high, int((high - low) * _PER_DECADE) + 1)
    removed = 1 - 1 / (1 + grid[:, None] * d)
    count = d.size + outside_count
    nugget = (removed @ squares + (outside if outside_count else 0.0)) / count + 1e-300
    best = np.argmin(count * np.log(nugget) - np.log(removed).sum(axis=1)[:, None], axis=0)
    factors = 1 / (1 + roughness[:, None] * grid[best])
    return Shrinkage(grid[best], factors, nugget[best, np.arange(best.size)])


def real_share(nugget: Array, noise: float) -> Array:
    """The share of a mode's rough part that the field's own noise cannot account for."""
    return np.clip(1 - noise / np.maximum(nugget, 1e-300), 0.0, 1.0)


def reorthogonalise(U: Array, V: Array, w: Array) -> tuple[Array, Array]:
    """Matrices A and B with U A (V B)' = U V', for orthogonal loadings and scores.

    V B has orthonormal columns, and U A is orthogonal under the weights w, longest first.
    """
    left, triangle = (np.asarray(np.linalg.qr(X, mode="r")) for X in (U * np.sqrt(w)[:, None], V))
    turn = np.linalg.svd(left @ triangle.T)[2].T
    return triangle.T @ turn, np.linalg.pinv(triangle, rcond=1e-13) @ turn
