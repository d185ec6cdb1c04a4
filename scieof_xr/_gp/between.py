"""A completed record at times that are not among its nodes: between steps, or across a jump."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._core.aside import aside
from scieof_xr._core.series import choose_kernels, interpolate
from scieof_xr._gp.conditioner import ratio
from scieof_xr._gp.harmonics import climatology
from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.residuals import persistence, persistent_noise
from scieof_xr._gp.volatility import Cycle, cycles_of, resolved
from scieof_xr._types import Array

SERIES = 100  # sites that stand for all in a choice about time
_PATTERNS = 48  # maps whose combinations are the errors between steps


@dataclass(frozen=True, eq=False)
class Between:
    """The `values` (step, site) of a record on its `lattice`, with cycles of those `periods`.

    The `loadings` and the `noise` say how the field may change where too few steps show it.
    """

    values: Array
    lattice: Lattice
    periods: tuple[float, ...]
    loadings: Array
    noise: float

    @property
    def _times(self) -> Array:
        return np.asarray(self.lattice.times[self.lattice.nodes])

    def _usual(self, wanted: Array) -> Array:
        return climatology(self.values, self._times, wanted, self.lattice.step, self.periods)

    @aside
    def _changes(self) -> Array:
        return np.asarray(self.values - self._usual(self._times))

    @aside
    def _fitted(self) -> tuple[Array, Array, Array]:
        """A kernel, each site's variance under it, and unit patterns.

        The variance is matched to the changes from step to step, which interpolation depends on.
        """
        times, E = self._times, self._changes
        some = E[:, :: 1 + E.shape[1] // SERIES]
        some = ratio(some, np.sqrt(np.mean(some**2, axis=0)))
        kernel = choose_kernels(times, some, np.empty((times.size, 0)), 0.0, pooled=True)
        if times.size < 4:  # nothing tells how the field changes, so all the modes may
            variance = np.sum(self.loadings**2, axis=1) + self.noise
            kernel[0, 4] = 1.0
            return kernel, variance / 2, _unit_columns(self.loadings.T)
        guess, error = interpolate(times[::2], E[::2], kernel, times[1::2])
        misses = (E[1::2] - guess) / np.sqrt(error)
        patterns = _unit_columns(misses[:: 1 + len(misses) // _PATTERNS])
        return kernel, np.mean(misses**2, axis=0), patterns

    @aside
    def _cycles(self) -> tuple[Cycle, ...]:
        """The factors on the variance, which all sites share."""
        steps, squares = replace(self.lattice, times=self._times), np.mean(self._changes**2, axis=1)
        periods, alone = resolved(steps, self.periods), csr_array([[1.0]])
        return cycles_of(squares[None], np.ones((1, squares.size)), steps, periods, alone)

    def mean(self, wanted: Array) -> Array:
        """The expected values (wanted time, site)."""
        changes = interpolate(self._times, self._changes, self._fitted[0], wanted)[0]
        return np.asarray(changes + self._usual(wanted))

    def variance(self, wanted: Array) -> Array:
        """The variance (wanted time, site) about `mean`."""
        error = interpolate(self._times, self._times[:, None], self._fitted[0], wanted)[1]
        for cycle in self._cycles:
            error = error * cycle.at(wanted).T
        return np.asarray(error * self._fitted[1])

    def noise_at(self, clock: Array, seed: tuple[int, ...], count: int) -> Array:
        """Draws (draw, time, site) of unit variance, as `persistent_noise` takes its arguments."""
        some, patterns = self.values[:, :: 1 + self.values.shape[1] // SERIES], self._fitted[2]
        shares = np.tile(persistence(some, self._times), (len(patterns), 1))
        return np.asarray(persistent_noise(shares, clock, seed, count) @ patterns)


def _unit_columns(patterns: Array) -> Array:
    """Patterns (pattern, site) whose squares add up to 1 at each site where any is not 0."""
    return ratio(patterns, np.linalg.norm(patterns, axis=0))
