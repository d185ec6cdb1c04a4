"""Choosing the number of modes."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._core.solver import RawBases
from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._types import Array

_NEGLIGIBLE = 0.005  # of the validation error


@dataclass(frozen=True, eq=False)
class Sample:
    """Some sites and times of the centred, adjusted field, each row times its root weight.

    `values` has the model's guess where an entry is not `seen`. `folds` index the rows to hold out.
    """

    values: Array
    seen: Array
    folds: list[Array]


@dataclass(frozen=True, eq=False)
class Refit:
    """Modes fitted without one fold: coefficients in the spatial basis, and scores."""

    coefficients: Array
    scores: Array


def by_ratio(s: Array) -> int:
    """The rank with the largest ratio of successive singular values."""
    s = np.maximum(s, 1e-7 * s[0] + 1e-300)  # below this they are rounding error
    return int(np.argmax(s[:-1] / s[1:])) + 1 if s.size > 1 else 1


def refit(
    sample: Sample, Q: Array, C: Array, H: Array | None, factors: Array, raw: RawBases | None
) -> list[Refit]:
    """Fit the modes again without each fold, by taking its rows out of the sums.

    Q holds the sample's rows of the weighted orthonormal spatial basis, C = Q' Z over all sites,
    H is the orthonormal temporal basis, and `factors` shrink each mode's coefficients.
    """
    refits = []
    for fold in sample.folds:
        rest = C - Q[fold].T @ sample.values[fold]
        rest = rest if H is None else rest @ H
        if raw is None:
            U, s, V = truncated_svd(rest, factors.shape[1])
            coefficients = without_rows(U * s, Q[fold], factors[:, : s.size])
        else:
            whole = without_rows(rest, Q[fold], np.broadcast_to(factors[:, :1], rest.shape))
            coefficients, V = raw.truncate(whole, factors.shape[1])
        refits.append(Refit(coefficients, V if H is None else H @ V))
    return refits


def without_rows(c: Array, Q: Array, factors: Array) -> Array:
    """Solve (diag(1 / factors) - Q'Q) x = c for each column, by the Woodbury identity."""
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


def site_errors(sample: Sample, Q: Array, refits: list[Refit], most: int) -> Array:
    """Each held-out site's squared error at every rank."""
    return np.vstack(
        [
            _errors(sample.values[f], sample.seen[f], Q[f] @ fit.coefficients, fit.scores, most)
            for f, fit in zip(sample.folds, refits, strict=True)
        ]
    )


def block_errors(sample: Sample, most: int) -> Array:
    """Like `site_errors` where no basis links the sites: bi-cross-validation.

    A held-out site's loadings come from three quarters of its steps, and are tried on the others.
    """
    Z, errors = sample.values, []
    quarter = np.arange(Z.shape[1]) % 4
    for i, fold in enumerate(sample.folds):
        held = quarter == i % min(4, Z.shape[1])
        rest = np.delete(Z, fold, axis=0)
        U, s, V = truncated_svd(rest[:, ~held], most)
        inverse = 1 / np.where(s > 1e-7 * s[0], s, np.inf)
        loadings, scores = Z[fold][:, ~held] @ V * inverse, rest[:, held].T @ U
        errors.append(_errors(Z[fold][:, held], sample.seen[fold][:, held], loadings, scores, most))
    return np.vstack(errors)


def by_validation(errors: Array) -> int:
    """The lowest rank, which may be 0, whose error is not clearly above the least."""
    best = int(np.argmin(errors.sum(axis=0)))
    excess = errors - errors[:, [best]]
    doubt = excess.std(axis=0) / np.sqrt(len(errors))
    slack = max(_NEGLIGIBLE * errors[:, best].mean(), 1e-13 * errors[:, 0].mean())
    # A few sites with huge errors inflate the doubt, so it may excuse only a small excess.
    return int(np.argmax(excess.mean(axis=0) <= np.clip(doubt, slack, 10 * slack)))
