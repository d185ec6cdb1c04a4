"""Very smooth trends under the thin-plate splines, for the modes that call for one.

A thin-plate spline straightens out at the edge of the data. For a strong, very smooth mode that
is the largest error of all, and wide Gaussians avoid it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist

from scieof_xr._bases.functions import Gaussians
from scieof_xr._core.neighbours import farthest_points
from scieof_xr._core.orthonormal import Orthonormal
from scieof_xr._core.smoothing import Shrinkage, shrinkage, with_features
from scieof_xr._types import Array

_CENTRES = 200  # closer together than the narrowest width, on any surface
_WIDTHS = (0.15, 0.25, 0.45)  # of the region's diameter
_EVIDENCE = 10.0  # in deviance: well above what two more parameters gain by chance


@dataclass(frozen=True, eq=False)
class Trends:
    """The trends, a column for each mode: as functions, at the fitted sites, and in Q_R.

    `shrunk` applies to what they leave of each mode.
    """

    functions: tuple[Gaussians, ...]
    values: Array
    coefficients: Array
    shrunk: Shrinkage


def _features(centres: Array, width: float) -> Gaussians:
    """Functions whose independent normal coefficients give a Gaussian covariance."""
    bumps = Gaussians(centres, np.full(centres.shape[1], width), np.eye(len(centres)))
    variance, vectors = np.linalg.eigh(bumps(centres))
    kept = variance > 1e-10 * variance[-1]
    return replace(bumps, weights=vectors[:, kept] / np.sqrt(variance[kept]))


def without_trends(c: Array, sites: int, shrunk: Shrinkage) -> Trends:
    """No trend for any column of the coefficients c."""
    return Trends((), np.zeros((sites, c.shape[1])), np.zeros(c.shape), shrunk)


def likeliest_trends(
    basis: Orthonormal, points: Array, w: Array, c: Array, outside: Array, outside_count: int
) -> Trends:
    """Shrink the coefficients c (function, mode), with a trend wherever that is clearly likelier.

    `basis` is orthonormal at the `points` under the weights w. `outside` is each mode's sum of
    squares beyond the basis, on `outside_count` degrees of freedom. A trend is a Gaussian process
    with a Gaussian covariance, whose width and variance maximise the restricted likelihood.
    """
    roughness = basis.roughness
    best = shrinkage(c, roughness, outside, outside_count)
    values, coefficients = np.zeros((w.size, c.shape[1])), np.zeros(c.shape)
    # A cheap first test: would a penalty on higher derivatives suit the mode better?
    smoother = shrinkage(c, roughness**2, outside, outside_count).deviance
    tried = np.flatnonzero(smoother < best.deviance - _EVIDENCE)
    if not tried.size:
        return without_trends(c, w.size, best)
    distinct = np.unique(points[w > 0], axis=0)
    centres = distinct[farthest_points(distinct, _CENTRES)]
    least = best.deviance - _EVIDENCE
    functions: list[Gaussians] = []
    for width in _WIDTHS:
        features = _features(centres, width * pdist(centres).max())
        rows = features(points)
        inside = basis.project(rows * w[:, None])
        fit, alpha = with_features(c[:, tried], roughness, outside[tried], outside_count, inside)
        won = fit.deviance < least[tried]
        modes, weights = tried[won], np.zeros((len(centres), c.shape[1]))
        for earlier in functions:
            earlier.weights[:, modes] = 0
        weights[:, modes] = features.weights @ alpha[:, won]
        functions.append(replace(features, weights=weights))
        values[:, modes], coefficients[:, modes] = rows @ alpha[:, won], inside @ alpha[:, won]
        least[modes], best.nugget[modes] = fit.deviance[won], fit.nugget[won]
        best.factors[:, modes] = fit.factors[:, won]
    return Trends(tuple(f for f in functions if f.weights.any()), values, coefficients, best)
