"""A covariance in space and time, from the likelihood of the observed values alone.

It is a sum of fixed correlations, each a product of one in space and one in time, with weights
that are not negative. The likelihood is that of many small blocks of nearby values (Varin, Reid
and Firth 2011), so no gap is filled first, and the cost does not grow with the record.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from scieof_xr._core.series import matern
from scieof_xr._types import Array

# The smoothness of each Matern part, and its range: 0 is the sites' spacing and 1 their extent.
# A nugget comes before them, and a constant after them. Model files hold weights for these.
_IN_SPACE = ((0.5, 0.3), (0.5, 1.0), (2.5, 0.1), (2.5, 0.35), (2.5, 0.6), (2.5, 0.85), (2.5, 1.1))
_IN_TIME = ((0.5, 2.0), (0.5, 16.0), (2.5, 2.5), (2.5, 8.0))  # ranges in steps, after white noise
_WINDOWS = (1, 2, 4, 8, 16)  # the nodes that a block spans
_BLOCK = 48  # values
_MOST_BLOCKS = 80  # so some 4,000 values, which give a variance to 2%
_MAP_BLOCKS = 6
_SWEEPS = 16
FLOOR = 1e-9  # of a variance; single precision resolves no less


def distances_within(x: Array) -> Array:
    """The distances (group, member, member) among each group's points (group, member, axis)."""
    squares = np.sum(x**2, axis=2)
    squares = squares[:, :, None] + squares[:, None] - 2 * x @ x.transpose(0, 2, 1)
    return np.asarray(np.sqrt(np.maximum(squares, 0)))


def extent_of(points: Array) -> float:
    """The width of the region, for points (site, axis) in units of their spacing; 4 at least."""
    return max(2 * float(np.linalg.norm(points - points.mean(axis=0), axis=1).max()), 4.0)


def in_space(distance: Array, same: Array, extent: float) -> Array:
    """The correlations (..., part) at distances in spacings, where `same` marks a site itself."""
    shapes = [matern(distance / extent**reach, smoothness) for smoothness, reach in _IN_SPACE]
    return np.stack([same, *shapes, np.ones(distance.shape)], axis=-1, dtype=np.float64)


def among(points: Array, modes: Array | None = None) -> Array:
    """The correlations (site, site, part), and then the covariance of any `modes` (site, mode)."""
    parts = in_space(distances_within(points[None])[0], np.eye(len(points)), extent_of(points))
    return parts if modes is None or not modes.size else np.dstack([parts, modes @ modes.T])


def _in_time(lag: Array) -> Array:
    shapes = [matern(lag / reach, smoothness) for smoothness, reach in _IN_TIME]
    return np.stack([lag == 0, *shapes], axis=-1, dtype=np.float64)


def spectra_in_time(bins: int) -> Array:
    """The spectra (part, bin) of the correlations in time, with a mean of 1."""
    each = -(-512 // bins)
    correlation = _in_time(np.arange(bins * each, dtype=np.float64)).T
    return np.asarray(np.maximum(dct(correlation, 3), FLOOR).reshape(-1, bins, each).mean(axis=2))


def covariance(weights: Array, distance: Array, extent: float) -> Array:
    """The sum of the correlations in space with those `weights` (part,), but for the nugget."""
    total = np.full(distance.shape, weights[-1])
    for weight, (smoothness, reach) in zip(weights[1:-1], _IN_SPACE, strict=True):
        if weight > FLOOR * weights.sum():
            total += weight * matern(distance / extent**reach, smoothness)
    return np.asarray(total)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Groups of nearby observed values: their `sites` and `nodes` as (block, member).

    `space` and `time` are the correlations (part, pair of members), each pair once. Short blocks
    are padded, and `real` is False there.
    """

    sites: Array
    nodes: Array
    real: Array
    space: Array
    time: Array

    @classmethod
    def of(cls, seen: Array, points: Array, segments: Array, modes: Array) -> "Blocks":
        """Blocks of the `seen` entries (site, node), for sites in coarse-to-fine order.

        Some draw on the coarser sites alone, to show the long ranges. Known `modes` (site, mode)
        add their covariance as a last part in space.
        """
        rng, (n, length) = np.random.default_rng(0), seen.shape
        count = min(_MOST_BLOCKS if length > 1 else _MAP_BLOCKS, -(-2 * seen.sum() // _BLOCK))
        anchors = np.divmod(rng.choice(np.flatnonzero(seen), count), length)
        size = int(min(_BLOCK, seen.sum()))
        sites, nodes = np.zeros((2, count, size), int)
        real, scales = (
            np.zeros((count, size), bool),
            1 + int(np.log(max(n / _BLOCK, 1)) / np.log(8)),
        )
        for block, (site, node) in enumerate(zip(*anchors, strict=True)):
            window = min(_WINDOWS[block % len(_WINDOWS)], length)
            start = min(node, length - window)
            among = n // 8 ** (block // 2 % scales if block % 2 else 0)
            near, when = np.nonzero(seen[:among, start : start + window])
            # Rounding settles the ties of a regular grid the same way at any offset.
            apart = np.linalg.norm(points[:among] - points[site], axis=1).round(3)
            kept = np.argsort(apart[near], kind="stable")[:size]
            sites[block, : kept.size], nodes[block, : kept.size] = near[kept], start + when[kept]
            real[block, : kept.size] = True
        i, j = np.triu_indices(size)
        distance = distances_within(points[sites] - points[sites[:, :1]])[:, i, j]
        space = in_space(distance, sites[:, i] == sites[:, j], extent_of(points))
        if modes.size:
            space = np.dstack([space, (modes[sites] @ modes[sites].mT)[:, i, j]])
        linked = real[:, i] & real[:, j] & (segments[nodes[:, i]] == segments[nodes[:, j]])
        lags = np.abs(nodes[:, i] - nodes[:, j]) * linked
        time = _in_time(np.arange(max(_WINDOWS), dtype=np.float64))[lags] * linked[..., None]
        time = time[..., : None if length > 1 else 1]
        return cls(sites, nodes, real, *(x.reshape(lags.size, -1).T.copy() for x in (space, time)))

    def likeliest(
        self,
        x: Array,
        start: Array | None = None,
        known: Array | float = 0.0,
        error: Array | None = None,
    ) -> Array:
        """The weights (part in space, part in time) under which x (site, node) is likeliest.

        Each sweep multiplies a weight by the ratio of the two terms of its gradient, which keeps
        it positive (MacKay 1992; Zhou et al. 2019). `start` holds weights for a similar x, and
        `known` those of a further, independent part of x. So is a reading's `error` (site, node).
        """
        values = np.where(self.real, x[self.sites, self.nodes], 0)
        variance = max(float(np.mean(values[self.real] ** 2)), FLOOR)
        weights = np.ones((len(self.space), len(self.time)))
        weights *= variance / weights.size
        if start is not None:
            weights = start + weights / 100  # so that a part that has died out can return
        noise = 0.0 if error is None else error[self.sites, self.nodes] ** 2
        diagonal = np.where(self.real, FLOOR * variance + noise, 1)[:, None] * np.eye(
            values.shape[1]
        )
        (i, j), pair = np.triu_indices(values.shape[1]), np.zeros(diagonal.shape[1:], int)
        pair[i, j] = pair[j, i] = np.arange(i.size)
        time = self.time * np.tile(np.where(i == j, 1, 2), len(values))
        for _ in range(_SWEEPS if start is None else _SWEEPS // 2):
            K = np.einsum("tp,tp->p", (weights + known).T @ self.space, self.time).reshape(
                len(values), -1
            )
            inverse = np.linalg.inv(K[:, pair] + diagonal)
            scaled = np.vecdot(inverse, values[:, None])
            found, expected = (
                self.space @ (time * part.ravel()).T
                for part in (scaled[:, i] * scaled[:, j], inverse[:, i, j])
            )
            ratio = np.divide(found, expected, out=np.ones(found.shape), where=expected > 0)
            weights = np.maximum(weights * ratio.clip(0.1, 10), FLOOR**2)
        return weights


def refitted(parts: Array, grams: Array, start: Array) -> Array:
    """The likeliest weights for groups of sites that each have a level of their own.

    `parts` (group, member, member, part) are their correlations, `grams` the products of their
    values, and `start` holds weights to begin with. The sweeps are those of `Blocks.likeliest`.
    """
    flat, size = parts.reshape(-1, parts.shape[-1]), grams.shape[1]
    weights = start / start.sum() + 0.01 / start.size
    for _ in range(_SWEEPS):
        inverse = np.linalg.inv((flat @ weights).reshape(grams.shape) + FLOOR * np.eye(size))
        levels = np.sum(inverse * grams, axis=(1, 2), keepdims=True) / size
        found = (inverse @ grams @ inverse / np.maximum(levels, FLOOR**2)).ravel() @ flat
        weights = np.maximum(weights * (found / (inverse.ravel() @ flat)).clip(0.1, 10), FLOOR**2)
    return np.asarray(weights / weights.sum())
