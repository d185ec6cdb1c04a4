"""Minimising |Z - low rank - sum b_k F_k|^2, on small matrices alone.

C[0] = Q_R' Z Q_H and C[k] = Q_R' F_k Q_H for orthonormal bases, and G holds the inner products
among the centred Z and F_k.
"""

from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._types import Array

_MOST_STEPS = 200  # a safeguard: the search converges faster than linearly
_MOST_PAPER_STEPS = 2000  # alternating steps converge only linearly
_PAPER_TOLERANCE = 1e-4  # the relative change of the objective at which its iteration stops
_STALLED = 1.1  # times the least residual sum of squares
_STRONG = 4.0  # times the variance of the first mode left out


@dataclass(frozen=True, eq=False)
class Solution:
    """The low-rank part U diag(s) V' in the orthonormal bases, and b.

    `total` is the sum of squares of Z - sum b_k F_k. `free` is the share of each F_k that is left
    to estimate b_k from, once the modes have absorbed what they can. `stalled` says that
    another b fits clearly better.
    """

    U: Array
    s: Array
    V: Array
    b: Array
    total: float
    free: Array
    steps: int = 0
    converged: bool = True
    stalled: bool = False


@dataclass(frozen=True, eq=False)
class _Point:
    """The solution at one b, its objective, half its negative gradient, and half its Hessian."""

    solution: Solution
    objective: float
    slope: Array
    curvature: Array


def adjusted(C: Array, b: Array) -> Array:
    """C[0] - sum b_k C[k]."""
    return np.asarray(C[0] - np.tensordot(b, C[1:], axes=1) if b.size else C[0])


def _inverse(N: Array, scale: Array) -> Array:
    """A pseudo-inverse that does not depend on the covariates' units."""
    values, vectors = np.linalg.eigh(N / scale / scale[:, None])
    vectors = vectors[:, values > 1e-11] / np.sqrt(values[values > 1e-11]) / scale[:, None]
    return np.asarray(vectors @ vectors.T)


def _scale(G: Array) -> Array:
    """The length of each F_k; infinite for one that does not vary, which takes it out."""
    return np.sqrt(np.where(np.diag(G)[1:] > 0, np.diag(G)[1:], np.inf))


def _evaluate(C: Array, G: Array, b: Array, rank: int, floor: float) -> _Point:
    """The objective at b, with half its negative gradient and Gauss-Newton curvature.

    At a given b the best modes are a truncated SVD, so the objective is the total sum of squares
    less each mode's gain, s^2. With a `floor` and r = s^2 / floor, the gain is floor (r - 1 - log
    r): that of a Gaussian likelihood with the mode's variance profiled out. The curvature is the
    Gram matrix of the F_k, less their parts along the loadings or the scores.
    """
    U, s, V = truncated_svd(adjusted(C, b), rank)
    mix = np.append(1.0, -b)
    total = float(mix @ G @ mix)
    kept, gain = np.ones(s.size), s**2
    if floor > 0:
        ratio = np.maximum(s**2 / floor, 1)
        kept, gain = 1 - 1 / ratio, floor * (ratio - 1 - np.log(ratio))
    left, right = (U * np.sqrt(kept)).T @ C[1:], C[1:] @ (V * np.sqrt(kept))
    both = left @ (V * np.sqrt(kept))
    curvature = G[1:, 1:].copy()
    for sign, part in ((-1, left), (-1, right), (1, both)):
        curvature += sign * np.tensordot(part, part, axes=((1, 2), (1, 2)))
    slope = G[1:] @ mix - np.einsum("kll,l->k", both, s)
    solution = Solution(U, s, V, b, total, _free_shares(curvature, G))
    return _Point(solution, total - float(gain.sum()), slope, curvature)


def _free_shares(curvature: Array, G: Array) -> Array:
    """How much less the data say about each b_k than they would without the modes."""
    scale, ridge = _scale(G), 1e-12 * np.eye(len(curvature))
    before, after = (
        np.abs(np.diag(np.linalg.pinv(N / scale / scale[:, None] + ridge, 1e-16, hermitian=True)))
        for N in (G[1:, 1:], curvature)
    )
    return np.asarray(before / after)


def _descend(C: Array, G: Array, point: _Point, floor: float, most: int) -> _Point:
    """Lower the objective over b, in at most `most` steps.

    This is variable projection (Golub and Pereyra), with BFGS corrections for the curvature that
    Gauss-Newton leaves out. If no shortened step helps, an alternating one, which cannot go up, is
    taken.
    """
    scale, rank = _scale(G), point.solution.s.size
    secants: list[tuple[Array, Array]] = []
    for count in range(1, most + 1):
        b, inverse = point.solution.b, _inverse(point.curvature, scale)
        for move, change in secants[-b.size :]:
            turn = np.eye(b.size) - np.outer(move, change) / (move @ change)
            inverse = turn @ inverse @ turn.T + np.outer(move, move) / (move @ change)
        step = inverse @ point.slope
        rounding = 1e-15 * (G[0, 0] + point.solution.total)
        if step @ point.slope <= max(1e-18 * point.objective, 1e-9 * rounding):
            return replace(point, solution=replace(point.solution, steps=count, converged=True))
        alternating = _inverse(G[1:, 1:], scale) @ point.slope
        for move in (step, step / 4, step / 16, step / 256, alternating):
            trial = _evaluate(C, G, b + move, rank, floor)
            if trial.objective <= point.objective + 100 * rounding:
                break
        change = point.slope - trial.slope
        secants = [*secants, (move, change)] if move is step and move @ change > 0 else []
        stalled = count > 20 and point.objective - trial.objective <= rounding
        point = trial
        if stalled:
            return replace(point, solution=replace(point.solution, steps=count, converged=True))
    return replace(point, solution=replace(point.solution, steps=most, converged=False))


def solve_exact(C: Array, G: Array, rank: int, soft: bool, start: Array | None = None) -> Solution:
    """The least-squares optimum of that rank, from C (array, space, time) and G (array, array).

    With `soft`, a mode costs the logarithm of its variance above that of the first mode left out.
    This is generalised least squares for b: spare modes can no longer absorb an F for nothing.
    """
    if len(C) == 1:
        return _evaluate(C, G, np.empty(0), rank, 0.0).solution
    regression = _inverse(G[1:, 1:], _scale(G)) @ G[1:, 0]
    starts = [regression, np.zeros_like(regression)] if start is None else [start]
    for _ in range(2 if soft and start is None else 1):
        floor = min(_first_left_out(C, G, b, rank) for b in starts) if soft else 0.0
        points = [_evaluate(C, G, b, rank, floor) for b in starts]
        if len(points) > 1:  # the objective is not convex: see which start leads lower
            points = [_descend(C, G, point, floor, 3) for point in points]
        best = min(points, key=lambda point: point.objective)
        solution = _descend(C, G, best, floor, _MOST_STEPS).solution
        starts = [solution.b]
    if soft and (strong := int(np.sum(solution.s**2 > _STRONG * floor))):
        # What lies along a strong mode is told apart from it by the prior alone, not by data.
        free = _evaluate(C, G, solution.b, strong, 0.0).solution.free
        solution = replace(solution, free=np.minimum(solution.free, free))
    return solution


def _first_left_out(C: Array, G: Array, b: Array, rank: int) -> float:
    """The squared singular value of the first mode beyond that rank."""
    s = truncated_svd(adjusted(C, b), rank + 1)[1]
    return max(float(s[-1] ** 2), 1e-12 * float(G[0, 0]))


@dataclass(frozen=True, eq=False)
class RawBases:
    """R = Q_R `space` and H = Q_H `time`, with their pseudo-inverses; None for an identity."""

    space: tuple[Array, Array] | None
    time: tuple[Array, Array] | None

    def coefficients(self, C: Array) -> Array:
        """The paper's M = (R'R)^-1 R' Z H (H'H)^-1."""
        C = C if self.space is None else self.space[1] @ C
        return C if self.time is None else np.asarray(C @ self.time[1].T)

    def truncate(self, C: Array, rank: int) -> tuple[Array, Array]:
        """Factors of M's truncated SVD, back in the orthonormal bases."""
        P, s, Q = truncated_svd(self.coefficients(C), rank)
        left = P * s if self.space is None else self.space[0] @ (P * s)
        return left, Q if self.time is None else self.time[0] @ Q


def solve_paper(C: Array, G: Array, rank: int, raw: RawBases) -> Solution:
    """The paper's steps 0 to 3: truncate M, regress the rest on F, and repeat."""
    b, inverse = np.zeros(len(C) - 1), _inverse(G[1:, 1:], _scale(G))
    previous, steps, converged = np.inf, 0, False
    while not converged and steps < _MOST_PAPER_STEPS:
        left, right = raw.truncate(adjusted(C, b), rank)
        products = np.einsum("kpl,pl->k", C @ right, left)
        b = inverse @ (G[1:, 0] - products[1:])
        mix = np.append(1.0, -b)
        total = float(mix @ G @ mix)
        objective = total - 2 * mix @ products + np.sum((left.T @ left) * (right.T @ right))
        change = abs(previous - objective) - 1e-14 * G[0, 0]
        converged = not b.size or change <= _PAPER_TOLERANCE * objective
        previous, steps = objective, steps + 1
    (U, a), (V, c) = np.linalg.qr(left), np.linalg.qr(right)
    turn_u, s, turn_v = np.linalg.svd(a @ c.T)
    point = _evaluate(C, G, b, rank, 0.0)
    best = solve_exact(C, G, rank, False) if b.size else point.solution
    stalled = point.objective > _STALLED * (best.total - np.sum(best.s**2)) + 1e-9 * G[0, 0]
    free = point.solution.free
    return Solution(U @ turn_u, s, V @ turn_v.T, b, total, free, steps, converged, bool(stalled))
