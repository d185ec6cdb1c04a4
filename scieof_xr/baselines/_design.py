"""Regression designs from raw covariates, which may be collinear, constant or in any unit."""

import numpy as np

from scieof_xr._types import Array

_COLLINEAR = 1e-6  # a little above the rounding of covariates stored in single precision


class Whitening:
    """A map from covariates to columns that are orthonormal on the rows it was built from.

    The first column is constant, and redundant covariates add none.
    """

    def __init__(self, X: Array) -> None:
        self._level = 1 / np.sqrt(len(X))
        self._mean = X.mean(axis=0)
        centred = X - self._mean
        varies = np.ptp(X, axis=0) > 1e-12 * np.abs(self._mean)
        scale = np.where(varies, np.linalg.norm(centred, axis=0), np.inf)
        _, s, Vt = np.linalg.svd(centred / scale, full_matrices=False)
        keep = s > _COLLINEAR
        self._rotation = Vt[keep].T / s[keep] / scale[:, None]

    def __call__(self, X: Array) -> Array:
        """The columns (m, 1 + rank) at m rows with covariates X (m, p)."""
        return np.column_stack([np.full(len(X), self._level), (X - self._mean) @ self._rotation])

    def slopes(self, coefficients: Array) -> Array:
        """The slopes (p,) in the covariates' units, from the varying columns' coefficients."""
        return np.asarray(self._rotation @ coefficients)
