"""A fit's whole basis again, from the combinations of it that a model keeps."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from scieof_xr._bases.functions import Functions
from scieof_xr._bases.thin_plate import ThinPlate, thin_plate
from scieof_xr._types import Array

_RIDGE = 1e-11  # of a column's squared length: what is left of a redundant one


def whole_set(functions: Functions, points: Array, size: int, knots: Array) -> Array:
    """The (point, function) values of the set that `functions` are combinations of.

    Thin-plate splines are the `size` smoothest on the distinct `knots`, as they were in the fit.
    """
    if isinstance(functions, ThinPlate):
        return thin_plate(np.unique(knots, axis=0), size, functions.on_sphere)[0](points)
    return replace(functions, weights=np.eye(len(functions.weights)))(points)


def orthonormal_in_order(B: Array, w: Array) -> Array:
    """Gram-Schmidt on B's columns under the weights w, by Cholesky factors, less redundant ones.

    The order matters because a basis lists its smoothest functions first.
    """
    for _ in range(2):  # the second round mends what the ridge and rounding left
        rooted = B * np.sqrt(w)[:, None]
        gram = rooted.T @ rooted
        scale = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        factor = np.linalg.cholesky(gram / scale / scale[:, None] + _RIDGE * np.eye(len(gram)))
        own = np.diag(factor) ** 2 > 100 * _RIDGE
        inverse = solve_triangular(factor, np.diag(1 / scale), lower=True, check_finite=False)
        B = B @ inverse[own].T
        if np.diag(factor).min() > 1e-2:
            break
    return B
