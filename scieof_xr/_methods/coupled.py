"""MCA, CCA and RDA: the singular vectors of a cross-covariance, under three whitenings.

X and Y are two fields on their own EOFs, as centred (pair, mode) arrays whose Gram matrices are
the fields' weighted ones. The pairs are in the order of their `timeline`. See Bretherton et al.
(1992).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._core.timeline import Timeline
from scieof_xr._types import Array

WHITENED = {"mca": (False, False), "cca": (True, True), "rda": (True, False)}
FOLDS = 5
FEWEST_PAIRS = 2 * FOLDS
_PAIRS_PER_MODE = 4  # with as many on each side, unrelated fields already correlate at 0.87
_PENALTIES = np.append(np.logspace(-6, 1, 22), np.inf)  # as shares of the predictors' variance
_POWERS = (1.0, 0.5)
_ROUNDING = 1e-12  # of a variance


@dataclass(frozen=True)
class Coupling:
    """A method, the number of pairs that it looks for, and how many modes it may use of each side.

    Where `ranks` holds several choices, validation picks one. If the user named the rank, it is
    `limited`, and predictions keep to it too.
    """

    method: str
    count: int
    ranks: tuple[tuple[int, int], ...]
    limited: bool = False


@dataclass(frozen=True, eq=False)
class CoupledModes:
    """The fit of a `coupling` at the `rank` chosen, with the right side `lag` steps later.

    For each side, `samples` has the pairs' places on its model's time axis, and `filters` (mode,
    pair of modes) turns X or Y into scores.
    """

    coupling: Coupling
    rank: tuple[int, int]
    lag: int
    samples: tuple[Array, ...]
    filters: tuple[Array, ...]


def candidate_ranks(method: str, count: int, pairs: int, sizes: Array) -> list[tuple[int, int]]:
    """The ranks to choose from. A whitened side's rises from `count` by half octaves."""
    most = max(count, pairs // _PAIRS_PER_MODE)
    rungs = np.round(count * 2 ** np.arange(0, np.log2(most / count) + 1e-9, 0.5))
    ladder = np.where(WHITENED[method], np.minimum(rungs[:, None], sizes), sizes)
    return [(int(left), int(right)) for left, right in np.unique(ladder, axis=0)]


def whitening(gram: Array) -> Array:
    """W with W' gram W = 1. Directions that hold only rounding error are left out."""
    size = np.sqrt(np.diag(gram))
    size = np.where(size > _ROUNDING * size.max(), size, np.inf)
    values, vectors = np.linalg.eigh(gram / size / size[:, None])
    held = values > _ROUNDING * len(gram)
    return np.asarray(vectors[:, held] / np.sqrt(values[held]) / size[:, None])


def filters(X: Array, Y: Array, method: str, count: int, rank: tuple[int, int]) -> list[Array]:
    """P and Q (mode, pair of modes), for which X P and Y Q are the scores, of mean square 1.

    There are fewer than `count` columns where a side has fewer independent modes.
    """
    sides = [X[:, : rank[0]], Y[:, : rank[1]]]
    cross = sides[0].T @ sides[1]
    turns = [
        whitening(S.T @ S) if w else None for S, w in zip(sides, WHITENED[method], strict=True)
    ]
    cross = cross if turns[0] is None else turns[0].T @ cross
    cross = cross if turns[1] is None else cross @ turns[1]
    left, _, right = truncated_svd(cross, count)
    found = []
    for S, whole, turn, vectors in zip(sides, (X, Y), turns, (left, right), strict=True):
        own = vectors if turn is None else turn @ vectors
        size = np.sqrt(np.mean((S @ own) ** 2, axis=0))
        found.append(np.zeros((whole.shape[1], own.shape[1])))
        found[-1][: len(own)] = own / np.where(size > 0, size, np.inf)
    return found


def persistence(sides: Sequence[Array], timeline: Timeline) -> float:
    """The lag-one correlation of the less persistent side; 0 if it is negative or unknown."""
    first, second = timeline.pairs(1)
    sums = np.array(
        [[np.vdot(S[first], S[second]), np.sum(S[first] ** 2 + S[second] ** 2)] for S in sides]
    )
    if not sums.all():
        return 0.0
    return float(np.clip(np.min(2 * sums[:, 0] / sums[:, 1]), 0, 1 - 1 / timeline.size))


def carried_over(timeline: Timeline, kept: float) -> Array:
    """Each sample's correlation with the one before it, (sample, 1), for a lag-one value `kept`."""
    joined = np.diff(timeline.segment) == 0
    return np.append(0, kept ** np.abs(np.diff(timeline.node)) * joined)[:, None]


def innovations(S: Array, timeline: Timeline, kept: float) -> Array:
    """What an AR(1) with the lag-one correlation `kept` does not foresee of S, at S's variance.

    The same filter on both sides keeps any linear relation between them.
    """
    carried = carried_over(timeline, kept)
    return np.asarray((S - carried * np.roll(S, 1, axis=0)) / np.sqrt(1 - carried**2))


@dataclass(frozen=True, eq=False)
class _Trial:
    """Both sides' training pairs, on a `timeline`, and their held-out ones, about the same mean."""

    X: Array
    Y: Array
    timeline: Timeline
    new_X: Array
    new_Y: Array

    def moments(self, P: Array, Q: Array, count: int) -> Array:
        """The held-out scores' sums of a b, a a and b b, as (3, count); 0 for modes that lack."""
        a, b = self.new_X @ P, self.new_Y @ Q
        return np.pad(np.sum([a * b, a * a, b * b], axis=1), ((0, 0), (0, count - a.shape[1])))


def _trials(X: Array, Y: Array, timeline: Timeline) -> Iterator[_Trial]:
    """Hold out each block of time, in all segments at once.

    A block's neighbours are left out of training too, for the e-folding time of the `persistence`.
    """
    kept, node = persistence([X, Y], timeline), timeline.node
    nodes = np.unique(node)
    gap = int(min(-1 / np.log(kept) if kept else 0, nodes.size / FOLDS / 2))
    for block in np.array_split(nodes, min(FOLDS, nodes.size)):
        held, rest = np.isin(node, block), (node < block[0] - gap) | (node > block[-1] + gap)
        A, B = X - X[rest].mean(axis=0), Y - Y[rest].mean(axis=0)
        yield _Trial(A[rest], B[rest], timeline.take(rest), A[held], B[held])


def _needed(X: Array, Y: Array, coupling: Coupling) -> tuple[Array, Array]:
    left, right = np.max(coupling.ranks, axis=0)
    return X[:, :left], Y[:, :right]


def _correlation(moments: Array) -> Array:
    size = np.sqrt(moments[1] * moments[2])
    return np.asarray(moments[0] / np.where(size > 0, size, np.inf))


def best_ranks(X: Array, Y: Array, timeline: Timeline, coupling: Coupling) -> tuple[int, int]:
    """The rank that does best in held-out blocks at what the method maximises.

    For CCA that is the sum of the pairs' squared correlations, with their signs. For RDA it is the
    variance of Y that the left scores explain.
    """
    if len(coupling.ranks) == 1:
        return coupling.ranks[0]
    moments = np.zeros((3, len(coupling.ranks), coupling.count))
    errors = np.zeros(len(coupling.ranks))
    for trial in _trials(*_needed(X, Y, coupling), timeline):
        for i, rank in enumerate(coupling.ranks):
            P, Q = filters(trial.X, trial.Y, coupling.method, coupling.count, rank)
            moments[:, i] += trial.moments(P, Q, coupling.count)
            slopes = (trial.X @ P).T @ trial.Y / len(trial.X)
            errors[i] += np.sum((trial.new_Y - trial.new_X @ P @ slopes) ** 2)
    r = _correlation(moments)
    merit = np.sum(r * np.abs(r), axis=1) if coupling.method == "cca" else -errors
    return coupling.ranks[int(np.argmax(merit))]


def validated_correlation(X: Array, Y: Array, timeline: Timeline, coupling: Coupling) -> Array:
    """Each pair's correlation over held-out blocks, which the choice of rank did not see either."""
    moments = np.zeros((3, coupling.count))
    for trial in _trials(*_needed(X, Y, coupling), timeline):
        rank = best_ranks(trial.X, trial.Y, trial.timeline, coupling)
        P, Q = filters(trial.X, trial.Y, coupling.method, coupling.count, rank)
        moments += trial.moments(P, Q, coupling.count)
    return _correlation(moments)


def _ridge_path(
    X: Array, Y: Array, timeline: Timeline, carried: float
) -> tuple[Array, Array, Array]:
    """X's principal axes, Y's least-squares slopes on them, and their (penalty, axis) shrinkage.

    The shrinkage is the mean of ridge regression's and of a milder one that sees the square roots
    of the variances, and so spares weak axes as CCA does.
    """
    X, Y = (innovations(S, timeline, carried) for S in (X, Y))
    variances, axes = np.linalg.eigh(X.T @ X)
    held = variances > _ROUNDING * variances[-1]
    variances, axes = variances[held], axes[:, held]
    powers = [variances**power for power in _POWERS]
    kept = np.mean([d / (d + _PENALTIES[:, None] * d.sum()) for d in powers], axis=0)
    return axes, axes.T @ (X.T @ Y) / variances[:, None], kept


def _ridge(X: Array, Y: Array, timeline: Timeline, carried: float) -> tuple[Array, Array]:
    """The slopes of Y's `innovations` on X's, and the errors (pair, mode) in held-out blocks.

    Y's modes share a shrinkage in octaves (1, 2-3, 4-7, ...). It is the mean over the penalties
    from the best in held-out blocks to the heaviest within one standard error of it. The heaviest
    of all predicts 0.
    """
    octave = np.log2(np.arange(1, Y.shape[1] + 1)).astype(int)
    starts, errors, fits = np.flatnonzero(np.diff(octave, prepend=-1)), [], []
    for trial in _trials(X, Y, timeline):
        axes, slopes, kept = _ridge_path(trial.X, trial.Y, trial.timeline, carried)
        along = trial.new_X @ axes
        squares = [np.sum((along * own @ slopes - trial.new_Y) ** 2, axis=0) for own in kept]
        errors.append(np.add.reduceat(squares, starts, axis=1))
        fits.append((along, slopes, kept, trial.new_Y))
    error = np.array(errors)  # (block, penalty, octave)
    best = error.sum(axis=0).argmin(axis=0)
    excess = error - np.take_along_axis(error, best[None, None], axis=1)
    near = excess.mean(axis=0) <= excess.std(axis=0, ddof=1) / np.sqrt(len(error))
    ends = len(_PENALTIES) - np.argmax(near[::-1], axis=0)

    def shrunk(slopes: Array, kept: Array) -> Array:
        shrinkage = np.array([kept[i:j].mean(axis=0) for i, j in zip(best, ends, strict=True)])
        return np.asarray(slopes * shrinkage[octave].T)

    axes, slopes, kept = _ridge_path(X, Y, timeline, carried)
    missed = [truth - along @ shrunk(*path) for along, *path, truth in fits]
    return axes @ shrunk(slopes, kept), np.concatenate(missed)


def regression(X: Array, Y: Array, timeline: Timeline) -> Array:
    """B, for which X B predicts Y: the blend of two ridge regressions that does best when held out.

    One is on the values, which suits a relation that persistence carries, as at a lag. The other is
    on the innovations, as in generalised least squares, which suits errors that persist.
    """
    plain, errors = _ridge(X, Y, timeline, 0.0)
    filtered, others = _ridge(X, Y, timeline, persistence([X, Y], timeline))
    change = errors - others
    share = np.clip(np.vdot(errors, change) / np.vdot(change, change), 0, 1) if change.any() else 0
    return np.asarray(plain + share * (filtered - plain))
