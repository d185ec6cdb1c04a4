import subprocess
import sys
from pathlib import Path

import cartopy.crs as ccrs
import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import _cli
from scieof_xr._cli import demo, fitting, picture
from tests.cli.running import refused, run
from tests.merra2.conftest import earthdata  # noqa: F401


@pytest.fixture
def calls(monkeypatch):
    """What the command hands to `fit`, which is replaced by a quick stand-in."""
    seen = []

    def fit(data, name, **options):
        field = data[name]
        seen.append({"lazy": field.chunks is not None, "field": field.compute(), **options})
        return sx.eof(seen[-1]["field"], n_modes=1)

    monkeypatch.setattr(fitting, "fit", fit)
    return seen


def test_fit_gives_the_librarys_model(data, capsys):
    options = "--modes 1 --center site --weights area --mask height>0.2"
    covariates = "--covariate height --covariate index"
    assert run(f"fit all.nc --var tas {covariates} {options} --output m.nc --plot m.png") == 0
    expected = data.scieof.fit(
        "tas",
        covariates=["height", "index"],
        n_modes=1,
        center="site",
        weights="area",
        mask=data.height > 0.2,
    )
    xr.testing.assert_allclose(sx.load("m.nc").loadings, expected.loadings)
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")
    assert sx.load("m.nc").summary() in capsys.readouterr().out


def test_files_combine_by_their_labels(data, calls):
    data.isel(time=slice(8, None)).to_netcdf("a.nc")
    data.isel(time=slice(8)).to_netcdf("b.nc")
    line = "fit a.nc b.nc --var tas --covariate height index --center none --space lon lat"
    assert run(line) == 0
    (call,) = calls
    xr.testing.assert_identical(call["field"], data.tas)
    assert call["covariates"]["height"].dims == ("lat", "lon")
    assert (call["lazy"], call["center"], call["space"]) == (True, None, ["lon", "lat"])


def test_one_step_a_file_in_a_folder(data, calls):
    Path("steps").mkdir()
    for step in range(4):
        data.tas.isel(time=step).to_netcdf(f"steps/{9 - step}.nc")
    assert run("fit steps") == 0
    xr.testing.assert_equal(calls[0]["field"], data.tas[:4])


def test_a_covariate_in_another_file_is_matched_not_joined(data, capsys):
    data.tas.to_netcdf("tas.nc")
    data.height.assign_coords(lon=data.lon + 3).to_netcdf("shifted.nc")
    assert "lon" in refused(capsys, "fit tas.nc shifted.nc --var tas --covariate height")


@pytest.mark.parametrize("fault", ["overlap", "grid", "values", "units"])
def test_files_that_disagree_are_refused(data, capsys, fault):
    first, later = data.tas[:10], data.tas[10:]
    first.to_netcdf("a.nc")
    {
        "overlap": data.tas[9:],
        "grid": later.isel(lat=slice(4)),
        "values": first + 1,
        "units": later.assign_attrs(units="degC"),
    }[fault].to_netcdf("b.nc")
    assert "b.nc" in refused(capsys, "fit a.nc b.nc")


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("", 2, "--help"),
        ("fit all.nc --modes 0", 2, "positive integer"),
        ("fit all.nc --mask height=>1", 2, "a test such as"),
        ("fit two.nc", 1, "--var"),
        ("fit all.nc --index x", 2, "NAO=nao.csv"),
        ("fit all.nc --index x=absent.csv", 1, "absent.csv"),
        ("fit all.nc --index x=notes.txt x=notes.txt", 1, "twice"),
        ("fit all.nc --index index=notes.txt", 1, "already hold"),
        ("fit all.nc --index x=notes.txt -o notes.txt --overwrite", 1, "input"),
        ("fit all.nc --start yesterday", 1, "valid date"),
        ("fit all.nc --start 2001", 1, "they run from 2000-01-01"),
        ("fit all.nc --step 36h", 1, "not a multiple of the 24 hours"),
        ("fit all.nc --remove season", 1, "seasonal, diurnal, trend"),
        ("fit all.nc --prepare", 1, "T2M"),
        ("fit all.nc --sites notes.txt", 1, "no file is one"),
        ("fit all.nc --projection robinson", 1, "--plot"),
        ("fit all.nc --projection round --plot m.png", 1, "robinson"),
        ("fit all.nc --results m.nc -o m.nc", 1, "same file"),
        ("fit all.nc --results m.csv", 1, "no table"),
        ("fit all.nc --results all.nc --overwrite", 1, "input"),
        ("fit all.nc --var TAS", 1, "Did you mean 'tas'"),
        ("fit all.nc --var tas --covariate wind", 1, "'wind'"),
        ("fit all.nc --space lat time --projection robinson --plot m.png", 1, "a longitude"),
        ("fit absent.nc", 1, "absent.nc"),
        ("fit notes.txt", 1, "not netCDF"),
        ("fit all.nc --var tas --output notes.txt", 1, "--overwrite"),
        ("fit all.nc --var tas --output ./all.nc --overwrite", 1, "input"),
        ("fit all.nc --var tas --output link.nc --overwrite", 1, "input"),
        ("fit all.nc --var tas --output absent/m.nc", 1, "folder"),
        ("fit all.nc --var tas --plot m.doc", 1, ".png"),
        ("fit all.nc --var tas --output m.png --plot m.png", 1, "same file"),
    ],
)
def test_errors_are_one_line_and_come_before_the_fit(data, calls, capsys, line, status, cause):
    Path("notes.txt").write_text("mine")
    data.assign(other=data.tas).to_netcdf("two.nc")
    Path("link.nc").symlink_to("all.nc")
    assert cause in refused(capsys, line, status)
    assert not calls
    assert Path("notes.txt").read_text() == "mine"


def test_messages_name_options_and_not_keywords(data, capsys):
    assert "--modes is 99," in refused(capsys, "eof all.nc --modes 99")
    assert "--distribution 'lognormal'" in refused(capsys, "fit all.nc --distribution lognormal")


def test_text_and_bounds_on_another_calendar_are_read(data, calls):
    days = xr.date_range("2000", periods=21, calendar="noleap").values
    data = data.assign_coords(time=days[:-1], band=("lat", np.array([*"abcdef"], object)))
    data["time_bnds"] = ("time", "end"), np.c_[days[:-1], days[1:]]
    data.to_netcdf("dated.nc")
    assert run("fit dated.nc") == 0
    xr.testing.assert_equal(calls[0]["field"], data.tas)
    assert calls[0]["lazy"]


def test_overwrite(data, calls):
    Path("m.nc").write_text("old")
    assert run("fit all.nc --var tas --output m.nc --overwrite") == 0
    assert sx.load("m.nc").scores.shape == (1, 20)


def test_a_warning_is_one_line(data, capsys):
    data.assign(flat=data.height * 0).to_netcdf("flat.nc")
    assert run("fit flat.nc --var tas --covariate flat --modes 1") == 0
    lines = capsys.readouterr().err.splitlines()
    assert any("flat" in line for line in lines)
    assert all(line.startswith("scieof: warning: ") for line in lines)


def test_merra2_folders_meet_their_constants(real_data, calls):
    folder = real_data / "merra2"
    files = [str(folder / "rockies"), str(next(folder.glob("*const*")))]
    options = ["--var", "T2M", "--covariate", "PHIS", "SWGDN", "--mask", "FRLAND"]
    assert _cli.main(["fit", *files, *options]) == 0
    (call,) = calls
    assert call["field"].sizes["time"] == 72
    assert call["covariates"]["PHIS"].shape == call["mask"].shape == call["field"].shape[1:]


def test_the_demo_replaces_only_its_own_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    short = sx.sample_ersst().sel(time=slice("1995", "1999"))
    short["sst"] = short.sst.where((short.lon % 12 == 0) & (short.lat % 8 == 0))
    monkeypatch.setattr(demo, "sample_ersst", lambda: short)
    Path("scieof_demo.png").write_text("mine")
    assert "--overwrite" in refused(capsys, "demo")
    assert run("demo --overwrite") == 0
    assert "nino34" in capsys.readouterr().out
    assert xr.corr(sx.load("scieof_demo.nc").scores.sel(mode=1), short.nino34) > 0.85
    assert run("demo") == 0
    assert sorted(p.name for p in Path().iterdir()) == ["scieof_demo.nc", "scieof_demo.png"]
    sx.eof(short.sst, n_modes=1).save("scieof_demo.nc", overwrite=True)
    capsys.readouterr()
    assert "scieof_demo.nc" in refused(capsys, "demo")


def test_abbreviations_of_the_first_release(data, calls, monkeypatch):
    monkeypatch.setattr(fitting, "draw", lambda model, file, *_: file.touch())
    line = "fit --v tas all.nc --co height --s lon lat --t time --w area --mo 2 --ma height"
    assert run(f"{line} --ce site --ou m.nc --p m.png --ov") == 0
    assert (calls[0]["space"], calls[0]["n_modes"]) == (["lon", "lat"], 2)
    assert Path("m.png").exists()


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_the_period_and_step_apply_to_any_calendar(data, calls, calendar):
    time = xr.date_range("2000-02-20", periods=20, calendar=calendar)
    data.assign_coords(time=time).to_netcdf("dated.nc")
    assert run("fit dated.nc --start 2000-02-22 --end 2000-02 --step 2D") == 0
    days = [22, 24, 26, 28] + [30] * (calendar == "360_day")
    assert calls[0]["field"].time.dt.day.values.tolist() == days


def test_an_index_follows_the_bounds_of_files_joined_in_time(data, calls):
    day = np.timedelta64(1, "D")
    data["time_bnds"] = ("time", "end"), np.c_[data.time, data.time + day]
    data = data.assign_coords(time=data.time + day)
    data.isel(time=slice(5)).to_netcdf("a.nc")
    data.isel(time=slice(5, None)).to_netcdf("b.nc")
    Path("x.csv").write_text("".join(f"2000-01-{n:02d},{n}\n" for n in range(1, 32)))
    assert run("fit a.nc b.nc --index x=x.csv y=x.csv --remove trend y") == 0
    (call,) = calls
    assert {name: x.values.tolist() for name, x in call["covariates"].items()} == {
        "x": list(range(1, 21))
    }
    assert [getattr(term, "name", term) for term in call["remove"]] == ["trend", "y"]


def test_eof_of_an_ensemble_of_two_fields(data, capsys):
    noise = np.random.default_rng(1).normal(size=(2, *data.tas.shape))
    data["tas"] = data.tas + xr.DataArray(noise, dims=("run", *data.tas.dims))
    data["pr"] = data.tas**2
    data.to_netcdf("runs.nc")
    options = "--members run --standardize --remove trend index --modes 2 --results r.nc"
    assert run(f"eof runs.nc --var tas pr {options}") == 0
    model = data.scieof.eof(
        ["tas", "pr"], 2, members="run", standardize=True, remove=["trend", "index"]
    )
    xr.testing.assert_allclose(xr.load_dataset("r.nc").loadings_pr, model.to_dataset().loadings_pr)


def test_eof_reports_what_an_index_explains(data, capsys):
    data["index"].to_series().to_csv("x.csv")
    assert run("eof all.nc --modes 1 --index x=x.csv") == 0
    assert "that x explains: 100%" in capsys.readouterr().out


def test_results_keep_the_grid_mapping_and_the_cell_areas_count(data):
    data["crs"] = xr.DataArray(0, attrs={"grid_mapping_name": "latitude_longitude"})
    data["cells"] = data.height.assign_attrs(units="m2", standard_name="cell_area")
    data.tas.attrs |= {"grid_mapping": "crs", "cell_measures": "area: cells"}
    data.drop_vars("cells").to_netcdf("tas.nc")
    data.cells.to_netcdf("cells.nc")
    assert run("eof tas.nc cells.nc --modes 2 --weights area --results r.nc") == 0
    results = xr.load_dataset("r.nc")
    expected = data.scieof.eof("tas", 2, weights=data.height).explained_variance_ratio
    np.testing.assert_allclose(results.explained_variance_ratio, expected)
    assert results[results.loadings.grid_mapping].grid_mapping_name == "latitude_longitude"


def test_the_bounds_come_from_the_files_of_the_field(data, capsys):
    data["lat_bnds"] = ("lat", "end"), np.c_[data.lat - 0.5, data.lat + 0.5]
    data.lat.attrs["bounds"] = "lat_bnds"
    data[["tas", "lat_bnds"]].isel(time=slice(9)).to_netcdf("a.nc")
    data[["tas", "lat_bnds"]].isel(time=slice(9, None)).to_netcdf("b.nc")
    data[["height", "lat_bnds"]].rename(end="side").to_netcdf("land.nc")
    assert run("eof land.nc a.nc b.nc --mask height --modes 1 --results r.nc") == 0
    np.testing.assert_array_equal(xr.load_dataset("r.nc").lat_bnds, data.lat_bnds)
    assert not capsys.readouterr().err
    data[["tas"]].isel(time=slice(9, None)).assign(lat_bnds=data.lat_bnds + 1).to_netcdf("c.nc")
    assert run("eof a.nc c.nc --modes 1") == 0
    assert "'lat_bnds', which describes 'tas', is not used" in capsys.readouterr().err


@pytest.mark.parametrize(("lon", "centre"), [([170, 179, -170], 180), ([-20, 0, 40], 10)])
@pytest.mark.parametrize("name", picture._PROJECTIONS)
def test_projections_are_centred_on_the_sites(name, lon, centre):
    field = xr.DataArray(np.ones((2, 3)), {"lat": [-50, -30], "lon": lon})
    projection = picture.projection_for(name.lower(), field)
    assert type(projection).__name__ == name
    x, _ = projection.transform_point(centre, -40, ccrs.PlateCarree())
    assert x == pytest.approx(0, abs=1e-3)


def test_download_then_fit(earthdata, tmp_path, monkeypatch, capsys):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    subset = "--variables paper --step 3h --region -3 43 5 47"
    assert run(f"download 2020-01-01 2020-01-02 merra2 {subset}") == 0
    ds = sx.merra2.open("merra2")
    assert (ds.sizes["time"], round(float(ds.lon.min()))) in [(16, -3), (16, -2)]
    assert run("eof merra2 --var T2M --modes 1 -o m.nc") == 0
    xr.testing.assert_allclose(sx.load("m.nc").mean, ds.scieof.eof("T2M", 1).mean)
    capsys.readouterr()
    assert "Swap" in refused(capsys, "download 2020-01-02 2020-01-01 merra2")


def test_the_module_runs():
    command = [sys.executable, "-m", "scieof_xr", "--version"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout == f"scieof-xr {sx.__version__}\n"
