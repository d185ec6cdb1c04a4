"""Layouts of cells on the sphere, each with areas known from its own construction."""

import numpy as np
import xarray as xr
from scipy.spatial import ConvexHull, SphericalVoronoi


def degrees(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def cubed_sphere(n=10):
    """Equiangular faces, shape (6, n, n); the area is the mapping's Jacobian."""
    u, v = np.meshgrid(*[np.tan(np.pi / 4 * np.linspace(1 / n - 1, 1 - 1 / n, n))] * 2)
    face = np.stack([u, v, np.ones_like(u)], axis=-1)
    points = np.stack([sign * np.roll(face, k, axis=-1) for k in range(3) for sign in (1, -1)])
    jacobian = (1 + u**2) * (1 + v**2) / np.linalg.norm(face, axis=-1) ** 3
    return *degrees(points), np.broadcast_to(jacobian, (6, n, n))


def reduced(counts):
    """Gaussian rows with `counts` cells from the pole to the equator, and the mirror image."""
    counts = np.concatenate([counts, counts[::-1]])
    sines, weights = np.polynomial.legendre.leggauss(counts.size)
    lon = np.concatenate([360 * np.arange(count) / count for count in counts])
    return np.repeat(np.degrees(np.arcsin(sines)), counts), lon, np.repeat(weights / counts, counts)


def spiral(n=800, stretch=1.0):
    """Even points, drawn towards a pole by Schmidt's transform."""
    z, c = np.linspace(1 / n - 1, 1 - 1 / n, n), stretch**2
    z, angle = (
        ((c - 1) + (c + 1) * z) / ((c + 1) + (c - 1) * z),
        np.pi * (3 - 5**0.5) * np.arange(n),
    )
    return np.column_stack(
        [(1 - z**2) ** 0.5 * np.cos(angle), (1 - z**2) ** 0.5 * np.sin(angle), z]
    )


def voronoi(points):
    return *degrees(points), SphericalVoronoi(points).calculate_areas()


def triangles(splits=3):
    """An icosahedron's split faces, as ICON has them: centres, areas and corners (cells, 3, 3)."""
    a, b = (v.ravel() for v in np.meshgrid([-1, 1], np.array([-1, 1]) * (1 + 5**0.5) / 2))
    nodes = np.vstack([np.roll(np.column_stack([0 * a, a, b]), k, axis=1) for k in range(3)])
    corners = nodes[ConvexHull(nodes).simplices] / np.linalg.norm(nodes[0])
    for _ in range(splits):
        middles = corners + np.roll(corners, 1, axis=1)
        middles /= np.linalg.norm(middles, axis=-1, keepdims=True)
        outer = [np.stack([corners[:, k], middles[:, k], middles[:, k - 2]], 1) for k in range(3)]
        corners = np.concatenate([middles, *outer])
    sides = np.arccos(np.sum(corners * np.roll(corners, 1, axis=1), axis=-1))
    s = sides.sum(axis=1) / 2  # L'Huilier's formula
    areas = 4 * np.arctan(np.sqrt(np.tan(s / 2) * np.tan((s[:, None] - sides) / 2).prod(axis=1)))
    return *degrees(corners.mean(axis=1)), areas, corners


def field_on(lat, lon, names=("lat", "lon")):
    """Noise at these positions, over as many dimensions as they have."""
    dims = ("face", "row", "cell")[-np.ndim(lat) :]
    values = np.random.default_rng(0).normal(size=(4, *np.shape(lat)))
    coords = {"time": np.arange(4), names[0]: (dims, lat), names[1]: (dims, lon)}
    return xr.DataArray(values, coords, ("time", *dims), "z")
