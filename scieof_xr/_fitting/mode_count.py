"""Choosing the number of modes of a fit, and saying why."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from scieof_xr._core import rank as ranks
from scieof_xr._errors import InputError
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.options import AtMost
from scieof_xr._fitting.sampling import whole_series
from scieof_xr._inference import red_noise
from scieof_xr._methods.modes import Found, Method
from scieof_xr._types import Array

_MOST_AUTOMATIC_MODES = 64  # as in the paper's largest design


class _HasShares(Protocol):
    @property
    def shares(self) -> Array: ...


_Finished = TypeVar("_Finished", bound=_HasShares)


def _most(problem: Problem, shape: tuple[int, int]) -> int:
    return min(shape[0], shape[1] - (problem.options.center == "site"))


def first_rank(problem: Problem, shape: tuple[int, int]) -> int:
    """The rank that was asked for, or else the number of candidates to choose among."""
    asked, most = problem.options.n_modes, _most(problem, shape)
    if isinstance(asked, str | float | AtMost) and most:
        if problem.seen_share < 1:
            n_gaps = problem.cells.size * problem.steps.size - problem.n_seen
            most = min(most, ranks.identifiable_rank(shape, problem.n_seen, n_gaps))
        return min(most, asked if isinstance(asked, AtMost) else _MOST_AUTOMATIC_MODES)
    if isinstance(asked, str) or asked > most:
        raise InputError(
            f"n_modes is {asked!r}, but the data allow at most {most}: there are {shape[0]} "
            f"independent functions in space and {shape[1]} in time"
            f"{', less one for the site means' * (problem.options.center == 'site')}. "
            "Ask for fewer modes, or give more sites, steps or basis functions."
        )
    return int(asked)


def choose(
    problem: Problem, method: Method[Found], rank: int, finish: Callable[[Found], _Finished]
) -> tuple[_Finished, str, list[str]]:
    """The finished modes by the rule asked for, the reason in words, and any warnings.

    `rank` is from `first_rank`.
    """
    asked = problem.options.n_modes
    if isinstance(asked, float):
        return _by_share(problem, method, asked, finish)
    if not isinstance(asked, str):
        reason = "as asked" if rank == asked else "the most that the data allow"
        return finish(method.modes(rank)), reason, []
    candidates = method.candidates(rank)
    if asked == "ratio":
        rank, reason = _by_ratio(method.ratio_values(candidates), candidates.shape)
    elif asked == "auto":
        rank, reason = _by_validation(method, candidates)
    else:
        rank, reason = _by_significance(problem, method, candidates)
    return finish(method.modes(rank, candidates)), reason, []


def _by_share(
    problem: Problem, method: Method[Found], share: float, finish: Callable[[Found], _Finished]
) -> tuple[_Finished, str, list[str]]:
    """The fewest modes whose shares, as the model will give them, add up to `share`.

    The unsmoothed spectrum points to a rank. Smoothing and b then move the shares, so the search
    goes on between the highest rank that fell short and the lowest that did not.
    """
    reason = f"the fewest that explain {100 * share:g}% of the variance"
    spectrum = np.cumsum(method.shares(share))
    most = min(_most(problem, method.shape), spectrum.size)
    most = min(most, int(np.searchsorted(spectrum, (1 - 1e-12) * spectrum[most - 1])) + 1)
    short, ample, lost, stride, best = 0, most + 1, 0.0, 1, None
    while short + 1 < ample:
        rank = int(np.searchsorted(spectrum, share + lost)) + 1
        if best is None:  # stride out, so that smoothing cannot keep the goal one mode ahead
            rank, stride = max(rank, short + stride // 2), 2 * stride
        elif not short < rank < ample:
            rank = (short + ample) // 2 if short else ample - 1
        rank = min(max(rank, short + 1), ample - 1)
        found = finish(method.modes(rank))
        explained = np.cumsum(found.shares)
        lost = spectrum[rank - 1] - explained[-1]
        if explained[-1] < share:
            short = rank
        elif rank == 1 or explained[-2] < share:
            return found, reason, []
        else:
            ample, best = rank, found
    if best is not None:
        return best, reason, []
    warning = (
        f"n_modes={share!r} is out of reach: all {most} modes explain {explained[-1]:.1%} of the "
        "variance. The rest lies in gaps, outside the bases, or in what smoothing takes for noise. "
        "Ask for a smaller share."
    )
    return found, "all that there are", [warning]


def _by_ratio(s: Array, shape: tuple[int, int]) -> tuple[int, str]:
    # The last singular values of noise fall to zero, with ratios that mean nothing.
    s = s[: max(min(shape) // 2 + 1, max(shape) // 4)]
    return ranks.by_ratio(s), f"the largest ratio among {s.size} singular values"


def _by_validation(method: Method[Found], modes: Found) -> tuple[int, str]:
    s, plan = modes.singular_values, modes.moments.plan
    errors = method.validation_errors(modes)
    rank = ranks.by_validation(errors)
    if (lacking := ranks.unjudged_steps(s, modes.scores, plan.steps, rank)).size:
        # A brief event fell between the sampled runs. Only then are the data read once more.
        wider = method.sampled(modes, replace(plan, steps=np.union1d(plan.steps, lacking)))
        rank = ranks.by_validation(method.validation_errors(wider))
    reason = f"chosen by cross-validation over {len(errors)} held-out sites, among 1 to {s.size}"
    if not rank:
        reason += "; nothing stands above the noise, as even this mode does not help to predict"
    return max(rank, 1), reason


def _record(
    problem: Problem, method: Method[Found], modes: Found
) -> tuple[red_noise.WholeSeries, Array]:
    """Whole series from which to describe the noise, and the rows of their sites."""
    plan, w = modes.moments.plan, modes.weights
    counts = np.ones(plan.rows.size)
    if plan.steps.size < problem.steps.size or plan.rows.size < (w > 0).sum():
        # A mode may be no more than one loud site, which the noise must then include.
        peaks = np.argmax(modes.loadings**2 * w[:, None], axis=0)
        plan, counts = whole_series(problem, np.unique(peaks[w[peaks] > 0]))
        modes = method.sampled(modes, plan)
    order = np.argsort(problem.times, kind="stable")
    values, centred = modes.sample.values, problem.options.center == "site"
    times, fixed = problem.times[order], problem.time_columns[order]
    return red_noise.WholeSeries(values[:, order], times, counts, fixed, centred), plan.rows


def _by_significance(problem: Problem, method: Method[Found], modes: Found) -> tuple[int, str]:
    s = modes.singular_values
    if problem.steps.size < (fewest := red_noise.FEWEST_STEPS + problem.time_columns.shape[1]):
        raise InputError(
            f"n_modes='significant' needs at least {fewest} steps to measure the "
            f"noise's persistence, but {problem.responses.name!r} has {problem.steps.size}. "
            "Give a number of modes, or a longer record."
        )
    record, rows = _record(problem, method, modes)
    U = modes.loadings[rows] * np.sqrt(modes.weights[rows, None]) / np.where(s > 0, s, np.inf)
    V = modes.scores[np.argsort(problem.times, kind="stable")]
    if not (rank := red_noise.significant_modes(record, s, U, V)):
        raise InputError(
            f"No mode of {problem.responses.name!r} is significant: the strongest holds "
            f"{s[0] ** 2 / modes.squares:.1%} of the variance, which noise with the same "
            "persistence in time could reach. To see the modes anyway, give n_modes a number."
        )
    unexamined = "; later ones were not examined" * (rank == _MOST_AUTOMATIC_MODES)
    return rank, (
        "those that stand above noise with the data's own persistence in time, among 1 to "
        f"{s.size}{unexamined}. Noise that is merely smooth in space can pass this test too, so "
        "it does not show that a mode is physical, or distinct from its neighbours"
    )
