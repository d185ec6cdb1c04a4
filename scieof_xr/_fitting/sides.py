"""Building R and H: the covariates and the basis, orthonormalised on the fitted rows."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from scieof_xr._bases.functions import Design, Gaussians, Waves
from scieof_xr._bases.terms import (
    MRTS,
    Basis,
    BSpline,
    Domain,
    Identity,
    bind,
    require_basis_memory,
)
from scieof_xr._core.orthonormal import Orthonormal, orthonormalise, weighted_gram
from scieof_xr._core.regression import standardising
from scieof_xr._fitting.inputs import Problem
from scieof_xr._types import Array

_AUTO_FUNCTIONS = 1000  # whose eigenproblems take about a second
_AUTO_ENTRIES = 2**27  # in the basis, or in the projected record: 1 GiB


@dataclass(frozen=True, eq=False)
class Side:
    """R or H: the spatial or the temporal side of the product R M H' that models the field.

    `design` evaluates it anywhere, and `basis` is its orthonormal form on the fitted rows. For the
    paper's solver, `raw` is the basis as given, in orthonormal coordinates, and its pseudo-inverse.
    """

    label: str
    design: Design
    basis: Orthonormal
    raw: tuple[Array, Array] | None


def _side(
    problem: Problem, basis: Basis | None, domain: Domain, points: Array, values: Array, w: Array
) -> Side:
    """The side made of a constant, the covariates' `values` and `basis`, at weighted points."""
    literal = problem.options.solver == "paper"
    bound = bind(basis, domain) if basis else []
    offset, scale = standardising(values[w > 0])
    if literal:  # its answer depends on the covariates' units, so they stay as given
        offset, scale = np.zeros_like(offset), np.ones_like(scale)
    design = Design(offset, scale, tuple(functions for functions, _ in bound))
    penalties = [np.diag(p) if p.ndim == 1 else p for _, p in bound]
    penalties = [p / np.trace(p) if p.any() else p for p in penalties]
    B, mix = design.factored(points, values)
    penalty = block_diag(np.zeros((1 + offset.size,) * 2), *penalties)
    orthonormal, raw = orthonormalise(B, w, penalty, problem.options.smooth, mix), None
    if literal:
        own_constant = any(not isinstance(f, Gaussians | Waves) for f in design.functions)
        if isinstance(B, np.ndarray):
            A = orthonormal.project(B * w[:, None])
        else:
            A = orthonormal.coefficients.T @ weighted_gram(B, w, mix)
        A = A[:, int(own_constant) :]
        raw = (A, np.linalg.pinv(A, rcond=1e-14))
    return Side("none" if basis is None else repr(basis), design, orthonormal, raw)


def spatial_side(problem: Problem) -> Side | None:
    """R; None for the identity."""
    basis, space, w = problem.options.spatial_basis, problem.inputs.space, problem.source.weights
    if isinstance(basis, Identity):
        return None
    points = space.points(problem.cells)
    distinct = points if basis is None else np.unique(points[w > 0], axis=0)
    per_function = len(problem.inputs.arrays) * problem.steps.size
    if isinstance(basis, str):
        size = min(_AUTO_FUNCTIONS, max(100, _AUTO_ENTRIES // max(len(points), per_function)))
        if problem.options.solver == "paper":
            size = min(200, max(len(distinct) - 5, 3))
        basis = MRTS(min(size, len(distinct)))
    if basis is not None:
        stepwise = not isinstance(problem.options.temporal_basis, Basis | None)
        stepwise |= isinstance(problem.options.temporal_basis, Identity)
        require_basis_memory(basis, len(points), points.shape[1], 4 * per_function * stepwise)
    # The paper's solver truncates the coefficients, and a sum weighs its terms' penalties.
    span_only = problem.options.solver == "exact" and isinstance(basis, MRTS)
    domain = Domain(distinct, space.on_sphere, span_only=span_only)
    return _side(problem, basis, domain, points, problem.R, w)


def temporal_side(problem: Problem) -> Side | None:
    """H; None where every step has a function of its own."""
    basis, time = problem.options.temporal_basis, problem.inputs.time
    points = problem.dates[:, None]
    if isinstance(basis, str) and problem.options.solver == "paper":
        basis = BSpline(int(np.clip(len(points) // 4, 4, 60)))
    if isinstance(basis, Identity | str):
        return None
    if basis is not None:
        require_basis_memory(basis, len(points), 1)
    domain = Domain(points, in_days=time.in_days, year=time.year)
    return _side(problem, basis, domain, points, problem.H, np.ones(len(points)))
