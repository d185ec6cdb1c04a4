"""Choosing the rank and solving at it, with or without gaps."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scieof_xr._bases.terms import Identity
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._fitting import gaps
from scieof_xr._fitting.decompose import Decomposer, Modes
from scieof_xr._fitting.inputs import IncompleteError, Problem
from scieof_xr._fitting.rank import choose_rank, requested_rank
from scieof_xr._fitting.sampling import NO_PLAN, plan
from scieof_xr._fitting.sides import spatial_side, temporal_side
from scieof_xr._fitting.trends import Trends, find_trends
from scieof_xr._fitting.validation import beyond_basis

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
        return find_trends(self.decomposer, c, *beyond_basis(self.decomposer, self.modes))


def estimate(problem: Problem) -> Estimate:
    """Build the bases, choose the rank and solve."""
    options = problem.options
    bases = (options.spatial_basis, options.temporal_basis)
    classical = all(isinstance(basis, Identity) for basis in bases)
    sampled = not classical or options.n_modes in ("auto", "significant")
    sample = plan(problem) if sampled else NO_PLAN
    decomposer = Decomposer(problem, spatial_side(problem), temporal_side(problem), sample)
    # Small matrices are slower on several threads; the passes have threads of their own.
    with one_blas_thread() if min(decomposer.shape) < _SMALL else nullcontext():
        return _solved(decomposer)


def _solved(decomposer: Decomposer) -> Estimate:
    problem = decomposer.problem
    options, source, gappy = problem.options, problem.source, problem.seen_share < 1
    rank, final = requested_rank(decomposer)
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
        rank, reason = choose_rank(decomposer, modes)
        start = modes.solution.b if soft else None
    if gappy:
        modes, settled = gaps.iterate(decomposer, source, rank, soft, 1e-5 if soft else 1e-8)
        return Estimate(decomposer, modes, reason, settled)
    return Estimate(decomposer, decomposer.solve(projection, rank, soft, start), reason, 0)
