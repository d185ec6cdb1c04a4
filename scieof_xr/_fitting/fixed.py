"""The fit's mean and removed terms as maps, and as functions that reach other sites."""

import numpy as np

from scieof_xr._fitting.estimate import Estimate
from scieof_xr._prepare.preparation import SiteTable
from scieof_xr._types import Array


def _table(found: Estimate, maps: Array) -> SiteTable:
    return SiteTable(maps, found.in_space.expansion_of(maps) if found.in_space else None)


def climates(found: Estimate) -> tuple[SiteTable, SiteTable | None]:
    """The mean and the terms of the response less b F; with F, also of the response alone."""
    centred, b = found.modes.moments.centred, found.modes.b
    maps = centred.origin[:, None]
    if centred.removed is not None:
        maps = np.concatenate([maps, centred.removed.coefficients], axis=1)
    own = _table(found, maps[:, :, 0]) if b.size else None
    return _table(found, maps @ np.append(1.0, -b)), own
