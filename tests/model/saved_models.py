"""Tiny models that are kept as files, with their data and with what they gave when saved.

    python -m tests.model.saved_models tests/model/format_3

writes them with the installed code. Do that only for a format that has not been released.
"""

import datetime
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import scieof_xr as sx
from scieof_xr._gp import law
from tests.fields import grid, stations

RESULT = "result_"


@dataclass(frozen=True)
class Case:
    """How one model is made.

    `data` makes the whole field, `arrange` adds what netCDF cannot hold, and `fit` fits what
    `training` leaves. Only a model that `extends` reaches other sites and times. `select` picks
    what to krige and fill from, and `since` is the first format with this case. The `corrected`
    results were wrong before format 3: the depth under a zero moved with the steps around it.
    """

    data: Callable
    fit: Callable
    extends: bool = True
    arrange: Callable = lambda ds: ds
    select: Callable = lambda ds: ds
    since: int = 1
    corrected: tuple[str, ...] = ()


def hiding(ds, gaps=0.0):
    """The field with `seen`, false in its gaps, and `kept`, false at held-out sites and times."""
    ds = ds.drop_vars(["U", "V", "truth", "g"])
    seen = np.random.default_rng(1).uniform(size=ds.z.shape) >= gaps
    ds = ds.assign(seen=(ds.z.dims, seen), kept_time=("time", np.arange(ds.time.size) % 9 != 5))
    if "site" in ds.dims:
        central = np.argsort(np.hypot(ds.x, ds.y).values)[:3]
        ds["kept_site"] = ~ds.site.isin(central)
    return ds


def network(gaps=0.0):
    return hiding(stations(28, 24), gaps)


def cells(gaps=0.0):
    return hiding(grid(5, 6, 24), gaps)


def with_land(ds):
    return ds.assign(z=ds.z.where((ds.lat > 20) | (ds.lon > 0)))


def with_categories():
    ds = network()
    soil = xr.DataArray(np.array(["clay", "sand", "loam"])[ds.site % 3], dims="site")
    shift = xr.DataArray(np.where(np.arange(ds.time.size) % 2, "day", "night"), dims="time")
    sky = xr.where(ds.f > 0, "clear", "cloudy")
    z = ds.z - 2 * ds.f + 1.5 * (sky == "clear") + (soil == "sand") * (shift == "day")
    return ds.assign(z=z.assign_attrs(units="K"), soil=soil, shift=shift, sky=sky)


def in_360_days():
    dates = xr.date_range("2001-02-30", periods=24, freq="5D", calendar="360_day")
    return cells().assign_coords(time=dates)


def monthly(gaps=0.0):
    ds = hiding(stations(28, 72), gaps).assign_coords(
        time=pd.date_range("2001", periods=72, freq="MS")
    )
    season = (3 + ds.x) * np.cos(np.pi * ds.time.dt.month / 6)
    return ds.assign(z=(ds.z + season).assign_attrs(units="K"))


def three_hourly():
    return cells().assign_coords(time=pd.date_range("2001", periods=24, freq="3h"))


def ensemble():
    ds = stations(28, 24)
    noise = np.random.default_rng(2).normal(scale=0.3, size=(2, *ds.z.shape))
    z = ds.z.expand_dims(member=["r1", "r2"]) + noise
    return hiding(ds.assign(z=z.assign_attrs(units="K")), 0.05)


def two_fields():
    ds, other = cells(0.1), stations(10, 24).z.rename(site="buoy").drop_vars(["x", "y"])
    return ds.assign(p=other.assign_attrs(units="hPa"))


def skewed(shape):
    ds = network(0.1)
    return ds.assign(z=shape((ds.z - ds.z.mean()) / ds.z.std()).assign_attrs(units="mm"))


def projected():
    ds = cells().rename(lat="y", lon="x")
    for name, half in (("x", 5.5), ("time", np.timedelta64(12, "h"))):
        ds[f"{name}_bnds"] = xr.concat([ds[name] - half, ds[name] + half], "side").T.variable
    crs = {"grid_mapping_name": "transverse_mercator", "false_easting": 5e5}
    return ds.assign(crs=((), 0, crs), z=ds.z.assign_attrs(grid_mapping="crs"))


def with_odd_labels(ds):
    """A coordinate for each kind of label that the format knows."""
    days = pd.date_range("2001", periods=ds.site.size)
    labels = {
        "code": np.arange(days.size).astype("S2"),
        "band": pd.interval_range(0, days.size),
        "month": days.to_period("M"),
        "date": [datetime.date(2001, 1, 1 + day) for day in range(days.size)],
        "stamp": np.array([*days[:-1], None], object),
    }
    attrs = {"flag": np.True_, "nested": {"a": [1, None]}, "stamp": pd.Timestamp("2001")}
    return ds.assign_coords({name: ("site", own, attrs) for name, own in labels.items()})


def winters():
    """Means that are dated and bounded as `season` makes them."""
    starts = pd.date_range("2000-12", periods=24, freq="12MS")
    ends = starts + pd.DateOffset(months=3)
    ds = network(0.05).assign_coords(time=starts + (ends - starts) / 2)
    ds = ds.assign_coords(time_start=("time", starts), time_end=("time", ends))
    return ds.assign(z=ds.z.assign_attrs(standard_name="air_temperature"))


def with_sparse_law(ds):
    """A model in the form that large fields get, and whose check has a warning to repeat."""
    with mock.patch.object(law, "_DENSE_SITES", 0):
        state = fitting()(ds)._state
    learned = state.preparation.learned_law()
    learned = replace(learned, check=replace(learned.check, beaten=True))
    field = replace(state.field, preparation=replace(state.preparation, law=learned))
    return sx.Model(replace(state, fields=(field,)))


def fitting(covariates=("height", "index", "f"), **keywords):
    return lambda ds: sx.fit(ds, "z", covariates=list(covariates), n_modes=2, **keywords)


CASES = {
    "eof_gaps": Case(
        lambda: with_land(cells(0.1)), lambda ds: sx.eof(ds, "z", 3, weights="area"), extends=False
    ),
    "rotated": Case(lambda: network(0.1), lambda ds: fitting()(ds).rotate(2, "promax")),
    "categories": Case(with_categories, fitting(["height", "soil", "index", "shift", "sky"])),
    "calendar": Case(in_360_days, fitting(center="site")),
    "stacked": Case(cells, fitting(), arrange=lambda ds: ds.stack(cell=["lat", "lon"])),
    "paper": Case(
        network, fitting(solver="paper", spatial_basis=sx.MRTS(8), temporal_basis=sx.BSpline(6))
    ),
    "bases": Case(
        network,
        fitting(
            spatial_basis=sx.RBF(6) + sx.Polynomial(2),
            temporal_basis=sx.Harmonics("120D") + sx.BSpline(5),
        ),
        since=2,
    ),
    "removed": Case(
        lambda: monthly(0.05),
        fitting(["height", "f"], remove=["seasonal", "trend", "index"], standardize=True),
        since=2,
    ),
    "diurnal": Case(
        three_hourly,
        lambda ds: sx.eof(ds, "z", 2, remove=["diurnal", sx.Polynomial(2)]).flip(1),
        extends=False,
        since=2,
    ),
    "ensemble": Case(ensemble, fitting(members="member"), since=2),
    "fields": Case(
        two_fields,
        lambda ds: sx.eof(ds, ["z", "p"], 2, remove="trend"),
        extends=False,
        select=lambda ds: ds.z,
        since=2,
    ),
    "lognormal": Case(lambda: skewed(np.exp), fitting(distribution="lognormal"), since=2),
    "nonnegative": Case(
        lambda: skewed(lambda z: (z + 0.5).clip(0) ** 2),
        fitting(distribution="nonnegative"),
        since=2,
        corrected=("anomalies", "transform", "correlation_maps"),
    ),
    "projected": Case(projected, fitting(), since=2),
    "labels": Case(
        lambda: network().assign_coords(time=[f"case {i}" for i in range(24)]),
        lambda ds: sx.eof(ds, "z", 2, time="time"),
        extends=False,
        arrange=with_odd_labels,
        since=2,
    ),
    "bounded": Case(
        lambda: skewed(lambda z: (z / 3 + 0.6).clip(0.1, 1)), fitting(bounds=(0.1, 1)), since=3
    ),
    "sparse": Case(lambda: hiding(stations(40, 72), 0.1), with_sparse_law, since=3),
    "harmonics": Case(lambda: monthly(0.15), fitting(center="site"), since=3),
    "seasons": Case(winters, lambda ds: sx.eof(ds, "z", 2, season="DJF"), extends=False, since=3),
}


def training(ds):
    """The data without its gaps, and without the held-out sites and times."""
    ds = ds.assign(z=ds.z.where(ds.seen).variable).isel(time=ds.kept_time.values)
    return ds.isel(site=ds.kept_site.values) if "site" in ds.dims else ds


def flattened(results):
    """One DataArray for each name: a Dataset gives one for each of its variables."""
    flat = {}
    for name, result in results.items():
        parts = result.items() if isinstance(result, xr.Dataset) else [("", result)]
        flat |= {f"{name}_{key}".rstrip("_"): part for key, part in parts}
    return flat


def exact_results(case, model, ds):
    """What follows from the stored numbers alone, and so may never change."""
    train = training(ds)
    target = ds if case.extends else train
    names = ["loadings", "scores", "mean", "coefficients", "singular_values", "north_error"]
    results = {name: getattr(model, name) for name in [*names, "explained_variance_ratio"]}
    if case.since > 1:
        results["anomalies"] = model.anomalies(train)
    return flattened(
        results
        | {
            "attribution": model.attribution[["effect", "share"]],
            "predict": model.predict(target),
            "loadings_at": model.loadings_at(target),
            "scores_at": model.scores_at(target),
            "transform": model.transform(train),
            "inverse_transform": model.inverse_transform(model.scores.sel(mode=[1])),
            "correlation_maps": model.correlation_maps(train),
            "rotate": model.rotate(2).loadings,
        }
    )


def estimated_results(case, model, ds):
    """What a later release may do better."""
    train = training(ds)
    target = ds if case.extends else training(ds.assign(seen=True))
    train, target = case.select(train), case.select(target)
    return flattened(
        {
            "alone": model.predict_distribution(target),
            "kriged": model.predict_distribution(target, train),
            "fill": model.fill(train),
        }
    )


def write(name, folder):
    case = CASES[name]
    data = case.data()
    ds = case.arrange(data)
    model = case.fit(training(ds))
    model.save(folder / f"{name}.nc", overwrite=True)
    results = exact_results(case, model, ds) | estimated_results(case, model, ds)
    for key, result in results.items():
        dims = [f"{key}_{dim}" for dim in result.dims]
        data[RESULT + key] = (dims, result.values, {"order": " ".join(result.dims)})
    data.to_netcdf(folder / f"{name}_results.nc")


def read(name, folder):
    """The model, its data, and its results by name, with their dimensions but without labels."""
    stored = xr.load_dataset(folder / f"{name}_results.nc")
    keys = [key for key in stored if key.startswith(RESULT)]
    results = {
        key.removeprefix(RESULT): xr.Variable(stored[key].order.split(), stored[key].values)
        for key in keys
    }
    return sx.load(folder / f"{name}.nc"), CASES[name].arrange(stored.drop_vars(keys)), results


def waves():
    """Two fields of 20 years that share a travelling wave, whose size follows the seasons."""
    rng, months = np.random.default_rng(3), np.arange(240)
    x, state, series = np.linspace(0, 1, 12), 0j, []
    for month, shock in zip(months, rng.normal(size=(240, 2)) @ [1, 1j], strict=True):
        series.append(
            state := (0.85 + 0.1 * np.cos(month * np.pi / 6)) * np.exp(0.4j) * state + shock
        )
    wave = np.real(np.outer(series, np.exp(-4j * x)))
    coords = {"time": pd.date_range("2001", periods=240, freq="MS"), "x": x, "y": ("x", x**2)}
    z, p = (size * wave + 0.3 * rng.normal(size=wave.shape) for size in (1, -2))
    z[rng.random(z.shape) < 0.02] = np.nan
    fields = {"z": (("time", "x"), z), "p": (("time", "x"), p), "index": ("time", np.imag(series))}
    return xr.Dataset(fields, coords)


def _model(ds, name="z"):
    return sx.eof(ds, name, 4, remove="seasonal")


def _moving(result, ds):
    scores = result.transform(ds)
    return {"period": result.period, "field": result.reconstruct(), "scores": scores.real}


# Results that are built on models: how each is made, and what it must always give.
DERIVED = {
    "cca": (
        lambda ds: sx.cca(_model(ds), _model(ds, "p"), 2, lag=1, rank=3),
        lambda result, ds: {
            "correlation": result.correlation,
            "loadings": result.right.loadings,
            "scores": result.left.transform(ds),
        },
    ),
    "hilbert": (lambda ds: _model(ds).hilbert(2), _moving),
    "pop": (lambda ds: _model(ds).pop(1), _moving),
    "extended": (lambda ds: _model(ds).extended(6, 2), _moving),
    "forecaster": (
        lambda ds: _model(ds).forecaster(ds, lead=3, drivers=["index"]),
        lambda result, ds: {"skill": result.skill, "next": result.predict_distribution(ds)},
    ),
}


def write_derived(folder):
    data = waves()
    stored = data.copy()
    for name, (make, give) in DERIVED.items():
        result = make(data)
        result.save(folder / f"{name}.nc", overwrite=True)
        for key, values in flattened(give(result, data)).items():
            stored[f"{name}_{key}"] = [f"{name}_{key}_{dim}" for dim in values.dims], values.values
    stored.to_netcdf(folder / "derived_results.nc")


if __name__ == "__main__":
    from scieof_xr._storage.migrations import FORMAT

    folder = Path(sys.argv[1])
    if folder.name != f"format_{FORMAT}":
        sys.exit(f"This code writes format {FORMAT}, so the folder must be format_{FORMAT}.")
    folder.mkdir(exist_ok=True)
    for name in CASES:
        write(name, folder)
    write_derived(folder)
