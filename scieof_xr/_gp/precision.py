"""The model's precision matrix: regressions in space, at each frequency in time.

Fields are single-precision arrays (row, draw, node). The first rows may be the scores of a few
modes, which are never observed; the others are sites, from coarse to fine.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct
from scipy.sparse import csr_array

from scieof_xr._core.threads import in_parts, threads_for
from scieof_xr._types import Array


def to_cosines(x: Array) -> Array:
    """The orthonormal cosine transform along the last axis."""
    return np.asarray(dct(x, norm="ortho", workers=threads_for(x.size)))


def from_cosines(c: Array) -> Array:
    """The inverse of `to_cosines`, which may overwrite its argument."""
    return np.asarray(idct(c, norm="ortho", overwrite_x=True, workers=threads_for(c.size)))


def by_rows(matrix: csr_array, x: Array) -> Array:
    """The matrix times the first axis of a field."""
    return np.asarray((matrix @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:]))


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
        def multiply(part: slice) -> None:
            for band, factor in zip(self.bands, self.factors, strict=True):
                own = slice(max(band.start, part.start), min(band.stop, part.stop))
                if own.start < own.stop:
                    innovations = by_rows(factor, c[..., own])
                    innovations *= self.weights[:, None, own]
                    c[..., own] = by_rows(factor.T, innovations)

        c = to_cosines(x)
        in_parts(multiply, c.shape[-1], c.size)
        return from_cosines(c)

    def noise(self, rng: np.random.Generator, count: int) -> Array:
        """Draws whose covariance is this precision matrix."""
        rows, nodes = self.weights.shape
        c = rng.standard_normal((rows, count, nodes), np.float32) * np.sqrt(self.weights[:, None])
        for band, factor in zip(self.bands, self.factors, strict=True):
            c[..., band] = by_rows(factor.T, c[..., band])
        return from_cosines(c)

    @cached_property
    def diagonal(self) -> Array:
        """The matrix's diagonal, averaged over the nodes: (row, 1, 1)."""
        parts = zip(self.bands, self.factors, strict=True)
        sums = sum((factor**2).T @ self.weights[:, band].sum(axis=1) for band, factor in parts)
        return np.reshape(sums / self.weights.shape[1], (-1, 1, 1))
