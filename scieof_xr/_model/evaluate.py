"""One block of a prediction: (mean, or mean and standard deviation; time; site)."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._chunks.field import Block
from scieof_xr._labels.values import check_values
from scieof_xr._model.conditioning import Maps, Network
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class _Links:
    """How a tile's sites draw on a network.

    The `same` sites are its `twins`. The `kriged` ones have `weights` on its placed sites, and
    `loadings` less what those weights already carry.
    """

    same: Array
    twins: Array
    kriged: Array
    weights: csr_array
    variance: Array
    loadings: Array


def _link(site: SimpleNamespace, network: Network) -> _Links:
    usable, kernel = np.isfinite(site.loadings[:, -1]), network.state.residuals.space_kernel
    twins = np.minimum(np.searchsorted(network.columns, site.observed), network.columns.size - 1)
    same = usable & (network.columns[twins] == site.observed)
    kriged = np.flatnonzero(usable & ~same & np.isfinite(site.points).all(axis=1))
    loadings, placed = site.loadings.copy(), network.placed
    loadings[same] = 0
    if kernel is None or not placed.size or not kriged.size:
        kriged, weights, variance = kriged[:0], csr_array((0, placed.size)), np.empty(0)
    else:
        known = (network.sites.points[placed], network.sites.R[placed])
        weights, variance = kernel.weights(known, (site.points[kriged], site.R[kriged]))
        own = site.fitted[kriged, None]
        loadings[kriged] -= np.where(
            own, weights @ network.loadings[placed], weights @ network.smooth
        )
    return _Links(np.flatnonzero(same), twins[same], kriged, weights, variance, loadings)


def _links(site: SimpleNamespace, network: Network) -> _Links:
    key = network.columns.tobytes()
    links: _Links | None = site.cache.get(key)
    if links is None:
        links = _link(site, network)
        site.cache = {key: links}
    return links


def _variance_alone(block: Block, score_variance: Array) -> Array:
    site = block.site
    variance = score_variance @ (site.loadings[:, :-1] ** 2).T
    return np.asarray(variance + site.variance + block.time.drift[:, None])


def _variance_given(block: Block, maps: Maps, links: _Links) -> Array:
    site, network = block.site, maps.network
    kernel, own = network.state.residuals.space_kernel, site.variance.copy()
    U = site.loadings[:, :-1]
    variance = maps.score_variance @ (U**2).T + block.time.drift[:, None]
    novel = np.where(block.time.fitted, 0, np.minimum(block.time.variance.mean(axis=1), 1))
    unknown = np.sum(U @ network.score_covariance * U, axis=1)
    if kernel is not None and links.kriged.size:
        near = abs(links.weights)
        near = near / (near.sum(axis=1)[:, None] + 1e-300)
        far = np.clip(links.variance - kernel.nugget, 0, 1)
        level, pattern = kernel.level, np.ones(far.size)
        if maps.roughness is not None:
            usual = np.average(maps.roughness, weights=network.left_out[1]) + 1e-300
            pattern = far**2 + (1 - far**2) * (0.1 + 0.9 * (near @ maps.roughness) / usual)
            level = max(level, usual)
        alone = own[links.kriged] * level / (kernel.level + 1e-300)
        close = pattern * np.minimum(level * links.variance, alone)
        own[links.kriged] = close + far**4 * np.maximum(alone - close, 0)
        unknown[links.kriged] *= far
        carried = (near @ maps.variance[:, network.placed].T).T
        variance[:, links.kriged] += maps.shared[:, None] * carried
    variance[:, links.same] += maps.variance[:, links.twins]
    own[links.same] = unknown[links.same] = 0
    return np.asarray(variance + own + novel[:, None] * unknown)


def predict_block(
    b: Array, names: list[str], spread: bool, block: Block, maps: Maps | None = None
) -> Array:
    """The modes and the effects of F; with `maps`, the kriged residuals too."""
    site, time = block.site, block.time
    if maps is None:
        mean = time.scores @ site.loadings[:, :-1].T + site.loadings[:, -1]
    else:
        links = _links(site, maps.network)
        mean = maps.scores @ links.loadings[:, :-1].T + links.loadings[:, -1]
        mean[:, links.same] += (maps.values + maps.offset)[:, links.twins]
        mean[:, links.kriged] += (links.weights @ maps.values[:, maps.network.placed].T).T
    if time.terms.size:
        mean += time.terms @ site.removed.T
    for k, values in enumerate(block.values):
        values = np.where(np.isnan(mean), np.nan, values.astype(np.float64))
        check_values(names[k], values)
        mean += b[k] * values
        if maps is not None and maps.gamma[:, k].any():
            mean[:, links.same] += maps.gamma[:, k, None] * values[:, links.same]
    if not spread:
        return np.asarray(mean[None])
    if maps is None:
        variance = _variance_alone(block, time.variance)
    else:
        variance = _variance_given(block, maps, links)
    return np.stack([mean, np.where(np.isnan(mean), np.nan, np.sqrt(variance))])
