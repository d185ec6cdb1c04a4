"""Filling gaps: patches against interpolation, scattered gaps against DINEOF, and the time."""

import warnings

import numpy as np
import xarray as xr
from common import DATA, LAST_RELEASE, in_turns, run, stations, timed
from reporting import markdown
from scipy.interpolate import RBFInterpolator
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter

import scieof_xr as sx
from scieof_xr.metrics import rpmse

NETWORKS = {"noaa": ["Tmax", "TDP", "Precip"], "colorado": ["tmax", "ppt"], "germany": ["pm10"]}
WEST = {"lat": slice(10, 70, 2), "lon": slice(20, 110, 2)}
PATCHES = [("T2M", (0.7, 4, 4)), ("PS", (0.7, 4, 4)), ("T2M", (8, 5, 5))]
EAST = {"lat": slice(35, 75), "lon": slice(85, 125)}
OTHER_PATCHES = [("U10M", (2, 4, 4)), ("SWGDN", (0.7, 4, 4)), ("T2M", (3, 10, 2))]


def month(name: str) -> xr.DataArray:
    return xr.load_dataset(DATA / "merra2" / "europe_198001_3h.nc")[name]


def clouded(z: xr.DataArray, widths: tuple[float, ...]) -> xr.DataArray:
    """The field without the top 40% of white noise that is smoothed over those widths."""
    noise = gaussian_filter(np.random.default_rng(1).normal(size=z.shape), widths)
    return z.where(noise <= np.quantile(noise, 0.6))


def lines_in_time(holed: xr.DataArray) -> np.ndarray:
    def line(series: np.ndarray) -> np.ndarray:
        known = np.flatnonzero(~np.isnan(series))
        return np.interp(np.arange(series.size), known, series[known]) if known.size else series

    return np.apply_along_axis(line, 0, holed.values)


def spline_of_anomalies(holed: xr.DataArray) -> np.ndarray:
    lat, lon = xr.broadcast(holed.lat, holed.lon)
    points = np.stack([lat, lon * np.cos(np.radians(lat.mean()))], axis=-1)
    mean = holed.mean("time").values
    maps = holed.values - mean
    for one in maps:
        if 3 < (known := ~np.isnan(one)).sum() < one.size:
            one[~known] = RBFInterpolator(points[known], one[known])(points[~known])
    return np.nan_to_num(maps) + mean


def one_patchy(z: xr.DataArray, widths: tuple[float, ...]) -> list[float]:
    """Three errors, ours over the better rival's, and the coverage of entries and of map means."""
    holed = clouded(z, widths)
    model, gaps = holed.scieof.fit(center="site"), holed.isnull() & holed.notnull().any("time")
    truth, result = z.where(gaps), model.predict_distribution(z, holed)
    fills = (lines_in_time(holed), spline_of_anomalies(holed), model.fill(holed).values)
    errors = [rpmse(truth.values, filled) for filled in fills]
    inside = (abs(result["mean"] - z) < 1.645 * result["std"]).where(gaps).mean()
    means = model.sample(z, holed).where(gaps).mean(["lat", "lon"]).dropna("time")
    low, high = means.quantile([0.05, 0.95], "draw")
    true_means = truth.mean(["lat", "lon"]).dropna("time")
    covered = ((low <= true_means) & (true_means <= high)).mean()
    return [*errors, errors[2] / min(errors[:2]), float(inside), float(covered)]


def patches(cases: list = PATCHES, region: dict = WEST) -> None:
    found = [one_patchy(month(name).isel(region), widths) for name, widths in cases]
    rows = [
        [name, str(widths), *(f"{x:.3g}" for x in row[:3]), *(f"{x:.2f}" for x in row[3:])]
        for (name, widths), row in zip(cases, found, strict=True)
    ]
    header = ["field", "widths", "lines in time", "spline", "fill", "ratio"]
    print(markdown("RMS error under patches", [*header, "entries covered", "means covered"], rows))
    print(f"Mean ratio {np.mean([row[3] for row in found]):.2f}\n")


def dineof(Z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Iterated truncated SVD about station means, at the rank that 5% of the values choose."""
    seen = ~np.isnan(Z)
    means = np.nansum(Z, axis=0) / np.maximum(seen.sum(axis=0), 1)
    A, held = Z - means, seen & (rng.random(Z.shape) < 0.05)

    def settle(W: np.ndarray, known: np.ndarray, rank: int) -> np.ndarray:
        for _ in range(200):
            V = eigh(W.T @ W, subset_by_index=[W.shape[1] - rank, W.shape[1] - 1])[1]
            W, previous = np.where(known, A, W @ V @ V.T), W
            if np.std((W - previous)[~known]) < 1e-3 * np.nanstd(A):
                break
        return W

    W, tried = np.where(seen & ~held, A, 0), []
    while len(tried) < min(40, Z.shape[1] - 1):
        W = settle(W, seen & ~held, len(tried) + 1)
        tried.append((rpmse(A[held], W[held]), len(tried) + 1, W))
        if len(tried) > min(tried)[1] + 3:
            break
    return settle(min(tried)[2], seen, min(tried)[1]) + means


def scattered() -> None:
    rows = []
    for network, names in NETWORKS.items():
        ds = stations(network)
        for name in names:
            z, rng = ds[name].transpose("time", ...).astype(float), np.random.default_rng(0)
            holed = z.where(rng.random(z.shape) >= 0.15)
            truth = z.where(holed.isnull() & holed.notnull().any("time"))
            theirs = rpmse(truth.values, dineof(holed.values, rng))
            ours = rpmse(truth, holed.scieof.fit(center="site").fill(holed))
            rows.append([network, name, f"{theirs:.3g}", f"{ours:.3g}", f"{ours / theirs:.2f}"])
    header = ["network", "variable", "DINEOF", "fill", "ratio"]
    print(markdown("RMS error at the 15% of values that were hidden", header, rows))
    print(f"Mean ratio {np.mean([float(row[-1]) for row in rows]):.2f}")


def fit_and_fill(size: int) -> list[float]:
    """For that many rows and columns: the seconds and the error, then the seconds at new times."""
    z = month("T2M")[:, :size, :size]
    holed = clouded(z, (0.7, 8, 8))
    early, late = holed[:120], holed[120:]
    fitting, model = timed(lambda: early.scieof.fit(center="site"))
    filling, filled = timed(lambda: model.fill(early))
    error = rpmse(z[:120].where(early.isnull()), filled)
    return [fitting + filling, error, timed(lambda: model.predict(late, observed=late))[0]]


def time(size: int = 72) -> None:
    runs = in_turns("gaps", "fit_and_fill", size, against=LAST_RELEASE)
    old, new = np.median(runs, axis=1)
    for title, (seconds, error, later) in (("Last release", old), ("Now", new)):
        print(f"{title}: fit and fill {seconds:.1f} s, error {error:.2f} K; later {later:.1f} s")
    print(f"Ratios of times: fit and fill {new[0] / old[0]:.2f}, later {new[2] / old[2]:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sx.SCIEOFWarning)
    parts = {"patches": patches, "elsewhere": lambda: patches(OTHER_PATCHES, EAST)}
    run(__doc__, parts | {"scattered": scattered, "time": time})
