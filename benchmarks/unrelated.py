"""Random series and maps that have nothing to do with any field."""

import numpy as np
import xarray as xr

SERIES = ("white noise", "AR(1), 0.9", "random walk", "seasonal")
RANGES = (0.03, 0.1, 0.3)  # of the region's width
_WAVES = 300


def persistent(rng: np.random.Generator, times: np.ndarray, size: int, rho: float) -> np.ndarray:
    """AR(1) series of unit variance, (step, series)."""
    series = rng.normal(size=(times.size, size))
    for t, kept in enumerate(rho ** np.diff(times), 1):
        series[t] = kept * series[t - 1] + np.sqrt(1 - kept**2) * series[t]
    return series


def series(rng: np.random.Generator, time: xr.DataArray, kind: str) -> xr.DataArray:
    """One of `SERIES`. The cycle is the year, or the day in a short record, with a random phase."""
    days = ((time - time[0]) / np.timedelta64(1, "D")).values
    steps, noise = days / np.median(np.diff(days)), rng.normal(size=days.size)
    if kind == "AR(1), 0.9":
        noise = persistent(rng, steps, 1, 0.9)[:, 0]
    elif kind == "random walk":
        noise = np.cumsum(noise * np.sqrt(np.diff(steps, prepend=0)))
    elif kind == "seasonal":
        turns = days / (365.25 if days[-1] > 300 else 1) + rng.random()
        noise = np.sin(2 * np.pi * turns) + 0.3 * noise
    return xr.DataArray(noise, {"time": time}, name="unrelated")


def smooth_map(rng: np.random.Generator, like: xr.DataArray, reach: float) -> xr.DataArray:
    """A sum of random waves on the sphere, whose covariance is Matérn's of smoothness 5/2."""
    lat, lon = (np.radians(part) for part in xr.broadcast(like.lat, like.lon))
    x, y = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon)
    points = np.stack([x, y, np.sin(lat)], axis=-1).reshape(-1, 3)
    points -= points.mean(axis=0)
    waves = rng.normal(size=(3, _WAVES)) / np.sqrt(rng.chisquare(5, _WAVES) / 5)
    phases = points @ waves / (reach * np.ptp(points, axis=0).max())
    values = np.cos((phases + rng.uniform(0, 2 * np.pi, _WAVES)).astype("f4")).sum(axis=1)
    return lat.copy(data=values.reshape(lat.shape) / np.sqrt(_WAVES / 2)).rename("unrelated")
