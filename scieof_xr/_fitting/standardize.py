"""What must be known of each site before the main pass: its variance."""

from dataclasses import replace

import numpy as np

from scieof_xr._blocks.passes import normal_equations
from scieof_xr._blocks.prepared import IncompleteError
from scieof_xr._blocks.spool import kept
from scieof_xr._core.regression import TermFits, solve_sites
from scieof_xr._errors import InputError
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.joined import field_of_site, field_weights, require_same_times
from scieof_xr._types import Array


def prepared(problem: Problem) -> Problem:
    """The problem close at hand if it will be read often, and weighted as its variances ask."""
    if problem.options.classical and not problem.inputs.fields:  # EOFs take two passes
        field = kept(problem.source.field)
        if field is None:
            raise IncompleteError
        problem = replace(problem, source=replace(problem.source, field=field))
    if not (problem.options.standardize or problem.responses.several):
        return problem
    require_same_times(problem)
    fits, squares = _regressed(problem)
    return _reweighted(problem, _variance(problem, fits, squares))


def _regressed(problem: Problem) -> tuple[TermFits, Array]:
    """Each site's fit on the terms, and its sum of squares about its rough mean."""
    origin = np.column_stack([problem.site_means, problem.source.origin[:, 1:]])
    gappy = problem.seen_share < 1
    equations = normal_equations(problem.source.about(origin), problem.time_columns, gappy)
    if equations is None or not np.isfinite(equations.squares).all():
        raise IncompleteError
    points = problem.responses.points(problem.cells)
    return solve_sites(equations, problem.steps.size, points), equations.squares


def _variance(problem: Problem, fits: TermFits, about_origin: Array) -> Array:
    """The mean square of each site's anomalies; 0 where they are rounding error.

    A site with gaps gets the value that a complete record would be expected to give, since the
    terms take a larger share of fewer values.
    """
    n_steps, dtype = problem.steps.size, problem.source.field.arrays[0].dtype
    grain = np.finfo(dtype if dtype.kind == "f" else np.float64).eps * problem.site_means
    rounding = 1e-13 * about_origin + fits.freedom * grain**2 / 4
    varies = (fits.squares > rounding) & (fits.freedom > 0.5)
    kept = 1 - problem.time_columns.shape[1] / n_steps
    return np.where(varies, fits.squares / np.maximum(fits.freedom, 0.5) * kept, 0.0)


def _reweighted(problem: Problem, variance: Array) -> Problem:
    """Divide the weights by each site's variance, or by each field's, or by both."""
    if problem.options.standardize:
        weights = problem.weights / np.where(variance > 0, variance, np.inf)  # constant sites get 0
        if (weights > 0).sum() < 2:
            raise InputError(
                f"{problem.responses.name!r} varies at {(weights > 0).sum()} sites that have "
                "weight, so it cannot be standardised. Check the variable, the mask and remove."
            )
        problem = replace(problem, weights=weights, variance=variance)
    if problem.responses.several:
        each = field_weights(problem, variance)
        weights = problem.weights * each[field_of_site(problem)]
        problem = replace(problem, weights=weights, field_weights=tuple(each.tolist()))
    w = problem.weights
    return replace(problem, source=replace(problem.source, weights=w / w[w > 0].mean()))
