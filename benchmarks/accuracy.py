"""The defaults against the paper's best figures and SciPy's interpolators."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from common import europe, in_turns, run
from reporting import markdown, published
from scipy.interpolate import RBFInterpolator, make_interp_spline

import scieof_xr as sx
from scieof_xr.metrics import rpmse

REPLICATIONS = {(100, 20): 50, (500, 50): 20, (1000, 100): 10, (2000, 200): 4, (5000, 200): 3}
SPLITS = 5


def split(name: str, n: int, T: int, seed: int) -> tuple[xr.Dataset, xr.Dataset, np.ndarray]:
    """The data, its training part and the held-out entries, maybe at the first and last times."""
    ds, rng = sx.simulate(name, n, T, seed), np.random.default_rng([seed, n])
    sites, times = (rng.permutation(size) >= size // 5 for size in (n, T))
    return ds, ds.isel(site=sites, time=times), ~(sites[:, None] & times)


def simulated(name: str, n: int, T: int, seed: int) -> list[float]:
    """RPMSE without and with observed=."""
    ds, train, held = split(name, n, T, seed)
    model = train.scieof.fit("Z", covariates=ds.attrs["covariates"].split())
    return [rpmse(ds.Y.where(held), model.predict(ds, observed)) for observed in (None, train)]


def covered(name: str) -> float:
    """The share of held-out values inside the 90% intervals, at n = 500 and T = 50."""
    shares = []
    for seed in range(SPLITS):
        ds, train, held = split(name, 500, 50, seed)
        model = train.scieof.fit("Z", covariates=ds.attrs["covariates"].split())
        result = model.predict_distribution(ds, train)
        shares.append((abs(ds.Z - result["mean"]) < 1.645 * result["std"]).values[held].mean())
    return float(np.mean(shares))


def coverage() -> None:
    found = {name: in_turns("accuracy", "covered", name, rounds=1) for name in "ABCD"}
    rows = [[name, *(f"{share:.2f}" for (share,) in both)] for name, both in found.items()]
    print(markdown("Coverage of 90% intervals", ["simulation", "first release", "now"], rows))


def simulations() -> None:
    figures, rows, ratios = published(Path(__file__).with_name("published.csv")), [], {}
    for name in "ABCD":
        for (n, T), count in REPLICATIONS.items():
            texts = [text for key, text in figures.items() if key[:4] == (name, n, T, "rpmse")]
            best = min(float(text.split("(")[0]) for text in texts)
            ours = np.mean([simulated(name, n, T, seed) for seed in range(count)], axis=0)
            ratios[name, n] = ours / best
            cells = [f"{error:.2f} ({error / best:.2f})" for error in ours]
            rows.append([name, str(n), str(T), str(count), f"{best:.2f}", *cells])
    header = ["simulation", "n", "T", "replications", "paper's best", "modes alone", "observed="]
    print(markdown("RPMSE, and its ratio to the paper's best", header, rows))
    mean = np.exp(np.mean([np.log(r) for (name, _), r in ratios.items() if name != "B"], axis=0))
    print(f"Largest ratios {np.max(list(ratios.values()), axis=0).round(2)}; ", end="")
    print(f"geometric means over A, C and D {mean.round(2)}\n")


def by_scipy(ds: xr.Dataset, train: xr.Dataset) -> np.ndarray:
    def days(data: xr.Dataset) -> np.ndarray:
        return ((data.time - ds.time[0]) / np.timedelta64(1, "D")).values

    def points(data: xr.Dataset) -> np.ndarray:
        return np.column_stack([data.lon * np.cos(np.radians(ds.lat.mean())), data.lat])

    complete = make_interp_spline(days(train), train.T2M.values.astype(float), k=3)(days(ds))
    return RBFInterpolator(points(train), complete.T)(points(ds)).T


def one_split(cells: int, seed: int) -> list[float]:
    ds, train = europe(cells, seed)
    old_site, old_time = ds.site.isin(train.site), ds.time.isin(train.time)
    model, truth = train.scieof.fit("T2M", covariates=...), ds.T2M.where(~(old_site & old_time))
    result = model.predict_distribution(ds, train)
    inside = abs(result["mean"] - ds.T2M) < 1.645 * result["std"]
    kinds = (~old_site & old_time, old_site & ~old_time, ~old_site & ~old_time)
    predictions = (truth.copy(data=by_scipy(ds, train)), model.predict(ds), result["mean"])
    errors = [rpmse(truth, prediction) for prediction in predictions]
    return [*errors, errors[2] / errors[0], *(float(inside.where(k).mean()) for k in kinds)]


def month() -> None:
    rows = []
    for cells in (500, 2000, 4870):
        splits = np.array([one_split(cells, seed) for seed in range(SPLITS)])
        mean, low, high = splits.mean(axis=0), splits.min(axis=0), splits.max(axis=0)
        ranges = [f"{m:.2f} ({a:.2f}-{b:.2f})" for m, a, b in zip(mean, low, high, strict=True)]
        rows.append([str(cells), *(f"{error:.2f}" for error in mean[:3]), *ranges[3:]])
    header = ["cells", "SciPy", "modes alone", "observed=", "ratio to SciPy"]
    header += ["coverage: new sites", "new times", "both"]
    print(markdown(f"RPMSE in K and 90% coverage: mean (range) of {SPLITS} splits", header, rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sx.SCIEOFWarning)
    run(__doc__, {"simulations": simulations, "coverage": coverage, "month": month})
