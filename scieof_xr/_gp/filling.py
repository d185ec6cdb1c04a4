"""Completing a plain array, for methods that need a record without gaps."""

import numpy as np

from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.posterior import infer
from scieof_xr._types import Array


def complete(values: Array, times: Array, points: Array, terms: Array | None = None) -> Array:
    """The `values` (time, site) with each NaN at its conditional mean."""
    lattice = Lattice.of(times)
    return np.asarray(infer(lattice.spread(values, np.nan), points).mean[lattice.nodes])
