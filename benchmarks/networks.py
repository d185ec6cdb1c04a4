"""Station networks: published scores, small networks against MESA, and draws of rain."""

import warnings

import numpy as np
import xarray as xr
from common import DATA, run, stations
from reporting import markdown

import scieof_xr as sx
from scieof_xr.metrics import rpmse

DISTRIBUTIONS = ("normal", "nonnegative")
CROATIAN = ["elevation", "sea_distance", "wetness", "lst", "insolation"]
SUBSETS = 6


def held_out(ds: xr.Dataset, name: str, folds: np.ndarray, **options: object) -> xr.DataArray:
    """Each fold of the stations, as a fit to the others predicts it."""
    parts = []
    for fold in np.unique(folds):
        train, target = ds.isel(station=folds != fold), ds.isel(station=folds == fold)
        parts.append(train.scieof.fit(name, **options).predict(target.drop_vars(name), train))
    return xr.concat(parts, "station").sel(station=ds.station)


def report(title: str, errors: xr.DataArray, power: int, best: float) -> None:
    score = float((abs(errors) ** power).mean()) ** (1 / power)
    print(
        f"{title}: {score:.3f} over {int(errors.count()):,} entries, {score / best:.3f} of {best}"
    )


def beijing() -> None:
    folder = DATA / "stations" / "beijing"
    holed, truth = (
        next(
            iter(sx.read_stations(folder / f"pm25_{kind}.txt", folder / "pm25_latlng.txt").values())
        )
        for kind in ("missing", "ground")
    )
    truth = truth.where(holed.isnull() & truth.time.dt.month.isin([3, 6, 9, 12]))
    for distribution in DISTRIBUTIONS:
        filled = holed.scieof.fit(distribution=distribution).fill(holed)
        report(f"Beijing, {distribution}, MAE", filled - truth, 1, 10.51)


def germany() -> None:
    ds = stations("germany").drop_vars(["x", "y", "elevation"])
    for distribution in DISTRIBUTIONS:
        predicted = held_out(ds, "pm10", ds.station.values, distribution=distribution)
        report(f"Germany, {distribution}, RMSE", predicted - ds.pm10, 2, 6.05)


def croatia() -> None:
    ds = stations("croatia")
    predicted = held_out(ds, "temperature", ds.fold.values, covariates=CROATIAN)
    report("Croatia, RMSE", predicted - ds.temperature, 2, 1.399)


def small_networks(seed: int) -> dict[str, tuple[xr.Dataset, str, list[str]]]:
    """Subsets of 25 stations and 60 steps, each with its response and covariates."""
    rng = np.random.default_rng(seed)

    def subset(ds: xr.Dataset, name: str, *covariates: str) -> tuple[xr.Dataset, str, list[str]]:
        start = rng.integers(ds.sizes["time"] // 2, ds.sizes["time"] - 60)
        ds = ds.isel(time=slice(start, start + 60))
        present = ds[[name, *covariates]].to_dataarray().notnull().all("variable").mean("time")
        usable = np.flatnonzero(present > 0.7)
        chosen = np.sort(rng.choice(usable, min(25, usable.size), replace=False))
        return ds.isel(station=chosen), name, list(covariates)

    air = stations("mesa").drop_vars(["x", "y"])
    air["nox"] = np.log(air.nox)
    found = {
        "Los Angeles NOx": subset(air, "nox", "log10_m_to_a1", "km_to_coast", "lax_conc_1500"),
        "Croatia": subset(stations("croatia"), "temperature", "elevation", "lst", "insolation"),
        "NOAA dew point": subset(stations("noaa"), "TDP", "Tmin", "Precip"),
        "Colorado tmax": subset(stations("colorado"), "tmax", "elevation", "ppt"),
    }
    for name in "BD":
        ds = sx.simulate(name, 25, 60, seed)
        ds = ds.rename({next(d for d in ds.Z.dims if d != "time"): "station"})
        found[f"simulation {name}"] = (ds, "Z", ds.attrs["covariates"].split())
    return found


def against_mesa(ds: xr.Dataset, name: str, covariates: list[str]) -> list[float]:
    """Our error and MESA's over five folds of the stations."""
    folds, errors = np.arange(ds.sizes["station"]) % 5, []
    for fold in range(5):
        train, target = ds.isel(station=folds != fold), ds.isel(station=folds == fold)
        ours = train.scieof.fit(name, covariates=covariates).predict(target, train)
        theirs = sx.baselines.MESAAir().fit(train, name, covariates=covariates).predict(target)
        truth = target[name].where(ours.notnull() & theirs.notnull())
        errors.append([rpmse(truth, ours), rpmse(truth, theirs)])
    return list(np.sqrt(np.mean(np.square(errors), axis=0)))


def small() -> None:
    found: dict[str, list[list[float]]] = {}
    for seed in range(SUBSETS):
        for title, network in small_networks(seed).items():
            found.setdefault(title, []).append(against_mesa(*network))
    rows = []
    for title, errors in found.items():
        (ours, theirs), ratios = np.mean(errors, axis=0), np.divide(*np.transpose(errors))
        spread = f"{ours / theirs:.2f} ({ratios.min():.2f}-{ratios.max():.2f})"
        rows.append([title, f"{theirs:.3g}", f"{ours:.3g}", spread])
    title = f"RMS error at held-out stations: mean (range) of {SUBSETS} subsets"
    print(markdown(title, ["network", "MESA", "defaults", "ratio"], rows))


def rain() -> None:
    z, rows = stations("noaa").Precip, []
    for year in ("1990", "1993"):
        out = np.random.default_rng(int(year)).random(z.sizes["station"]) < 0.2
        train, truth = z.sel(time=year)[:, ~out], z.sel(time=year)[:, out]
        model, known = train.scieof.fit(distribution="nonnegative"), truth.notnull()
        draws = model.sample(truth, train).where(known)
        high = model.predict_distribution(truth, train, quantiles=[0.95])["quantiles"]
        totals = draws.resample(time="MS").sum().quantile([0.05, 0.95], "draw")
        total = truth.resample(time="MS").sum(min_count=20)
        inside = ((totals[0] <= total) & (total <= totals[1])).where(total.notnull())
        shares = [(x > 0).where(known) for x in (truth, draws, truth - high)]
        rows.append([year, *(f"{float(share.mean()):.3f}" for share in (*shares, inside))])
    header = ["year", "wet days", "in the draws", "above the 95% quantile", "totals covered"]
    print(markdown("Daily rain at held-out stations", header, rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sx.SCIEOFWarning)
    run(__doc__, {f.__name__: f for f in (beijing, germany, croatia, small, rain)})
