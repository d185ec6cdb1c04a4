"""The covariate-adjusted, gap-free data matrix from which Standard EOF and MESA Air start.

The paper says only "covariate-adjusted". Least squares of Z on F is biased wherever F resembles
the modes, and a joint fit with too many modes lets them absorb F. So b is fitted jointly with
0, 1, 2, 3, 4, 6, ... modes, and each method keeps the b with which it predicts best.

Gaps are filled beforehand from probabilistic principal components, whose number is chosen on a
hidden tenth of the entries. Z and every F pass through the same linear fill, so that the filled
entries pull b nowhere.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from scieof_xr._core.spectrum import peak_signs
from scieof_xr._types import Array
from scieof_xr.baselines._design import Whitening

_RANKS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_GRAM_SIDE = 300
_FILL_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Adjusted:
    """Z = mean + anomalies + b F at the observed entries."""

    anomalies: Array
    mean: float
    b: Array
    gap_variance: float  # of the fill on hidden entries; infinite if there are no gaps


def adjust(Z: Array, F: Array, error: Callable[[Array], float], seed: int) -> Adjusted:
    """Remove the mean and F from Z, and fill its gaps.

    Parameters
    ----------
    Z : (n, T) array
        The response, NaN where it is missing.
    F : (K, n, T) array
        The space-time covariates.
    error : callable
        A method's prediction error on anomalies (n, T). The b that minimises it is kept.
    seed : int
        Picks the hidden entries that choose the rank of the fill.

    Returns
    -------
    Adjusted
        The anomalies (n, T) without gaps, the mean, and b (K,).
    """
    observed = ~np.isnan(Z)
    design = Whitening(F[:, observed].T)
    columns = design(F[:, observed].T)[:, 1:]
    centred = Z[observed] - Z[observed].mean()
    start = columns.T @ centred
    stack = np.zeros((1 + start.size, *Z.shape))
    stack[0, observed], stack[1:, observed] = centred - columns @ start, columns.T
    gap_variance = np.inf if observed.all() else _fill(stack, observed, seed)

    def anomalies(shift: Array) -> Array:
        return np.asarray(stack[0] - np.tensordot(shift, stack[1:], 1))

    shift = min(_joint_fits(stack), key=lambda c: error(anomalies(c))) if start.size else start
    b = design.slopes(start + shift)
    return Adjusted(
        anomalies(shift), float(np.mean(Z[observed] - b @ F[:, observed])), b, gap_variance
    )


def leading_modes(A: Array, rank: int) -> tuple[Array, Array]:
    """Loadings (n, L), and orthogonal scores (T, L) of mean square 1, for up to `rank` modes."""
    n, T = A.shape
    if n >= T:
        V = np.linalg.eigh(A.T @ A)[1][:, ::-1][:, :rank]
    else:
        V = np.linalg.qr(A.T @ np.linalg.eigh(A @ A.T)[1][:, ::-1][:, :rank])[0]
    loadings = A @ V / np.sqrt(T)
    sign = peak_signs(loadings)
    return loadings * sign, V * np.sqrt(T) * sign


def error_by_rank(A: Array, loadings: Array, gain: Array) -> Array:
    """The mean squared error (L + 1,) of predicting A (n, T) with 0, 1, ..., L modes.

    The scores have mean square 1, so a mode's variance is the mean square of its column of
    `loadings` (n, L). Only the share `gain` (L,) of that is predictable.
    """
    explained = np.cumsum(np.mean(loadings**2, axis=0) * gain)
    return np.asarray(np.maximum(np.mean(A**2) - np.append(0, explained), 0))


def enough_modes(errors: Array) -> int:
    """The lowest rank, at least 1, whose squared error is within half a percent of the least."""
    return max(1, int(np.argmax(errors <= 1.005 * errors.min())))


def _joint_fits(stack: Array) -> Iterator[Array]:
    """Coefficients of stack[0] on the other layers, fitted along with more and more modes."""
    A = stack if stack.shape[1] >= stack.shape[2] else stack.transpose(0, 2, 1)
    side = np.linspace(0, A.shape[2] - 1, min(A.shape[2], _GRAM_SIDE)).astype(int)
    flat = A[:, :, side].transpose(1, 0, 2).reshape(A.shape[1], -1)
    gram = (
        (flat.T @ flat).reshape(len(A), side.size, len(A), side.size).transpose(0, 2, 1, 3).copy()
    )
    c = np.zeros(len(A) - 1)
    yield c
    for rank in (rank for rank in _RANKS if 2 * rank <= side.size):
        loss, step = _gauss_newton(gram, c, rank)
        for _ in range(12):
            new_loss, new_step = _gauss_newton(gram, c + step, rank)
            if abs(loss - new_loss) <= 1e-6 * loss:
                break
            c, loss, step = (
                (c + step, new_loss, new_step) if new_loss < loss else (c, loss, step / 4)
            )
        yield c


def _gauss_newton(gram: Array, c: Array, rank: int) -> tuple[float, Array]:
    """The loss left by `rank` modes at c, and the regression on what they cannot absorb."""
    weights = np.append(1.0, -c)
    cross = np.tensordot(weights, gram, 1)
    squares, vectors = np.linalg.eigh(np.tensordot(weights, cross, 1))
    if squares[-rank] <= 1e-13 * squares[-1]:
        return 0.0, np.zeros_like(c)
    V = vectors[:, -rank:]
    along_U = (V / np.sqrt(squares[-rank:])).T @ cross
    along_U -= along_U @ V @ V.T
    inner = np.einsum("jktt->jk", gram) - np.einsum("jktl,tl->jk", gram @ V, V)
    inner -= np.einsum("jlt,klt->jk", along_U, along_U)
    step = np.linalg.solve(inner[1:, 1:] + 1e-10 * np.eye(c.size), inner[1:] @ weights)
    return float(squares[:-rank].sum()), step


def _fill(stack: Array, observed: Array, seed: int) -> float:
    """Fill every layer's gaps in place, and return the first's squared error on hidden entries."""
    A = stack[0]
    hidden = observed & (np.random.default_rng(seed).random(A.shape) < 0.1)
    hidden.flat[observed.argmax()] = True
    known = observed & ~hidden
    rows = (A * known).sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    guess = rows + ((A - rows) * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    best_error, best_rank, best_guess = np.inf, 1, guess
    for rank in _RANKS:
        if rank > max(1, min(min(A.shape) // 2, 2 * best_rank + 2)):
            break
        for _ in range(_FILL_ROUNDS):
            guess = _refill(np.where(known, A, guess)[None], known, rank)[0]
        if (error := float(np.mean((A - guess)[hidden] ** 2))) < best_error:
            best_error, best_rank, best_guess = error, rank, guess
    stack[0] = np.where(observed, A, best_guess)
    for _ in range(_FILL_ROUNDS):
        stack[:] = np.where(observed, stack, _refill(stack, observed, best_rank))
    return best_error


def _refill(stack: Array, known: Array, rank: int) -> Array:
    """Each site's expected series given its known entries, under the first layer's modes."""
    loadings, scores = leading_modes(stack[0], rank)
    noise = np.mean((stack[0] - loadings @ scores.T)[known] ** 2)
    basis = scores * np.sqrt(np.mean(loadings**2, axis=0))
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    normal = (known @ products).reshape(-1, rank, rank)
    normal += (noise + 1e-12 * np.sum(basis**2) or 1.0) * np.eye(rank)
    coefficients = np.linalg.solve(normal, ((stack * known) @ basis).transpose(1, 2, 0))
    return np.asarray(coefficients.transpose(2, 0, 1) @ basis.T)
