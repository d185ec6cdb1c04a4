"""Choosing the number of modes."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._core.solver import RawBases
from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._core.threads import mapped
from scieof_xr._types import Array

_NEGLIGIBLE = 0.005  # of the validation error
# A step that makes a mode by itself cannot be predicted. Its 1 - leverage is kept above this share
# of the average, or that one wild error would decide the rank.
_LEAST_FREE = 0.25
_RARE = 0.02  # of the steps; more such steps are not events but a noisy hour or season
_UNDER_SAMPLED = 0.5  # of a mode's fair share; chance leaves a steady mode within about 20%


@dataclass(frozen=True, eq=False)
class Plan:
    """The sampled `rows` (sites) and `steps`, and the `folds` of rows to hold out."""

    rows: Array
    steps: Array
    folds: list[Array]


NO_PLAN = Plan(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), [])


@dataclass(frozen=True, eq=False)
class Subsample:
    """Some sites and times of the centred, adjusted field, each row times its root weight.

    `values` has the model's guess where an entry is not `seen`. `folds` index the rows to hold out.
    """

    values: Array
    seen: Array
    folds: list[Array]


@dataclass(frozen=True, eq=False)
class FoldFit:
    """Modes fitted without one fold: coefficients in the spatial basis, and scores."""

    coefficients: Array
    scores: Array


def by_ratio(s: Array) -> int:
    """The rank with the largest ratio of successive singular values."""
    s = np.maximum(s, 1e-7 * s[0])  # below this they are rounding error
    return int(np.argmax(s[:-1] / s[1:])) + 1 if s.size > 1 and s[0] else 1


def refit(
    sample: Subsample, Q: Array, C: Array, H: Array | None, factors: Array, raw: RawBases | None
) -> list[FoldFit]:
    """Fit the modes again without each fold, by taking its rows out of the sums.

    Q holds the sample's rows of the weighted orthonormal spatial basis, C = Q' Z over all sites,
    H is the orthonormal temporal basis, and `factors` shrink each mode's coefficients.
    """

    def without(fold: Array) -> FoldFit:
        rest = C - Q[fold].T @ sample.values[fold]
        rest = rest if H is None else rest @ H
        if raw is None:
            U, s, V = truncated_svd(rest, factors.shape[1])
            coefficients = without_rows(U * s, Q[fold], factors[:, : s.size])
        else:
            whole = without_rows(rest, Q[fold], np.broadcast_to(factors[:, :1], rest.shape))
            coefficients, V = raw.truncate(whole, factors.shape[1])
        return FoldFit(coefficients, V if H is None else H @ V)

    return mapped(without, sample.folds)


def without_rows(c: Array, Q: Array, factors: Array) -> Array:
    """Solve (diag(1 / factors) - Q'Q) x = c for each column, by the Woodbury identity.

    These are the penalised normal equations of an orthonormal basis that has lost the rows Q (row,
    function). c and `factors` are (function, column).
    """
    solved = c * factors
    _, first, kind = np.unique(factors.sum(axis=0), return_index=True, return_inverse=True)
    for i, column in enumerate(first):
        scaled = Q * factors[:, column]
        inner = (1 + 1e-9) * np.eye(len(Q)) - scaled @ Q.T
        solved[:, kind == i] += scaled.T @ np.linalg.solve(inner, Q @ solved[:, kind == i])
    return solved


def _errors(values: Array, seen: Array, loadings: Array, scores: Array, most: int) -> Array:
    """Each row's squared error with 0, 1, ..., `most` modes."""
    left = values * seen
    errors = [np.sum(left**2, axis=1)]
    for u, v in zip(loadings.T, scores.T, strict=True):
        left -= np.outer(u, v) * seen
        errors.append(np.sum(left**2, axis=1))
    return np.column_stack(errors + errors[-1:] * (most + 1 - len(errors)))


def site_errors(sample: Subsample, Q: Array, refits: list[FoldFit], most: int) -> Array:
    """Each held-out site's squared error with 0 to `most` modes, as (site, rank)."""
    return np.vstack(
        [
            _errors(sample.values[f], sample.seen[f], Q[f] @ fit.coefficients, fit.scores, most)
            for f, fit in zip(sample.folds, refits, strict=True)
        ]
    )


def step_errors(sample: Subsample, most: int) -> Array:
    """Like `site_errors` where no basis links the sites, so that a step is left out as well.

    The scores come from the other sites. A held-out site is regressed on them, and the error of
    leaving out step t is its residual over 1 - leverage (Allen's PRESS). Every step thus takes
    its turn, and no choice of steps can hide a mode of one hour or one season.
    """
    return np.vstack(
        [
            _press(sample.values[f], sample.seen[f], np.delete(sample.values, f, axis=0), most)
            for f in sample.folds
        ]
    )


def _press(values: Array, seen: Array, others: Array, most: int) -> Array:
    """Each row's leave-one-step-out error on the 0, 1, ..., `most` leading scores of `others`."""
    _, s, V = truncated_svd(others, most)
    steps, seen_share = len(V), np.maximum(seen.mean(axis=1, keepdims=True), 1 / len(V))
    left, leverage = values.copy(), np.full(steps, 1 / steps)  # the mean's

    def error() -> Array:
        least = _LEAST_FREE * (1 - leverage.mean())
        rare = np.sum(1 - leverage < least) <= max(1, _RARE * steps)
        free = np.maximum(1 - leverage, least if rare else 1e-9)
        # Gaps leave fewer steps to carry the same leverage.
        free = np.maximum(1 - (1 - free) / seen_share, np.minimum(free, least))
        return np.asarray(np.sum(seen * (left / free) ** 2, axis=1))

    errors = [error()] if steps > 1 else [np.zeros(len(values))]
    for v in V.T[s > 1e-7 * s[0]][: max(steps - 2, 0)]:
        left -= np.outer(values @ v, v)
        leverage += v**2
        errors.append(error())
    return np.column_stack(errors + errors[-1:] * (most + 1 - len(errors)))


def by_validation(errors: Array) -> int:
    """The lowest rank, which may be 0, whose error is not clearly above the least.

    `errors` is (site, rank). This is the one-standard-error rule, on each site's difference from
    the best rank.
    """
    best = int(np.argmin(errors.sum(axis=0)))
    excess = errors - errors[:, [best]]
    doubt = excess.std(axis=0) / np.sqrt(len(errors))
    slack = max(_NEGLIGIBLE * errors[:, best].mean(), 1e-13 * errors[:, 0].mean())
    # A few sites with huge errors inflate the doubt, so it may excuse only a small excess.
    return int(np.argmax(excess.mean(axis=0) <= np.clip(doubt, slack, 10 * slack)))


def unjudged_steps(s: Array, V: Array, steps: Array, rank: int) -> Array:
    """The steps that a sample lacks, to judge the modes that were active outside it.

    `s` (mode) and the orthonormal `V` (step, mode) describe the whole record, and validation on
    `steps` chose `rank`. A mode is unjudged if the sample holds little of it, although over the
    whole record it is stronger than a mode that was judged and refused. Its most active steps
    are returned, until the sample would hold its fair share.
    """
    fair, held = steps.size / len(V), np.sum(V[steps] ** 2, axis=0)
    accepted = np.isin(np.arange(s.size), np.argsort(-(s**2) * held)[:rank])
    refused = ~accepted & (held >= _UNDER_SAMPLED * fair)
    stronger = np.cumsum(refused) == 0
    others = np.delete(np.arange(len(V)), steps)
    added = [steps[:0]]
    for mode in np.flatnonzero(stronger & ~accepted):
        active = others[np.argsort(-np.abs(V[others, mode]))]
        needed = np.searchsorted(np.cumsum(V[active, mode] ** 2), fair - held[mode]) + 1
        added.append(active[:needed])
    return np.unique(np.concatenate(added))


def identifiable_rank(shape: tuple[int, int], n_seen: int, n_gaps: int) -> int:
    """The most modes that a matrix with gaps supports; r modes have r (p + q - r) parameters.

    A complete matrix has an entry for each parameter at its full rank. Each gap asks for two
    entries to spare, up to three entries for each parameter, so a few gaps cost next to nothing.
    """
    r = np.arange(1, min(shape) + 1)
    return max(1, int(np.sum(r * (sum(shape) - r) <= max(n_seen - 2 * n_gaps, n_seen / 3))))
