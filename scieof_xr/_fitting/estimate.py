"""Choosing the rank and solving at it, with or without gaps."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from scieof_xr._bases.terms import Identity
from scieof_xr._core import rank as ranks
from scieof_xr._core.smoothing import shrinkage
from scieof_xr._core.solver import RawBases, adjusted
from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._errors import InputError
from scieof_xr._fitting import gaps
from scieof_xr._fitting.decompose import Decomposer, Modes
from scieof_xr._fitting.inputs import IncompleteError, Problem
from scieof_xr._fitting.options import AtMost
from scieof_xr._fitting.sampling import NO_PLAN, plan
from scieof_xr._fitting.sides import spatial_side, temporal_side
from scieof_xr._fitting.trends import Trends, find_trends
from scieof_xr._types import Array

_MOST_AUTOMATIC_MODES = 64
_SMALL = 800  # functions
_LOAD_UP_TO = 2**28  # bytes, where the data would otherwise be read many times


@dataclass(frozen=True, eq=False)
class Estimate:
    """Unsmoothed modes, why there are that many, and the rounds that gaps took.

    `rounds` is 0 without gaps, and None if they did not settle.
    """

    decomposer: Decomposer
    modes: Modes
    reason: str
    rounds: int | None

    @property
    def total(self) -> float:
        """The sum of squares, where a gap has its guess and a residual like the other entries'."""
        solution, seen = self.modes.solution, self.decomposer.problem.seen_share
        return solution.total + max(solution.total - float(np.sum(solution.s**2)), 0) * (
            1 / seen - 1
        )

    @cached_property
    def trends(self) -> Trends:
        """How each mode is smoothed in space."""
        c = self.modes.solution.U * self.modes.solution.s
        return find_trends(self.decomposer, c, *_beyond_basis(self.decomposer, self.modes))


def sample_of(decomposer: Decomposer, modes: Modes) -> ranks.Sample:
    """The sampled entries of Z - mean - sum b_k F_k, times their root weights."""
    projection, root = modes.projection, np.sqrt(modes.projection.source.weights)
    values = adjusted(projection.sample, modes.solution.b) * root[decomposer.plan.rows, None]
    return ranks.Sample(values, projection.seen, decomposer.plan.folds)


def _beyond_basis(decomposer: Decomposer, modes: Modes) -> tuple[Array, int]:
    """Each mode's sum of squares outside Q_R, as the sample shows it, and its freedom."""
    assert modes.projection.C_sample is not None
    V, Q = modes.scores[decomposer.plan.steps], decomposer.sampled_basis
    left = sample_of(decomposer, modes).values @ V
    left -= Q @ (adjusted(modes.projection.C_sample, modes.solution.b) @ V)
    n = int((modes.projection.source.weights > 0).sum())
    outside = np.sum(left**2, axis=0) / np.maximum(np.sum(V**2, axis=0), 1e-12) * n / len(Q)
    return outside, n - Q.shape[1]


def spatial_factors(decomposer: Decomposer, modes: Modes) -> Array:
    """What smoothing keeps of each mode's coefficients in Q_R."""
    assert decomposer.space is not None
    roughness, c = decomposer.space.basis.roughness, modes.solution.U * modes.solution.s
    if not decomposer.problem.options.smooth:
        # Just enough that a fold with fewer sites than functions gets the smoothest answer.
        slight = 1e-2 * roughness / (np.quantile(roughness, 0.75) or 1.0)
        return np.broadcast_to(1 / (1 + slight[:, None]), c.shape)
    return shrinkage(c, roughness, *_beyond_basis(decomposer, modes)).factors


def refits(decomposer: Decomposer, modes: Modes, raw: RawBases | None) -> list[ranks.Refit]:
    """The modes at the sampled steps, fitted without each fold of sites in turn."""
    assert modes.projection.C_sample is not None
    H = decomposer.temporal_basis()
    if H is not None and decomposer.plan.steps.size < len(H):
        part = H[decomposer.plan.steps]
        H = orth(part, rcond=1e-6)
        if raw is not None and raw.time is not None:
            A = H.T @ part @ raw.time[0]
            raw = replace(raw, time=(A, np.linalg.pinv(A)))
    C = adjusted(modes.projection.C_sample, modes.solution.b)
    factors = spatial_factors(decomposer, modes)
    return ranks.refit(sample_of(decomposer, modes), decomposer.sampled_basis, C, H, factors, raw)


def _choose_rank(decomposer: Decomposer, modes: Modes) -> tuple[int, str]:
    s = modes.solution.s
    if decomposer.problem.options.n_modes == "ratio":
        if decomposer.raw is not None and modes.projection.C is not None:
            M = decomposer.raw.coefficients(adjusted(modes.projection.C, modes.solution.b))
            s = truncated_svd(M, s.size)[1]
        # The last singular values of noise fall to zero, with ratios that mean nothing.
        s = s[: max(min(decomposer.shape) // 2 + 1, max(decomposer.shape) // 4)]
        return ranks.by_ratio(s), f"the largest ratio among {s.size} singular values"
    sample = sample_of(decomposer, modes)
    if decomposer.space is None:
        errors = ranks.block_errors(sample, s.size)
    else:
        Q = decomposer.sampled_basis
        errors = ranks.site_errors(sample, Q, refits(decomposer, modes, decomposer.raw), s.size)
    rank = ranks.by_validation(errors)
    reason = f"cross-validation over {len(errors)} held-out sites, among 1 to {s.size}"
    if not rank:
        reason += "; even one does not help to predict them, so it may be noise"
    return max(rank, 1), reason


def _requested_rank(decomposer: Decomposer) -> tuple[int, bool]:
    """The rank to solve at first, and whether it is final."""
    problem, (p, q) = decomposer.problem, decomposer.shape
    asked, most = problem.options.n_modes, min(p, q - (problem.options.center == "site"))
    if isinstance(asked, str | AtMost) and most:
        if problem.seen_share < 1:
            most = min(most, gaps.affordable_rank(decomposer))
        if isinstance(asked, str):
            return min(most, _MOST_AUTOMATIC_MODES), False
        return min(most, asked), True
    if isinstance(asked, str) or asked > most:
        raise InputError(
            f"n_modes is {asked!r}, but the data allow at most {most}: there are {p} independent "
            f"functions in space and {q} in time"
            f"{', less one for the site means' * (problem.options.center == 'site')}. "
            "Ask for fewer modes, or give more sites, steps or basis functions."
        )
    return int(asked), True


def estimate(problem: Problem) -> Estimate:
    """Build the bases, choose the rank and solve."""
    options = problem.options
    bases = (options.spatial_basis, options.temporal_basis)
    classical = all(isinstance(basis, Identity) for basis in bases)
    sample = NO_PLAN if classical and options.n_modes != "auto" else plan(problem)
    decomposer = Decomposer(problem, spatial_side(problem), temporal_side(problem), sample)
    # Small matrices are slower on several threads; the passes have threads of their own.
    with one_blas_thread() if min(decomposer.shape) < _SMALL else nullcontext():
        return _solved(decomposer)


def _solved(decomposer: Decomposer) -> Estimate:
    problem = decomposer.problem
    options, source, gappy = problem.options, problem.source, problem.seen_share < 1
    rank, final = _requested_rank(decomposer)
    sides = [side for side in (decomposer.space, decomposer.time) if side]
    soft = options.smooth and (
        options.temporal_basis == "auto" or any(side.basis.roughness.any() for side in sides)
    )
    lazy = source.field.chunks is not None
    if (gappy or (decomposer.plain and lazy)) and source.field.n_bytes <= _LOAD_UP_TO:
        field = source.field.loaded()
        if field is None:
            raise IncompleteError
        source = replace(source, field=field)
    reason, start = "as asked", None
    if rank != options.n_modes:
        reason = "the most that the data allow"
    if gappy:
        source = gaps.first_guess(source, problem.site_means)
    else:
        projection = decomposer.project(source)
    if not final:
        if gappy:
            modes = gaps.iterate(decomposer, source, rank, True, 1e-3)[0]
            source = modes.projection.source
        else:
            modes = decomposer.solve(projection, rank, soft=True)
        rank, reason = _choose_rank(decomposer, modes)
        start = modes.solution.b if soft else None
    if gappy:
        modes, settled = gaps.iterate(decomposer, source, rank, soft, 1e-5 if soft else 1e-8)
        return Estimate(decomposer, modes, reason, settled)
    return Estimate(decomposer, decomposer.solve(projection, rank, soft, start), reason, 0)
