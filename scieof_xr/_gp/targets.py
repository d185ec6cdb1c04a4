"""The field at a target's sites: from the modes alone, or kriged from the maps of a network.

A new site comes last in the model's order. It is its modes, plus what the modes leave at its
nearest observed sites, kriged, plus an error of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._core.aside import latest
from scieof_xr._gp.conditioner import ratio
from scieof_xr._gp.graph import batches, coarse_to_fine
from scieof_xr._gp.kriging import SpaceKernel
from scieof_xr._gp.network import Instants, Maps, Network
from scieof_xr._gp.residuals import SPANS, Residuals, persistent_noise
from scieof_xr._types import Array

_POOLED = 0.1  # of a site's roughness, since a few quiet neighbours may be so by chance


@dataclass(frozen=True, eq=False)
class _Links:
    """How a target's sites draw on a network.

    The `same` sites are its `twins`. The `kriged` ones have `weights` on its placed sites, which
    leave `variance` of the kernel's. `maps` are the target's less what those already carry.
    """

    same: Array
    twins: Array
    kriged: Array
    weights: csr_array
    variance: Array
    maps: Array


@dataclass(frozen=True, eq=False)
class Target:
    """Sites to predict. `maps` are their loadings and fixed maps side by side; NaN if unknown.

    `variance` is about the modes alone. `twin` is a site's place among the observed ones, or -1. A
    site that is `optional` is predicted only where its twin has data.
    """

    points: Array
    R: Array
    maps: Array
    variance: Array
    fitted: Array
    twin: Array
    optional: Array

    def links(self, network: Network) -> _Links:
        """The links to a network, which slabs mostly share."""
        return latest(self, "links", network.columns.tobytes(), lambda: self._link(network))

    def _link(self, network: Network) -> _Links:
        usable, kernel = np.isfinite(self.maps[:, -1]), network.residuals.space_kernel
        twins = np.minimum(np.searchsorted(network.columns, self.twin), network.columns.size - 1)
        same = (usable | self.optional) & (network.columns[twins] == self.twin)
        kriged = np.flatnonzero(usable & ~same & np.isfinite(self.points).all(axis=1))
        maps, placed = np.where(same[:, None], 0, self.maps), network.placed
        if kernel is None or not placed.size or not kriged.size:
            kriged, weights, variance = kriged[:0], csr_array((0, placed.size)), np.empty(0)
        else:
            known = (network.points[placed], network.R[placed])
            weights, variance = kernel.weights(known, (self.points[kriged], self.R[kriged]))
            own = weights @ np.hstack([network.U, network.fixed])[placed]
            doubted = network.doubted(maps[kriged], self.R[kriged]) - weights @ network.doubted_maps
            # Far from every neighbour, the modes are all that there is.
            near = 1 - kernel.remoteness(variance)[:, None] ** 2
            smooth = weights @ network.smooth_maps + near * doubted
            # Like is compared with like: a fitted site's own maps with its neighbours' own.
            maps[kriged] -= np.where(self.fitted[kriged, None], own, smooth)
        return _Links(np.flatnonzero(same), twins[same], kriged, weights, variance, maps)

    def _carried(self, network: Network, values: Array, scores: Array) -> Array:
        """The linear map from a network's values (row, site) and scores to the target's."""
        links = self.links(network)
        result = scores @ links.maps[:, : scores.shape[1]].T
        result[:, links.same] += values[:, links.twins]
        result[:, links.kriged] += (links.weights @ values[:, network.placed].T).T
        return np.asarray(result)

    def at_twins(self, network: Network, values: Array) -> Array:
        """A network's values (time, site) at the target's sites that are its own; else NaN."""
        links, result = self.links(network), np.full((len(values), len(self.twin)), np.nan)
        result[:, links.same] = values[:, links.twins]
        return result

    def mean(self, steps: Instants, maps: Maps | None) -> Array:
        """The expected field (time, site)."""
        if maps is None:
            return np.asarray(np.hstack([steps.scores, steps.fixed]) @ self.maps.T)
        return self._carried(maps.network, maps.values, np.hstack([maps.scores, steps.fixed]))

    def _own_variance(self, steps: Instants, maps: Maps | None) -> Array:
        """Of the error (time, site) that belongs to neither the scores nor the network's maps."""
        if maps is None:
            return np.asarray(self.variance + steps.drift[:, None])
        links, own = self.links(maps.network), self.variance.copy()
        own[links.same] = 0
        if (kernel := maps.network.residuals.space_kernel) is not None and links.kriged.size:
            own[links.kriged] = _kriging_variance(kernel, maps, links, own[links.kriged])
        if maps.volatility is not None:
            own = own * maps.volatility[:, None]
        # At a step that the fit never saw, the scores rest on that step's map alone.
        U = links.maps[:, : maps.scores.shape[1]]
        unknown = np.sum(U @ maps.network.score_covariance * U, axis=1)
        return np.asarray(own + steps.drift[:, None] + ~steps.fitted[:, None] * unknown)

    def _loadings(self, count: int) -> Array:
        return np.nan_to_num(self.maps[:, :count])

    def error_variance(self, steps: Instants, maps: Maps | None) -> Array:
        """The variance (time, site) of the field about `mean`; 0 at an observed entry."""
        of_scores = steps.variance if maps is None else maps.score_variance
        variance = (
            self._own_variance(steps, maps) + of_scores @ self._loadings(of_scores.shape[1]).T ** 2
        )
        if maps is not None and maps.variance is not None and maps.shared is not None:
            links, near = self.links(maps.network), maps.variance[:, maps.network.placed].T
            variance[:, links.same] += maps.variance[:, links.twins]
            # Weights add up to about 1, so errors that neighbours share pass through whole.
            together, apart = _averaging(links.weights) @ near, links.weights**2 @ near
            variance[:, links.kriged] += maps.shared * together.T + (1 - maps.shared) * apart.T
        return np.asarray(variance)


def _averaging(weights: csr_array) -> csr_array:
    return csr_array(abs(weights) * ratio(1.0, abs(weights).sum(axis=1))[:, None])


def _kriging_variance(kernel: SpaceKernel, maps: Maps, links: _Links, alone: Array) -> Array:
    """The kernel's variance at the local roughness, going over to that of the modes `alone`."""
    far = kernel.remoteness(links.variance)
    level, pattern = kernel.level, np.ones(far.size)
    if maps.roughness is not None:
        # These sites shaped the modes, so they can raise the held-out level but not lower it.
        usual = np.average(maps.roughness, weights=maps.network.left_out[1])
        local = _POOLED + (1 - _POOLED) * ratio(_averaging(links.weights) @ maps.roughness, usual)
        level, pattern = max(level, usual), far**2 + (1 - far**2) * local
    alone = alone * ratio(level, kernel.level, 1.0)
    near = pattern * np.minimum(level * links.variance, alone)
    return np.asarray(near + far**4 * np.maximum(alone - near, 0))


@dataclass(frozen=True, eq=False)
class Sampler:
    """Joint draws of a whole target's errors. `scores` shares each mode's among the `SPANS`."""

    target: Target
    residuals: Residuals
    scores: Array

    def errors(
        self, steps: Instants, maps: Maps | None, seed: tuple[int, ...], count: int
    ) -> Array:
        """Draws of the field less its mean, (draw, time, site)."""
        target, shares = self.target, self.residuals.persistence
        # A fitted site has no lasting error, as the fit has taken it up.
        passing = np.where(np.isinf(SPANS), 0, shares) + 1e-9 * (SPANS == 1)
        shares = np.where(target.fitted[:, None], passing / passing.sum(), shares)
        errors = self._correlated(persistent_noise(shares, steps.clock, (*seed, 0), count), maps)
        errors = errors * np.sqrt(target._own_variance(steps, maps))
        of_scores = np.nan_to_num(steps.variance if maps is None else maps.score_variance)
        if of_scores.any():
            noise = persistent_noise(self.scores, steps.clock, (*seed, 1), count)
            errors += noise * np.sqrt(of_scores) @ target._loadings(len(self.scores)).T
        if maps is not None and maps.errors is not None and maps.errors.any():
            rows = maps.errors.reshape(-1, maps.errors.shape[2])
            errors += target._carried(maps.network, rows, maps.network.shift(rows)).reshape(
                errors.shape
            )
        return errors

    def _correlated(self, noise: Array, maps: Maps | None) -> Array:
        """Noise that is independent among the sites, given the kernel's correlation of errors."""
        key = b"" if maps is None else maps.network.columns.tobytes()
        runs = latest(self, "runs", key, lambda: self._factor(maps.network if maps else None))
        rows = np.ascontiguousarray(noise.reshape(-1, noise.shape[2]).T)
        for sites, weights, spread in runs:
            rows[sites] = weights @ rows + spread[:, None] * rows[sites]
        return np.asarray(rows.T.reshape(noise.shape))

    def _factor(self, network: Network | None) -> list[tuple[Array, csr_array, Array]]:
        """Runs of sites, with their weights on earlier ones and the spread of what is their own.

        Each run is kriged from the network, whose errors are 0, and from the runs before it.
        """
        target, kernel = self.target, self.residuals.space_kernel
        sites = np.flatnonzero(np.isfinite(target.maps[:, -1] + target.points.sum(axis=1)))
        if kernel is None or sites.size < 2:
            return []
        points, R, std = (
            target.points[:0],
            target.R[:0],
            np.full(len(target.R), np.sqrt(1 + kernel.nugget)),
        )
        if network is not None and network.placed.size:
            points, R = network.points[network.placed], network.R[network.placed]
            sites = target.links(network).kriged
            std[sites] = np.sqrt(target.links(network).variance)
        if sites.size < 2:
            return []
        sites, known, runs = sites[coarse_to_fine(target.points[sites])], len(points), []
        points, R = np.vstack([points, target.points[sites]]), np.vstack([R, target.R[sites]])
        place = csr_array((std[sites], sites, np.arange(sites.size + 1)), (sites.size, std.size))
        for run in batches(1, sites.size):
            earlier, own = slice(known + run.start), slice(known + run.start, known + run.stop)
            weights, variance = kernel.weights((points[earlier], R[earlier]), (points[own], R[own]))
            weights = weights[:, known:] @ place[: run.start] / std[sites[run], None]
            runs.append((sites[run], csr_array(weights), np.sqrt(variance) / std[sites[run]]))
        return runs
