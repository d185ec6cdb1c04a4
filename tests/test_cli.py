import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr import _cli


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    time = pd.date_range("2000", periods=20)
    data = xr.Dataset(coords={"time": time, "lat": np.arange(40.0, 46), "lon": np.arange(7.0)})
    data["height"] = ("lat", "lon"), rng.uniform(size=(6, 7))
    data["index"] = "time", rng.normal(size=20)
    data["tas"] = (data["index"] * (data.height + data.lon / 5)).assign_attrs(units="K")
    data["tas"] += 0.05 * rng.normal(size=data.tas.shape)
    data.to_netcdf("all.nc")
    return data


@pytest.fixture
def calls(monkeypatch):
    """What the command hands to `fit`, which is replaced by a quick stand-in."""
    seen = []

    def fit(field, *names, **options):
        seen.append({"lazy": field.chunks is not None, "field": field.compute(), **options})
        return sx.eof(seen[-1]["field"], n_modes=1)

    monkeypatch.setattr(_cli, "fit", fit)
    return seen


def run(line):
    return _cli.main(line.split())


def refused(capsys, line, status=1):
    assert run(line) == status
    (message,) = capsys.readouterr().err.splitlines()
    assert message.startswith("scieof: error: ")
    return message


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
        ("fit all.nc", 1, "--var"),
        ("fit all.nc --var TAS", 1, "Did you mean 'tas'"),
        ("fit all.nc --var tas --covariate wind", 1, "'wind'"),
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
    Path("link.nc").symlink_to("all.nc")
    assert cause in refused(capsys, line, status)
    assert not calls
    assert Path("notes.txt").read_text() == "mine"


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
    small = sx.sample_sst().isel(latitude=slice(0, None, 4), longitude=slice(0, None, 8))
    monkeypatch.setattr(_cli, "sample_sst", lambda: small)
    Path("scieof_demo.png").write_text("mine")
    assert "--overwrite" in refused(capsys, "demo")
    assert run("demo --overwrite") == 0
    assert "soi" in capsys.readouterr().out
    assert run("demo") == 0
    assert sorted(p.name for p in Path().iterdir()) == ["scieof_demo.nc", "scieof_demo.png"]
    sx.eof(small.sst, n_modes=1).save("scieof_demo.nc", overwrite=True)
    capsys.readouterr()
    assert "scieof_demo.nc" in refused(capsys, "demo")


def test_the_module_runs():
    command = [sys.executable, "-m", "scieof_xr", "--version"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout == f"scieof-xr {sx.__version__}\n"
