"""The options of a fit, and a few setups in which every pair of them occurs."""

import itertools
import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

import scieof_xr as sx

# Each option, and the functions that take it.
OPTIONS = {
    "gaps": ("eof", "fit"),
    "season": ("eof", "fit"),
    "remove": ("eof", "fit"),
    "standardize": ("eof", "fit"),
    "weights": ("eof", "fit"),
    "mask": ("eof", "fit"),
    "members": ("eof", "fit"),
    "rotation": ("eof", "fit"),
    "fields": ("eof",),
    "covariates": ("fit",),
    "lognormal": ("fit",),
    "nonnegative": ("fit",),
    "bounds": ("fit",),
}
LINKS = {"lognormal", "nonnegative", "bounds"}
TOP = 1500


@dataclass(frozen=True)
class Setup:
    function: str
    options: frozenset

    def __str__(self):
        return "-".join([self.function, *sorted(self.options)])

    @property
    def names(self):
        return ["z", "p"] if "fields" in self.options else ["z"]

    def data(self):
        """Whole numbers from three persistent modes, a cycle and noise, on a small grid."""
        rng, has = np.random.default_rng(0), self.options.__contains__
        steps = 12 * (42 if has("season") else 6)
        lat, lon = np.linspace(35, 55, 4), np.linspace(-12, 15, 5)
        x, y = np.meshgrid(lon, lat - 44)
        maps = [3 * np.cos(y / 12), 2 * np.sin(x / 9), 1.2 * np.sin(y / 5) * np.cos(x / 8)]
        shocks = rng.normal(size=(2, steps + 2, 3))
        scores = (shocks[:, 2:] + shocks[:, 1:-1] + 0.5 * shocks[:, :-2]) / 1.5
        f = rng.normal(size=(steps, 4, 5))
        z = np.tensordot(scores, maps, 1) + 0.3 * rng.normal(size=(2, *f.shape)) + 0.4 * f
        z += np.sin(np.arange(steps) * np.pi / 6)[:, None, None]
        p = scores @ rng.normal(size=(3, 6)) + 0.3 * rng.normal(size=(2, steps, 6))
        z = np.exp(z / 5) * 1000 if has("lognormal") else 200 * z + 1000
        z = (z - 500).clip(0) ** 2 / 500 if has("nonnegative") else z
        z = z.clip(0, TOP) if has("bounds") else z
        coords = {"time": pd.date_range("2001", periods=steps, freq="MS"), "lat": lat, "lon": lon}
        ds = xr.Dataset(
            {
                "z": (("member", *coords), z.round()),
                "p": (("member", "time", "buoy"), (100 * p).round()),
                "f": (tuple(coords), f),
                "height": (("lat", "lon"), rng.normal(size=(4, 5))),
                "index": ("time", scores[0, :, 0] + rng.normal(size=steps)),
                "other": ("time", rng.normal(size=steps)),
            },
            coords | {"member": ["a", "b"], "buoy": [f"b{k}" for k in range(6)]},
        )
        if has("gaps"):
            ds["z"] = ds.z.where(rng.random(z.shape) > 0.06)
        ds = ds if has("fields") else ds.drop_dims("buoy")
        return ds if has("members") else ds.isel(member=0, drop=True)

    def fit(self, ds, unit=1.0):
        sea = (ds.lat > 36) | (ds.lon > 0)
        keywords = {
            "season": {"season": "NDJ"},
            "remove": {"remove": ["seasonal", "trend", "other"]},
            "standardize": {"standardize": True},
            "weights": {"weights": {"z": "area"} if "fields" in self.options else "area"},
            "mask": {"mask": {"z": sea} if "fields" in self.options else sea},
            "members": {"members": "member"},
            "covariates": {"covariates": ["height", "index", "f"]},
            "lognormal": {"distribution": "lognormal"},
            "nonnegative": {"distribution": "nonnegative"},
            "bounds": {"bounds": (0, TOP * unit)},
        }
        chosen = {k: v for name in self.options for k, v in keywords.get(name, {}).items()}
        if self.function == "fit":
            model = sx.fit(ds, "z", n_modes=3, center="site", **chosen)
        else:
            model = sx.eof(ds, self.names if "fields" in self.options else "z", 3, **chosen)
        return model.rotate(2) if "rotation" in self.options else model


def _pairs(setup):
    chosen = sorted(setup.options)
    return {(setup.function, *pair) for pair in itertools.combinations_with_replacement(chosen, 2)}


def _all(most):
    for function in ("eof", "fit"):
        own = [name for name, functions in OPTIONS.items() if function in functions]
        for size in range(most + 1):
            for chosen in itertools.combinations(own, size):
                if len(LINKS & set(chosen)) < 2:
                    yield Setup(function, frozenset(chosen))


def _covering():
    """Both plain fits, then whichever setup of up to six options adds the most pairs."""
    setups, candidates = list(_all(0)), {setup: _pairs(setup) for setup in _all(6)}
    left = set().union(*candidates.values())
    while left:
        setups.append(max(candidates, key=lambda setup: len(candidates[setup] & left)))
        left -= candidates[setups[-1]]
    return setups


# SCIEOF_ALL_PAIRS=1 runs each option and each pair by itself, which tells which of them fails.
SETUPS = list(_all(2)) if os.environ.get("SCIEOF_ALL_PAIRS") else _covering()
