"""The model's precision matrix, and conditioning on the observed entries by conjugate gradients.

Fields are single-precision arrays (row, draw, node). The first rows may be the scores of a few
modes, which are never observed; the others are sites, from coarse to fine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct
from scipy.sparse import csr_array, eye_array

from scieof_xr._types import Array

TOLERANCE = 0.01  # of the conditional standard deviation
_MOST_ITERATIONS = 150
_LOOK_BACK = 4  # iterations whose progress estimates the remaining error (Strakos and Tichy 2002)
_LEAPS = 32  # long enough for a dry spell to sink as a whole


def to_cosines(x: Array) -> Array:
    """The orthonormal cosine transform along the last axis."""
    return np.asarray(dct(x, norm="ortho"))


def from_cosines(c: Array) -> Array:
    """The inverse of `to_cosines`, which may overwrite its argument."""
    return np.asarray(idct(c, norm="ortho", overwrite_x=True))


def _times(matrix: csr_array, x: Array) -> Array:
    return np.asarray((matrix @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:]))


def _dot(a: Array, b: Array) -> Array:
    """The inner product of each draw, ready to broadcast."""
    return np.asarray(np.vecdot(a, b).sum(axis=0, dtype=np.float64)[:, None])


@dataclass(frozen=True, eq=False)
class Precision:
    """The Gaussian law under which a field's innovations are independent.

    At the frequencies `bands[j]`, the innovations are `factors[j]` times the field's cosine
    coefficients: each row less its regression on earlier ones. Their inverse variances are
    `weights` (row, frequency). The rows of one of the `batches` do not depend on each other.
    """

    bands: list[slice]
    factors: list[csr_array]
    weights: Array
    batches: list[slice]

    def __matmul__(self, x: Array) -> Array:
        c = to_cosines(x)
        for band, factor in zip(self.bands, self.factors, strict=True):
            innovations = _times(factor, c[..., band])
            innovations *= self.weights[:, None, band]
            c[..., band] = _times(factor.T, innovations)
        return from_cosines(c)

    def noise(self, rng: np.random.Generator, count: int) -> Array:
        """Draws whose covariance is this precision matrix."""
        rows, nodes = self.weights.shape
        c = rng.standard_normal((rows, count, nodes), np.float32) * np.sqrt(self.weights[:, None])
        for band, factor in zip(self.bands, self.factors, strict=True):
            c[..., band] = _times(factor.T, c[..., band])
        return from_cosines(c)

    @cached_property
    def diagonal(self) -> Array:
        """The matrix's diagonal, averaged over the nodes: (row, 1, 1)."""
        parts = zip(self.bands, self.factors, strict=True)
        sums = sum((factor**2).T @ self.weights[:, band].sum(axis=1) for band, factor in parts)
        return np.reshape(sums, (-1, 1, 1)) / self.weights.shape[1]

    def preconditioner(self, gaps: Array) -> Callable[[Array], Array]:
        """A rough inverse on the gaps: the factor's own, with the observed entries held at 0.

        It moves a whole hole at once, where a diagonal would need a step for each ring of sites.
        """
        regression = (eye_array(len(gaps), dtype=np.float32) - self.factors[-1]).tocsr()
        turned, usual = regression.T.tocsr(), self.weights.mean(axis=1)[:, None, None]
        down = [(batch, regression[batch]) for batch in self.batches]
        up = [(batch, turned[batch]) for batch in reversed(self.batches)]
        # An entry is also held by the observed ones that regress on it.
        scale = gaps / np.sqrt(usual + _times(turned**2, usual * ~gaps))
        # The root is midway between what suits a lone gap and what suits a long outage.
        spectrum = np.sqrt(usual / (self.weights[:, None] + 0.01 * usual))

        def apply(residual: Array) -> Array:
            x = residual.copy()
            for batch, matrix in up:
                x[batch] += _times(matrix, x) * gaps[batch]
            x = from_cosines(to_cosines(x * scale) * spectrum) * scale
            for batch, matrix in down:
                x[batch] += _times(matrix, x) * gaps[batch]
            return x

        return apply


def condition(
    Q: Precision,
    x: Array,
    gaps: Array,
    rng: np.random.Generator | None = None,
    tolerance: float = TOLERANCE,
) -> Array:
    """The field x with its conditional mean in the `gaps` (row, 1, node), where x is a first guess.

    The mean solves (Q x)[gaps] = 0. With `rng`, each draw solves (Q x)[gaps] = noise[gaps] for
    noise of covariance Q, which makes it a conditional draw (Papandreou and Yuille 2010).
    """
    residual = -(Q @ x) if rng is None else Q.noise(rng, x.shape[1]) - Q @ x
    residual *= gaps
    x, precondition = x.copy(), Q.preconditioner(gaps)
    direction = precondition(residual)
    size, gains = _dot(residual, direction), []
    for _ in range(_MOST_ITERATIONS):
        change = Q @ direction
        change *= gaps
        length = (size / (_dot(direction, change) + 1e-300)).astype(np.float32)
        x += length * direction
        residual -= length * change
        gains.append(float(np.mean(length * size)))
        if len(gains) > 1 and sum(gains[-_LOOK_BACK:]) <= tolerance**2 * np.count_nonzero(gaps):
            break
        step = precondition(residual)
        size, previous = _dot(residual, step), size
        direction *= (size / (previous + 1e-300)).astype(np.float32)
        direction += step
    return x


def wander(Q: Precision, x: Array, free: Array, ceiling: Array, rng: np.random.Generator) -> Array:
    """A further conditional draw of the `free` entries of the draw x, all under a `ceiling`.

    This is Hamiltonian Monte Carlo with bounces (Neal 2011, section 5.1), without the acceptance
    test. Its steps are short enough that the fastest variation is 7% too large at worst.
    """
    scale = free / np.sqrt(Q.diagonal)
    probe = rng.standard_normal(x.shape, np.float32)
    for _ in range(6):  # the power method, for the fastest oscillation
        probe = scale * (Q @ (scale * probe / np.linalg.norm(probe)))
    scale = scale * np.float32(0.5 / np.sqrt(np.linalg.norm(probe)))
    x, momentum = x.copy(), rng.standard_normal(x.shape, np.float32) - scale / 2 * (Q @ x)
    for _ in range(_LEAPS):
        x += scale * momentum
        beyond = np.maximum(x - ceiling, 0)
        x -= 2 * beyond
        momentum = np.where(beyond > 0, -momentum, momentum) - scale * (Q @ x)
    return x
