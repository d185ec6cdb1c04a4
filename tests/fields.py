"""Generated fields with known modes, and a dense oracle that shares no code with the package."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize

B = {"f": 2.0, "g": -0.003}
COVARIATES = ["height", "index", "f", "g"]


def stations(n=60, T=40, noise=0.1, seed=0):
    """Two smooth modes, a covariate of each kind and a second F, at scattered sites."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-1, 1, (2, n))
    t = np.arange(T) / T
    height, index = rng.normal(size=n), rng.normal(size=T)
    U = np.array([3 * x + height, 2 * y**2 - x * y])
    V = np.array([2 * np.sin(2 * np.pi * t) + index, np.cos(2 * np.pi * t)])
    f, g = rng.normal(size=(T, n)), 1000 + 100 * rng.normal(size=(T, n))
    truth = 280 + V.T @ U + B["f"] * f + B["g"] * g
    both = ("time", "site")
    return xr.Dataset(
        {
            "z": (both, truth + noise * rng.normal(size=(T, n)), {"units": "K"}),
            "truth": (both, truth),
            "U": (("k", "site"), U),
            "V": (("k", "time"), V),
            "height": ("site", height),
            "index": ("time", index),
            "f": (both, f),
            "g": (both, g),
        },
        {
            "site": np.arange(n),
            "x": ("site", x),
            "y": ("site", y),
            "time": pd.date_range("2001-01-01", periods=T, freq="5D"),
        },
    )


def grid(ny=9, nx=12, T=30, noise=0.1, seed=0):
    """The same on a latitude-longitude grid."""
    ds = stations(ny * nx, T, noise, seed)
    lat, lon = np.linspace(20, 60, ny), np.linspace(-20, 35, nx)
    y, x = (a.ravel() for a in np.meshgrid((lat - 40) / 20, lon / 30, indexing="ij"))
    U = ds.U.copy(data=[3 * x + ds.height.values, 2 * y**2 - x * y])
    change = xr.dot(ds.V, U - ds.U)
    ds = ds.assign(U=U, truth=ds.truth + change, z=(ds.z + change).assign_attrs(units="K"))
    cells = pd.MultiIndex.from_product([lat, lon], names=["lat", "lon"])
    ds = ds.drop_vars(["site", "x", "y"])
    return ds.assign_coords(xr.Coordinates.from_pandas_multiindex(cells, "site")).unstack()


def rms(values):
    return float(np.sqrt(np.nanmean(np.asarray(values, dtype=float) ** 2)))


def oracle(Z, F, R, H, w, rank, center):
    """The optimum of the weighted objective, for (site, time) matrices: its value, b and fit."""

    def centred(A):
        if center == "site":
            return A - A.mean(axis=1, keepdims=True)
        return A - np.average(A.mean(axis=1), weights=w) if center else A

    root = np.sqrt(w)[:, None]
    left, right = (A @ np.linalg.pinv(A) for A in (R * root, H))
    scale = np.array([centred(f).std() for f in F])

    def residual(c):
        D = root * (centred(Z) - sum(b * centred(f) for b, f in zip(c / scale, F, strict=True)))
        u, s, vt = np.linalg.svd(left @ D @ right)
        return D - u[:, :rank] * s[:rank] @ vt[:rank]

    options = {"xatol": 1e-9, "fatol": 1e-12}
    best = minimize(
        lambda c: np.sum(residual(c) ** 2), np.ones(len(F)), method="Nelder-Mead", options=options
    )
    return best.fun, best.x / scale, Z - residual(best.x) / root
