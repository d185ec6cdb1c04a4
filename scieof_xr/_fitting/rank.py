"""Choosing the number of modes of a fit."""

from scieof_xr._core import rank as ranks
from scieof_xr._core.solver import adjusted
from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._errors import InputError
from scieof_xr._fitting.decompose import Decomposer, Modes
from scieof_xr._fitting.options import AtMost
from scieof_xr._fitting.validation import refits, sample_of

_MOST_AUTOMATIC_MODES = 64


def _affordable_rank(decomposer: Decomposer) -> int:
    """The most modes that leave three observed entries for each parameter."""
    return max(1, decomposer.problem.n_seen // (3 * sum(decomposer.shape)))


def choose_rank(decomposer: Decomposer, modes: Modes) -> tuple[int, str]:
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


def requested_rank(decomposer: Decomposer) -> tuple[int, bool]:
    """The rank to solve at first, and whether it is final."""
    problem, (p, q) = decomposer.problem, decomposer.shape
    asked, most = problem.options.n_modes, min(p, q - (problem.options.center == "site"))
    if isinstance(asked, str | AtMost) and most:
        if problem.seen_share < 1:
            most = min(most, _affordable_rank(decomposer))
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
