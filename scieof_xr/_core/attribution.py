"""How much of a mode each covariate explains: Johnson's (2000) relative weights."""

import numpy as np

from scieof_xr._types import Array


def attribute(X: Array, Y: Array, w: Array) -> tuple[Array, Array]:
    """The slopes of each column of Y on all of X, and each covariate's share of its variance.

    Both are (covariate, column). A column's shares add up to the R^2 of that regression.
    """
    root = np.sqrt(w / w.sum())[:, None]

    def standardised(values: Array) -> tuple[Array, Array]:
        centred = (values - w @ values / w.sum()) * root
        spread = np.linalg.norm(centred, axis=0)
        spread[spread <= 1e-12 * np.abs(values).max(axis=0, initial=0)] = np.inf
        return centred / spread, spread

    (X, x_spread), (Y, y_spread) = standardised(X), standardised(Y)
    left, s, right = np.linalg.svd(X, full_matrices=False)
    left, right, s = left[:, s > 1e-6], right[s > 1e-6], s[s > 1e-6]
    along = left.T @ Y
    slopes = right.T @ (along / s[:, None]) * np.where(np.isinf(y_spread), 0, y_spread)
    # Regress on the orthonormal set nearest to X, then hand each one's share back to X.
    handed = ((right.T * s) @ right) ** 2
    squares = (right.T @ along) ** 2
    return slopes / x_spread[:, None], np.clip(handed @ squares, 0, 1)
