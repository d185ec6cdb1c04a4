"""Choosing the number of modes of a fit."""

from dataclasses import replace

import numpy as np

from scieof_xr._core import rank as ranks
from scieof_xr._core.solver import adjusted
from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._errors import InputError
from scieof_xr._fitting.decompose import Decomposer, Modes
from scieof_xr._fitting.options import AtMost
from scieof_xr._fitting.sampling import whole_series
from scieof_xr._fitting.validation import refits, sample_of
from scieof_xr._inference import red_noise
from scieof_xr._types import Array

_MOST_AUTOMATIC_MODES = 64  # as in the paper's largest design


def _by_ratio(decomposer: Decomposer, modes: Modes) -> tuple[int, str]:
    s = modes.solution.s
    if decomposer.raw is not None and modes.projection.C is not None:
        M = decomposer.raw.coefficients(adjusted(modes.projection.C, modes.solution.b))
        s = truncated_svd(M, s.size)[1]
    # The last singular values of noise fall to zero, with ratios that mean nothing.
    s = s[: max(min(decomposer.shape) // 2 + 1, max(decomposer.shape) // 4)]
    return ranks.by_ratio(s), f"the largest ratio among {s.size} singular values"


def _validation_errors(decomposer: Decomposer, modes: Modes) -> Array:
    """Each held-out site's squared error at every rank, from 0 up."""
    sample, most = sample_of(decomposer, modes), modes.solution.s.size
    if decomposer.space is None:
        return ranks.step_errors(sample, most)
    fits = refits(decomposer, modes, decomposer.raw)
    return ranks.site_errors(sample, decomposer.sampled_basis, fits, most)


def _by_validation(decomposer: Decomposer, modes: Modes) -> tuple[int, str]:
    s, plan = modes.solution.s, decomposer.plan
    errors = _validation_errors(decomposer, modes)
    rank = ranks.by_validation(errors)
    if (lacking := ranks.unjudged_steps(s, modes.scores, plan.steps, rank)).size:
        # A brief event fell between the sampled runs. Only then are the data read once more.
        wider = replace(decomposer, plan=replace(plan, steps=np.union1d(plan.steps, lacking)))
        modes = replace(modes, projection=wider.project(modes.projection.source))
        rank = ranks.by_validation(_validation_errors(wider, modes))
    reason = f"chosen by cross-validation over {len(errors)} held-out sites, among 1 to {s.size}"
    if not rank:
        reason += "; nothing stands above the noise, as even this mode does not help to predict"
    return max(rank, 1), reason


def _record(decomposer: Decomposer, modes: Modes) -> tuple[red_noise.Record, Array]:
    """Whole series from which to describe the noise, and the rows of their sites."""
    problem, plan = decomposer.problem, decomposer.plan
    w, counts = modes.projection.source.weights, np.ones(plan.rows.size)
    if plan.steps.size < problem.steps.size or plan.rows.size < (w > 0).sum():
        # A mode may be no more than one loud site, which the noise must then include.
        peaks = np.argmax(modes.loadings**2 * w[:, None], axis=0)
        plan, counts = whole_series(problem, np.unique(peaks[w[peaks] > 0]))
        decomposer = replace(decomposer, plan=plan)
        modes = replace(modes, projection=decomposer.project(modes.projection.source))
    order = np.argsort(problem.times, kind="stable")
    values, centred = sample_of(decomposer, modes).values, problem.options.center == "site"
    times, fixed = problem.times[order], problem.time_columns[order]
    return red_noise.Record(values[:, order], times, counts, fixed, centred), plan.rows


def _by_significance(decomposer: Decomposer, modes: Modes) -> tuple[int, str]:
    problem, s = decomposer.problem, modes.solution.s
    if problem.steps.size < (fewest := red_noise.FEWEST_STEPS + problem.time_columns.shape[1]):
        raise InputError(
            f"n_modes='significant' needs at least {fewest} steps to measure the "
            f"noise's persistence, but {problem.inputs.name!r} has {problem.steps.size}. "
            "Give a number of modes, or a longer record."
        )
    record, rows = _record(decomposer, modes)
    root = np.sqrt(modes.projection.source.weights[rows, None])
    U = modes.loadings[rows] * root / np.maximum(s, 1e-300)
    V = modes.scores[np.argsort(problem.times, kind="stable")]
    if not (rank := red_noise.significant_modes(record, s, U, V)):
        raise InputError(
            f"No mode of {problem.inputs.name!r} is significant: the strongest holds "
            f"{s[0] ** 2 / modes.solution.total:.1%} of the variance, which noise with the same "
            "persistence in time could reach. To see the modes anyway, give n_modes a number."
        )
    reason = f"those that stand above noise with the data's own persistence, among 1 to {s.size}"
    return rank, reason + "; later ones were not examined" * (rank == _MOST_AUTOMATIC_MODES)


def choose_rank(decomposer: Decomposer, modes: Modes) -> tuple[int, str]:
    """How many of the candidate modes to keep, by the rule asked for, and the reason in words."""
    rules = {"auto": _by_validation, "ratio": _by_ratio, "significant": _by_significance}
    return rules[str(decomposer.problem.options.n_modes)](decomposer, modes)


def requested_rank(decomposer: Decomposer) -> tuple[int, bool]:
    """The rank to solve at first, and whether it is final."""
    problem, (p, q) = decomposer.problem, decomposer.shape
    asked, most = problem.options.n_modes, min(p, q - (problem.options.center == "site"))
    if isinstance(asked, str | AtMost) and most:
        if problem.seen_share < 1:
            n_gaps = problem.cells.size * problem.steps.size - problem.n_seen
            most = min(most, ranks.identifiable_rank((p, q), problem.n_seen, n_gaps))
        if isinstance(asked, str):
            return min(most, _MOST_AUTOMATIC_MODES), False
        return min(most, int(asked)), True
    if isinstance(asked, str) or asked > most:
        raise InputError(
            f"n_modes is {asked!r}, but the data allow at most {most}: there are {p} independent "
            f"functions in space and {q} in time"
            f"{', less one for the site means' * (problem.options.center == 'site')}. "
            "Ask for fewer modes, or give more sites, steps or basis functions."
        )
    return int(asked), True
