"""Seasons, bounds, dates in other forms, gridded covariates, and the remedies in messages."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import _cli
from scieof_xr._cli.messages import in_options
from tests.cli.running import refused, run

MONTHS = pd.date_range("1981-01", periods=72, freq="MS")


@pytest.fixture
def monthly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    ds = xr.Dataset(coords={"time": MONTHS, "lat": [40.0, 42, 44], "lon": [3.0, 5, 7, 9]})
    ds["x"] = "time", rng.normal(size=72)
    ds["z"] = ds.x * ds.lon + ds.time.dt.month * ds.lat + rng.normal(size=(72, 3, 4)).swapaxes(1, 2)
    ds.x.to_series().to_csv("x.csv")
    ds[["z"]].to_netcdf("z.nc")
    return ds


@pytest.mark.parametrize("season", ["DJF", "12,1,2"])
def test_a_season_and_a_fraction_of_the_variance(monthly, season):
    assert run(f"eof z.nc --season {season} --modes 0.999 -o m.nc --results r.nc") == 0
    xr.testing.assert_allclose(
        sx.load("m.nc").scores, monthly.scieof.eof("z", 0.999, season="DJF").scores
    )
    assert run(f"eof z.nc --season {season} --modes 1 --index x=x.csv") == 0
    results = xr.load_dataset("r.nc")
    assert results[results.time.bounds].dt.month.values.tolist() == [[12, 3]] * 5
    assert "time_start" not in results.variables


@pytest.mark.filterwarnings("ignore:.*outside the training period")
def test_a_seasonal_model_takes_the_seasons_mean_of_an_index(monthly):
    assert run("fit z.nc --season JJA --index x=x.csv --modes 1 -o m.nc") == 0
    expected = sx.load("m.nc").predict(monthly)
    monthly[["lat", "lon"]].to_netcdf("grid.nc")
    for target in ("z.nc", "grid.nc"):  # raw months, and no times at all
        assert run(f"predict m.nc {target} --index x=x.csv -o out.nc --overwrite") == 0
        found = xr.load_dataset("out.nc").z
        np.testing.assert_allclose(found.transpose(*expected.dims), expected)
    later = monthly.assign_coords(time=MONTHS + pd.DateOffset(years=8))
    later.x.to_series().to_csv("later.csv")
    expected = sx.load("m.nc").predict(later)
    expected.coords.to_dataset().to_netcdf("later.nc")
    assert run("predict m.nc later.nc --index x=later.csv -o out.nc --overwrite") == 0
    np.testing.assert_allclose(xr.load_dataset("out.nc").z.transpose(*expected.dims), expected)


def test_bounds_hold_predictions(data, capsys):
    data.assign(tas=data.tas.clip(-0.5, None)).to_netcdf("cut.nc")
    assert run("fit cut.nc --modes 1 --bounds -0.5 none -o m.nc") == 0
    assert run("predict m.nc cut.nc -o out.nc") == 0
    assert -0.5 <= xr.load_dataarray("out.nc").min() < -0.49
    assert "--bounds 0.0 1.0" in refused(capsys, "fit cut.nc --modes 1 --bounds 0 1")


DATES = (100 * MONTHS.year + MONTHS.month).values
FORMS = {
    "months since": {"time": ("time", np.arange(72.0), {"units": "months since 1981-1-1"})},
    "decimal years": {"time": ("time", 1981 + (np.arange(72) + 0.5) / 12, {"units": "years"})},
    "variable": {"time": np.arange(72), "date": ("time", DATES)},
}


@pytest.mark.parametrize("form", [*FORMS, "named", "two files"])
def test_dates_in_other_forms(monthly, form):
    ds = monthly[["z"]].assign(FORMS.get(form, FORMS["variable"]))
    parts = [ds]
    if form == "two files":  # each counts its steps from 0
        parts = [ds.isel(time=slice(k, k + 36)).assign_coords(time=range(36)) for k in (36, 0)]
    for k, part in enumerate(parts):
        part.to_netcdf(f"in{k}.nc")
    files = "in*.nc --start 1982 --index x=x.csv" + " --time date" * (form == "named")
    assert run(f"eof {files} --remove seasonal x --modes 2 -o m.nc") == 0
    expected = monthly.sel(time=slice("1982", None)).scieof.eof("z", 2, remove=["seasonal", "x"])
    np.testing.assert_allclose(sx.load("m.nc").scores, expected.scores, atol=1e-8)
    assert run(f"fill m.nc {files} -o out.csv") == 0
    found = sx.read_stations("out.csv")
    np.testing.assert_array_equal(found.time.dt.strftime("%Y%m").astype(int), DATES[12:])


@pytest.fixture
def network(data):
    """Stations inside a grid whose covariates are linear, so that interpolation is exact."""
    rng = np.random.default_rng(2)
    ds = xr.Dataset(coords={"time": data.time, "station": [f"S{k:02}" for k in range(14)]})
    ds.coords["lat"], ds.coords["lon"] = (("station", rng.uniform(a, a + 4, 14)) for a in (40, 1))
    grid = data[["lat", "lon", "time"]]
    for one in (grid, ds):
        one["slope"], one["wind"] = one.lat - 2 * one.lon, data["index"] * (one.lat * one.lon - 120)
    ds["pm"] = 0.1 * ds.wind + ds.slope * np.sin(data.time.dt.day) + rng.normal(size=(20, 14))
    ds["pm"][3, 4] = np.nan
    grid.to_netcdf("grid.nc")
    ds.pm.to_dataframe().to_csv("pm.csv")
    return ds


def test_gridded_covariates_are_interpolated_to_stations(network, capsys):
    assert run("fit pm.csv grid.nc --covariate slope wind --modes 1 -o m.nc") == 0
    assert "slope, wind were interpolated" in sx.load("m.nc").summary()
    assert "interpolated" in capsys.readouterr().out
    model = network.scieof.fit("pm", covariates=["slope", "wind"], n_modes=1)
    new = network.isel(station=[0, 1]).assign_coords(station=["a", "b"])
    new.lat.to_dataframe(name="copy")[["lat", "lon"]].to_csv("new.csv")
    lines = {
        "fill m.nc pm.csv grid.nc": model.fill(network),
        "predict m.nc new.csv grid.nc": model.predict(new),
        "predict m.nc new.csv grid.nc --observed pm.csv": model.predict(new, network),
        "predict m.nc new.csv --observed pm.csv grid.nc": model.predict(new, network),
    }
    for line, expected in lines.items():
        assert run(f"{line} -o out.nc --overwrite") == 0
        assert "interpolated" in capsys.readouterr().out
        np.testing.assert_allclose(xr.load_dataarray("out.nc"), expected, atol=1e-5)


def test_the_headings_of_the_observations_need_not_be_the_targets(network):
    table = network.pm.to_dataframe().rename_axis(index={"time": "when", "station": "who"})
    table.to_csv("odd.csv")
    Path("new.csv").write_text("id,lat,lon\nnew,42.5,3.5\n")
    reading = "odd.csv --time when --station who"
    assert run(f"fit {reading} --modes 1 -o m.nc") == 0
    assert run(f"predict m.nc new.csv --observed {reading} -o out.csv") == 0
    found = sx.read_stations("out.csv")
    np.testing.assert_allclose(found.pm, sx.load("m.nc").predict(found, network), atol=1e-6)


def test_a_grid_that_misses_the_stations_is_refused(network, capsys):
    grid = xr.load_dataset("grid.nc")
    grid.assign_coords(lon=grid.lon + 90).to_netcdf("far.nc")
    assert "'slope' cannot be" in refused(capsys, "fit pm.csv far.nc --var pm --covariate slope")


def rows(heading, row, keys=("A", "B")):
    values = iter(np.random.default_rng(0).integers(1, 90, 999))
    lines = [
        row.format(day, key, next(values), next(values)) for day in range(1, 7) for key in keys
    ]
    return "\n".join([heading, *lines]) + "\n"


TABLES = {  # the text, what the message says, and the options that follow from it
    "ids in parts": (
        rows("date,site,mast,pm", "2020-01-0{},{},{}", ["A,u", "A,l", "B,u"]),
        "--station A --station B",
        "--station site --station mast",
    ),
    "times in parts": (
        rows(
            "date,site,shift,pm", "2020-01-0{},{},{}", ["A,06:00", "A,18:00", "B,06:00", "B,18:00"]
        ),
        "--time A --time B",
        "--time date --time shift",
    ),
    "quantities": (
        rows("date,site,what,amount", "2020-01-0{},{},{}", ["A,o3", "A,no", "B,o3", "B,no"]),
        "--quantity ...",
        "--quantity what --var o3",
    ),
    "a word for a gap": (
        rows("date,site,pm", "2020-01-0{},{},{}") + "2020-01-07,A,-kaputt\n2020-01-07,B,4\n",
        "--missing='-kaputt'",
        "--missing='-kaputt'",
    ),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_messages_remedy_works(data, capsys, kind):
    text, said, options = TABLES[kind]
    Path("t.csv").write_text(text)
    assert said in refused(capsys, "eof t.csv --modes 1")
    assert _cli.main(shlex.split(f"eof t.csv --modes 1 {options}")) == 0


def test_tables_of_one_station_each(data):
    for k, name in enumerate("abc"):
        data.tas[:, k, k].to_series().to_csv(f"{name}.csv")
    assert run("eof a.csv b.csv c.csv --one-station --modes 1 -o m.nc") == 0
    assert sx.load("m.nc").loadings.station.values.tolist() == list("abc")
    assert in_options("pass station=[].") == "pass --one-station."


def test_the_column_of_an_index(data, capsys):
    frame = pd.DataFrame({"noise": np.arange(20) % 3 + 0.5, "own": data["index"]}, data.time.values)
    frame.rename_axis("date").to_csv("two.csv")
    line = "eof all.nc --modes 1 --index x=two.csv"
    assert "--column 'noise'" in refused(capsys, line)
    assert "--column y='noise'" in refused(capsys, f"{line} y=two.csv --column x=own")
    for rest in ("--column own", "--column 2", "y=two.csv --column x=own --column y=noise"):
        assert run(f"{line} {rest}") == 0
        assert re.search(r"that x explains: (9\d|100)%", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ("--modes 1.5", 2, "fraction"),
        ("--modes nan", 2, "fraction"),
        ("--season J", 2, "several months"),
        ("--season 1,3", 2, "such as 12,1,2"),
        ("--bounds 0 high", 2, "'none'"),
        ("--column a", 1, "--index"),
        ("--one-station --station id", 1, "Leave out"),
    ],
)
def test_wrong_options(data, capsys, options, status, cause):
    assert cause in refused(capsys, f"fit all.nc {options}", status)
