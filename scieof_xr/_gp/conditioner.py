"""Conditioning on the observed entries, by conjugate gradients. Shapes are as in `precision`."""

import numpy as np

from scieof_xr._gp.multilevel import Multilevel
from scieof_xr._gp.precision import Precision
from scieof_xr._types import Array

TOLERANCE = 0.01  # of the conditional spread; at 0.03, draws lose a sixth of an area mean's
_MOST_ITERATIONS = 150  # five times what smooth fields with long outages take
_LOOK_BACK = 4  # iterations whose progress estimates the remaining error (Strakos and Tichy 2002)
_LEAPS = 32  # long enough for a dry spell to sink as a whole


def _dot(a: Array, b: Array) -> Array:
    """The inner product of each draw, ready to broadcast."""
    return np.asarray(np.vecdot(a, b).sum(axis=0, dtype=np.float64)[:, None])


class Conditioner:
    """The law Q, given all but the entries in the `gaps` (row, 1, node)."""

    def __init__(self, Q: Precision, gaps: Array) -> None:
        self.Q, self.gaps, self._rough_inverse = Q, gaps, Multilevel(Q, gaps)

    def __call__(
        self, x: Array, rng: np.random.Generator | None = None, tolerance: float = TOLERANCE
    ) -> Array:
        """The field x with its conditional mean in the gaps, where x is a first guess.

        The mean solves (Q x)[gaps] = 0. With `rng`, each draw solves (Q x)[gaps] = noise[gaps] for
        noise of covariance Q, which makes it a conditional draw (Papandreou and Yuille 2010).
        """
        Q, gaps, x = self.Q, self.gaps, x.copy()
        residual = -(Q @ x) if rng is None else Q.noise(rng, x.shape[1]) - Q @ x
        residual *= gaps
        direction = self._rough_inverse(residual)
        size, gains, enough = _dot(residual, direction), [], tolerance**2 * np.count_nonzero(gaps)
        for _ in range(_MOST_ITERATIONS):
            change = Q @ direction
            change *= gaps
            length = (size / (_dot(direction, change) + 1e-300)).astype(np.float32)
            x += length * direction
            residual -= length * change
            gains.append(float(np.mean(length * size)))
            if len(gains) > 1 and sum(gains[-_LOOK_BACK:]) <= enough:
                break
            step = self._rough_inverse(residual)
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
    probe: Array = rng.standard_normal(x.shape, np.float32)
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
