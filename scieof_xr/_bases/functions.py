"""Bases that are tied to a domain, ready to be evaluated anywhere and to be saved."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import BSpline
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from scieof_xr._bases.thin_plate import ThinPlate
from scieof_xr._core.patches import PatchedMatrix
from scieof_xr._core.threads import in_blocks
from scieof_xr._types import Array

# Below either of these, a patch has about as many columns as the basis or as many nodes as sites.
_LARGE_BASIS = 600
_SITES_PER_KNOT = 5


@dataclass(frozen=True, eq=False)
class Gaussians:
    """exp(-(distance / width)^2) about each centre, with each coordinate in units of `scale`."""

    centres: Array
    scale: Array
    weights: Array

    def __call__(self, points: Array) -> Array:
        """The functions' values, a row for each point."""
        centres = self.centres / self.scale

        def block(rows: slice) -> Array:
            squared = cdist(points[rows] / self.scale, centres, "sqeuclidean")
            return np.asarray(np.exp(-squared) @ self.weights)

        return in_blocks(block, len(points), self.weights.shape[1])


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Products of Legendre polynomials, one for each row of `powers`."""

    origin: Array
    scale: Array
    powers: Array
    weights: Array

    def __call__(self, points: Array) -> Array:
        """The functions' values, a row for each point."""
        table = legvander((points - self.origin) / self.scale, int(self.powers.max()))
        values = np.ones((len(points), len(self.powers)))
        for axis, powers in enumerate(self.powers.T):
            values *= table[:, axis, powers]
        return np.asarray(values @ self.weights)


@dataclass(frozen=True, eq=False)
class Splines:
    """Cubic B-splines, continued along their tangents beyond the ends."""

    knots: Array
    weights: Array

    def __call__(self, points: Array) -> Array:
        """The functions' values, a row for each point."""
        spline = BSpline(self.knots, self.weights, 3)
        inside = np.clip(points[:, 0], self.knots[0], self.knots[-1])
        return np.asarray(spline(inside) + (points - inside[:, None]) * spline(inside, 1))


@dataclass(frozen=True, eq=False)
class Waves:
    """The cosine, then the sine, of each period."""

    periods: Array
    weights: Array

    def __call__(self, points: Array) -> Array:
        """The functions' values, a row for each point."""
        phase = 2 * np.pi * (points % self.periods) / self.periods
        return np.asarray(np.hstack([np.cos(phase), np.sin(phase)]) @ self.weights)


Functions = ThinPlate | Gaussians | Polynomials | Splines | Waves


@dataclass(frozen=True, eq=False)
class Design:
    """The columns of R or H: a constant, the covariates, then each set of functions."""

    offset: Array
    scale: Array
    functions: tuple[Functions, ...]

    def __call__(self, points: Array, covariates: Array) -> Array:
        """The matrix, a row for each point."""

        def block(rows: slice) -> Array:
            parts = [functions(points[rows]) for functions in self.functions]
            return np.hstack([self._own(covariates[rows]), *parts])

        return in_blocks(block, len(points), block(slice(1)).shape[1])

    def _own(self, covariates: Array) -> Array:
        return np.hstack([np.ones((len(covariates), 1)), (covariates - self.offset) / self.scale])

    def factored(
        self, points: Array, covariates: Array
    ) -> tuple[Array | PatchedMatrix, Array | None]:
        """The matrix and None, or two factors where multiplying them would be most of its cost."""
        spline = self.functions[0] if len(self.functions) == 1 else None
        if (
            isinstance(spline, ThinPlate)
            and spline.on_surface
            and spline.weights.shape[1] > _LARGE_BASIS
            and len(points) > _SITES_PER_KNOT * len(spline.knots)
        ):
            rows = spline.patched(points, self._own(covariates))
            return rows, block_diag(np.eye(1 + self.offset.size), spline.weights)
        return self(points, covariates), None

    def combined(self, coefficients: Array) -> "Expansion":
        """The functions `self @ coefficients`, which are far cheaper to keep and evaluate."""
        sizes = [1, self.offset.size, *(f.weights.shape[1] for f in self.functions)]
        constant, slopes, *rest = np.split(coefficients, np.cumsum(sizes)[:-1])
        functions = tuple(
            replace(f, weights=f.weights @ part)
            for f, part in zip(self.functions, rest, strict=True)
        )
        return Expansion(constant[0], self.offset, slopes / self.scale[:, None], functions)


@dataclass(frozen=True, eq=False)
class Expansion:
    """Functions of position and covariates, one in each column."""

    constant: Array
    offset: Array
    slopes: Array
    functions: tuple[Functions, ...]

    @property
    def trends(self) -> tuple[Functions, ...]:
        """The functions that do not repeat."""
        return tuple(f for f in self.functions if not isinstance(f, Waves))

    def __call__(self, points: Array, covariates: Array) -> Array:
        """The functions' values, a row for each point."""
        values = self.constant + (covariates - self.offset) @ self.slopes
        for functions in self.functions:
            values += functions(points)
        return np.asarray(values)
