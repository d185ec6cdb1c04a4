"""Positions on the unit sphere."""

import numpy as np

from scieof_xr._types import Array

_EARTH_RADIUS_KM = 6371.0


def unit_vectors(lat: Array, lon: Array) -> Array:
    """Degrees to points in 3-D, shape (..., 3), between which Euclidean distance is the chord."""
    phi = np.radians(np.asarray(lat, dtype=np.float64))
    lam = np.radians(np.asarray(lon, dtype=np.float64) % 360.0)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def chord_to_km(chord: Array) -> Array:
    """The great-circle distance on Earth that a chord of the unit sphere spans."""
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1.0)))
