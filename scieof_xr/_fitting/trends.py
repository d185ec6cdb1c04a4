"""Very smooth trends under the thin-plate splines, for the modes that call for one.

A thin-plate spline straightens out at the edge of the data. For a strong, very smooth mode that
is the largest error of all, and wide Gaussians avoid it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist

from scieof_xr._bases.functions import Gaussians
from scieof_xr._core.neighbours import farthest_points
from scieof_xr._core.smoothing import Shrinkage, shrinkage, with_features
from scieof_xr._fitting.decompose import Decomposer
from scieof_xr._types import Array

_CENTRES = 200
_WIDTHS = (0.15, 0.25, 0.45)  # of the region's diameter
_EVIDENCE = 10.0  # in deviance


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


def find_trends(decomposer: Decomposer, c: Array, outside: Array, outside_count: int) -> Trends:
    """Shrink the coefficients c, with a trend wherever that is clearly likelier."""
    assert decomposer.space is not None
    problem, basis = decomposer.problem, decomposer.space.basis
    roughness, w = basis.roughness * problem.options.smooth, problem.source.weights
    best = shrinkage(c, roughness, outside, outside_count)
    values, coefficients = np.zeros((w.size, c.shape[1])), np.zeros(c.shape)
    # A cheap first test: would a penalty on higher derivatives suit the mode better?
    smoother = shrinkage(c, roughness**2, outside, outside_count).deviance
    tried = np.flatnonzero(smoother < best.deviance - _EVIDENCE)
    if problem.options.spatial_basis != "auto" or not tried.size:
        return Trends((), values, coefficients, best)
    points = problem.inputs.space.points(problem.cells)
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
