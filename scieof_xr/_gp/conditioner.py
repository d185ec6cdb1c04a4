"""Conditioning on the observed entries, by conjugate gradients. Shapes are as in `precision`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scieof_xr._gp.precision import Precision
from scieof_xr._types import Array

TOLERANCE = 0.007  # of the conditional spread; at 0.03, draws lose a sixth of an area mean's
ROUGH = 7 * TOLERANCE  # of the solves that only serve the next estimate
# The least is five times what real fields take. One without any noise can take the most.
_ITERATIONS = (150, 2000)
_MOST_WORK = 2**27  # entries times iterations, between those limits
_LOOK_BACK = 4  # iterations whose progress estimates the remaining error (Strakos and Tichy 2002)
_LEAPS = (32, 96)  # the fewest in a draw, and the most that a very smooth field may cost


def _dot(a: Array, b: Array) -> Array:
    """The inner product of each draw, ready to broadcast."""
    return np.asarray(np.vecdot(a, b).sum(axis=0, dtype=np.float64)[:, None])


def ratio(a: ArrayLike, b: ArrayLike, otherwise: float = 0.0) -> Array:
    """The quotient a / b where b is positive."""
    result = np.full(np.broadcast_shapes(np.shape(a), np.shape(b)), otherwise, np.float64)
    return np.asarray(np.divide(a, b, out=result, where=np.greater(b, 0)))


@dataclass(frozen=True, eq=False)
class Conditioner:
    """The law Q, given all but the `free` entries (row, 1, node).

    Free entries may have readings with errors, whose inverse variances are `trust`, and 0 in the
    gaps. `rough_inverse` is a preconditioner for Q plus `trust` on the free entries.
    """

    Q: Precision
    free: Array
    trust: Array | None
    rough_inverse: Callable[[Array], Array]

    def times(self, x: Array) -> Array:
        """The conditional precision matrix times x, on the free entries."""
        change = self.Q @ x
        if self.trust is not None:
            change += self.trust * x
        change *= self.free
        return change

    def __call__(self, x: Array, force: Array | float = 0.0, tolerance: float = TOLERANCE) -> Array:
        """The field x with the solution of ``times(x) = force`` in its free entries.

        The conditional mean has the force `trust` times the readings, and noise whose covariance
        is the conditional precision gives an error of it (Papandreou and Yuille 2010). The free
        entries of x are a guess.
        """
        x, residual = x.copy(), force * self.free - self.times(x)
        residual = residual.astype(x.dtype, copy=False)
        direction = self.rough_inverse(residual)
        size, gains = _dot(residual, direction), []
        enough = tolerance**2 * np.count_nonzero(self.free)
        for _ in range(int(np.clip(_MOST_WORK // self.free.size, *_ITERATIONS))):
            change = self.times(direction)
            length = ratio(size, _dot(direction, change)).astype(x.dtype)
            x += length * direction
            residual -= length * change
            gains.append(float(np.mean(length * size)))
            exact = gains[-1] <= TOLERANCE**2 * enough  # as where maps are independent
            if len(gains) > 1 and (exact or sum(gains[-_LOOK_BACK:]) <= enough):
                break
            step = self.rough_inverse(residual)
            size, previous = _dot(residual, step), size
            direction *= ratio(size, previous).astype(x.dtype)
            direction += step
        return x


@dataclass(frozen=True, eq=False)
class Solved:
    """A field (row, 1, node) given the readings: its `mean`, and draws of its `errors`.

    The errors answer the `forces`, of which `noise` is the part that has the covariance Q.
    """

    condition: Conditioner
    mean: Array
    errors: Array
    forces: Array
    noise: Array


def solve(
    condition: Conditioner,
    x: Array,
    readings: Array,
    count: int,
    rng: np.random.Generator,
    tolerance: float = TOLERANCE,
) -> Solved:
    """The conditional mean from a guess x, and `count` draws of its error, in one run.

    x may hold several fields, or none. The `readings` count where they have errors.
    """
    forces = noise = condition.Q.noise(rng, count)
    pulls, known = np.zeros(x.shape, noise.dtype), x.shape[1]
    if condition.trust is not None:
        forces = noise + np.sqrt(condition.trust) * rng.standard_normal(noise.shape, np.float32)
        pulls += condition.trust * readings
    x = np.concatenate([x, np.zeros_like(noise)], axis=1, dtype=noise.dtype)
    x = condition(x, np.concatenate([pulls, forces], axis=1), tolerance)
    return Solved(condition, x[:, :known], x[:, known:], forces, noise)


class Bouncer:
    """Conditional draws of the `free` entries of a field, between the limits `low` and `high`.

    This is Hamiltonian Monte Carlo with bounces (Neal 2011, section 5.1), without the acceptance
    test. Its steps are short enough that the fastest variation is 7% too large at worst. An entry
    has one limit at most.
    """

    def __init__(self, Q: Precision, free: Array, low: Array, high: Array) -> None:
        scale = (free / np.sqrt(Q.diagonal()[:, None])).astype(Q.weights.dtype)
        probe = np.random.default_rng(0).standard_normal(free.shape).astype(scale.dtype)
        for _ in range(6):  # the power method, for the fastest oscillation
            probe = scale * (Q @ (scale * probe / np.linalg.norm(probe)))
        self._Q, self._low, self._high = Q, low, high
        self._scale = scale * (0.5 / float(np.linalg.norm(probe)) ** 0.5)
        self._leaps = self._quarter_period()

    def _quarter_period(self) -> int:
        """Half the steps after which a free path turns back (Hoffman and Gelman 2014).

        By then the broadest variation has moved, so that a dry spell can sink as a whole.
        """
        scale, rng = self._scale, np.random.default_rng(0)
        momentum = rng.standard_normal(scale.shape, np.float32) * (scale > 0)
        travelled = np.zeros_like(momentum)
        for leap in range(1, 2 * _LEAPS[1]):
            travelled += momentum
            momentum -= scale * (self._Q @ (scale * travelled))
            if np.vdot(travelled, momentum) < 0:
                return max(leap // 2, _LEAPS[0])
        return _LEAPS[1]

    def __call__(self, x: Array, rng: np.random.Generator) -> Array:
        """The next draw after x."""
        return self.path(x, rng)[0]

    def path(self, x: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The next draw, and the mean of the way there, in which fast variation averages out."""
        Q, scale, total = self._Q, self._scale, np.zeros(x.shape)
        x, momentum = x.copy(), rng.standard_normal(x.shape, np.float32) - scale / 2 * (Q @ x)
        for _ in range(self._leaps):
            x += scale * momentum
            beyond = x - np.clip(x, self._low, self._high)
            x -= 2 * beyond
            momentum = np.where(beyond != 0, -momentum, momentum) - scale * (Q @ x)
            total += x
        return x, total / self._leaps
