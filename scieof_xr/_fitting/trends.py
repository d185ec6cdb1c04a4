"""How a fit's options decide the smoothing of its modes in space."""

from scieof_xr._bases.trends import Trends, likeliest_trends, without_trends
from scieof_xr._core.smoothing import shrinkage
from scieof_xr._fitting.decompose import Decomposer
from scieof_xr._types import Array

__all__ = ["Trends", "find_trends"]


def find_trends(decomposer: Decomposer, c: Array, outside: Array, outside_count: int) -> Trends:
    """Shrink the coefficients c (function, mode). Only the automatic basis may gain a trend."""
    assert decomposer.space is not None
    problem, basis = decomposer.problem, decomposer.space.basis
    w = problem.source.weights
    if problem.options.smooth and problem.options.spatial_basis == "auto":
        points = problem.inputs.space.points(problem.cells)
        return likeliest_trends(basis, points, w, c, outside, outside_count)
    roughness = basis.roughness * problem.options.smooth
    return without_trends(c, w.size, shrinkage(c, roughness, outside, outside_count))
