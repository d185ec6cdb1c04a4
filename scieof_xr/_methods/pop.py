"""Principal oscillation patterns: the eigenmodes of a linear step in time (Hasselmann 1988)."""

import numpy as np
from scipy.linalg import block_diag

from scieof_xr._core.timeline import Timeline
from scieof_xr._methods.coupled import FOLDS, whitening
from scieof_xr._methods.waves import MovingModes
from scieof_xr._types import Array

_PAIRS_PER_MODE = 5
_MOST_MODES = 64  # that validation tries; a step among more has thousands of entries


def _propagator(now: Array, later: Array) -> Array:
    """The least-squares A in `later` = `now` A."""
    white = whitening(now.T @ now)
    return np.asarray(white @ (white.T @ (now.T @ later)))


def _eigenmodes(X: Array, timeline: Timeline) -> tuple[Array, Array, Array]:
    """Eigenvalues, adjoint patterns and patterns (column, mode), for one of each conjugate pair.

    X is the real part of X adjoint patterns', and a step multiplies X adjoint by the eigenvalues.
    """
    first, second = timeline.pairs(1)
    values, adjoint = np.linalg.eig(_propagator(X[first], X[second]))
    adjoint, kept = adjoint.astype(complex), values.imag >= 0
    patterns = np.linalg.pinv(adjoint).T * np.where(values.imag > 0, 2, 1)
    return values[kept], adjoint[:, kept], patterns[:, kept]


def _cancellation(X: Array, timeline: Timeline) -> float:
    """The modes' own variances, summed, over that of their sum. It is 1 for uncorrelated ones."""
    _, adjoint, patterns = _eigenmodes(X, timeline)
    series = X @ adjoint
    # The square of a real part is (|z|^2 + Re z^2) / 2.
    moduli = np.sum(np.abs(series) ** 2, axis=0) @ np.sum(np.abs(patterns) ** 2, axis=0)
    plain = np.sum(series**2, axis=0) @ np.sum(patterns**2, axis=0)
    return float((moduli + plain.real) / (2 * np.vdot(X, X)))


def _memory(X: Array, timeline: Timeline) -> int:
    """The first lag at which the field's autocorrelation is under 1/e."""
    for lag in range(1, len(X) // (2 * FOLDS)):
        first, second = timeline.pairs(lag)
        if np.vdot(X[first], X[second]) <= np.vdot(X[first], X[first]) / np.e:
            return lag
    return max(1, len(X) // (2 * FOLDS))


def _held_out_errors(X: Array, timeline: Timeline, ranks: Array) -> Array:
    """The (block, rank) squared errors of forecasts as far ahead as the field's memory."""
    block, lead = np.argsort(timeline.order) * FOLDS // len(X), _memory(X, timeline)
    (first, second), (start, end) = timeline.pairs(1), timeline.pairs(lead)
    errors = np.zeros((FOLDS, ranks.size))
    for held, error in enumerate(errors):
        rest, own = (block[first] != held) & (block[second] != held), block[start] == held
        if not rest.any():
            continue
        now, later, given, truth = X[first[rest]], X[second[rest]], X[start[own]], X[end[own]]
        for i, rank in enumerate(ranks):
            A = np.linalg.matrix_power(_propagator(now[:, :rank], later[:, :rank]), lead)
            error[i] = np.sum((given[:, :rank] @ A - truth[:, :rank]) ** 2 - truth[:, :rank] ** 2)
    return errors


def best_rank(X: Array, timeline: Timeline) -> int:
    """How many of X's columns to use.

    Of the ranks that forecast held-out blocks within a standard error of the best, it is the one
    whose modes cancel least. Nearly equal eigenvalues give huge modes of opposite sign.
    """
    least = min(X.shape[1], 2)
    most = max(least, min(X.shape[1], timeline.pairs(1)[0].size // _PAIRS_PER_MODE, _MOST_MODES))
    ranks = np.geomspace(least, most, 1 + int(np.ceil(4 * np.log2(most / least))))
    ranks = np.unique(np.round(ranks).astype(int))
    errors = _held_out_errors(X[:, :most], timeline, ranks)
    excess = errors - errors[:, [errors.sum(axis=0).argmin()]]
    near = ranks[excess.mean(axis=0) <= excess.std(axis=0, ddof=1) / np.sqrt(FOLDS)]
    return int(min(near, key=lambda rank: _cancellation(X[:, :rank], timeline)))


def pop(X: Array, timeline: Timeline, rank: int | None, count: int) -> MovingModes:
    """At most `count` modes of X's leading `rank` columns, from true pairs of steps.

    Without a rank it is chosen. If that gives too few modes, the next columns give the others by
    themselves, so that the leading modes do not depend on `count`.

    The scores come from the adjoint patterns, so all the modes add up to the columns used. A mode's
    share is what a regression on its scores explains, since its own variance may exceed the
    field's.
    """
    used = rank or best_rank(X, timeline)
    found = [_eigenmodes(X[:, :used], timeline)]
    lacking = 0 if rank else max(count - found[0][0].size, 0)
    if (further := X[:, used : used + 2 * lacking]).size:
        found.append(_eigenmodes(further, timeline))
    values = np.concatenate([own[0] for own in found])
    adjoint, patterns = (block_diag(*(own[k] for own in found)) for k in (1, 2))
    series = X[:, : len(adjoint)] @ adjoint
    parts = (np.column_stack([own.real, own.imag]) for own in series.T)
    explained = np.array([np.sum((X.T @ (S @ whitening(S.T @ S))) ** 2) for S in parts])
    chosen = np.argsort(-explained)[:count]
    values, size = values[chosen], np.sqrt(np.mean(np.abs(series[:, chosen]) ** 2, axis=0))
    beyond = ((0, X.shape[1] - len(adjoint)), (0, 0))
    with np.errstate(divide="ignore"):
        period = 2 * np.pi / np.abs(np.angle(values))
        damping_time = np.where(np.abs(values) < 1, -1 / np.log(np.abs(values)), np.inf)
    return MovingModes(
        series[:, chosen] / size,
        np.pad(patterns[:, chosen] * size, beyond)[None],
        np.pad(adjoint[:, chosen] / size, beyond)[None],
        explained[chosen] / np.vdot(X, X),
        period,
        damping_time,
        rank=used,
    )
