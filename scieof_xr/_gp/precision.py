"""The model's precision matrix: regressions in space at each frequency, and each site's terms.

Fields are arrays (row, draw, node) in the precision of the weights. The first rows may be the
scores of a few modes, which are never observed; the others are sites, from coarse to fine.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._core.threads import in_parts
from scieof_xr._gp.lattice import Cosines
from scieof_xr._types import Array

Matrix: TypeAlias = csr_array | Array


def by_rows(matrix: Matrix, x: Array) -> Array:
    """The matrix times the first axis of a field."""
    return np.asarray((matrix @ x.reshape(len(x), -1)).reshape(matrix.shape[0], *x.shape[1:]))


@dataclass(frozen=True, eq=False)
class Precision:
    """The Gaussian law under which a field's innovations are independent.

    A field is its projection on the orthonormal series in `basis` (node, term), plus weather. The
    map of coefficients of term j has the precision ``roots[j].T @ roots[j]``. At the frequencies
    `bands[j]`, the weather's innovations are `factors[j]` times its cosine coefficients, and their
    inverse variances are `weights` (row, frequency).
    """

    cosines: Cosines
    bands: list[slice]
    factors: list[Matrix]
    weights: Array
    basis: Array
    roots: list[Matrix]

    def __matmul__(self, x: Array) -> Array:
        def multiply(part: slice) -> None:
            for band, factor in zip(self.bands, self.factors, strict=True):
                own = slice(max(band.start, part.start), min(band.stop, part.stop))
                if own.start < own.stop:
                    innovations = by_rows(factor, c[..., own])
                    innovations *= self.weights[:, None, own]
                    c[..., own] = by_rows(factor.T, innovations)

        maps = along_nodes(x, self.basis)
        c = self.cosines.forward(x - along_nodes(maps, self.basis.T))
        in_parts(multiply, c.shape[-1], c.size)
        for j, root in enumerate(self.roots):
            maps[..., j] = root.T @ (root @ maps[..., j])
        return self._joined(c, maps)

    def _joined(self, c: Array, maps: Array) -> Array:
        """The field with the cosine coefficients c, but with the `maps` for its terms."""
        x = self.cosines.inverse(c)
        x += along_nodes(maps - along_nodes(x, self.basis), self.basis.T)
        return x

    def noise(self, rng: np.random.Generator, count: int) -> Array:
        """Draws whose covariance is this precision matrix."""
        rows, nodes = self.weights.shape
        c = rng.standard_normal((rows, count, nodes), np.float32)
        c = c * np.sqrt(self.weights[:, None])
        for band, factor in zip(self.bands, self.factors, strict=True):
            c[..., band] = by_rows(factor.T, c[..., band])
        maps = rng.standard_normal((rows, count, len(self.roots))).astype(c.dtype)
        for j, root in enumerate(self.roots):
            maps[..., j] = root.T @ maps[..., j]
        return self._joined(c, maps)

    def by_frequency(self) -> Array:
        """The weather's precision (row, frequency) for one row, given the others."""
        parts = zip(self.bands, self.factors, strict=True)
        return np.hstack([(factor**2).T @ self.weights[:, band] for band, factor in parts])

    def diagonal(self) -> Array:
        """The matrix's diagonal, (row, node)."""
        own, waves = self.by_frequency(), self.cosines.forward(self.basis.T)
        diagonal = self.cosines.diagonal(own)
        for series, wave, root in zip(self.basis.T, waves, self.roots, strict=True):
            response = self.cosines.inverse(own * wave)
            inner = (response @ self.basis) @ self.basis.T
            diagonal += series * (inner - 2 * response + np.outer((root**2).sum(axis=0), series))
        return np.asarray(np.maximum(diagonal, np.finfo(diagonal.dtype).eps * own.mean()))


def along_nodes(x: Array, matrix: Array) -> Array:
    """The last axis of a field times a matrix."""
    flat = np.dot(x.reshape(x.shape[0] * x.shape[1], x.shape[2]), matrix)
    return np.asarray(flat.reshape(*x.shape[:2], matrix.shape[1]))
