"""Choosing the rank and solving at it, with or without gaps."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scieof_xr._bases.terms import Identity
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._fitting import completion
from scieof_xr._fitting.decompose import Decomposer, Modes, spectrum
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.rank import choose_rank, requested_rank
from scieof_xr._fitting.sampling import NO_PLAN, plan
from scieof_xr._fitting.sides import spatial_side, temporal_side
from scieof_xr._fitting.trends import Trends, find_trends
from scieof_xr._fitting.validation import beyond_basis

_SMALL = 800  # functions


@dataclass(frozen=True, eq=False)
class Estimate:
    """Unsmoothed modes, and why there are that many."""

    decomposer: Decomposer
    modes: Modes
    reason: str

    @property
    def total(self) -> float:
        """The sum of squares that the record would be expected to have without its gaps."""
        return self.modes.solution.total + self.modes.projection.doubt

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
    options = problem.options
    share = options.n_modes if isinstance(options.n_modes, float) else None
    rank, final = (1, True) if share else requested_rank(decomposer)
    sides = [side for side in (decomposer.space, decomposer.time) if side]
    soft = options.smooth and (
        options.temporal_basis == "auto" or any(side.basis.roughness.any() for side in sides)
    )
    incomplete = problem.seen_share < 1 or options.censoring
    projection = decomposer.project(completion.completed(problem) if incomplete else problem.source)
    reason, start = "as asked" if rank == options.n_modes else "the most that the data allow", None
    if share:
        projection, shares = spectrum(decomposer, projection)
        most = min(decomposer.shape[0], decomposer.shape[1] - (options.center == "site"))
        rank = min(int(np.searchsorted(np.cumsum(shares), share)) + 1, most)
        reason = f"the fewest that explain {100 * share:g}% of the variance"
    if not final:
        modes = decomposer.solve(projection, rank, soft=True)
        rank, reason = choose_rank(decomposer, modes)
        start = modes.solution.b if soft else None
    return Estimate(decomposer, decomposer.solve(projection, rank, soft, start), reason)
