"""Persistent series, and fields made of them, for the coupled and moving modes."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from scieof_xr._core.timeline import Timeline


def red(rng, steps, size, rho=0.6):
    """AR(1) series of variance 1, as (step, series)."""
    noise = rng.normal(size=(steps + 50, size))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)[50:]


def monthly(values, name="z", start="1980", dim="x", **dates):
    """(step, site) values on a line of sites."""
    time = xr.date_range(start, periods=len(values), **{"freq": "MS"} | dates)
    coords = {"time": time, dim: np.arange(values.shape[1]) * 1.0}
    return xr.DataArray(values, coords, name=name, attrs={"units": "K"})


def coupled_fields(steps=120, lag=0, seed=0, noise=0.5):
    """Two fields of 6 and 5 sites that share two series, the second `lag` steps later."""
    rng = np.random.default_rng(seed)
    shared = red(rng, steps + lag, 2) * [2, 1]
    left = shared[lag:] @ rng.normal(size=(2, 6)) + noise * red(rng, steps, 6, 0.3)
    right = shared[:steps] @ rng.normal(size=(2, 5)) + noise * red(rng, steps, 5, 0.3)
    return monthly(280 + left, "a"), monthly(10 + right, "b", dim="y")


def wave(steps=160, period=17.3, seed=0, noise=0.2, phase=0.0):
    """A wave that travels towards higher x over 8 sites, in red noise."""
    x, t = np.arange(8), np.arange(steps)[:, None]
    signal = (1 + 0.1 * x) * np.cos(2 * np.pi * (t / period - x / 8) + phase)
    return monthly(5 + signal + noise * red(np.random.default_rng(seed), steps, 8, 0.3))


def unbroken(size):
    """The timeline of one run of consecutive steps."""
    return Timeline(np.zeros(size, dtype=np.int64), np.arange(size))
