"""Putting the modes in the form that a model keeps: orthogonal, signed, and scaled."""

import numpy as np

from scieof_xr._core.smoothing import reorthogonalise
from scieof_xr._fitting.estimate import Estimate
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.joined import common_scale
from scieof_xr._fitting.sampling import site_order
from scieof_xr._state import Loadings, Scores
from scieof_xr._types import Array


def _signs(problem: Problem, loadings: Array) -> Array:
    """Make each mode's largest loading positive; between equals, the sites' positions decide."""
    if problem.inputs.joined:  # so that the fields' units do not decide
        loadings = loadings * common_scale(problem)[:, None]
    high, low = np.array([(column.max(), column.min()) for column in loadings.T]).T
    signs = np.where(high >= -low, 1.0, -1.0)
    for mode in np.flatnonzero(np.abs(high + low) < 1e-9 * high):
        tied = np.flatnonzero(np.abs(loadings[:, mode]) > (1 - 2e-9) * high[mode])
        signs[mode] = np.sign(loadings[site_order(problem, tied)[0], mode])
    return signs


def extend(found: Estimate) -> tuple[Loadings, Scores]:
    """The model's two sides."""
    problem = found.problem
    T = problem.steps.size
    sets = found.in_space.space.design.functions if found.in_space else ()
    space, time = found.loadings, found.scores
    U, V = space.values, time.values
    A = B = np.eye(U.shape[1])
    if found.smoothed:
        A, B = reorthogonalise(U, V, problem.source.weights)
        U = U @ A
    U = np.array(U, order="F")  # a mode at a time, as results have it
    signs = _signs(problem, U)
    U *= signs / np.sqrt(T)
    A, B = A * signs / np.sqrt(T), B * signs * np.sqrt(T)
    loadings = Loadings(
        covariates=problem.spatial,
        R=problem.R,
        values=U,
        expansion=space.expansion(A),
        basis_sizes=tuple(functions.weights.shape[1] for functions in sets),
        smoothed=found.smoothed,
        omitted=None if space.omitted is None else space.omitted @ A**2,
    )
    scores = Scores(
        problem.temporal,
        problem.H,
        V @ B,
        time.expansion(B),
        time.series,
        B,
        None if time.omitted is None else time.omitted @ B**2,
    )
    return loadings, scores
