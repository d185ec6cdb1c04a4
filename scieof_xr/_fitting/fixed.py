"""The fit's mean and removed terms as maps, and as functions that reach other sites."""

import numpy as np

from scieof_xr._core.smoothing import shrinkage
from scieof_xr._fitting.estimate import Estimate
from scieof_xr._prepare.preparation import SiteTable
from scieof_xr._types import Array


def smoothed_maps(found: Estimate, maps: Array) -> tuple[Array, Array, Array]:
    """For maps (site, column): their levels, and the rest's coefficients in Q_R with shrinkage."""
    assert found.decomposer.space is not None
    basis, w = found.decomposer.space.basis, found.decomposer.problem.source.weights
    levels = w @ maps / w.sum()
    c = basis.project(w[:, None] * (maps - levels))
    outside = np.maximum(w @ (maps - levels) ** 2 - np.sum(c**2, axis=0), 0)
    return (
        levels,
        c,
        shrinkage(c, basis.roughness, outside, int((w > 0).sum()) - basis.size).factors,
    )


def _table(found: Estimate, maps: Array) -> SiteTable:
    space = found.decomposer.space
    if space is None:
        return SiteTable(maps)
    levels, c, factors = smoothed_maps(found, maps)
    coefficients = space.basis.coefficients @ (c * factors)
    coefficients[0] += levels
    return SiteTable(maps, space.design.combined(coefficients))


def climates(found: Estimate) -> tuple[SiteTable, SiteTable | None]:
    """The mean and the terms of the response less b F; with F, also of the response alone."""
    projection, b = found.modes.projection, found.modes.solution.b
    maps = projection.means[:, None]
    if projection.removed is not None:
        maps = np.concatenate([maps, projection.removed.coefficients], axis=1)
    return _table(found, maps @ np.append(1.0, -b)), _table(
        found, maps[:, :, 0]
    ) if b.size else None
