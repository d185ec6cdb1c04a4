"""The bases of a fit, as its options and its labels decide them."""

from dataclasses import replace

import numpy as np

from scieof_xr._bases.terms import MRTS, Basis, BSpline, Domain, Identity, require_basis_memory
from scieof_xr._fitting.inputs import Problem
from scieof_xr._methods.scieof.sides import FittedRows, FreeSide, Side, build_side

_AUTO_FUNCTIONS = 1000  # whose eigenproblems take about a second
_AUTO_ENTRIES = 2**27  # in the basis, or in the projected record: 1 GiB


def _side(problem: Problem, basis: Basis | None, domain: Domain, rows: FittedRows) -> Side:
    options = problem.options
    return build_side(basis, domain, rows, options.solver == "paper", options.smooth)


def spatial_side(problem: Problem) -> Side | FreeSide:
    """R."""
    basis, space, w = problem.options.spatial_basis, problem.inputs.space, problem.source.weights
    if isinstance(basis, Identity):
        return FreeSide(int(np.count_nonzero(w)))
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
    side = _side(problem, basis, domain, FittedRows(points, problem.R, w))
    return replace(side, automatic=problem.options.spatial_basis == "auto")


def temporal_side(problem: Problem) -> Side | FreeSide:
    """H. The automatic choice gives every step a score of its own."""
    basis, time = problem.options.temporal_basis, problem.inputs.time
    points = problem.dates[:, None]
    if isinstance(basis, str) and problem.options.solver == "paper":
        basis = BSpline(int(np.clip(len(points) // 4, 4, 60)))
    if isinstance(basis, Identity | str):
        return FreeSide(len(points) - problem.time_columns.shape[1] + 1)
    if basis is not None:
        require_basis_memory(basis, len(points), 1)
    domain = Domain(points, in_days=time.in_days, year=time.year, unit=time.unit)
    return _side(problem, basis, domain, FittedRows(points, problem.H, np.ones(len(points))))
