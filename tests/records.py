"""Raw monthly records, and their analysis in plain NumPy."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr


def raw_record(steps=72, seed=0, noise=0.1):
    """A mean, a seasonal cycle, a trend, an index's effect, two modes and noise, on 6 x 8 cells."""
    rng, t = np.random.default_rng(seed), np.arange(steps)
    y, x = np.meshgrid(np.linspace(0, 1, 6), np.linspace(0, 1, 8), indexing="ij")
    index, phase = rng.normal(size=steps), np.pi * t / 6
    series = [np.cos(phase), np.sin(2 * phase), t / steps, index, *rng.normal(size=(2, steps))]
    maps = [4 + 4 * y, x, 1 + x * y, y - x, 2 * np.sin(2 * x + y), np.cos(3 * y)]
    z = 290 - 20 * y + np.tensordot(np.transpose(series), maps, 1)
    z += noise * rng.normal(size=z.shape)
    return xr.Dataset(
        {"z": (("time", "lat", "lon"), z, {"units": "K"}), "index": ("time", index)},
        {
            "time": pd.date_range("2000", periods=steps, freq="MS"),
            "lat": np.linspace(20, 60, 6),
            "lon": np.linspace(-20, 36, 8),
        },
    )


def monthly_terms(ds, names):
    """The design matrix of a constant and the named terms, with any members one after another."""
    days = (ds.time - ds.time[0]) / np.timedelta64(1, "D")
    columns = {
        "seasonal": [ds.time.dt.month == month for month in range(2, 13)],
        "trend": [days / days.max()],
    }
    chosen = [c for name in names for c in columns.get(name) or [ds[name]]]
    like = xr.ones_like(days).expand_dims(member=ds.sizes.get("member", 1))
    return np.column_stack([np.ravel(like * column) for column in [1, *chosen]])


def residuals(values, A):
    flat = values.reshape(len(A), -1)
    return (flat - A @ np.linalg.lstsq(A, flat)[0]).reshape(values.shape)


class Eofs(NamedTuple):
    loadings: np.ndarray
    scores: np.ndarray
    singular_values: np.ndarray
    shares: np.ndarray


def numpy_eof(anomalies, w, count):
    V, s, _ = np.linalg.svd(anomalies * np.sqrt(w), full_matrices=False)
    scores = V[:, :count].T * np.sqrt(len(V))
    return Eofs(scores @ anomalies / len(V), scores, s[:count], s[:count] ** 2 / np.sum(s**2))


def same_up_to_sign(found, expected, atol=1e-6):
    signs = np.sign(np.sum(found * expected, axis=1, keepdims=True))
    np.testing.assert_allclose(found, signs * expected, atol=atol)
