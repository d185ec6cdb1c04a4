"""Splitting series into scales, whose coefficients are all but independent.

The scales are the eigenvectors of a random walk's covariance, which on even steps are cosines.
White noise and random walks have exactly uncorrelated coefficients on them, and other stationary
series nearly so. A series whose variance follows the calendar is divided by its spread first, and
its partner is multiplied by it, which leaves their product as it was.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import csr_array

from scieof_xr._types import Array

_EVEN = 1.5  # longest over shortest step, so that calendar months are even
_SLOW = 8  # scales, which make up to four turns in the record
_EXACT_UP_TO = 1500  # uneven steps; on longer records their order alone is good enough


@dataclass(frozen=True, eq=False)
class Parts:
    """Columns of values in parts.

    `cycles` is (cycle, cosine and sine, column), `scales` is (scale, column) with the broadest
    first, and `detail` is the rest: (row, column), or without rows if nothing is left.
    """

    cycles: Array
    scales: Array
    detail: Array

    def stacked(self) -> Array:
        """All the parts, as (part, column)."""
        cycles = self.cycles.reshape(2 * len(self.cycles), self.scales.shape[1])
        return np.vstack([cycles, self.scales, self.detail])

    def mixed(self, mix: Array) -> "Parts":
        """The parts of the columns times `mix`."""
        return Parts(self.cycles @ mix, self.scales @ mix, self.detail @ mix)


class Scales(Protocol):
    """A way to write x'u, for a u that sums to zero, as a sum of products of parts."""

    @property
    def groups(self) -> csr_array:
        """(group, row of detail) ones. The detail in one group is unrelated to that in others."""

    @property
    def peaks(self) -> Array:
        """The scale nearest to each cycle."""

    def split(self, x: Array) -> Parts:
        """The parts of (row, column) covariates."""

    def dual(self, u: Array) -> Parts:
        """What each of those parts is multiplied by, for (row, column) weighted modes."""


def indicators(labels: Array) -> csr_array:
    """The (label, row) matrix of ones for labels 0, 1, ..."""
    return csr_array((np.ones(labels.size), (labels, np.arange(labels.size))))


@dataclass(frozen=True, eq=False)
class TimeScales:
    """An orthonormal basis, without the constant, over the ascending distinct `times`.

    `moments` is (time, row), with ones. Rows that share a time are an ensemble's members, and
    `slots` is each row's place in a (time, member) table. `vectors` is (time, scale), or None for
    cosines, and `precision` is a random walk's on each of them. `waves` is (time, 2 x cycle):
    orthonormal cycles that are taken out first. `spread` is the (time, 1) standard deviation of
    what they leave, or None if that is constant. `gain` makes up for times without any variance.
    """

    times: Array
    moments: csr_array
    slots: Array
    vectors: Array | None
    precision: Array
    waves: Array
    spread: Array | None = None
    gain: float = 1.0

    @cached_property
    def root(self) -> Array:
        """The root of the number of rows at each time, as a column."""
        return np.asarray(np.sqrt(self.moments.sum(axis=1))[:, None])

    @cached_property
    def groups(self) -> csr_array:
        """The detail is the cosine transform of each member's departures, grouped by cosine."""
        return indicators(np.repeat(np.arange(self.times.size), round(self.root.max() ** 2)))

    @property
    def peaks(self) -> Array:
        """The scale nearest to each cycle."""
        power = self.coefficients(self.waves) ** 2 if self.waves.size else self.waves
        peaks = np.argmax(power[:, ::2] + power[:, 1::2], axis=0)
        return np.asarray(peaks if self.vectors is None else np.tile(peaks, 2))

    @cached_property
    def _amplitudes(self) -> Array:
        """What gives the waves' amplitudes in a series, by least squares on its whitened scales."""
        assert self.vectors is not None
        white = self.vectors * np.sqrt(self.precision)
        # A wave of few turns is itself a slow change, and whitening would only blur its amplitude.
        slow = np.repeat(self.peaks[: self.waves.shape[1] // 2] < _SLOW, 2)[:, None]
        return np.where(slow, self.waves.T, np.linalg.pinv(white.T @ self.waves) @ white.T)

    def by_time(self, values: Array) -> Array:
        """Each time's sum of (row, column) values, over `root`."""
        return np.asarray(self.moments @ values / self.root)

    def coefficients(self, pooled: Array) -> Array:
        """The (scale, column) coefficients of what `by_time` gives."""
        if self.vectors is not None:
            return np.asarray(self.vectors.T @ pooled)
        if np.ptp(self.root):
            # Where some times lack members, a constant pools to `root`. Rotate that onto cosine 0.
            constant = self.root / np.linalg.norm(self.root)
            between = constant + len(pooled) ** -0.5
            pooled = pooled - constant @ (between.T @ pooled) / (between.T @ constant)
        return np.asarray(dct(pooled, axis=0, norm="ortho")[1:])

    def _parts(self, x: Array, dual: bool) -> Parts:
        pooled, detail = self.by_time(x), x[:0]
        if len(pooled) < len(x):
            table = np.zeros((self.groups.shape[1], x.shape[1]))
            table[self.slots] = x - self.moments.T @ (pooled / self.root)
            table = table.reshape(len(pooled), -1)
            if self.spread is not None:
                table *= self._factor(dual)
            detail = dct(table, axis=0, norm="ortho").reshape(-1, x.shape[1])
        amplitudes = cycles = self.waves.T @ pooled
        if self.vectors is not None and cycles.size:
            # At uneven steps a wave resembles every slow change a little, and plain least squares
            # would hand it a share of each. So for x = W a + r and u = W b + s, with a and b from
            # whitened series, x'u = a . W'u + W'r . b + r's, and each cycle has two terms.
            amplitudes = self._amplitudes @ pooled
            cycles = np.vstack([cycles, amplitudes] if dual else [amplitudes, cycles - amplitudes])
        if cycles.size:
            pooled = pooled - self.waves @ amplitudes
        scales = self.coefficients(self._rescaled(pooled, dual))
        return Parts(cycles.reshape(len(cycles) // 2, 2, x.shape[1]), scales, detail)

    def _factor(self, dual: bool) -> Array:
        assert self.spread is not None
        return self.spread * self.gain if dual else 1 / self.spread

    def _rescaled(self, pooled: Array, dual: bool) -> Array:
        """Pooled values over the spread, or for the `dual` times it."""
        if self.spread is None:
            return pooled
        if not dual:
            # No scale holds the quotient's mean. The partner sums to zero, so a shift is free.
            weights = self.root / self.spread
            pooled = pooled - self.root * (weights.T @ pooled) / (weights.T @ self.root)
        return np.asarray(pooled * self._factor(dual))

    def split(self, x: Array) -> Parts:
        """The parts of (row, column) values. Their mean is in none of them."""
        return self._parts(x, dual=False)

    def dual(self, u: Array) -> Parts:
        """What each of those parts is multiplied by, for (row, column) values of sum zero."""
        return self._parts(u, dual=True)


def scales_in_time(times: Array) -> TimeScales:
    """The scales of rows at these times, which may be uneven, repeated and in any order."""
    known, labels, count = np.unique(times, return_inverse=True, return_counts=True)
    steps, vectors, precision = np.diff(known), None, np.empty(0)
    if 2 < known.size <= _EXACT_UP_TO and steps.max() > _EVEN * steps.min():
        # A random walk's precision matrix is tridiagonal, and has the same eigenvectors.
        links = np.median(steps) / steps
        diagonal = (np.append(links, 0) + np.append(0, links)) / count
        found = eigh_tridiagonal(diagonal, -links / np.sqrt(count[1:] * count[:-1]))
        precision, vectors = np.maximum(found[0][1:], 0), found[1][:, 1:]
    place = np.argsort(np.argsort(labels, kind="stable"))
    slots = labels * count.max() + place - (np.cumsum(count) - count)[labels]
    return TimeScales(
        known, indicators(labels), slots, vectors, precision, np.empty((known.size, 0))
    )
