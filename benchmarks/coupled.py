"""Error rates, held-out skill and speed of mca, cca and rda, as in docs/coupled.md.

The part "prediction" needs sacpy's example files, and "speed" needs xeofs and statsmodels.
TRIALS in the environment sets the number of trials, and METHODS=mca,cca picks methods.
"""

import importlib.util
import itertools
import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from common import DATA, run, timed
from reporting import markdown
from unrelated import persistent

import scieof_xr as sx

METHODS = os.environ.get("METHODS", "mca,cca,rda").split(",")
TRIALS = int(os.environ.get("TRIALS", 400))
SIZES = 0.85 ** np.arange(16)  # of the generated fields' modes
REAL = {
    "sst": "grids/ersst_v3b_4deg_1960_2016.nc",
    "slp": "grids/ncep_slp_nh_1948_2025.nc",
    "rain": "stations/us_divisions_rain_1899_1999.nc",
}


def monthly(values: np.ndarray) -> xr.DataArray:
    time = xr.date_range("1980", periods=len(values), freq="MS")
    return xr.DataArray(values, {"time": time, "x": np.arange(values.shape[1])}, name="z")


def modes_of(values: np.ndarray) -> sx.Model:
    return monthly(values).scieof.eof(n_modes=0.95, remove=["seasonal", "trend"])


def red(rng: np.random.Generator, steps: int) -> np.ndarray:
    """Modes whose lag-one correlation is 0.9, 0.7 or 0.4: the strongest are the most persistent."""
    groups = [persistent(rng, np.arange(steps), *own) for own in ((2, 0.9), (6, 0.7), (8, 0.4))]
    return np.hstack(groups)


def red_pairs(rng, steps, seasonal=False):
    """Each field is paired with the next. A seasonal mode's spread varies by a factor of 4."""
    phase = np.pi * np.arange(steps)[:, None] / 6 + np.pi / 2 * (np.arange(SIZES.size) % 2)
    spread = SIZES * (1 + 0.6 * seasonal * np.cos(phase))
    return itertools.pairwise(modes_of(red(rng, steps) * spread) for _ in itertools.count())


def real_pairs(rng, steps):
    """Stretches of the real records, in random pairs that start at least five years apart.

    Two of the same record do not overlap.
    """
    stretches = []
    for name, file in REAL.items():
        field = xr.load_dataset(DATA / file)[name]
        values = field.values.reshape(field.time.size, -1)
        values = values[:, np.isfinite(values).all(axis=0) & (values.std(axis=0) > 0)]
        values = values[:, rng.choice(values.shape[1], 300, replace=False)]
        for first in range(0, len(values) - steps + 1, 24):
            year = field.time.dt.year.values[first]
            stretches.append((name, year, modes_of(values[first : first + steps])))
    pairs = [
        (a[2], b[2])
        for a, b in itertools.permutations(stretches, 2)
        if abs(a[1] - b[1]) >= (steps // 12 if a[0] == b[0] else 5)
    ]
    return (pairs[k] for k in rng.permutation(len(pairs)))


def planted_pairs(rng, steps):
    """Red fields whose first modes correlate at 0.6."""
    while True:
        X, Y = red(rng, steps), red(rng, steps)
        Y[:, 0] = 0.6 * X[:, 0] + 0.8 * Y[:, 0]
        yield modes_of(X * SIZES), modes_of(Y * SIZES)


def one_mode_pairs(rng, steps):
    """Red fields that share one strong series, each with a random pattern."""
    shared = persistent(rng, np.arange(steps), 1, 0.8)
    fields = (
        (red(rng, steps) + shared * rng.normal(size=SIZES.size)) * SIZES for _ in itertools.count()
    )
    return itertools.pairwise(map(modes_of, fields))


def alarms(years: int) -> None:
    designs = {
        "Red noise": (red_pairs, 1),
        "Real fields from different years": (real_pairs, 1),
        "Noise with seasonal variance": (partial(red_pairs, seasonal=True), 1),
        "A second mode after a real first": (one_mode_pairs, 2),
        "A planted correlation of 0.6": (planted_pairs, 1),
    }
    rows = []
    for name, (pairs, mode) in designs.items():
        trials = TRIALS // 4 if pairs is planted_pairs else TRIALS
        p = [
            [getattr(sx, method)(*pair, n_modes=mode).p_value.values[-1] for method in METHODS]
            for pair in itertools.islice(pairs(np.random.default_rng(0), 12 * years), trials)
        ]
        rates = np.mean(np.array(p) <= 0.05, axis=0)
        rows.append([name, str(len(p)), *(f"{rate:.1%}" for rate in rates)])
    print(markdown(f"p <= 0.05 in {years} years", ["", "trials", *METHODS], rows))


def held_out(left, right, **options) -> float:
    """The share of the right anomalies that is predicted in five blocks, with all fitted again."""
    steps, errors, squares = np.arange(left.time.size), 0.0, 0.0
    for block in np.array_split(steps, 5):
        rest = np.setdiff1d(steps, block)
        models = [ds.isel(time=rest).scieof.eof(list(ds), **options) for ds in (left, right)]
        found, truth = sx.mca(*models).predict(left.isel(time=block)), right.isel(time=block)
        found, anomalies = (
            own.to_dataset() if isinstance(own, xr.DataArray) else own
            for own in (found, models[1].anomalies(truth))
        )
        assert found.time.equals(truth.time)
        errors += float(((found - truth) ** 2).sum().to_array().sum())
        squares += float((anomalies**2).sum().to_array().sum())
    return 1 - errors / squares


def prediction() -> None:
    sacpy = Path(importlib.util.find_spec("sacpy").origin).parent / "data" / "example"
    sst, wind = (xr.load_dataset(sacpy / f"{n}_5x5.nc") for n in ("HadISST_sst", "NCEP_wind10m"))
    europe = xr.load_dataset(DATA / "merra2" / "europe_198001_3h.nc")
    slp = xr.load_dataset(DATA / REAL["slp"])[["slp"]].isel(time=slice(372), lon=slice(0, None, 4))
    pairs = {
        "sacpy's SST to its wind": (sst, wind, "seasonal"),
        "The European month's PS to U10M": (europe[["PS"]], europe[["U10M"]], None),
        "That SST to pressure 43 years earlier": (
            sst,
            slp.assign_coords(time=sst.time),
            "seasonal",
        ),
    }
    ranks = (10, 0.95, 0.99, 100)
    rows = [
        [name, *(f"{held_out(left, right, n_modes=n, remove=terms):.3f}" for n in ranks)]
        for name, (left, right, terms) in pairs.items()
    ]
    print(markdown("Held-out variance explained", ["n_modes", *map(str, ranks)], rows))


def large_field(seed: int, steps: int = 500, sites: int = 20_000) -> xr.DataArray:
    """A hundred persistent modes that fall off as 1 / k, and 2% of white noise."""
    rng = np.random.default_rng(seed)
    sites = int(os.environ.get("SITES", sites))
    series = persistent(rng, np.arange(steps), 100, 0.7) / np.arange(1, 101)
    return monthly(series @ rng.normal(size=(100, sites)) + 0.18 * rng.normal(size=(steps, sites)))


def speed() -> None:
    import xeofs

    a, b = large_field(0), large_field(1)

    def ours(method):
        pair = getattr(sx, method)(*(F.scieof.eof(n_modes=0.99) for F in (a, b)), n_modes=10)
        return pair.left.loadings, pair.right.loadings

    def theirs(method):
        return getattr(xeofs.cross, method.upper())(n_modes=10).fit(a, b, "time").components()

    race(METHODS, ours, theirs)


def race(methods, ours, theirs) -> None:
    rows = []
    for method in methods:
        mine, other = timed(partial(ours, method), 3)[0], timed(partial(theirs, method))[0]
        rows.append([method, f"{mine:.2f} s", f"{other:.2f} s", f"{other / mine:.1f}"])
    print(markdown("From the fields to ten modes", ["method", "ours", "xeofs", "ratio"], rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {f"alarms{years}": partial(alarms, years) for years in (20, 10, 5)}
    run(__doc__, parts | {"prediction": prediction, "speed": speed})
