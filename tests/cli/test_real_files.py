from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import scieof_xr as sx
from scieof_xr._cli import fitting
from tests.cli.running import run


@pytest.fixture(autouse=True)
def beside_the_data(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").symlink_to(real_data.resolve())


@pytest.mark.filterwarnings("ignore::scieof_xr.SCIEOFWarning")
def test_from_merra2_files_to_a_robinson_map(monkeypatch):
    calls = []

    def fit(data, name, **options):
        calls.append((data[name], options, sx.fit(data, name, **options)))
        return calls[0][2]

    monkeypatch.setattr(fitting, "fit", fit)
    files = ["data/merra2/europe", "data/merra2/MERRA2_101.const_2d_asm_Nx.00000000.nc4"]
    nao = "data/indices/norm.daily.nao.index.b500101.current.ascii"
    options = f"--prepare --step 3h --modes 3 --index NAO={nao} --results r.nc"
    assert run(f"fit {' '.join(files)} {options} --plot p.png --projection robinson") == 0
    data = sx.merra2.prepare(sx.merra2.open(files, step="3h"), {"NAO": nao})
    ((field, given, model),) = calls
    xr.testing.assert_equal(xr.Dataset({"T2M": field, **given.pop("covariates")}), data)
    assert given == {"center": "grand", "n_modes": 3, "standardize": False}
    expected, found = model.to_dataset(), xr.load_dataset("r.nc")
    for name in ("loadings", "scores", "coefficients", "attribution_share"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-6)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::scieof_xr.SCIEOFWarning")
def test_fit_fill_and_predict_on_the_german_stations():
    path = "data/stations/germany_pm10_2005.nc"
    file = f"{path} --end 2005-03"
    assert run(f"fit {file} --covariate elevation --modes 3 -o m.nc") == 0
    assert run(f"fill m.nc {file} -o full.nc") == 0
    ds = xr.load_dataset(path).sel(time=slice("2005-03"))
    target = ds.isel(station=[0, 1]).drop_vars(["pm10", "station", "x", "y"])
    target = target.assign_coords(lat=target.lat + 0.1)
    target.to_netcdf("target.nc")
    assert run(f"predict m.nc target.nc --observed {file} -o new.nc") == 0
    model = ds.scieof.fit("pm10", covariates=["elevation"], n_modes=3)
    xr.testing.assert_allclose(xr.load_dataarray("full.nc"), model.fill(ds), atol=1e-3)
    xr.testing.assert_allclose(xr.load_dataarray("new.nc"), model.predict(target, ds), atol=1e-3)


def test_merra2_is_predicted_at_a_table_of_sites(capsys):
    constants = "data/merra2/MERRA2_101.const_2d_asm_Nx.00000000.nc4"
    files = f"data/merra2/rockies {constants} --prepare --step 6h"
    Path("sites.csv").write_text(
        "id,lat,lon,elevation\nlow,40,-105.3,1655\nhigh,39.2,-106.3,3090\n"
    )
    assert run(f"fit {files} --covariate elevation QV2M --modes 3 -o m.nc") == 0
    assert run(f"predict m.nc sites.csv --observed {files} -o out.csv") == 0
    assert "Note: QV2M was interpolated" in capsys.readouterr().out
    means = sx.read_stations("out.csv").T2M.mean("time")
    assert 3 < (means.sel(station="low") - means.sel(station="high")) / 1.435 < 10  # K per km


def test_anomaly_modes_of_ersst():
    file = "data/grids/ersst_v3b_4deg_1960_2016.nc"
    assert run(f"eof {file} --remove seasonal trend --weights area -o m.nc") == 0
    expected = xr.load_dataset(file).scieof.eof("sst", weights="area", remove=["seasonal", "trend"])
    xr.testing.assert_allclose(sx.load("m.nc").loadings, expected.loadings, atol=1e-6)
    xr.testing.assert_allclose(sx.load("m.nc").scores, expected.scores, atol=1e-6)
