"""How much of a mode each covariate explains: Johnson's (2000) relative weights."""

import numpy as np

from scieof_xr._types import Array


def standardised(values: Array, w: Array) -> tuple[Array, Array]:
    """(row, column) values centred, times their root weights, at unit length; and their spreads.

    A constant column becomes zero, and its spread is infinite.
    """
    centred = (values - w @ values / w.sum()) * np.sqrt(w / w.sum())[:, None]
    spread = np.linalg.norm(centred, axis=0)
    spread[spread <= 1e-12 * np.abs(values).max(axis=0, initial=0)] = np.inf
    return centred / spread, spread


def relative_weights(among: Array, with_modes: Array) -> Array:
    """Each covariate's share of each mode's variance, (..., covariate, mode), from correlations.

    `among` is (..., covariate, covariate), and `with_modes` is (..., covariate, mode). The modes
    are regressed on the orthonormal set nearest to the covariates, and each of those hands its
    part back in proportion to its squared correlations with them.
    """
    values, vectors = np.linalg.eigh(among)
    root = np.sqrt(np.where(values > 1e-12, values, np.inf))[..., None, :]
    half = (vectors * np.where(np.isinf(root), 0, root)) @ vectors.mT
    return np.asarray(np.clip(half**2 @ ((vectors / root) @ vectors.mT @ with_modes) ** 2, 0, 1))


def attribute(X: Array, Y: Array, w: Array) -> tuple[Array, Array]:
    """The slopes of each column of Y on all of X, and each covariate's share of its variance.

    Both are (covariate, column). A column's shares add up to the R^2 of that regression.
    """
    (X, x_spread), (Y, y_spread) = standardised(X, w), standardised(Y, w)
    slopes = np.linalg.lstsq(X, Y, rcond=1e-6)[0] * np.where(np.isinf(y_spread), 0, y_spread)
    return slopes / x_spread[:, None], relative_weights(X.T @ X, X.T @ Y)


def explained_by_others(correlations: Array, owners: Array) -> Array:
    """The R^2 of each covariate on those with other `owners`, from their correlation matrix."""
    explained = np.zeros(len(owners))
    for column, owner in enumerate(owners):
        others = owners != owner
        with_others = correlations[others, column]
        slopes = np.linalg.lstsq(correlations[np.ix_(others, others)], with_others, rcond=1e-12)[0]
        explained[column] = with_others @ slopes
    return explained
