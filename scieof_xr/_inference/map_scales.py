"""Splitting maps into scales, whose coefficients are all but independent.

On a ragged region no one basis does that for every map: a smooth slope would spill over many
rough functions, with signs that hang together. So each map gets the eigenvectors of the Matérn
covariance that suits it best at some knots (its Karhunen-Loève basis). Kriging carries them to the
other sites, which makes the rest independent of them, and short in range.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from scieof_xr._core.neighbours import farthest_points
from scieof_xr._inference.scales import Parts, indicators
from scieof_xr._types import Array

_KNOTS = 200  # their eigenproblem takes milliseconds
_PATCHES = 2500  # sites beyond these take their nearest one's kriged value
_REGIONS = 50  # each a few knots wide, so that their details are unrelated
_SMOOTHNESS = (0.5, 1.5, 2.5, np.inf)
# Of the region's width: from less than the knots' spacing to more than the whole.
_RANGES = tuple(0.015 * 1.8 ** np.arange(9))
_NUGGETS = (1e-7, 1e-3, 0.1)  # of the variance
_BROAD = (0.15, 0.4, 1.2)  # ranges of a second, smooth part: a few bumps, or a slope
_BROAD_VARIANCES = (0.5, 5.0, 50.0, 500.0)  # relative to the first part's


@dataclass(frozen=True)
class _Matern:
    smoothness: float
    range: float

    def __call__(self, distance: Array) -> Array:
        d = distance / self.range
        if self.smoothness == np.inf:
            return np.asarray(np.exp(-0.5 * np.minimum(d**2, 100)))  # underflow is slow
        d *= np.sqrt(2 * self.smoothness)
        factor = 1 + d * (self.smoothness > 1) + (d**2 / 3 if self.smoothness > 2 else 0)
        return np.asarray(factor * np.exp(-d))


@dataclass(frozen=True, eq=False)
class MapScales:
    """One map's scales.

    `patches` is (patch, row), with ones, and `knots` are some of the patches. `vectors` is
    (knot, scale) and orthonormal. `kriged` is the same functions at every patch.
    """

    patches: csr_array
    knots: Array
    groups: csr_array
    vectors: Array
    kriged: Array

    @property
    def peaks(self) -> Array:
        """Nothing, since maps have no cycles."""
        return np.empty(0, dtype=int)

    def split(self, x: Array) -> Parts:
        """The parts of (row, column) covariates."""
        at_knots = _means(self.patches, x)[self.knots]
        scales = self.vectors.T @ at_knots
        detail = x - at_knots.mean(axis=0) - self.patches.T @ (self.kriged @ scales)
        return Parts(np.empty((0, 2, x.shape[1])), scales, detail)

    def dual(self, u: Array) -> Parts:
        """What each of those parts is multiplied by, for (row, column) weighted modes."""
        return Parts(np.empty((0, 2, u.shape[1])), self.kriged.T @ (self.patches @ u), u)


def _means(patches: csr_array, values: Array) -> Array:
    return np.asarray(patches @ values / patches.sum(axis=1)[:, None])


def _deviance(covariance: Array, X: Array) -> Array:
    """-2 log restricted likelihood of each (knot, column) map, whose mean and scale are free."""
    factor = cholesky(covariance, lower=True, check_finite=False)
    white = solve_triangular(factor, np.c_[np.ones(len(X)), X], lower=True, check_finite=False)
    one, rest = white[:, 0], white[:, 1:]
    squares = np.sum((rest - np.outer(one, one @ rest / (one @ one))) ** 2, axis=0)
    volume = 2 * np.log(np.diag(factor)).sum() + np.log(one @ one)
    return np.asarray((len(X) - 1) * np.log(squares + 1e-300) + volume)


def _likeliest(distance: Array, X: Array) -> list[tuple[_Matern, float]]:
    """The covariance and nugget of greatest restricted likelihood for each (knot, column) map."""
    choices, deviances = [], []
    for kernel in itertools.starmap(_Matern, itertools.product(_SMOOTHNESS, _RANGES)):
        covariance = kernel(distance)
        for nugget in _NUGGETS:
            deviances.append(_deviance(covariance + nugget * np.eye(len(X)), X))
            choices.append((kernel, nugget))
    return [choices[best] for best in np.argmin(deviances, axis=0)]


def _with_broad_part(cross: Array, broad: list[Array], knots: Array, x: Array) -> Array:
    """A (patch, knot) covariance plus the likeliest multiple, if any, of one of the `broad` ones.

    The many fine scales decide a single Matérn function, so it overlooks a slope beneath them.
    """
    tried = [(0.0, broad[0]), *itertools.product(_BROAD_VARIANCES, broad)]
    deviances = [_deviance(cross[knots] + size * part[knots], x) for size, part in tried]
    size, part = tried[np.argmin(deviances)]
    return np.asarray(cross + size * part)


def scales_in_space(points: Array, X: Array) -> Iterator[MapScales]:
    """The scales of each (row, column) map in turn, at these (row, coordinate) points."""
    centres = np.unique(points, axis=0)  # sorted, so that the order of the sites does not matter
    centres = centres[np.sort(np.random.default_rng(0).permutation(len(centres))[:_PATCHES])]
    patches, knots = indicators(KDTree(centres).query(points)[1]), farthest_points(centres, _KNOTS)
    groups = indicators(KDTree(centres[farthest_points(centres, _REGIONS)]).query(points)[1])
    distance = cdist(centres, centres[knots])
    distance /= distance.max()
    X, broad = _means(patches, X)[knots], [_Matern(np.inf, reach)(distance) for reach in _BROAD]
    for x, (kernel, nugget) in zip(X.T, _likeliest(distance[knots], X), strict=True):
        cross = kernel(distance)
        cross[knots, np.arange(knots.size)] += nugget
        cross = _with_broad_part(cross, broad, knots, x[:, None])
        # Centred on both sides, which is ordinary kriging, and puts the constant first.
        cross -= cross[knots].mean(axis=0)
        cross -= cross.mean(axis=1, keepdims=True)
        variances, vectors = (part[..., :0:-1] for part in np.linalg.eigh(cross[knots]))
        yield MapScales(patches, knots, groups, vectors, cross @ (vectors / variances))
