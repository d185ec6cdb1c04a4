"""Fills and their error bars under the patterns of gaps that real records have.

Each cell is our error over that of the best of four simple rivals, and what 90% intervals cover.
The gaps are drawn with three seeds, and a cell has their means. The last is the worst single case.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from common import DATA, run, stations
from scipy.interpolate import RBFInterpolator
from scipy.ndimage import gaussian_filter1d

import scieof_xr as sx

PATTERNS = ["half", "fifth", "tenth", "every third", "short", "outage", "growing", "historic"]
PATTERNS += ["spells"]
SEEDS = 3


def grid(file: str, name: str) -> xr.DataArray:
    return xr.load_dataset(DATA / file)[name]


def europe(name: str) -> xr.DataArray:
    return grid("merra2/europe_198001_3h.nc", name)


def pacific() -> xr.DataArray:
    sst = grid("grids/ersst_v3b_4deg_1960_2016.nc", "sst").sortby("lat")
    return sst.sel(lat=slice(-16, 16), lon=slice(160, 260), time=slice("1980", "1994"))


def atlantic() -> xr.DataArray:
    sst = grid("grids/ersst_v3b_4deg_1960_2016.nc", "sst").sortby("lat")
    return sst.sel(lat=slice(20, 56), lon=slice(296, 346), time=slice("2000", "2014"))


def eastern_rain() -> xr.DataArray:
    rain = stations("us_divisions").rain
    return rain[-240:, rain.lon > -88]


# Each field, and whether its seasonal cycle is removed.
FIELDS: dict[str, tuple[Callable[[], xr.DataArray], bool]] = {
    "sst": (pacific, True),
    "slp": (lambda: grid("grids/ncep_slp_nh_1948_2025.nc", "slp")[-240:, 4:26:2, 112::2], True),
    "rain": (eastern_rain, True),
    "tmax": (lambda: stations("noaa").Tmax[:90], False),
    "wind": (lambda: europe("U10M")[:120, 20:60:3, 30:75:3], False),
    "croatia": (lambda: stations("croatia").temperature.transpose("time", ...)[200:320], False),
    "t2m": (lambda: europe("T2M")[100:, 15:55:4, 60:110:4], False),
    "atlantic": (atlantic, True),
    "dew": (lambda: stations("noaa").TDP[400:520], False),
    "precipitation": (lambda: stations("colorado").ppt.sel(time=slice("1975", "1986")), True),
    "colorado": (lambda: stations("colorado").tmax.sel(time=slice("1960", "1969")), True),
}


def complete_series(field: xr.DataArray) -> xr.DataArray:
    """The sites of a grid or a network that have no gap, over (time, site)."""
    space = [dim for dim in field.dims if dim != "time"]
    field = (
        field.stack(site=space).reset_index("site")
        if space[1:]
        else field.rename({space[0]: "site"})
    )
    return field.dropna("site").transpose("time", "site").astype(float)


def observed(pattern: str, steps: int, sites: int, seed: int) -> np.ndarray:
    """Which values (time, site) are kept. Every site keeps two at least."""
    rng, t = np.random.default_rng(seed), np.arange(steps)[:, None]
    chance, rank = rng.random((steps, sites)), rng.permutation(sites) / sites
    seen = {
        "half": chance < 0.5,
        "fifth": chance < 0.2,
        "tenth": chance < 0.1,
        "every third": (t % 3 == 0) | (rank < 0.2),
        "short": (rank >= 0.15) | (t < 0.15 * steps),
        "outage": (rank >= 0.3) | (t < 0.3 * steps),
        "growing": rank < 0.1 + 1.2 * t / steps,
        "historic": (t >= steps // 2) | (chance < max(0.05, 2 / sites)),
        "spells": gaussian_filter1d(chance, 6, axis=0) < 0.5,
    }[pattern]
    for site in np.flatnonzero(seen.sum(axis=0) < 2):
        seen[rng.choice(steps, 2, replace=False), site] = True
    return seen


def climate(Y: np.ndarray, months: np.ndarray | None) -> np.ndarray:
    """Each site's level net of the weather that it saw, and a cycle drawn to the mean one."""
    level = np.nanmean(Y, axis=0)
    for _ in range(5):
        weather = np.nan_to_num(np.nanmean(Y - level, axis=1, keepdims=True))
        level = np.nanmean(Y - weather, axis=0)
    if months is None:
        return np.broadcast_to(level, Y.shape)
    left = pd.DataFrame(Y - level - weather).groupby(months)
    own = left.transform("sum").values / (left.transform("count").values + 3)
    return level + pd.DataFrame(weather).groupby(months).transform("mean").values + own


def rivals(anomalies: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """Lines in time, a spline of each map, regression on the other sites, and a mean of two."""
    seen, splines = ~np.isnan(anomalies), np.nan_to_num(anomalies)
    for one, known in zip(splines, seen, strict=True):
        if 1 < known.sum() < known.size:
            spline = RBFInterpolator(points[known], one[known], kernel="linear", smoothing=1e-6)
            one[~known] = spline(points[~known])
    full = seen.mean(axis=1) > 0.9
    sample = splines[full] if full.sum() > 12 else splines
    mean, C, regressed = sample.mean(axis=0), np.cov(sample.T), splines.copy()
    for one, known in zip(regressed, seen, strict=True):
        if 0 < known.sum() < known.size:
            K = C[np.ix_(known, known)]
            weights = np.linalg.solve(K + 0.1 * np.diag(np.diag(K)), (one - mean)[known])
            one[~known] = mean[~known] + C[np.ix_(~known, known)] @ weights
    lines = pd.DataFrame(anomalies).interpolate(limit_direction="both").values
    return [lines, splines, regressed, (splines + regressed) / 2]


def trial(field: xr.DataArray, seasonal: bool, pattern: str, seed: int) -> tuple[float, float]:
    """Our error over the best rival's, and the coverage. "historic" fits the full half alone."""
    data, half = field.where(observed(pattern, *field.shape, seed)), len(field) // 2
    fitted, given = (data[half:], data[:half]) if pattern == "historic" else (data, data)
    model = fitted.scieof.fit(remove="seasonal" if seasonal else None, center="site")
    result, truth = model.predict_distribution(given, observed=given), field.values[: len(given)]
    points = np.column_stack([field.lat, field.lon * np.cos(np.radians(field.lat.mean().item()))])
    usual = climate(data.values, field.time.dt.month.values if seasonal else None)
    fills = [result["mean"].values, *(usual + x for x in rivals(data.values - usual, points))]
    errors = [(fill[: len(given)] - truth)[given.isnull().values] for fill in fills]
    ours, *theirs = np.linalg.norm(errors, axis=1)
    std = result["std"].values[given.isnull().values]
    return float(ours / min(theirs)), float(np.mean(np.abs(errors[0]) < 1.645 * std))


def row(name: str) -> None:
    read, seasonal = FIELDS[name]
    field = complete_series(read())
    found = np.array([[trial(field, seasonal, p, seed) for p in PATTERNS] for seed in range(SEEDS)])
    ratios, shares = found.T
    print(f"| {name} |", *(f"{r:.2f}, {share:.0%} |" for r, share in found.mean(axis=0)), end=" ")
    print(f"{ratios.max():.2f}, {shares.min():.0%} to {shares.max():.0%} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sx.SCIEOFWarning)
    warnings.filterwarnings("ignore", "Mean of empty slice")
    print("| field |", *(f"{pattern} |" for pattern in PATTERNS), "worst |")
    print("|---" * (2 + len(PATTERNS)) + "|")
    run(__doc__, {name: partial(row, name) for name in FIELDS})
